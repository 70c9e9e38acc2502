"""The ways to get from a level to the next. Each gives an interpolation P."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from spaiprec._kernels.multilevel import aggregation, classical, splitting, strength
from spaiprec._kernels.multilevel.rows import WIDTH, Parts, Rows
from spaiprec.operators import vectors
from spaiprec.precision import DOUBLE, Array, Format
from spaiprec.preconditioners.multilevel import layout, rows
from spaiprec.preconditioners.multilevel.diagonal import Fit, reciprocal, scales_of
from spaiprec.preconditioners.multilevel.galerkin import Grid
from spaiprec.preconditioners.multilevel.settings import Settings

_STRONG = 0.25  # of a row's largest coupling: Ruge and Stüben's choice
# The weights of the steps that smooth a guess. They are the reciprocal roots of a polynomial that
# is small from a twentieth of the spectrum on, in an order that keeps every partial product small.
_SMOOTHING = 1 / (0.9 + 0.82 * np.cos(np.pi * (np.array([0, 7, 3, 4, 1, 6, 2, 5]) + 0.5) / 8))
_LEAST_KEPT = 0.02  # of an entry of the guess. One at a boundary would otherwise decay to nothing
_STRONG_BLOCK = 0.2
_MORE_RANGES_FROM = (15, 18, 21, 23)  # the powers of two of n at which the ranges double in number
_MOST_AGGREGATES = 12  # in a row of P; only a hub has more


class Kind(NamedTuple):
    """What the rest of the set-up, and an update, must know of a coarsening."""

    name: str  # for `repr` and for files
    is_scaled: bool  # the diagonal smoother is fitted to the matrix with a unit diagonal
    is_bounded: bool  # Gershgorin's bound is close enough to set that smoother's weight
    work: int  # to set a level up takes as long as so many products with its matrix


CLASSICAL = Kind(name="classical", is_scaled=False, is_bounded=True, work=100)
ADAPTIVE = Kind(name="adaptive", is_scaled=True, is_bounded=True, work=160)
AGGREGATION = Kind(name="aggregation", is_scaled=True, is_bounded=False, work=110)
KINDS = {kind.name: kind for kind in (CLASSICAL, ADAPTIVE, AGGREGATION)}


class Coarsening(Protocol):
    @property
    def kind(self) -> Kind: ...

    def interpolation(self, grid: Grid, fit: Fit, weight: float, settings: Settings) -> Rows | None:
        """P for this level, or None if nothing is left to coarsen. Levels come finest first."""


def _strength_room(A: Rows, parts: Parts, format: Format) -> Rows:
    room = int(parts.places[-1])
    return rows.empty((A.rows, A.columns), (1, 1), room, format.for_data(False).dtype)


def range_length(n: int) -> int:
    """Of the ranges that are split side by side. They are few, since each seam costs."""
    ranges = 2 ** sum(n >= 2**power for power in _MORE_RANGES_FROM)
    return -(-n // ranges)


class Classical:
    """For scalar problems, whose smooth errors are nearly constant along the strong couplings."""

    kind = CLASSICAL

    def interpolation(self, grid: Grid, fit: Fit, weight: float, settings: Settings) -> Rows | None:
        A, workers, n = grid.A, settings.workers, grid.A.rows
        parts = rows.parts_for(A.end - A.begin, rows.threads_for(A, workers))
        S, threads = _strength_room(A, parts, settings.precision), parts.number
        dtype = S.data.dtype
        slack, label, counts = np.empty(n, dtype), np.empty(n, np.int32), np.zeros(n, np.int32)
        board = rows.board(workers, threads)
        strength.signed_strength(board, A, fit.jacobi, _STRONG, parts, S, slack)
        count = splitting.split(board, S, label, counts, range_length(n))
        if count == 0:
            return None
        graph = classical.Graph(
            S=S,
            slack=slack,
            label=label,
            inverse=np.ascontiguousarray(fit.jacobi.real),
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


class Adaptive:
    """For scalar problems whose smooth errors follow a vector v that is not constant, as when the
    unknowns are in different units. It is classical coarsening of diag(v)·A·diag(v).

    On each level, a few steps of smoothing on A·v = 0 turn a guess into v.
    """

    kind = ADAPTIVE

    def __init__(self, guess: Array) -> None:
        self._guess: Array | None = guess  # on a coarse level it is the constant

    def interpolation(self, grid: Grid, fit: Fit, weight: float, settings: Settings) -> Rows | None:
        guess = np.ones(len(grid.mass)) if self._guess is None else self._guess
        self._guess, v = None, _smoothed(guess, grid, fit, settings)
        wide = DOUBLE.for_data(settings.precision.is_complex)
        plain = grid._replace(A=layout.scaled_copy(grid.A, v, v, wide, settings.workers))
        P = Classical().interpolation(plain, fit._replace(jacobi=fit.jacobi / v / v), 1.0, settings)
        return None if P is None else rows.with_rows_scaled(P, v)


def _smoothed(guess: Array, grid: Grid, fit: Fit, settings: Settings) -> Array:
    """The guess after smoothing. No entry changes its sign, and none vanishes."""
    n, workers, format = len(guess), settings.workers, settings.precision
    scales = scales_of(fit.diagonal, settings.is_hermitian)
    A = layout.laid_out(grid.A, scales.left, scales.right, format, workers)
    start = guess * reciprocal(scales.right)
    size = vectors.largest(start) or 1.0
    x, y = vectors.zeros(format, 2, n)
    x[:n] = start / size
    for step in _SMOOTHING:
        A.combine(x, y, x, x, (-step, 1.0, 0.0), workers)
        x, y = y, x
    kept = x[:n].real * reciprocal(start / size)
    return guess * np.where(kept > _LEAST_KEPT, kept, _LEAST_KEPT)


class Aggregation:
    """For systems, whose smooth errors are locally a combination of a few modes."""

    kind = AGGREGATION

    def __init__(self, modes: Array) -> None:
        self.modes = modes  # those of the next level to be coarsened

    def interpolation(self, grid: Grid, fit: Fit, weight: float, settings: Settings) -> Rows | None:
        A, workers, m, k = grid.A, settings.workers, grid.A.height, self.modes.shape[1]
        parts = rows.parts_for(A.end - A.begin, rows.threads_for(A, workers))
        S, label = _strength_room(A, parts, settings.precision), np.empty(A.rows, np.int32)
        board = rows.board(workers, parts.number)
        strength.norm_strength(board, A, fit.weights, _STRONG_BLOCK, parts, S, (0,) * m)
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
            A=A, S=S, diagonal=fit.diagonal, weight=weight, most=_MOST_AGGREGATES
        )
        parts = rows.with_room(parts, _MOST_AGGREGATES * np.diff(parts.rows))
        P = rows.empty((A.rows, count), (m, k), int(parts.places[-1]), settings.precision.dtype)
        work = rows.accumulator(count, m * k, threads, dtype)
        aggregation.smooth_basis(rows.board(workers, threads), step, basis, work, parts, P)
        self.modes = basis.triangles.reshape(-1, k)
        return rows.finished(P)


class Kept:
    """The interpolations of an earlier set-up."""

    def __init__(self, kind: Kind, interpolations: Iterable[Rows]) -> None:
        self.kind, self._interpolations = kind, iter(interpolations)

    def interpolation(self, grid: Grid, fit: Fit, weight: float, settings: Settings) -> Rows | None:
        return next(self._interpolations, None)
