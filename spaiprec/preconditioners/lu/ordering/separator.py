"""A light set of vertices whose removal leaves two sides of similar weight.

There are two ways to a first separator. One coarsens the graph, cuts the coarsest across few
edges, and improves the cut on the way back. The other takes the vertices at one distance from a
corner, which finds the diagonal planes of a regular grid: they cross many edges but hold few
vertices. A minimum cut in a band then tightens either.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.ordering import coarsening, cut, flow
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.graph import (
    Graph,
    Levels,
    breadth_first,
    empty_graph,
    subgraph,
    trimmed,
    unnumbered,
)

SEPARATOR = flow.SEPARATOR
Coarsened = coarsening.Coarsened

# Vertices in a cluster, on the first level and on the others. The band makes up for large ones.
_FIRST_CLUSTER, _CLUSTER = 8, 4
_FIRST_SHARE = 1 / 2000  # of the weight, at most, in a cluster of the first level
_COARSEST = 80  # vertices
_LEAST_SHRINKING = 0.9  # a level that keeps more of its vertices than this is the last
_TRIES = 4  # cuts of the coarsest graph, each grown from another vertex
_PATIENCE, _COARSEST_PATIENCE = 40, 15  # moves without a gain, after which a search gives up
# The least share of the weight on each side. The band needs some room beyond the cut's.
_CUT_SHARE, _BAND_SHARE = 0.3, 0.25
_LONG_EDGES_FROM = 16  # neighbours, in the mean; a band then reaches one edge deep, and else two
_BANDS = 4  # at most, each around the separator of the one before
# A separator by distance is tightened if it costs at most this much against the other, and is
# sought again in the two sides if it costs at most the second figure.
_CLOSE, _PROMISING = 1.15, 1.1


class Split(NamedTuple):
    side: Array  # 0, 1 or SEPARATOR for each vertex of a piece
    weights: Array  # of these three
    cost: float  # the weight of the separator, raised where the sides differ


def first_level(graph: Graph) -> Coarsened:
    """The coarser copy that all pieces share, since it costs more than all further levels."""
    strength = np.empty(len(graph.indices), np.int32)
    scratch = coarsening.Clusters(*np.empty((4, graph.n + 1), np.int32))
    coarsening.weigh_edges(graph, strength, scratch.pull)
    heaviest = int(_FIRST_SHARE * graph.weight.sum())
    return _coarsened(graph, strength, _FIRST_CLUSTER, heaviest, scratch)


def _coarsened(
    graph: Graph, strength: Array, size: int, heaviest: int, scratch: coarsening.Clusters
) -> Coarsened:
    coarse, cluster = empty_graph(graph.n, len(graph.indices)), np.empty(graph.n, np.int32)
    summed = np.empty(len(coarse.indices), np.int32)
    n = coarsening.coarsen(graph, strength, size, heaviest, cluster, coarse, summed, scratch)
    return Coarsened(trimmed(coarse, n), summed, cluster)


class Separators:
    """Finds separators in the pieces of one graph. It holds scratch, so each thread has its own."""

    def __init__(self, graph: Graph, coarse: Coarsened) -> None:
        self._graph, self._coarse = graph, coarse
        n, coarse_edges = graph.n + 2, len(coarse.graph.indices)
        # Coarsening, the cut and the band take turns, so they share these.
        wide, narrow = np.empty((2, n), np.int64), np.empty((4, n), np.int32)
        self._depth = 1 if len(graph.indices) >= _LONG_EDGES_FROM * graph.n else 2
        self.local = unnumbered(graph)
        self._piece = Coarsened(
            graph=empty_graph(coarse.graph.n, coarse_edges),
            strength=np.empty(coarse_edges + 1, np.int32),
            cluster=np.empty(graph.n, np.int32),
        )
        self._clusters = coarsening.Clusters(*narrow)
        self._search = cut.Search(np.zeros(cut.COUNTERS, np.int64), *wide, *narrow)
        side, before = np.full((2, n), flow.OUTSIDE, np.int8)
        label, excess, queue = np.empty((3, 2 * n), np.int32)
        neighbour, back, sent, received = np.empty((4, len(graph.indices) + 1), np.int32)
        self._band = flow.Band(
            side=side,
            before=before,
            outside=np.empty(2, np.int64),
            start=wide[0],
            end=wide[1],
            vertex=narrow[0],
            spare=narrow[1],
            through=narrow[2],
            touches=narrow[3],
            local=self.local,
            label=label,
            excess=excess,
            queue=queue,
            neighbour=neighbour,
            back=back,
            sent=sent,
            received=received,
        )

    def find(self, vertices: Array, search_from: float) -> tuple[Split, bool]:
        """The best split of these vertices, and whether its sides may be like regular grids.

        A split by distance is only sought if the cut's separator weighs `search_from` or more.
        """
        best = self._tightened(vertices, self._by_cut(vertices))
        if best.weights[SEPARATOR] < search_from:
            return best, search_from < math.inf
        is_whole = len(vertices) == self._graph.n
        graph = self._graph if is_whole else subgraph(self._graph, vertices, self.local)
        cost, side = _by_distance(graph)
        may_be_grid = cost < _PROMISING * best.cost
        if cost < _CLOSE * best.cost:
            best = min(best, self._tightened(vertices, side), key=lambda split: split.cost)
        return best, may_be_grid

    def _tightened(self, vertices: Array, side: Array) -> Split:
        weights = np.empty(3, np.int64)
        cost = flow.tighten(
            self._graph, vertices, side, self._depth, _BANDS, _BAND_SHARE, weights, self._band
        )
        return Split(side, weights, cost)

    def _by_cut(self, vertices: Array) -> Array:
        """The sides of a small cut. ON_CUT on side 0 reads as a candidate for the separator."""
        room, listed = self._piece, self._clusters.head
        n = coarsening.restrict(
            self._graph.weight, vertices, self._coarse, room, self.local, listed
        )
        levels = [Coarsened(trimmed(room.graph, n), room.strength, room.cluster[: len(vertices)])]
        heaviest = 3 * int(levels[0].graph.weight.sum()) // _COARSEST
        while n > _COARSEST:
            graph, strength, _ = levels[-1]
            level = _coarsened(graph, strength, _CLUSTER, heaviest, self._clusters)
            if level.graph.n > _LEAST_SHRINKING * n:
                break
            levels.append(level)
            n = level.graph.n

        graph, strength, cluster = levels.pop()
        side = self._first_cut(graph, strength).take(cluster)
        for graph, strength, cluster in reversed(levels):
            cut.improve_cut(graph, strength, side, _CUT_SHARE, _PATIENCE, self._search)
            side = side.take(cluster)
        return side

    def _first_cut(self, graph: Graph, strength: Array) -> Array:
        sides, costs = np.full((_TRIES, graph.n), cut.ON_CUT, np.int8), []
        for k, side in enumerate(sides):
            side[k * (graph.n - 1) // (_TRIES - 1)] += 1
            costs.append(
                cut.improve_cut(graph, strength, side, _CUT_SHARE, _COARSEST_PATIENCE, self._search)
            )
        return sides[costs.index(min(costs))]


def _by_distance(graph: Graph) -> tuple[float, Array]:
    """The cost and the sides of the best level of a search from either end of the graph."""
    near = breadth_first(graph, 0)
    far = breadth_first(graph, int(near.queue[-1]))
    cost, best, levels = min(
        ((*_best_level(levels), levels) for levels in (near, far)), key=lambda found: found[0]
    )
    side = (levels.level > best).view(np.int8)
    side[levels.level == best] = SEPARATOR
    return cost, side


def _best_level(levels: Levels) -> tuple[float, int]:
    """The least `Split.cost` of the vertices of one level that touch the next, and that level."""
    so_far = np.cumsum(levels.whole, dtype=float)
    total = so_far[-1]
    first, second = so_far - levels.leading, total - so_far
    costs = (levels.leading + 1) * total**2 / np.maximum(4 * first * second, 1)
    costs[np.minimum(first, second) < _BAND_SHARE * total] = math.inf
    best = int(costs.argmin())
    return float(costs[best]), best
