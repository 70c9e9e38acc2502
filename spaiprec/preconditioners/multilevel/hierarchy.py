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
from spaiprec.preconditioners.multilevel import coarsest, diagonal, rows
from spaiprec.preconditioners.multilevel.coarsening import Coarsening, Kind
from spaiprec.preconditioners.multilevel.diagonal import Fit, Scales, scales_of
from spaiprec.preconditioners.multilevel.galerkin import Grid, coarse_grid
from spaiprec.preconditioners.multilevel.layout import Held, HeldSlices, laid_out
from spaiprec.preconditioners.multilevel.settings import Settings, check_range
from spaiprec.preconditioners.multilevel.stronger import BUILDERS, LevelMatrix, Stronger

DENSE = 100  # unknowns. The eigenvectors of so few take as long as one more level would
# On a mesh, a level has at most about as many entries as the one above. On an expander each has
# several times as many, until one is dense. These limits tell the two apart, and bound the cost.
_MOST_GROWTH = 2.5  # the entries of a level, relative to the one above
_MOST_COMPLEXITY = 6.0  # the entries of all levels, relative to those of A
_MOST_KEPT = 0.8  # the unknowns of a level, relative to the one above
_HALF_FROM = 1_000_000  # entries of A; smaller levels are read from the cache, and gain nothing
# The energy of x is xᴴAx, and its mass is xᴴ·diag(Grid.mass)·x. The softest vector has the least
# energy for its mass. A product in single errs by u times the mass, so once the softest vector has
# only a few times that much energy, CG takes several times the iterations, or finds A indefinite.
_SOFTEST_IN_SINGLE = 4 * SINGLE.unit_roundoff


class Summary(NamedTuple):
    """What every level has, the coarsest too."""

    smoother: Array  # the diagonal one, by which the level is scaled
    entries: int
    stronger: Stronger | None = None  # smooths in its place


@dataclass(frozen=True, kw_only=True)
class Level:
    """A level that has a coarser one. Its matrices are scaled so that the diagonal is weight·I."""

    summary: Summary
    weight: float
    A: Held
    interpolation: Held
    restriction: Held
    P: Rows  # unscaled, for an update


@dataclass(frozen=True, kw_only=True)
class Hierarchy:
    coarsening: Kind
    levels: list[Level]
    coarsest: Summary
    scales: Scales  # of the finest level
    finest: SlicedMatrix | None  # its scaled matrix, if that is in the layout that solvers use
    inverse: tuple[Array, Array] | None  # the coarsest level's factors; without, it is smoothed
    suits_half: bool  # `narrowed` may round the levels to half
    needs_double: bool  # some vector is too soft for arithmetic in single
    work: int  # of its set-up, in the entries that products would read in that time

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
    fit: Fit,
    coarsening: Coarsening,
    settings: Settings,
    advance: Callable[[int], object],
) -> Hierarchy:
    """Coarsen until a level is small, or until another would cost more than it is worth.

    `fit` is the smoother of the finest grid, and `advance` is told of each new level.
    """
    levels: list[Level] = []
    kind, budget = coarsening.kind, (_MOST_COMPLEXITY - 1) * grid.entries
    scales = outer = scales_of(fit.diagonal, settings.is_hermitian)
    finest, softest, work = None, 1.0, 0
    while len(grid.mass) > DENSE:
        A, weight, work = None, 1.0, work + kind.work * grid.entries
        if not kind.is_bounded:  # the weight needs products with A, and may smooth P too
            A = laid_out(grid.A, scales.left, scales.right, settings.storage, settings.workers)
            weight = diagonal.best_weight(A, settings) if settings.is_hermitian else weight
        P = coarsening.interpolation(grid, fit, weight, settings)
        if P is None or P.columns * P.width > _MOST_KEPT * len(grid.mass):
            break
        R = rows.adjoint(P, settings.workers)
        most = max(min(_MOST_GROWTH * grid.entries, budget), DENSE**2)
        coarse = coarse_grid(grid, P, R, most, settings.workers)
        if coarse is None:
            break
        if A is None and grid.source is not None:
            finest = as_solvers_hold(grid.source.csr, scales, settings)
            A = None if finest is None else HeldSlices(finest.arrays, len(grid.mass))
        A = A or laid_out(grid.A, scales.left, scales.right, settings.storage, settings.workers)
        coarse_fit = diagonal.fit(coarse, kind.is_scaled, settings)
        coarse_scales = scales_of(coarse_fit.diagonal, settings.is_hermitian)
        interpolation, restriction = transfers(P, R, scales, coarse_scales, settings)
        check_range(all(S.is_finite() for S in (A, interpolation, restriction)), settings)
        levels.append(
            Level(
                summary=_summary(LevelMatrix(grid, fit, scales, settings), A),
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
    inverse, last = None, Summary(smoother=fit.diagonal, entries=grid.entries)
    if 0 < len(grid.mass) <= DENSE:
        inverse, least = coarsest.inverse_factors(grid, scales, settings)
        softest = min(softest, least)
    elif len(grid.mass):
        last = _summary(LevelMatrix(grid, fit, scales, settings), None)
    summaries = [*(level.summary for level in levels), last]
    return Hierarchy(
        coarsening=kind,
        levels=levels,
        coarsest=last,
        scales=outer,
        finest=finest,
        inverse=inverse,
        suits_half=bool(levels) and _suits_half(summaries[0].entries, softest, settings),
        needs_double=softest < _SOFTEST_IN_SINGLE,
        work=work + sum(summary.stronger.work for summary in summaries if summary.stronger),
    )


def _summary(level: LevelMatrix, A: Held | None) -> Summary:
    """With the stronger smoother, if the caller has named one."""
    builder = BUILDERS.get(level.settings.smoother)
    stronger = builder(level, A) if builder else None
    return Summary(smoother=level.fit.diagonal, entries=level.grid.entries, stronger=stronger)


def _softest_unknown(grid: Grid, fit: Fit) -> float:
    """The least energy of one unknown for its mass. It is tiny for a piece that nearly floats."""
    is_null = (fit.jacobi == 0) & (grid.mass > 0)
    return 0.0 if is_null.any() else 1 / float(np.max(np.abs(fit.jacobi) * grid.mass, initial=1))


def _suits_half(entries: int, softest: float, settings: Settings) -> bool:
    """Rounding a smooth vector by a share u gives it the energy u² for a unit of its mass.

    That does no harm while the softest vector has a few times as much of its own.
    """
    is_open = settings.is_automatic and settings.storage is SINGLE
    return is_open and entries >= _HALF_FROM and softest >= 4 * HALF.unit_roundoff**2


def narrowed(hierarchy: Hierarchy, workers: int) -> Hierarchy:
    """The hierarchy, with its list of levels rounded in place to half if it suits that.

    A solver may share the finest matrix, and a stronger smoother would amplify the rounding of its
    own. Those two stay as they are.
    """
    levels = hierarchy.levels
    for depth, level in enumerate(levels if hierarchy.suits_half else ()):
        stays = level.summary.stronger or (depth == 0 and hierarchy.finest)
        levels[depth] = replace(
            level,
            A=level.A if stays else level.A.in_half(workers),
            interpolation=level.interpolation.in_half(workers),
            restriction=level.restriction.in_half(workers),
        )
    return hierarchy
