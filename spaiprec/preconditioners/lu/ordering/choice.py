"""The order that is quickest from here to the factors."""

from __future__ import annotations

import math
import threading

import numpy as np

from spaiprec._runtime.threads import aside
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.degree import greedy_order
from spaiprec.preconditioners.lu.ordering.dissection import nested_dissection
from spaiprec.preconditioners.lu.ordering.fill import Ordering, count_fill, for_unknowns
from spaiprec.preconditioners.lu.ordering.graph import (
    Graph,
    Nodes,
    adjacency,
    breadth_first,
    dense_from,
    merge_nodes,
    subgraph,
    unnumbered,
)

METHODS = ("auto", "minimum_degree", "nested_dissection")

_NODES_FROM = 2000  # edges; below that, the search for nodes costs more than it can save
_THREADS_FROM = 50_000  # edges; below that, threads would mostly wait for Python's lock
_ASIDE_FROM = 2_000_000  # entries; from there on, one kernel might keep a Ctrl-C waiting
# A dissection takes as long as this many operations of a real LU in double, for each vertex and
# each edge.
_PRICE_A_VERTEX, _PRICE_AN_EDGE = 3e4, 3e3
# Of the greedy order's operations, dissection saves about this share on a mesh; and it may leave
# as little as this share of the entries.
_SAVED_OPERATIONS, _LEAST_ENTRIES = 0.4, 0.4


def fill_reducing_order(
    indptr: Array,
    indices: Array,
    *,
    method: str = "auto",
    workers: int = 1,
    operation_cost: float = 1.0,
    most_entries: float = math.inf,
) -> Ordering | None:
    """An order of A + Aᵀ that keeps the factors sparse, or None if they pass `most_entries`.

    `indptr` and `indices` are the CSR or CSC pattern of a square A. The method "auto" dissects
    where that is likely to save more time than it takes. For this, `operation_cost` is the time
    of an operation relative to one of a real LU in double: a half for a symmetric A, say, and four
    for a complex one. The result is the same for any number of `workers`.
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, but got {method!r}.")
    cancelled = threading.Event()

    def find() -> Ordering | None:
        graph = adjacency(indptr, indices)
        nodes = merge_nodes(graph) if len(graph.indices) >= _NODES_FROM else Nodes(graph, None)
        orders = _Orders(nodes.graph, workers, cancelled)
        if method == "auto":
            best = orders.quickest(operation_cost, most_entries)
        else:
            best = orders.greedy(most_entries) if method == "minimum_degree" else orders.dissected()
        if best is None or best.entries > most_entries:
            return None
        return for_unknowns(best, nodes, graph)

    try:
        return aside(find) if len(indices) >= _ASIDE_FROM else find()
    finally:
        cancelled.set()


class _Orders:
    """The ways to order one graph. Each works on its `core`, and puts the dense vertices last."""

    def __init__(self, graph: Graph, workers: int, cancelled: threading.Event) -> None:
        self.graph, self.workers, self.cancelled = graph, workers, cancelled
        self.core = graph
        self.vertices = np.arange(graph.n, dtype=np.int32)  # the core's, then the dense ones
        if graph.n > (most := dense_from(graph.n)):
            is_dense = graph.indptr[1:] - graph.indptr[:-1] > most
            if is_dense.any():
                sparse = self.vertices[~is_dense]
                self.core = subgraph(graph, sparse, unnumbered(graph))
                self.vertices = np.concatenate([sparse, self.vertices[is_dense]])

    def quickest(self, operation_cost: float, most_entries: float) -> Ordering | None:
        price = _PRICE_A_VERTEX * self.core.n + _PRICE_AN_EDGE * len(self.core.indices)
        worthwhile = price / (_SAVED_OPERATIONS * operation_cost)  # operations
        if len(self.core.indices) >= _THREADS_FROM and _mesh_operations(self.core) > worthwhile:
            return self.dissected()
        greedy = self.greedy(most_entries / _LEAST_ENTRIES)
        if greedy is None or (greedy.operations <= worthwhile and greedy.entries <= most_entries):
            return greedy
        dissected = self.dissected()
        return dissected if dissected.operations < greedy.operations else greedy

    def greedy(self, most_entries: float) -> Ordering | None:
        everything, local = np.arange(self.core.n, dtype=np.int32), unnumbered(self.core)
        order = greedy_order(
            self.core, everything, local, most_entries=most_entries, stop=self.cancelled
        )
        return None if order is None else self._counted(order, "minimum_degree")

    def dissected(self) -> Ordering:
        workers = self.workers if len(self.core.indices) >= _THREADS_FROM else 1
        order = nested_dissection(self.core, workers, self.cancelled)
        return self._counted(order, "nested_dissection")

    def _counted(self, order: Array, method: str) -> Ordering:
        if self.core is not self.graph:
            order = np.concatenate([self.vertices.take(order), self.vertices[self.core.n :]])
        return count_fill(self.graph, order, method)


def _mesh_operations(graph: Graph) -> float:
    """A guess at the greedy order's operations if the graph is like a mesh, or else zero."""
    _, level = breadth_first(graph, 0)
    widths = np.bincount(level, graph.weight)
    if widths.max() > 0.15 * widths.sum():
        return 0.0
    return 10 * float(widths.max()) ** 3
