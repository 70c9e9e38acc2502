"""Orders of elimination that keep an LU sparse."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.lu import order as kernels
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.graph import dense_from

_WORK_BETWEEN_CHECKS = 2_000_000


class Elimination(NamedTuple):
    """An order, with the entries of L and U and the operations if all pivots are diagonal."""

    order: Array
    entries: float
    operations: float


def symmetric_graph(B: sp.csr_array) -> sp.csr_array:
    """The pattern of B + Bᵀ, without the diagonal."""
    rows = np.repeat(np.arange(B.shape[0], dtype=B.indices.dtype), np.diff(B.indptr))
    edges = sp.csr_array((rows != B.indices, B.indices, B.indptr), shape=B.shape)
    return sp.csr_array(edges + edges.T)


def without_dense(graph: sp.csr_array) -> tuple[sp.csr_array, Array, Array]:
    """The graph of the vertices that are not dense, those vertices, and the dense ones."""
    is_dense = np.diff(graph.indptr) > dense_from(graph.shape[0])
    sparse, dense = np.flatnonzero(~is_dense), np.flatnonzero(is_dense)
    return (graph[sparse][:, sparse] if len(dense) else graph), sparse, dense


def minimum_degree(B: sp.csr_array, most_entries: float = math.inf) -> Elimination | None:
    """The approximate minimum degree order of B + Bᵀ, or None once the fill passes the limit.

    SuperLU has such an order, but gives it only with the factors, and takes quadratic time over
    a dense row. Here dense rows are set aside, and come last.
    """
    return order_by_degree(symmetric_graph(B), most_entries)


def order_by_degree(graph: sp.csr_array, most_entries: float = math.inf) -> Elimination | None:
    """As `minimum_degree`, for a symmetric graph without loops."""
    graph, sparse, dense = without_dense(graph)
    G = _quotient_graph(graph)
    totals = np.array([len(dense) ** 2, 2 / 3 * len(dense) ** 3])
    while G.counters[kernels.ORDERED] < G.n and totals[0] <= most_entries:
        if G.counters[kernels.USED] + G.n > len(G.pool):
            G = G._replace(pool=np.concatenate([G.pool, np.empty_like(G.pool)]))
        kernels.eliminate(G, len(dense), _WORK_BETWEEN_CHECKS, totals)
    if totals[0] > most_entries:
        return None
    return Elimination(np.concatenate([sparse[G.order], dense]), *totals.tolist())


def _quotient_graph(graph: sp.csr_array) -> kernels.Graph:
    n, lengths = graph.shape[0], np.diff(graph.indptr).astype(np.int32)
    counters, pool = np.zeros(4, np.int64), np.empty(2 * graph.nnz + 2 * n, np.int32)
    counters[kernels.USED], pool[: graph.nnz] = graph.nnz, graph.indices
    links = ("first", "after", "before", "bucket", "order")
    return kernels.Graph(
        n=n,
        counters=counters,
        pool=pool,
        start=graph.indptr[:-1].astype(np.int64),
        length=lengths,
        elements=np.zeros(n, np.int32),
        weight=np.ones(n, np.int32),
        degree=lengths.copy(),
        outside=np.zeros(n, np.int32),
        mark=np.zeros(n, np.int64),
        follower=np.arange(n, dtype=np.int32),
        **{name: np.full(n, kernels.NONE, np.int32) for name in links},
    )
