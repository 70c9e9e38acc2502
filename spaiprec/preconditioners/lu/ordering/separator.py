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
    breadth_first,
    empty_graph,
    trimmed,
    unnumbered,
)

SEPARATOR = flow.SEPARATOR

_CLUSTER = 4  # vertices; against pairs, that halves the time of coarsening
_CLUSTER2 = 3
_COARSEST = 80  # vertices
_LEAST_SHRINKING = 0.9  # a level that keeps more of its vertices than this is the last
_TRIES = 4  # cuts of the coarsest graph, each grown from another vertex
_PATIENCE, _COARSEST_PATIENCE = 40, 15  # moves without a gain, after which a search gives up
# The least share of the weight on each side. The band needs some room beyond the cut's.
_CUT_SHARE, _BAND_SHARE = 0.3, 0.25
_BAND_DEPTH = 3  # edges on either side
_BANDS = 2  # each around the separator of the one before, while that gains a hundredth
# A separator by distance is tightened if it costs at most this much against the other, and is
# sought again in the two sides if it costs at most the second figure.
_CLOSE, _PROMISING = 1.15, 1.25
_FINE = 1


class Split(NamedTuple):
    side: Array  # 0, 1 or SEPARATOR for each vertex
    weights: Array  # of these three

    @property
    def cost(self) -> float:
        """The weight of the separator, raised where the sides differ."""
        first, second, between = self.weights.tolist()
        if min(first, second) == 0:
            return math.inf
        return (between + 1) * (first + second + between) ** 2 / (4 * first * second)


class _Level(NamedTuple):
    graph: Graph
    strength: Array  # of each edge
    cluster: Array  # the vertex of the next coarser level that each vertex is part of


class Separators:
    """Finds separators in the parts of one graph. It holds scratch, so each thread has its own."""

    def __init__(self, whole: Graph) -> None:
        n, edges = whole.n + 2, len(whole.indices) + 1
        wide, narrow = np.empty((2, n), np.int64), np.empty((4, n), np.int32)
        self._clusters = coarsening.Clusters(*narrow)
        self._search = cut.Search(np.zeros(cut.COUNTERS, np.int64), *wide, *narrow)
        self._band = flow.Band._make(
            [
                *wide,
                *narrow,
                unnumbered(whole),
                *np.empty((3, 2 * n), np.int32),
                *np.empty((4, edges), np.int32),
            ]
        )

    def find(self, graph: Graph, may_be_grid: bool) -> tuple[Split, bool]:
        """The best split found, and whether its sides may still be like regular grids."""
        best = self._tightened(graph, self._by_cut(graph))
        if not may_be_grid:
            return best, False
        other = _by_distance(graph)
        may_be_grid = other.cost < _PROMISING * best.cost
        if other.cost < _CLOSE * best.cost:
            other = self._tightened(graph, other.side)
        return (other if other.cost < best.cost else best), may_be_grid

    def _tightened(self, graph: Graph, side: Array) -> Split:
        best = self._through_band(graph, side)
        for _ in range(_BANDS - 1):
            before, split = best.cost, self._through_band(graph, best.side.copy())
            if split.cost < before:
                best = split
            if split.cost > 0.99 * before:
                break
        return best

    def _through_band(self, graph: Graph, side: Array) -> Split:
        weights = np.empty(3, np.int64)
        flow.tighten(graph, side, _BAND_DEPTH, _BAND_SHARE, weights, self._band)
        return Split(side, weights)

    def _by_cut(self, graph: Graph) -> Array:
        """The sides of a small cut, with the vertices of side 0 that touch it as a separator."""
        strength = np.empty(len(graph.indices), np.int32)
        coarsening.weigh_edges(graph, strength, self._clusters.pull)
        heaviest = 3 * int(graph.weight.sum()) // _COARSEST
        levels: list[_Level] = []
        while graph.n > _COARSEST:
            coarse, cluster = empty_graph(graph.n, len(graph.indices)), np.empty(graph.n, np.int32)
            summed = np.empty(len(coarse.indices), np.int32)
            n = coarsening.coarsen(
                graph,
                strength,
                _CLUSTER2 if levels else _CLUSTER,
                heaviest,
                cluster,
                coarse,
                summed,
                self._clusters,
            )
            if n > _LEAST_SHRINKING * graph.n:
                break
            levels.append(_Level(graph, strength, cluster))
            graph, strength = trimmed(coarse, n), summed

        side = self._first_cut(graph, strength)
        for graph, strength, cluster in reversed(levels):
            side = side.take(cluster)
            cut.improve_cut(graph, strength, side, _CUT_SHARE, _PATIENCE, self._search)
        side[side == 1 + cut.ON_CUT] = 1
        return side

    def _first_cut(self, graph: Graph, strength: Array) -> Array:
        sides, costs = np.full((_TRIES, graph.n), cut.ON_CUT, np.int8), []
        for k, side in enumerate(sides):
            side[k * (graph.n - 1) // (_TRIES - 1)] += 1
            costs.append(
                cut.improve_cut(graph, strength, side, _CUT_SHARE, _COARSEST_PATIENCE, self._search)
            )
        return sides[costs.index(min(costs))]


def _by_distance(graph: Graph) -> Split:
    """The best set of vertices at one distance from a far corner of the graph."""
    queue, _ = breadth_first(graph, graph.n // 2)
    _, level = breadth_first(graph, int(queue[-1]))
    between = np.bincount(level, graph.weight)
    first = np.cumsum(between) - between
    second = between.sum() - first - between
    costs = (between + 1) / np.maximum(first * second, 1)
    costs[np.minimum(first, second) < _BAND_SHARE * between.sum()] = np.inf
    best = int(costs.argmin())
    side = (level > best).view(np.int8)
    side[level == best] = SEPARATOR
    return Split(side, np.array([first[best], second[best], between[best]], np.int64))
