"""The set-up: from a matrix and a way to coarsen it, to the list of levels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._runtime.layouts import Csr
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.operators.sparse import scaled
from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel import coarsest, rows, smoother
from spaiprec.preconditioners.multilevel.coarsening import Aggregation, Coarsening
from spaiprec.preconditioners.multilevel.galerkin import Grid, coarse_grid
from spaiprec.preconditioners.multilevel.layout import Held, HeldSlices, laid_out
from spaiprec.preconditioners.multilevel.settings import Settings
from spaiprec.preconditioners.multilevel.smoother import Scales, Smoother, scales_of

DENSE = 100  # unknowns. The eigenvectors of so few take as long as one more level would
# On a mesh, a level has at most about as many entries as the one above. On an expander each has
# several times as many, until one is dense. These limits tell the two apart, and bound the cost.
_MOST_GROWTH = 2.5  # the entries of a level, over those of the one above
_MOST_COMPLEXITY = 6.0  # the entries of all levels, over those of A
_MOST_KEPT = 0.8  # the unknowns of a level, over those of the one above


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
    finest = None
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
        advance(1)
    is_small = 0 < len(grid.mass) <= DENSE
    return Hierarchy(
        coarsening=coarsening.name,
        levels=levels,
        coarsest=Summary(smoother=fit.diagonal, entries=grid.entries),
        scales=outer,
        finest=finest,
        inverse=coarsest.inverse_factors(grid, scales, settings) if is_small else None,
    )
