"""The matrix of the next level."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec._kernels.multilevel import galerkin as kernels
from spaiprec._kernels.multilevel.rows import Rows
from spaiprec.inputs import Matrix
from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel import rows


class Grid(NamedTuple):
    """A level's matrix in double, as long as the set-up needs it."""

    A: Rows
    entries: int
    mass: Array  # about what the diagonal would be if nothing had cancelled on the way here
    source: Matrix | None = None  # the same matrix, if it is the caller's and in that order


def coarse_grid(fine: Grid, P: Rows, R: Rows, most: float, workers: int) -> Grid | None:
    """R·A·P, or None if that has more than `most` entries."""
    A, m, k = fine.A, P.height, P.width
    count, dtype = rows.threads_for(A, workers), A.data.dtype
    factors = kernels.Factors(R=R, A=A, P=P, fine=(0,) * m, coarse=(0,) * k)
    mass, needed = np.empty(R.rows * k), np.empty(count, np.int64)
    parts = rows.parts_for(R.end - R.begin, count)
    room = min(int(min(most, 2 * fine.entries)) // (k * k), R.rows**2, 2**30)
    parts = rows.with_room(parts, np.diff(parts.places) * room // parts.places[-1])
    while True:  # at most twice: a product that does not fit tells what it needs
        work = (
            rows.accumulator(A.columns, k * m, count, dtype),
            rows.accumulator(P.columns, k * k, count, dtype),
        )
        C = rows.empty((R.rows, R.rows), (k, k), int(parts.places[-1]), dtype)
        kernels.galerkin(
            rows.board(workers, count), factors, work, (fine.mass, mass), parts, C, needed
        )
        entries = int(needed.sum()) * k * k
        if entries > most:
            return None
        if (needed <= np.diff(parts.places)).all():
            return Grid(A=rows.finished(C), entries=entries, mass=mass)
        parts = rows.with_room(parts, needed)
