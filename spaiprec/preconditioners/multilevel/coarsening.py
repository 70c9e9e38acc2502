"""The ways to get from a level to the next. Each gives an interpolation P."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar, Protocol

import numpy as np

from spaiprec._kernels.multilevel import aggregation, classical, strength
from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._runtime.threads import team
from spaiprec.precision import Array, Format
from spaiprec.preconditioners.multilevel import rows
from spaiprec.preconditioners.multilevel.galerkin import Grid
from spaiprec.preconditioners.multilevel.settings import Settings
from spaiprec.preconditioners.multilevel.smoother import Smoother

_STRONG = 0.25  # of a row's largest coupling: Ruge and Stüben's choice
_STRONG_BLOCK = 0.2
# More weights in a row of P save an iteration or two, and cost more than that in R·A·P.
_TRUNCATION = classical.Truncation(most=4, share=0.1)
_MOST_AGGREGATES = 12  # in a row of P; only a hub has more


class Coarsening(Protocol):
    @property
    def name(self) -> str:
        """ "classical" or "aggregation"."""

    def interpolation(
        self, grid: Grid, smoother: Smoother, weight: float, settings: Settings
    ) -> Rows | None:
        """P for this level, or None if nothing is left to coarsen. Levels come finest first."""


def _strength_room(A: Rows, format: Format) -> Rows:
    S = rows.empty((A.rows, A.columns), (1, 1), len(A.indices), format.for_data(False).dtype)
    return S._replace(begin=A.begin)


class Classical:
    """For scalar problems, whose smooth errors are nearly constant along the strong couplings."""

    name: ClassVar[str] = "classical"

    def interpolation(
        self, grid: Grid, smoother: Smoother, weight: float, settings: Settings
    ) -> Rows | None:
        A, workers, n = grid.A, settings.workers, grid.A.rows
        S, label = _strength_room(A, settings.precision), np.empty(n, np.int32)
        strength.signed_strength(team(workers, 4 * grid.entries), A, smoother.jacobi, _STRONG, S)
        spare = np.zeros(n, np.int32)
        count = classical.split(S, label, spare)
        if count == 0:
            return None
        threads, dtype = rows.threads_for(A, workers), S.data.dtype
        parts = rows.parts_with(threads, n, _TRUNCATION.most)
        graph = classical.Sorted(S=S, label=label, middle=spare, direct=np.empty(n, dtype))
        P = rows.empty((n, count), (1, 1), threads * parts.room, dtype)
        work = rows.accumulator(count, 1, threads, dtype)
        classical.interpolate(rows.board(workers, threads), graph, _TRUNCATION, work, parts, P)
        return rows.finished(P)


class Aggregation:
    """For systems, whose smooth errors are locally a combination of a few modes."""

    name: ClassVar[str] = "aggregation"

    def __init__(self, modes: Array) -> None:
        self.modes = modes  # those of the next level to be coarsened

    def interpolation(
        self, grid: Grid, smoother: Smoother, weight: float, settings: Settings
    ) -> Rows | None:
        A, workers, m, k = grid.A, settings.workers, grid.A.height, self.modes.shape[1]
        S, label = _strength_room(A, settings.precision), np.empty(A.rows, np.int32)
        board = team(workers, 4 * grid.entries)
        strength.norm_strength(board, A, smoother.jacobi, _STRONG_BLOCK, S)
        count = aggregation.aggregate(S, label, np.empty_like(label))
        if count == 0:
            return None
        threads, dtype = rows.threads_for(A, workers), A.data.dtype
        basis = aggregation.Basis(
            label=label,
            modes=self.modes.ravel(),
            triangles=np.zeros(count * k * k, dtype),
            inverses=np.zeros(count * k * k, dtype),
            fine=(0,) * m,
            coarse=(0,) * k,
        )
        board = rows.board(workers, threads)
        aggregation.orthogonalise(board, basis, grid.mass, A.rows, count, threads)
        step = aggregation.Smoothing(
            A=A, S=S, diagonal=smoother.diagonal, weight=weight, most=_MOST_AGGREGATES
        )
        parts = rows.parts_with(threads, A.rows, _MOST_AGGREGATES)
        P = rows.empty((A.rows, count), (m, k), threads * parts.room, settings.precision.dtype)
        work = rows.accumulator(count, m * k, threads, dtype)
        aggregation.smooth_basis(rows.board(workers, threads), step, basis, work, parts, P)
        self.modes = basis.triangles.reshape(-1, k)
        return rows.finished(P)


class Kept:
    """The interpolations of an earlier set-up."""

    def __init__(self, name: str, interpolations: Iterable[Rows]) -> None:
        self.name, self._interpolations = name, iter(interpolations)

    def interpolation(
        self, grid: Grid, smoother: Smoother, weight: float, settings: Settings
    ) -> Rows | None:
        return next(self._interpolations, None)
