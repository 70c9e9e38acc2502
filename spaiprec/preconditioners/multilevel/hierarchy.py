"""The set-up: from a matrix and a way to coarsen it, to the list of levels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._runtime.layouts import Csr
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.operators.sparse import scaled
from spaiprec.precision import HALF, SINGLE, Array
from spaiprec.preconditioners.multilevel import coarsest, rows, smoother
from spaiprec.preconditioners.multilevel.coarsening import Aggregation, Coarsening
from spaiprec.preconditioners.multilevel.galerkin import Grid, coarse_grid
from spaiprec.preconditioners.multilevel.layout import Held, HeldSlices, laid_out
from spaiprec.preconditioners.multilevel.settings import Settings, check_range
from spaiprec.preconditioners.multilevel.smoother import Scales, Smoother, scales_of

DENSE = 100  # unknowns. The eigenvectors of so few take as long as one more level would
# On a mesh, a level has at most about as many entries as the one above. On an expander each has
# several times as many, until one is dense. These limits tell the two apart, and bound the cost.
_MOST_GROWTH = 2.5  # the entries of a level, over those of the one above
_MOST_COMPLEXITY = 6.0  # the entries of all levels, over those of A
_MOST_KEPT = 0.8  # the unknowns of a level, over those of the one above
_HALF_FROM = 1_000_000  # entries of A; smaller levels are read from the cache, and gain nothing
# A product in single errs by u for a unit of mass. Once the softest vector has only a few times
# that much energy, CG takes several times the iterations, or finds A indefinite.
_SOFTEST_IN_SINGLE = 4 * SINGLE.unit_roundoff


class Summary(NamedTuple):
    """What every level has, the coarsest too."""

    smoother: Array
    entries: int


@dataclass(frozen=True, kw_only=True)
class Level:
    """A level that has a coarser one. Its matrices are scaled so that the smoother is weight·I."""

    summary: Summary
    weight: float
    A: Held
    interpolation: Held
    restriction: Held
    P: Rows  # unscaled, for an update


@dataclass(frozen=True, kw_only=True)
class Hierarchy:
    coarsening: str
    levels: list[Level]
    coarsest: Summary
    scales: Scales  # of the finest level
    finest: SlicedMatrix | None  # its scaled matrix, if that is in the layout that solvers use
    inverse: tuple[Array, Array] | None  # the coarsest level's factors; without, it is smoothed
    is_narrowed: bool  # the levels were rounded to half after they were built
    needs_double: bool  # some vector is too soft for arithmetic in single

    @property
    def summaries(self) -> list[Summary]:
        return [*(level.summary for level in self.levels), self.coarsest]


def as_solvers_hold(A: Csr, scales: Scales, settings: Settings) -> SlicedMatrix | None:
    """The finest matrix by the general builder, which finds the shared offsets of a grid."""
    if scales.left.dtype.kind == "c":  # it takes real scales only
        return None
    return SlicedMatrix(scaled(A, scales.left, scales.right), settings.storage, settings.workers)


def transfers(
    P: Rows, R: Rows, fine: Scales, coarse: Scales, settings: Settings
) -> tuple[Held, Held]:
    """The interpolation and the restriction between two scaled levels."""
    format, workers, undone = settings.storage, settings.workers, fine.reciprocals()
    return (
        laid_out(P, undone.right, coarse.right, format, workers),
        laid_out(R, coarse.left, undone.left, format, workers),
    )


def build(
    grid: Grid,
    fit: Smoother,
    coarsening: Coarsening,
    settings: Settings,
    advance: Callable[[int], object],
) -> Hierarchy:
    """Coarsen until a level is small, or until another would cost more than it is worth.

    `fit` is the smoother of the finest grid, and `advance` is told of each new level.
    """
    levels: list[Level] = []
    is_system, budget = coarsening.name == Aggregation.name, (_MOST_COMPLEXITY - 1) * grid.entries
    scales = outer = scales_of(fit.diagonal, settings.is_hermitian)
    finest, softest = None, 1.0
    while len(grid.mass) > DENSE:
        A, weight = None, 1.0
        if is_system:  # its interpolation is smoothed, with a weight that needs products with A
            A = laid_out(grid.A, scales.left, scales.right, settings.storage, settings.workers)
            weight = smoother.best_weight(A, settings) if settings.is_hermitian else weight
        P = coarsening.interpolation(grid, fit, weight, settings)
        if P is None or P.columns * P.width > _MOST_KEPT * len(grid.mass):
            break
        R = rows.adjoint(P, settings.workers)
        most = max(min(_MOST_GROWTH * grid.entries, budget), DENSE**2)
        coarse = coarse_grid(grid, P, R, most, settings.workers)
        if coarse is None:
            break
        if A is None and grid.source is not None:
            finest = as_solvers_hold(grid.source, scales, settings)
            A = None if finest is None else HeldSlices(finest.arrays, len(grid.mass))
        A = A or laid_out(grid.A, scales.left, scales.right, settings.storage, settings.workers)
        coarse_fit = smoother.fit(coarse, is_system, settings)
        coarse_scales = scales_of(coarse_fit.diagonal, settings.is_hermitian)
        interpolation, restriction = transfers(P, R, scales, coarse_scales, settings)
        check_range(all(S.is_finite() for S in (A, interpolation, restriction)), settings)
        levels.append(
            Level(
                summary=Summary(smoother=fit.diagonal, entries=grid.entries),
                weight=weight,
                A=A,
                interpolation=interpolation,
                restriction=restriction,
                P=P,
            )
        )
        grid, fit, scales, budget = coarse, coarse_fit, coarse_scales, budget - coarse.entries
        softest = min(softest, _softest_unknown(grid, fit))
        advance(1)
    inverse = None
    if 0 < len(grid.mass) <= DENSE:
        inverse, least = coarsest.inverse_factors(grid, scales, settings)
        softest = min(softest, least)
    is_narrowed = bool(levels) and _suits_half(levels[0].summary.entries, softest, settings)
    if is_narrowed:
        narrow(levels, finest is not None, settings.workers)
    return Hierarchy(
        coarsening=coarsening.name,
        levels=levels,
        coarsest=Summary(smoother=fit.diagonal, entries=grid.entries),
        scales=outer,
        finest=finest,
        inverse=inverse,
        is_narrowed=is_narrowed,
        needs_double=softest < _SOFTEST_IN_SINGLE,
    )


def _softest_unknown(grid: Grid, fit: Smoother) -> float:
    """The least energy of one unknown for its mass. It is tiny for a piece that nearly floats."""
    is_null = (fit.jacobi == 0) & (grid.mass > 0)
    return 0.0 if is_null.any() else 1 / float(np.max(np.abs(fit.jacobi) * grid.mass, initial=1))


def _suits_half(entries: int, softest: float, settings: Settings) -> bool:
    """Rounding a smooth vector by a share u gives it the energy u² for a unit of its mass.

    That does no harm while the softest vector has a few times as much of its own.
    """
    is_open = settings.is_automatic and settings.storage is SINGLE
    return is_open and entries >= _HALF_FROM and softest >= 4 * HALF.unit_roundoff**2


def narrow(levels: list[Level], keeps_finest: bool, workers: int) -> None:
    """Round the levels to half precision, in place. A solver may share the finest matrix."""
    for depth, level in enumerate(levels):
        levels[depth] = replace(
            level,
            A=level.A if depth == 0 and keeps_finest else level.A.in_half(workers),
            interpolation=level.interpolation.in_half(workers),
            restriction=level.restriction.in_half(workers),
        )
