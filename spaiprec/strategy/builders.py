"""The preconditioners as the automatic strategy builds them, each for one form of A.

A builder returns None if a closer look shows that its method does not suit A.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from spaiprec.operators.preconditioner import Preconditioner
from spaiprec.precision import DOUBLE, SINGLE, Array, Format
from spaiprec.preconditioners.approximate.patterns import single_entries
from spaiprec.preconditioners.approximate.rows import Settings
from spaiprec.preconditioners.approximate.spai import spai_from_pattern
from spaiprec.preconditioners.incomplete.preconditioner import ILUPreconditioner
from spaiprec.preconditioners.incomplete.settings import Fill
from spaiprec.preconditioners.jacobi import Jacobi, JacobiWithConstant
from spaiprec.preconditioners.lu.preconditioner import lu_from_analysis
from spaiprec.preconditioners.multilevel.preconditioner import MultilevelPreconditioner
from spaiprec.preconditioners.saddle_point.partition import StructureError
from spaiprec.preconditioners.saddle_point.preconditioner import SaddlePointPreconditioner
from spaiprec.strategy.context import Context
from spaiprec.strategy.forms import Form

_FINE_FILL = Fill(tolerance=1e-4, growth=10)
_COARSE_SPAI = Settings(
    eps=0.3, precision=SINGLE, storage=SINGLE, max_growth_steps=6, max_new=6, max_nnz=32
)
_FINE_SPAI = Settings(
    eps=0.05, precision=DOUBLE, storage=DOUBLE, max_growth_steps=26, max_new=12, max_nnz=160
)
_SPAI_WORK, _LEAST_ROW_WORK = 1e10, 2e4  # operations of a SPAI, shared out among the rows


class Built(NamedTuple):
    form: Form
    M: Preconditioner  # for the matrix of that form


Builder: TypeAlias = Callable[[Context], Built | None]


def first_try(context: Context) -> Built:
    survey, workers = context.survey, context.choices.workers
    M = Jacobi(
        context.A, survey.is_hermitian, workers, is_complex_symmetric=survey.is_complex_symmetric
    )
    return Built(context.given, M)


def jacobi(context: Context) -> Built:
    form, survey, workers = context.local, context.survey, context.choices.workers
    M = Jacobi(
        form.A, context.is_hermitian, workers, is_complex_symmetric=context.is_complex_symmetric
    )
    if M.is_hermitian and survey.has_soft_constant and survey.growth.is_expander:
        return Built(form, JacobiWithConstant(form.A, workers))
    return Built(form, M)


def incomplete(context: Context) -> Built:
    M = ILUPreconditioner.for_matrix(
        context.local.A, is_hermitian=context.is_hermitian, workers=context.choices.workers
    )
    return Built(context.local, M)


def fine_incomplete(context: Context) -> Built:
    M = ILUPreconditioner.for_matrix(
        context.local.A,
        is_hermitian=context.is_hermitian,
        workers=context.choices.workers,
        fill=_FINE_FILL,
        precision=DOUBLE,
    )
    return Built(context.local, M)


def multilevel(context: Context) -> Built | None:
    form, choices = context.local, context.choices
    M = MultilevelPreconditioner.for_matrix(
        form.A,
        is_hermitian=context.is_hermitian,
        workers=choices.workers,
        near_null_space=_modes(context, form),
        solves=choices.columns * choices.digits / 8,
    )
    return Built(form, M) if M.coarsens else None


def _modes(context: Context, form: Form) -> Array | None:
    modes = context.choices.near_null_space
    return modes if modes is None or form.order is None else modes[form.order]


def saddle_point(context: Context) -> Built | None:
    try:
        M = SaddlePointPreconditioner(
            context.A,
            constraints=context.survey.constraints,
            near_null_space=context.choices.near_null_space,
            workers=context.choices.workers,
        )
    except StructureError:
        return None
    return Built(context.given, M)


def coarse_spai(context: Context) -> Built:
    return _spai(context, _COARSE_SPAI)


def fine_spai(context: Context) -> Built:
    return _spai(context, _FINE_SPAI)


def _spai(context: Context, settings: Settings) -> Built:
    A, choices, scaling = context.A, context.choices, context.scaling
    bounded = replace(settings, row_work=max(_LEAST_ROW_WORK, _SPAI_WORK / A.shape[0]))
    start = single_entries(A, scaling.matched)
    M = spai_from_pattern(A, scaling, start, bounded, choices.workers, choices.progress)
    return Built(context.given, M)


def single_lu(context: Context) -> Built:
    return _lu(context, SINGLE)


def double_lu(context: Context) -> Built:
    return _lu(context, DOUBLE)


def careful_lu(context: Context) -> Built:
    return _lu(context, DOUBLE, careful=True)


def _lu(context: Context, precision: Format, careful: bool = False) -> Built:
    choices, analysis = context.choices, context.analysis
    assert analysis is not None  # no LU is chosen before its price is known
    M = lu_from_analysis(
        analysis,
        precision,
        careful=careful,
        bears_growth=precision is SINGLE,  # the same pivots may do in double
        workers=choices.workers,
        progress=choices.progress,
        max_memory=None if choices.max_memory is None else context.room(),
    )
    return Built(context.given if analysis.A is context.A else context.balanced, M)
