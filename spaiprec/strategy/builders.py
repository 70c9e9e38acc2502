"""The preconditioners as the automatic strategy builds them.

Each function imports its family, so that a solve loads and compiles only what it uses. It returns
None if a closer look shows that its method does not suit A.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

from spaiprec._runtime.layouts import Pattern, pattern_of
from spaiprec.inputs import Matrix
from spaiprec.operators.preconditioner import Preconditioner
from spaiprec.operators.scaling import ONE_SCALE_SPREAD, Scaling, choose_scaling, one_sided
from spaiprec.precision import BFLOAT16, DOUBLE, SINGLE, Format
from spaiprec.preconditioners.jacobi import Jacobi, JacobiWithConstant
from spaiprec.preconditioners.lu.analysis import Analysis, analyse
from spaiprec.preconditioners.lu.preconditioner import lu_from_analysis
from spaiprec.strategy import forecasts
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.lu_guess import Fill
from spaiprec.strategy.profile import Profile

if TYPE_CHECKING:
    from spaiprec.preconditioners.approximate.rows import Settings

# The largest LU that is started unasked: for real data, 1 GB in single and a quarter of a minute.
LU_ENTRIES, LU_OPERATIONS = 2e8, 5e11
_SPAI_WORK = 1e10  # operations of a grown SPAI, shared out among the rows


class Context:
    """A, and what the builders share."""

    def __init__(self, A: Matrix, choices: Choices) -> None:
        self.A, self.choices, self.profile = A, choices, Profile(A)
        self.lu_is_too_costly = False

    @cached_property
    def scaling(self) -> Scaling:
        return choose_scaling(self.A, "auto", "auto", ONE_SCALE_SPREAD, self.choices.workers)

    @cached_property
    def lu_plan(self) -> Analysis | None:
        """An order with its exact fill, if that is within the limits."""
        plan = analyse(self.A, workers=self.choices.workers, most_entries=LU_ENTRIES)
        self.lu_is_too_costly = plan is None or plan.operations > LU_OPERATIONS
        return None if self.lu_is_too_costly else plan


Builder: TypeAlias = Callable[[Context], Preconditioner | None]


def jacobi(context: Context) -> Preconditioner:
    return Jacobi(context.A, context.profile.is_hermitian, context.choices.workers)


def local(context: Context) -> Preconditioner:
    """Growing a pattern would take longer than an easy solve. On a grid a SPAI with A's own pattern
    is almost free, since its rows share the lanes of a vector; elsewhere the diagonal is."""
    A, profile, workers = context.A, context.profile, context.choices.workers
    if profile.has_real_diagonal and profile.is_hermitian:
        is_laplacian = profile.is_scalar and profile.dominance < 0.01
        if is_laplacian and profile.growth.is_expander:
            return JacobiWithConstant(A, workers)
        return jacobi(context)
    from spaiprec.preconditioners.approximate.patterns import single_entries
    from spaiprec.preconditioners.approximate.rows import is_regular

    is_easy = bool((A.diagonal >= 0.2 * A.row_largest).all())
    scaling = one_sided(A, ONE_SCALE_SPREAD) if is_easy else context.scaling
    storage = SINGLE if A.is_complex else BFLOAT16
    static = replace(_coarse_settings(), max_growth_steps=0, storage=storage)
    if scaling.matched is None and is_regular(pattern_of(A.csr), workers):
        return _spai(context, scaling, pattern_of(A.csr), static)
    if is_easy and profile.has_real_diagonal:
        return jacobi(context)
    return _spai(context, scaling, single_entries(A, scaling.matched), static)


def multilevel(context: Context) -> Preconditioner | None:
    from spaiprec.preconditioners.multilevel.preconditioner import MultilevelPreconditioner

    # A sample can show that A is not Hermitian, but not that it is.
    is_hermitian = None if context.profile.is_hermitian else False
    M = MultilevelPreconditioner.for_matrix(
        context.A, is_hermitian=is_hermitian, workers=context.choices.workers
    )
    return M if M.coarsens else None


def saddle_point(context: Context) -> Preconditioner | None:
    from spaiprec.preconditioners.saddle_point.partition import StructureError
    from spaiprec.preconditioners.saddle_point.preconditioner import SaddlePointPreconditioner

    try:
        return SaddlePointPreconditioner(
            context.A, constraints=context.profile.constraints, workers=context.choices.workers
        )
    except StructureError:
        return None


def coarse_spai(context: Context) -> Preconditioner:
    return _grown_spai(context, _coarse_settings())


def fine_spai(context: Context) -> Preconditioner:
    fine = replace(
        _coarse_settings(),
        eps=0.05,
        precision=DOUBLE,
        storage=DOUBLE,
        max_growth_steps=26,
        max_new=12,
        max_nnz=160,
    )
    return _grown_spai(context, fine)


def _coarse_settings() -> Settings:
    from spaiprec.preconditioners.approximate.rows import Settings

    return Settings(
        eps=0.3, precision=SINGLE, storage=SINGLE, max_growth_steps=6, max_new=6, max_nnz=32
    )


def _grown_spai(context: Context, settings: Settings) -> Preconditioner:
    from spaiprec.preconditioners.approximate.patterns import single_entries

    start = single_entries(context.A, context.scaling.matched)
    bounded = replace(settings, row_work=max(2e4, _SPAI_WORK / context.profile.n))
    return _spai(context, context.scaling, start, bounded)


def _spai(context: Context, scaling: Scaling, start: Pattern, settings: Settings) -> Preconditioner:
    from spaiprec.preconditioners.approximate.spai import spai_from_pattern

    choices = context.choices
    return spai_from_pattern(context.A, scaling, start, settings, choices.workers, choices.progress)


def small_lu(context: Context) -> Preconditioner | None:
    return _lu(context, DOUBLE)


def single_lu(context: Context) -> Preconditioner | None:
    return _lu(context, SINGLE)


def lu_if_quick(context: Context) -> Preconditioner | None:
    """The guess at the fill can be far too high, so count it before growing a SPAI."""
    profile, plan = context.profile, context.lu_plan
    if plan is None:
        return None
    fill = Fill(entries=plan.entries, operations=plan.structure.operations)
    lu = forecasts.planned_lu(profile, context.choices, fill)
    is_quick = lu.score < forecasts.grown_spai(profile, context.choices).score
    return double_lu(context) if is_quick else None


def double_lu(context: Context) -> Preconditioner | None:
    return _lu(context, DOUBLE)


def pivoted_lu(context: Context) -> Preconditioner | None:
    return _lu(context, DOUBLE, careful=True)


def _lu(context: Context, precision: Format, careful: bool = False) -> Preconditioner | None:
    plan, choices = context.lu_plan, context.choices
    if plan is None:
        return None
    return lu_from_analysis(
        plan, precision, careful=careful, workers=choices.workers, progress=choices.progress
    )
