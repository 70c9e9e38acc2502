"""Nested dissection: a separator comes after its two sides, which are ordered in the same way."""

from __future__ import annotations

import heapq
import math
import threading
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.ordering import graph as kernels
from spaiprec._runtime import deadline
from spaiprec._runtime.threads import share
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.degree import order_greedily
from spaiprec.preconditioners.lu.ordering.fill import Tree, count_fill, empty_tree
from spaiprec.preconditioners.lu.ordering.graph import Graph, adjacency, subgraph, unnumbered
from spaiprec.preconditioners.lu.ordering.separator import SEPARATOR, Separators, first_level

# The greedy order is twice as fast on a piece of at most this many edges, which fits in a cache.
_CACHED_EDGES = 100_000
# A smaller piece is split only for the operations that this saves, which grow with the cube of the
# separator before. From this many, they take longer than the split.
_WORTH_A_SPLIT = 1e7
# Nearly all of an LU's work is in the top separators, so this share of the vertices is enough.
_LEAF_SHARE, _SMALL_LEAF = 1 / 100, 150
_LEAST_SIDE = 0.05  # of the weight; a piece without such a split is nearly a clique or a star
# A split by distance pays once the cube of the separator is this many times the piece's edges.
_WORTH_A_SEARCH = 50


class _Piece(NamedTuple):
    """A stretch of the order that is still to be arranged."""

    start: int
    stop: int
    separator: float  # the weight of the one that made it
    may_be_grid: bool
    is_leaf: bool = False


class Top(NamedTuple):
    """The weights of the first piece that needed a separator, and of that separator."""

    unknowns: float
    separator: float


class Dissection:
    """The order of a graph. Making it finds the top separator, and `finish` all the rest.

    `operation_cost` is as for `fill_reducing_order`. Once `cancelled` is set, the work ends early.
    """

    def __init__(self, graph: Graph, operation_cost: float, cancelled: threading.Event) -> None:
        self._graph, self._operation_cost, self._cancelled = graph, operation_cost, cancelled
        self._tree, self._step = empty_tree(graph.n), np.empty(graph.n, np.int32)
        self._tree.order[:] = np.arange(graph.n, dtype=np.int32)
        self._coarse = first_level(graph)
        self._separators: list[Array] = []  # as steps
        self._joined: list[Array] = []  # the edges that the leaves' fill adds between separators
        # A heap, so that the largest piece goes first and the threads end together.
        self._waiting: list[tuple[int, _Piece]] = []
        self._unfinished = 0
        self._changed = threading.Condition()
        self._idle = [Separators(graph, self._coarse)]
        self._add([_Piece(0, graph.n, math.inf, may_be_grid=True)])
        self.top = self._find_top()

    def _find_top(self) -> Top | None:
        """Split the largest piece, again and again while it only falls into its components."""
        while not self._cancelled.is_set():
            deadline.check()
            _, piece = heapq.heappop(self._waiting)
            self._unfinished -= 1
            unknowns = self._graph.weight.take(self._tree.order[piece.start : piece.stop]).sum()
            sides = self._split(piece, self._idle[0])
            self._add(sides or [piece._replace(is_leaf=True)])
            if not sides:
                return None
            if sides[0].separator < math.inf:
                return Top(float(unknowns), sides[0].separator)
        return None

    def finish(self, workers: int) -> Tree | None:
        """The tree, which does not depend on which thread took which piece; None if cancelled."""
        share(self._work, workers)
        if self._cancelled.is_set():
            return None
        if self._separators:
            self._count_separators()
        return self._tree

    def _add(self, pieces: list[_Piece]) -> None:
        for piece in pieces:
            heapq.heappush(self._waiting, (piece.start - piece.stop, piece))
        self._unfinished += len(pieces)

    def _work(self, stop: threading.Event) -> None:
        with self._changed:
            separators = self._idle.pop() if self._idle else None
        while (piece := self._next_piece(stop)) is not None:
            separators = separators or Separators(self._graph, self._coarse)
            sides = self._split(piece, separators)
            if not sides:
                self._order_leaf(piece, separators.local)
            with self._changed:
                self._add(sides)
                self._unfinished -= 1
                self._changed.notify_all()

    def _next_piece(self, stop: threading.Event) -> _Piece | None:
        with self._changed:
            while self._unfinished and not stop.is_set() and not self._cancelled.is_set():
                deadline.check()
                if self._waiting:
                    return heapq.heappop(self._waiting)[1]
                self._changed.wait(0.1)
        return None

    def _split(self, piece: _Piece, separators: Separators) -> list[_Piece]:
        """Arrange a piece as two sides and a separator. Returns the sides, or none for a leaf."""
        vertices = self._tree.order[piece.start : piece.stop]
        if len(vertices) <= _SMALL_LEAF or piece.is_leaf:
            return []
        share_of_graph = len(vertices) / self._graph.n
        edges = share_of_graph * len(self._graph.indices)
        work = self._operation_cost * piece.separator**3
        if edges <= _CACHED_EDGES and (work < _WORTH_A_SPLIT or share_of_graph <= _LEAF_SHARE):
            return []
        search_from = (_WORTH_A_SEARCH * edges / self._operation_cost) ** (1 / 3)
        split, may_be_grid = separators.find(
            vertices, search_from if piece.may_be_grid else math.inf
        )
        if split.weights[:2].min() < _LEAST_SIDE * split.weights.sum():
            return []
        spare = np.empty(len(vertices) + 1, np.int32)
        first, second = kernels.sort_by_side(vertices, split.side, spare)
        middle, end = piece.start + first, piece.start + first + second
        steps = np.arange(end, piece.stop, dtype=np.int32)
        if len(steps):
            self._step[vertices[first + second :]] = steps
            self._separators.append(steps)
        # Where components fell apart, nothing was learnt about their own separators.
        weight = float(split.weights[SEPARATOR]) or piece.separator
        return [
            _Piece(piece.start, middle, weight, may_be_grid),
            _Piece(middle, end, weight, may_be_grid),
        ]

    def _order_leaf(self, piece: _Piece, local: Array) -> None:
        joined = order_greedily(
            self._graph,
            self._tree,
            piece.start,
            piece.stop,
            step=self._step,
            local=local,
            stop=self._cancelled,
        )
        if joined is not None:
            self._joined.append(joined)

    def _count_separators(self) -> None:
        """The leaves know their tree. That of the separators follows from their own small graph."""
        tree, steps = self._tree, np.sort(np.concatenate(self._separators))
        own = subgraph(self._graph, tree.order.take(steps), unnumbered(self._graph))
        joined = np.searchsorted(steps, np.concatenate(self._joined))
        rows = np.concatenate([np.repeat(np.arange(own.n), np.diff(own.indptr)), joined[:, 0]])
        columns = np.concatenate([own.indices, joined[:, 1]])
        indptr = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=own.n))])
        graph = adjacency(indptr, columns[np.argsort(rows, kind="stable")])
        counted = count_fill(graph._replace(weight=own.weight), np.arange(own.n))
        steps = steps.take(counted.order)
        tree.below[steps] = counted.below
        tree.parent[steps] = np.where(counted.parent < 0, counted.parent, steps[counted.parent])
