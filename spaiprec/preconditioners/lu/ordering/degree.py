"""The greedy order: always eliminate the vertex that is likely to fill least."""

from __future__ import annotations

import math
import threading

import numpy as np

from spaiprec._kernels.ordering import degree as kernels
from spaiprec._kernels.ordering import graph as graph_kernels
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.graph import Graph

_WORK_BETWEEN_CHECKS = 2_000_000  # neighbours visited: some hundredths of a second
MODE = 0


def greedy_order(
    graph: Graph,
    vertices: Array,
    local: Array,
    *,
    most_entries: float = math.inf,
    stop: threading.Event | None = None,
) -> Array | None:
    """These vertices in a good order, given that all others come after them.

    Returns None once their fill passes `most_entries`, or `stop` is set. `local` is scratch from
    `unnumbered`.
    """
    Q = _empty_quotient(graph, vertices)
    Q.counters[kernels.MODE] = MODE
    kernels.prepare(graph, vertices, local, Q)
    while True:
        kernels.eliminate(Q, _WORK_BETWEEN_CHECKS)
        if Q.counters[kernels.ENTRIES] > most_entries or (stop is not None and stop.is_set()):
            return None
        if Q.counters[kernels.ORDERED] == Q.n:
            return vertices.take(Q.order[: Q.n])
        if Q.counters[kernels.USED] + len(Q.order) >= len(Q.pool):
            pool = np.empty(2 * len(Q.pool), np.int32)
            pool[: len(Q.pool)] = Q.pool
            Q = Q._replace(pool=pool)


def _empty_quotient(graph: Graph, vertices: Array) -> kernels.Quotient:
    edges = graph_kernels.count_edges(graph, vertices)
    room = min(graph.n, len(vertices) + edges)  # for the vertices and their halo
    scores = min(4 * room, 2**16) + 256
    wide, narrow = np.empty((2, room), np.int64), np.empty((10, room), np.int32)
    return kernels.Quotient(
        len(vertices),
        scores,
        np.zeros(kernels.COUNTERS, np.int64),
        np.empty(3 * edges + 2 * room + 1, np.int32),
        wide[0],
        wide[1],
        np.empty(scores, np.int32),
        *narrow,
    )
