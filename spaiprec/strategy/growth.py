"""How the graph of A grows around a vertex, and what that means for the whole of it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering import fill_reducing_order

# A ball grows to this many vertices, but to no less and no more than these shares of the graph.
_BALL, _LEAST_SHARE, _MOST_SHARE = 1000, 1 / 64, 1 / 6
_MOST_LEVELS = 48
_STARTS = (0.5137, 0.2719, 0.8311)  # places in the numbering, away from a grid's corners
_HUB = 12  # times the mean length of a row
_ROUNDED_UP = 0.55
_FEW_LEVELS = 5  # so few flatter the dimension of a mesh with long rows
_MOST_DIMENSIONS = 5  # a graph that grows faster is no mesh
# A separator of s vertices costs this many entries for each s², and operations for each s³: it is
# tied to the separators around it too.
_ENTRIES, _OPERATIONS = 8.0, 12.0


class Growth(NamedTuple):
    """`dimension` is the power of the radius by which a ball grows: 2 on a surface, 3 in a solid,
    and far more in a graph without geometry."""

    vertices: int  # that are coupled to others
    ball: Array
    ball_width: int  # in edges
    dimension: float

    @property
    def width(self) -> float:
        """The edges from one end of the graph to the other."""
        return self.ball_width * (self.vertices / len(self.ball)) ** (1 / self.dimension)

    @property
    def is_expander(self) -> bool:
        """Whether it grows faster than any mesh, and so has no small cuts and no coarse levels."""
        return self.dimension > _MOST_DIMENSIONS


class Fill(NamedTuple):
    entries: float  # of L and U
    operations: float  # in the numbers of A, real or complex


def measure_growth(A: Matrix, coupled: Array) -> Growth:
    """A breadth-first search through a small share of the `coupled` rows, extrapolated."""
    n, lengths = len(coupled), A.row_lengths
    is_open = (lengths > 1) & (lengths <= _HUB * A.nnz / n + 16)
    wanted = int(min(max(_BALL, _LEAST_SHARE * n), _MOST_SHARE * n))
    levels: list[Array] = []
    for place in _STARTS:
        found = _levels(A, coupled[int(place * n)], is_open.copy(), wanted)
        levels = max(levels, found, key=lambda ball: sum(map(len, ball)))
        if len(levels) > _MOST_LEVELS or sum(map(len, levels)) >= wanted:
            break
    volumes = np.cumsum([len(level) for level in levels])
    outer, inner = len(levels) - 1, (len(levels) - 1) // 2
    if outer <= _MOST_LEVELS - 1 and volumes[outer] < wanted:
        dimension = 3.0  # the searches died out, as along one-way edges, and have shown nothing
    elif outer > inner:
        widening = (2 * outer + 1) / (2 * inner + 1)
        dimension = max(1.0, math.log(volumes[outer] / volumes[inner]) / math.log(widening))
    else:
        dimension = 1.0
    if dimension <= _MOST_DIMENSIONS:
        # That of a mesh is whole. A wall slows the growth, and an uneven mesh speeds it up.
        dimension = min(
            math.floor(dimension + _ROUNDED_UP), 3 if outer <= _FEW_LEVELS else math.inf
        )
    return Growth(
        vertices=n, ball=np.concatenate(levels), ball_width=2 * outer + 1, dimension=dimension
    )


def _levels(A: Matrix, start: int, is_new: Array, wanted: int) -> list[Array]:
    """The vertices at each distance from `start`, until there are as many as wanted."""
    owner = np.empty(A.shape[0], np.intp)
    is_new[start] = False
    levels, count = [np.array([start])], 1
    while count < wanted and len(levels) <= _MOST_LEVELS:
        reached = A.csr.indices[entries_of(A, levels[-1])]
        reached = reached[is_new[reached]]
        if len(reached) == 0:
            break
        is_new[reached] = False
        places = np.arange(len(reached))
        owner[reached] = places  # one of each set of repeats wins, with no need to sort
        levels.append(reached[owner[reached] == places])
        count += len(levels[-1])
    return levels


def entries_of(A: Matrix, rows: Array) -> Array:
    """The places of these rows' entries in A's arrays."""
    lengths = A.row_lengths[rows]
    ends = lengths.cumsum()
    return np.arange(ends[-1]) + (A.csr.indptr[rows] - ends + lengths).repeat(lengths)


def fill_of_mesh(growth: Growth) -> Fill:
    """That of a mesh that grows as A's graph does."""
    return _dissected(growth.vertices, growth.vertices / growth.width, growth.dimension)


def estimate_fill(A: Matrix, growth: Growth) -> Fill:
    """The fill of such a mesh, scaled by how far off that is on the ball.

    It is mostly within a factor of two for the entries, and of three for the operations.
    """
    n, size = growth.vertices, len(growth.ball)
    entries, operations = fill_of_mesh(growth)
    if not growth.is_expander:  # which looks like a tree near each vertex
        ball = np.sort(growth.ball)
        edges = A.tocsr()[ball][:, ball]
        found = fill_reducing_order(edges.indptr, edges.indices, method="minimum_degree")
        assert found is not None
        expected = _dissected(size, size / growth.ball_width, growth.dimension)
        entries *= min(found.entries / expected.entries, 1)
        operations *= min(found.operations / expected.operations, 1)
    return Fill(
        entries=max(min(entries, float(n) ** 2), A.nnz),
        operations=min(operations, 2 / 3 * float(n) ** 3),
    )


def _dissected(n: float, separator: float, dimension: float) -> Fill:
    """Cut n vertices in two, and each half again, until a piece is no larger than its cut."""
    pieces, entries, operations = 1, 0.0, 0.0
    while pieces == 1 or n / pieces > 4 * separator > 0:
        entries += _ENTRIES * pieces * separator**2
        operations += _OPERATIONS * pieces * separator**3
        pieces, separator = 2 * pieces, separator / 2 ** (1 - 1 / dimension)
    return Fill(entries, operations)
