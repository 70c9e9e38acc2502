"""The strategy of a caller who names M: only the inner solver changes.

After `update`, a hierarchy keeps its coarsening until the iterations that this has wasted would
have paid for a new one.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from spaiprec.inputs import Matrix, Operator
from spaiprec.operators.kind import Kind
from spaiprec.operators.preconditioner import AnyPreconditioner
from spaiprec.operators.scaled_inverse import is_native, transposed_copy, updated_copy
from spaiprec.operators.solver import Method
from spaiprec.precision import DOUBLE, SINGLE
from spaiprec.preconditioners.multilevel.preconditioner import MultilevelPreconditioner
from spaiprec.preconditioners.saddle_point.preconditioner import SaddlePointPreconditioner
from spaiprec.refinement.evidence import Evidence
from spaiprec.refinement.methods import Usage
from spaiprec.strategy import prices
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.inner_solvers import Gmres, InnerChoice, ShortRecurrence
from spaiprec.strategy.work import SECOND

_LARGE = 5_000  # rows, from which a basis costs more than it gains
# Each solver, with the work that it may spend on one right-hand side.
_SOLVERS: tuple[tuple[InnerChoice, float], ...] = (
    (ShortRecurrence(SINGLE), 0.5 * SECOND),
    (Gmres(SINGLE, restart=50), 0.5 * SECOND),
    (Gmres(DOUBLE, restart=100), 2 * SECOND),
    (Gmres(DOUBLE, restart=400), 4.5 * SECOND),
)
_Coarsened = MultilevelPreconditioner | SaddlePointPreconditioner


class _Wear(NamedTuple):
    """Of a hierarchy whose coarsening is that of an earlier matrix."""

    when_new: float  # the work of a solve
    wasted: float  # the work by which the solves since then have exceeded that


class _Stage(NamedTuple):
    rank: int  # in `_SOLVERS`
    M: AnyPreconditioner
    iteration: float  # the work of one
    wear: _Wear | None


class GivenM:
    def __init__(
        self,
        A: Operator,
        M: AnyPreconditioner,
        choices: Choices,
        start: int = 0,
        wear: _Wear | None = None,
    ) -> None:
        self.A, self.M, self.choices, self.wear = A, M, choices, wear
        is_short = isinstance(A, Matrix) and is_native(M) and not (M.is_complete or M.needs_gmres)
        self.start = max(start, 0 if is_short and A.shape[0] >= _LARGE else 1)

    def first(self, evidence: Evidence) -> Method:
        return self._method(self.start, self.M, self.wear)

    def after(self, method: Method, evidence: Evidence) -> Method | None:
        rank, M, _, wear = _stage_of(method)
        if self.is_last(method) or evidence.is_singular:
            return None
        if wear is not None:
            return self._method(rank, _rebuilt(M, self.A))
        # Where CG fails, single precision has most often rounded the definiteness away.
        was_cg = rank == 0 and is_native(M) and M.is_hermitian
        return self._method(rank + 1 + was_cg, M)

    def is_last(self, method: Method) -> bool:
        stage = _stage_of(method)
        return stage.rank == len(_SOLVERS) - 1 and stage.wear is None

    def _method(self, rank: int, M: AnyPreconditioner, wear: _Wear | None = None) -> Method:
        solver, work = _SOLVERS[rank]
        method, iteration, _ = solver.around(self.A, M, self.choices)
        # A large system gets what a diffusion problem of its size could need.
        iterations = max(work / iteration, 30 * math.sqrt(self.A.shape[0]))
        if wear is not None:
            iterations = (wear.when_new + _new_coarsening(self.A)) / iteration
        return replace(
            method,
            origin=_Stage(rank, M, iteration, wear),
            iterations=iterations,
            verifies_early=True,
            is_trial=wear is not None,
        )

    def reconsider(self, method: Method, usage: Usage, columns: int) -> Method:
        return method

    def updated(self, A: Operator, kind: Kind, method: Method, usage: Usage) -> GivenM:
        rank, M, iteration, wear = _stage_of(method)
        if not (isinstance(M, _Coarsened) and isinstance(A, Matrix)):
            return GivenM(A, updated_copy(M, A), self.choices, rank)
        if usage.solves:
            work = usage.iterations * iteration
            when_new, wasted = wear or (work / usage.solves, 0.0)
            wear = _Wear(when_new, wasted + max(work - usage.solves * when_new, 0.0))
        if wear and wear.wasted > _new_coarsening(A) - prices.MULTILEVEL_UPDATE.of(
            A.shape[0], A.nnz
        ):
            return GivenM(A, _rebuilt(M, A), self.choices)
        return GivenM(A, M.updated(A), self.choices, rank, wear or _Wear(_new_coarsening(A), 0.0))

    def transposed(self, A: Operator, kind: Kind, method: Method) -> GivenM:
        stage = _stage_of(method)
        return GivenM(A, transposed_copy(stage.M), self.choices, stage.rank)


def _stage_of(method: Method) -> _Stage:
    assert isinstance(method.origin, _Stage)
    return method.origin


def _new_coarsening(A: Operator) -> float:
    assert isinstance(A, Matrix)
    return prices.MULTILEVEL_SET_UP.of(A.shape[0], A.nnz)


def _rebuilt(M: AnyPreconditioner, A: Operator) -> AnyPreconditioner:
    assert isinstance(M, _Coarsened) and isinstance(A, Matrix)
    return M.rebuilt(A)
