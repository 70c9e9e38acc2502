"""The solver of one solve: it scales what goes in and out, and moves to a stronger method."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from typing import Protocol

import numpy as np

from spaiprec.inputs import Matrix, MatrixLike, Operator
from spaiprec.operators import vectors
from spaiprec.operators.preconditioner import Preconditioner
from spaiprec.operators.scaled_inverse import is_native
from spaiprec.operators.solver import Budget, Correction, Method, Solver
from spaiprec.operators.sparse import true_residual
from spaiprec.operators.vectors import exponent, largest, ldexp
from spaiprec.precision import DOUBLE, SINGLE, Array, Format
from spaiprec.refinement.diagnosis import Evidence, condition_from_below
from spaiprec.refinement.problem import Problem
from spaiprec.refinement.singular.suspects import Suspects

logger = logging.getLogger(__name__)


class Methods(Protocol):
    """The methods to try on one matrix, in order. Reasons to skip one go into `evidence`."""

    def first(self, evidence: Evidence) -> Method | None:
        """The method that last worked, or else the first that can be set up."""

    def after(self, method: Method, evidence: Evidence) -> Method | None:
        """The next method, since this one has failed."""

    def is_last(self, method: Method) -> bool: ...


class Strategy(Methods, Protocol):
    """Methods that can follow their matrix."""

    def updated(self, A: Operator, given: MatrixLike, method: Method) -> Strategy:
        """The strategy for new values of the matrix, starting where `method` stands in this one."""

    def transposed(self, A: Operator, given: MatrixLike, method: Method) -> Strategy:
        """The strategy for the transpose, which `A` and `given` are. It shares the set-up."""


class InnerSolver:
    """Solves for the corrections of one right-hand side, with this method and then the next."""

    def __init__(
        self,
        problem: Problem,
        strategy: Methods,
        method: Method,
        digits: float,
        stop: threading.Event | None = None,
        *,
        suspects: Suspects | None = None,
        stops_at_suspect: bool = False,
    ) -> None:
        self.problem, self.strategy, self.digits, self.stop = problem, strategy, digits, stop
        self.suspects, self.stops_at_suspect = suspects, stops_at_suspect
        self.stages: list[str] = []
        self.evidence = Evidence()
        self.iterations = 0
        self.reason = method.reason
        if not method.is_compiled:
            problem.avoid_kernels()
        self._use(method)

    def _use(self, method: Method) -> None:
        self.method = method
        self.solver = self._new_solver(method.iterations)
        self.stages.append(method.name)
        logger.info("Solving with %s", method.name)

    def _new_solver(self, iterations: float) -> Solver:
        budget = Budget(iterations, self.digits, self.stop)
        return self.method.new_solver(self.problem.working, self.problem.workers, budget)

    def start(self) -> Array | None:
        """Mb, if there is an M."""
        M, problem = self.method.M, self.problem
        if M is None:
            return None
        format = self.method.products(problem.working)
        return solve_scaled(
            lambda r: Correction(_precondition(M, r, format, problem.workers)),
            problem.b,
            self.method.is_complex,
        ).d

    def solve(self, r: Array, needed: float = 0.0) -> Correction:
        correction = solve_scaled(
            lambda unit: self.solver.solve(unit, needed), r, self.method.is_complex
        )
        self.iterations += correction.iterations
        return correction

    def examine(self) -> bool:
        """Look for the reason why the present method fails. Returns whether A is singular."""
        self.evidence.roundoff = self.solver.roundoff
        self.solver = self._new_solver(self.method.iterations / 4)
        self.try_suspects()
        if not self.evidence.is_singular:
            found = condition_from_below(self.problem, self.solve)
            self.evidence.condition = max(self.evidence.condition, found)
        return self.evidence.is_singular

    def try_suspects(self) -> bool:
        """Whether one of the usual suspects makes A singular. It then goes into the evidence."""
        suspect = self.suspects and self.suspects.any
        if suspect:
            suspect.enter(self.evidence)
        return bool(suspect)

    @property
    def can_escalate(self) -> bool:
        return not self.strategy.is_last(self.method)

    def escalate(self) -> bool:
        """Move to a stronger method, if there is one."""
        # That the first choice was a wrong forecast needs no other explanation.
        is_first_guess = self.method.reason and len(self.stages) == 1 and self.can_escalate
        if not is_first_guess:
            self.examine()
        if self.stops_at_suspect and self.try_suspects():
            return False
        found = self.strategy.after(self.method, self.evidence)
        if found:
            self._use(found)
        elif is_first_guess:
            self.examine()
        return bool(found)


def solve_scaled(solve: Callable[[Array], Correction], r: Array, is_complex: bool) -> Correction:
    """Solve for r scaled to unit size, and in two parts if only r is complex."""
    if r.dtype.kind == "c" and not is_complex:
        real, imag = (solve_scaled(solve, part.copy(), False) for part in (r.real, r.imag))
        d = np.stack([real.d, imag.d], axis=1).view(complex).ravel()
        return Correction(d, real.iterations + imag.iterations, real.gave_up or imag.gave_up)
    size = largest(r)
    if size == 0:
        return Correction(np.zeros_like(r), 0)
    power = exponent(size) + 1
    unit = ldexp(r, -power).astype(DOUBLE.for_data(is_complex).dtype, copy=False)
    correction = solve(unit)
    d = correction.d if r.dtype.kind == "c" else correction.d.real
    return correction._replace(d=ldexp(d, power))


def _precondition(M: Preconditioner | Operator, b: Array, products: Format, workers: int) -> Array:
    """Mb: in u_f for our own preconditioners, and in u_p for someone else's operator."""
    if not is_native(M):
        is_single = products.name == SINGLE.name and not isinstance(M, Matrix)
        return -true_residual(M, b, np.zeros_like(b), SINGLE if is_single else DOUBLE, workers)
    format, n = M.built_in.for_data(b.dtype.kind == "c"), len(b)
    x, y = vectors.zeros(format, n), vectors.zeros(format, n)
    size = vectors.narrowed(b, M.row_scale, x, workers)
    M.apply_core(x, y, workers)
    return vectors.widened(y, n, M.column_scale, size, workers)
