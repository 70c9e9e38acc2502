"""How the graph of A grows around a vertex, and what that means for the whole of it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.precision import Array

_LEAST_BALL, _SHARE = 1000, 64  # a ball grows to this many vertices, or to one in so many
_MOST_LEVELS = 48
_STARTS = (0.5137, 0.2719, 0.8311)  # places in the numbering, away from a grid's corners
_HUB = 12  # times the mean length of a row


class Growth(NamedTuple):
    """`dimension` is the power of the radius by which a ball grows: 2 on a surface, 3 in a solid,
    and far more in a graph without geometry."""

    ball: Array
    dimension: float
    diameter: float  # in edges, of the whole graph
    hubs: int  # vertices of so many edges that they were not followed

    @property
    def is_expander(self) -> bool:
        """Whether it grows faster than any mesh, and so has no small cuts and no coarse levels."""
        return self.dimension > 5


def measure_growth(A: Matrix) -> Growth:
    """A breadth-first search through a small share of A, extrapolated."""
    n = A.shape[0]
    is_hub = A.row_lengths > _HUB * A.nnz / n + 16
    wanted = min(max(_LEAST_BALL, n // _SHARE), n // 2)
    levels: list[Array] = []
    for place in _STARTS:
        found = _levels(A, int(place * n), is_hub, wanted)
        levels = max(levels, found, key=lambda ball: sum(map(len, ball)))
        if len(levels) > _MOST_LEVELS or sum(map(len, levels)) >= wanted:
            break
    volumes = np.cumsum([len(level) for level in levels])
    outer, inner = len(levels) - 1, (len(levels) - 1) // 2
    dimension = 1.0
    if outer > inner:
        widening = (2 * outer + 1) / (2 * inner + 1)
        dimension = max(1.0, math.log(volumes[outer] / volumes[inner]) / math.log(widening))
    return Growth(
        ball=np.concatenate(levels),
        dimension=dimension,
        diameter=(2 * outer + 1) * (n / volumes[outer]) ** (1 / dimension),
        hubs=int(np.count_nonzero(is_hub)),
    )


def _levels(A: Matrix, start: int, is_hub: Array, wanted: int) -> list[Array]:
    """The vertices at each distance from `start`, until there are as many as wanted."""
    is_new, owner = ~is_hub, np.empty(A.shape[0], np.intp)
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
