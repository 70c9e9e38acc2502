"""The solver of one solve: it scales what goes in and out, and moves to a stronger method."""

from __future__ import annotations

import logging
import threading
from typing import Any, Protocol

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators import vectors
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.operators.sparse import true_residual
from spaiprec.operators.vectors import exponent, largest, ldexp
from spaiprec.precision import DOUBLE, SINGLE, Array, Format
from spaiprec.refinement.diagnosis import Evidence, condition_from_below
from spaiprec.refinement.problem import Problem
from spaiprec.solvers.protocol import Correction, Method, Pace, Solver

logger = logging.getLogger(__name__)


class Plan(Protocol):
    """The methods to try, weakest first. A rung is a place in that order."""

    first: int
    last: int

    def method(self, rung: int, evidence: Evidence) -> tuple[int, Method] | None:
        """The first usable method from this rung on. Reasons to skip one go into `evidence`."""

    def updated(self, A: Any, given: Any) -> Plan:
        """The plan for new values of the matrix. This one stays usable."""


class Attempt:
    """Works through a plan for one right-hand side, starting with this method."""

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        start: tuple[int, Method],
        digits: float,
        stop: threading.Event | None = None,
    ) -> None:
        self.problem, self.plan, self.digits, self.stop = problem, plan, digits, stop
        self.stages: list[str] = []
        self.evidence = Evidence()
        self.iterations = 0
        self._use(*start)

    def _use(self, rung: int, method: Method) -> None:
        self.rung, self.method = rung, method
        self.solver = self._new_solver(method.iterations)
        self.stages.append(method.name)
        logger.info("Solving with %s", method.name)

    def _new_solver(self, iterations: float) -> Solver:
        pace = Pace(iterations, self.digits, self.stop)
        return self.method.new_solver(self.problem.working, self.problem.workers, pace)

    def start(self) -> Array | None:
        """Mb, if there is an M."""
        M, problem = self.method.M, self.problem
        if M is None:
            return None
        format = self.method.products(problem.working)
        return self._scaled(
            lambda r: Correction(_precondition(M, r, format, problem.workers)), problem.b
        ).d

    def solve(self, r: Array, needed: float = 0.0) -> Correction:
        correction = self._scaled(lambda unit: self.solver.solve(unit, needed), r)
        self.iterations += correction.iterations
        return correction

    def _scaled(self, solve: Any, r: Array) -> Correction:
        """Solve for r scaled to unit size, and in two parts if only r is complex."""
        if r.dtype.kind == "c" and not self.method.is_complex:
            real, imag = (self._scaled(solve, part.copy()) for part in (r.real, r.imag))
            d = np.stack([real.d, imag.d], axis=1).view(complex).ravel()
            return Correction(d, real.iterations + imag.iterations, real.gave_up or imag.gave_up)
        size = largest(r)
        if size == 0:
            return Correction(np.zeros_like(r), 0)
        power = exponent(size) + 1
        unit = ldexp(r, -power).astype(DOUBLE.for_data(self.method.is_complex).dtype, copy=False)
        correction = solve(unit)
        d = correction.d if r.dtype.kind == "c" else correction.d.real
        return correction._replace(d=ldexp(d, power))

    def examine(self) -> bool:
        """Look for the reason why the present method fails. Returns whether A is singular."""
        self.evidence.roundoff = self.solver.roundoff
        self.solver = self._new_solver(self.method.iterations / 4)
        if not self.evidence.is_singular:
            found = condition_from_below(self.problem, self.solve)
            self.evidence.condition = max(self.evidence.condition, found)
        return self.evidence.is_singular

    @property
    def can_escalate(self) -> bool:
        return self.rung < self.plan.last

    def escalate(self) -> bool:
        """Move to a stronger method, if there is one."""
        self.examine()
        found = self.plan.method(self.rung + 1, self.evidence)
        if found:
            self._use(*found)
        return bool(found)


def _precondition(M: Any, b: Array, products: Format, workers: int) -> Array:
    """Mb: in u_f for our own preconditioners, and in u_p for someone else's operator."""
    if not isinstance(M, ScaledInverse):
        is_single = products.name == SINGLE.name and not isinstance(M, Matrix)
        return -true_residual(M, b, np.zeros_like(b), SINGLE if is_single else DOUBLE, workers)
    format, n = M.built_in.for_data(b.dtype.kind == "c"), len(b)
    x, y = vectors.zeros(format, n), vectors.zeros(format, n)
    size = vectors.narrowed(b, M.row_scale, x, workers)
    M.apply_core(x, y, workers)
    return vectors.widened(y, n, M.column_scale, size, workers)
