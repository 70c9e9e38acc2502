"""The ways to get from a level to the next. Each gives an interpolation P."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar, Protocol

import numpy as np

from spaiprec._kernels.multilevel import aggregation, classical, splitting, strength
from spaiprec._kernels.multilevel.rows import WIDTH, Parts, Rows
from spaiprec.precision import Array, Format
from spaiprec.preconditioners.multilevel import rows
from spaiprec.preconditioners.multilevel.galerkin import Grid
from spaiprec.preconditioners.multilevel.settings import Settings
from spaiprec.preconditioners.multilevel.smoother import Smoother

_STRONG = 0.25  # of a row's largest coupling: Ruge and Stüben's choice
_STRONG_BLOCK = 0.2
_MOST_AGGREGATES = 12  # in a row of P; only a hub has more


class Coarsening(Protocol):
    @property
    def name(self) -> str:
        """ "classical" or "aggregation"."""

    def interpolation(
        self, grid: Grid, smoother: Smoother, weight: float, settings: Settings
    ) -> Rows | None:
        """P for this level, or None if nothing is left to coarsen. Levels come finest first."""


def _strength_room(A: Rows, parts: Parts, format: Format) -> Rows:
    room = int(parts.places[-1])
    return rows.empty((A.rows, A.columns), (1, 1), room, format.for_data(False).dtype)


def range_length(n: int) -> int:
    """Of the ranges that are split side by side. They are few, since each seam costs."""
    return -(-n // 2 ** sum(n >= 2**power for power in (15, 18, 21, 23)))


class Classical:
    """For scalar problems, whose smooth errors are nearly constant along the strong couplings."""

    name: ClassVar[str] = "classical"

    def interpolation(
        self, grid: Grid, smoother: Smoother, weight: float, settings: Settings
    ) -> Rows | None:
        A, workers, n = grid.A, settings.workers, grid.A.rows
        parts = rows.parts_for(A.end - A.begin, rows.threads_for(A, workers))
        S, threads = _strength_room(A, parts, settings.precision), parts.number
        dtype = S.data.dtype
        slack, label, counts = np.empty(n, dtype), np.empty(n, np.int32), np.zeros(n, np.int32)
        board = rows.board(workers, threads)
        strength.signed_strength(board, A, smoother.jacobi, _STRONG, parts, S, slack)
        count = splitting.split(board, S, label, counts, range_length(n))
        if count == 0:
            return None
        graph = classical.Graph(
            S=S,
            slack=slack,
            label=label,
            inverse=np.ascontiguousarray(smoother.jacobi.real),
            is_hermitian=settings.is_hermitian,
        )
        direct = classical.Direct(
            counts=counts,
            indices=np.empty(WIDTH * n, np.int32),
            data=np.empty(WIDTH * n, dtype),
            total=np.empty(n, dtype),
        )
        parts = rows.with_room(parts, WIDTH * np.diff(parts.rows))
        P = rows.empty((n, count), (1, 1), int(parts.places[-1]), dtype)
        work = rows.accumulator(count, 1, threads, dtype)
        classical.interpolate(rows.board(workers, threads), graph, direct, work, parts, P)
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
        parts = rows.parts_for(A.end - A.begin, rows.threads_for(A, workers))
        S, label = _strength_room(A, parts, settings.precision), np.empty(A.rows, np.int32)
        board = rows.board(workers, parts.number)
        strength.norm_strength(board, A, smoother.weights, _STRONG_BLOCK, parts, S, (0,) * m)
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
        parts = rows.with_room(parts, _MOST_AGGREGATES * np.diff(parts.rows))
        P = rows.empty((A.rows, count), (m, k), int(parts.places[-1]), settings.precision.dtype)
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
