"""The greedy order: always eliminate the vertex that is likely to fill least."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator

import numpy as np

from spaiprec._kernels.ordering import degree as kernels
from spaiprec._kernels.ordering import graph as graph_kernels
from spaiprec._runtime import deadline
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.fill import Tree
from spaiprec.preconditioners.lu.ordering.graph import Graph, unnumbered, without_dense

_WORK_BETWEEN_CHECKS = 2_000_000  # neighbours visited: about a hundredth of a second
_MOST_SCORES = 2**16  # vertices that would fill a clique of a quarter as many count as equal
_INT32_LISTS = kernels.Quotient._fields[kernels.Quotient._fields.index("length") :]


def order_greedily(
    graph: Graph,
    tree: Tree,
    first: int,
    last: int,
    *,
    step: Array,
    local: Array,
    stop: threading.Event,
    most_entries: float = math.inf,
    most_work: float = math.inf,
) -> Array | None:
    """Put the vertices of `tree.order[first:last]` in a good order, and fill in their tree.

    `step` is the inverse of the order, and must be right for their other neighbours, which all
    come later. `local` is scratch from `unnumbered`. Returns the edges, as pairs of steps, that
    stand for the fill among those neighbours. Returns None once `stop` is set, the fill passes
    `most_entries`, or more than `most_work` neighbours were visited.
    """
    vertices = tree.order[first:last]
    start = _empty_quotient(graph, vertices)
    kernels.prepare(graph, vertices, local, start)
    for Q, work in _eliminating(start):
        if stop.is_set() or work > most_work or Q.counters[kernels.CERTAIN] > most_entries:
            return None
    joined = np.empty(2 * Q.counters[kernels.USED] if Q.n < graph.n else 0, np.int32)
    count = kernels.write_tree(graph, Q, first, step, tree, joined)
    return joined[:count].reshape(-1, 2).copy()


def classical_order(graph: Graph) -> Array:
    """The classical approximate minimum degree order, which the paper's experiments use."""
    core, vertices = without_dense(graph)
    everything = np.arange(core.n, dtype=np.int32)
    start = _empty_quotient(core, everything)
    start.counters[kernels.BY_DEGREE] = True
    kernels.prepare(core, everything, unnumbered(core), start)
    for _ in _eliminating(start):
        pass
    return np.concatenate([vertices.take(start.order), vertices[core.n :]])


def _eliminating(Q: kernels.Quotient) -> Iterator[tuple[kernels.Quotient, int]]:
    """Eliminate all vertices. Yields the graph and the work so far now and then, and at the end."""
    work = 0
    while True:
        work += _WORK_BETWEEN_CHECKS - kernels.eliminate(Q, _WORK_BETWEEN_CHECKS)
        deadline.check()
        yield Q, work
        if Q.counters[kernels.ORDERED] == Q.n:
            return
        if Q.counters[kernels.USED] + len(Q.order) >= len(Q.pool):
            pool = np.empty(2 * len(Q.pool), np.int32)
            pool[: len(Q.pool)] = Q.pool
            Q = Q._replace(pool=pool)


def _empty_quotient(graph: Graph, vertices: Array) -> kernels.Quotient:
    edges = graph_kernels.count_edges(graph, vertices)
    room = min(graph.n, len(vertices) + edges)  # for the vertices and their halo
    scores = min(4 * room, _MOST_SCORES) + 256
    return kernels.Quotient(
        n=len(vertices),
        scores=scores,
        counters=np.zeros(kernels.COUNTERS, np.int64),
        pool=np.empty(3 * edges + 2 * room + 1, np.int32),
        start=np.empty(room, np.int64),
        mark=np.empty(room, np.int64),
        first=np.empty(scores, np.int32),
        **dict(zip(_INT32_LISTS, np.empty((len(_INT32_LISTS), room), np.int32), strict=True)),
    )
