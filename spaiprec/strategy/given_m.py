"""The strategy of a caller who names M: only the inner solver changes."""

from __future__ import annotations

import math
from dataclasses import replace

from spaiprec.inputs import Matrix, Operator
from spaiprec.operators.kind import Kind
from spaiprec.operators.preconditioner import AnyPreconditioner
from spaiprec.operators.scaled_inverse import is_native, transposed_copy, updated_copy
from spaiprec.operators.solver import Method
from spaiprec.precision import DOUBLE, SINGLE
from spaiprec.refinement.evidence import Evidence
from spaiprec.refinement.methods import Usage
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.forecasts import SECOND
from spaiprec.strategy.inner_solvers import Gmres, InnerChoice, ShortRecurrence

_LARGE = 5_000  # rows, from which a basis costs more than it gains
# Each solver, with the work that it may spend on one right-hand side.
_SOLVERS: tuple[tuple[InnerChoice, float], ...] = (
    (ShortRecurrence(SINGLE), 0.5 * SECOND),
    (Gmres(SINGLE, restart=50), 0.5 * SECOND),
    (Gmres(DOUBLE, restart=100), 2 * SECOND),
    (Gmres(DOUBLE, restart=400), 4.5 * SECOND),
)


class GivenM:
    def __init__(self, A: Operator, M: AnyPreconditioner, choices: Choices, start: int = 0) -> None:
        self.A, self.M, self.choices = A, M, choices
        is_short = isinstance(A, Matrix) and is_native(M) and not (M.is_complete or M.needs_gmres)
        self.start = max(start, 0 if is_short and A.shape[0] >= _LARGE else 1)

    def first(self, evidence: Evidence) -> Method:
        return self._method(self.start)

    def after(self, method: Method, evidence: Evidence) -> Method | None:
        if not (self.is_last(method) or evidence.is_singular):
            # Where CG fails, single precision has most often rounded the definiteness away.
            was_cg = method.rank == 0 and is_native(self.M) and self.M.is_hermitian
            return self._method(method.rank + 1 + was_cg)
        return None

    def is_last(self, method: Method) -> bool:
        return method.rank == len(_SOLVERS) - 1

    def _method(self, rank: int) -> Method:
        solver, work = _SOLVERS[rank]
        method = solver.method(self.A, self.M, self.choices, work)
        # A large system gets what a diffusion problem of its size could need.
        iterations = max(method.iterations, 30 * math.sqrt(self.A.shape[0]))
        return replace(method, rank=rank, iterations=iterations, verifies_early=True)

    def reconsider(self, method: Method, usage: Usage, columns: int) -> Method:
        return method

    def updated(self, A: Operator, kind: Kind, method: Method, usage: Usage) -> GivenM:
        return GivenM(A, updated_copy(self.M, A), self.choices, method.rank)

    def transposed(self, A: Operator, kind: Kind, method: Method) -> GivenM:
        return GivenM(A, transposed_copy(self.M), self.choices, method.rank)
