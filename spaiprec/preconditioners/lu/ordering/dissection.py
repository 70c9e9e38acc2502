"""Nested dissection: a separator comes after its two sides, which are ordered in the same way."""

from __future__ import annotations

import heapq
import threading
from typing import NamedTuple

import numpy as np

from spaiprec._runtime.threads import share
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.degree import greedy_order
from spaiprec.preconditioners.lu.ordering.graph import Graph, subgraph, unnumbered
from spaiprec.preconditioners.lu.ordering.separator import SEPARATOR, Separators

# Nearly all of an LU's work is in the top separators, so pieces get the greedy order once they
# hold this share of the vertices, or this few.
_LEAF_SHARE, _SMALL_LEAF = 1 / 64, 150
_LEAST_SIDE = 0.05  # of the weight; a piece without such a split is nearly a clique or a star


class _Piece(NamedTuple):
    """A stretch of the order that is still to be arranged."""

    start: int
    stop: int
    may_be_grid: bool


def nested_dissection(graph: Graph, workers: int, cancelled: threading.Event) -> Array:
    """An order of the vertices, which does not depend on which thread took which piece.

    Once `cancelled` is set, the pieces that are left stay as they are.
    """
    dissection = _Dissection(graph, cancelled)
    share(dissection.work, workers)
    return dissection.order


class _Dissection:
    def __init__(self, graph: Graph, cancelled: threading.Event) -> None:
        self.graph, self.cancelled = graph, cancelled
        self.order = np.arange(graph.n, dtype=np.int32)
        self.leaf_size = max(_SMALL_LEAF, _LEAF_SHARE * graph.n)
        # A heap, so that the largest piece goes first and the threads end together.
        self.waiting = [(-graph.n, _Piece(0, graph.n, may_be_grid=True))]
        self.unfinished = 1
        self.changed = threading.Condition()

    def work(self, stop: threading.Event) -> None:
        local, separators = unnumbered(self.graph), Separators(self.graph)
        while (piece := self._next_piece(stop)) is not None:
            sides = self._split(piece, local, separators)
            if not sides:
                vertices = self.order[piece.start : piece.stop]
                ordered = greedy_order(self.graph, vertices, local, stop=self.cancelled)
                if ordered is not None:
                    vertices[:] = ordered
            with self.changed:
                for side in sides:
                    heapq.heappush(self.waiting, (side.start - side.stop, side))
                self.unfinished += len(sides) - 1
                self.changed.notify_all()

    def _next_piece(self, stop: threading.Event) -> _Piece | None:
        with self.changed:
            while self.unfinished and not stop.is_set() and not self.cancelled.is_set():
                if self.waiting:
                    return heapq.heappop(self.waiting)[1]
                self.changed.wait(0.1)
        return None

    def _split(self, piece: _Piece, local: Array, separators: Separators) -> list[_Piece]:
        """Arrange a piece as two sides and a separator. Returns the sides, or none for a leaf."""
        vertices = self.order[piece.start : piece.stop]
        if len(vertices) <= self.leaf_size:
            return []
        is_whole = len(vertices) == self.graph.n
        graph = self.graph if is_whole else subgraph(self.graph, vertices, local)
        split, may_be_grid = separators.find(graph, piece.may_be_grid)
        if split.weights[:2].min() < _LEAST_SIDE * split.weights.sum():
            return []
        first, second, between = (vertices[split.side == side] for side in (0, 1, SEPARATOR))
        np.concatenate([first, second, between], out=vertices)
        middle = piece.start + len(first)
        return [
            _Piece(piece.start, middle, may_be_grid),
            _Piece(middle, middle + len(second), may_be_grid),
        ]
