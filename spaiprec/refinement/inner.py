"""One method at work on one right-hand side: it scales what goes in and out, and counts."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from spaiprec._runtime import deadline
from spaiprec.inputs import Matrix, Operator
from spaiprec.operators import vectors
from spaiprec.operators.preconditioner import Preconditioner
from spaiprec.operators.scaled_inverse import is_native
from spaiprec.operators.solver import Correction, Method, Solver
from spaiprec.operators.sparse import true_residual
from spaiprec.operators.vectors import exponent, largest, ldexp
from spaiprec.precision import DOUBLE, SINGLE, Array, Format
from spaiprec.refinement.problem import Problem


class InnerSolver:
    """Solves for corrections. It has to gain `digits` within the method's budget.

    One that `is_last` is kept on when it finds itself too slow, for as long as it makes progress.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method,
        digits: float,
        stop: threading.Event | None = None,
        *,
        is_last: bool = True,
    ) -> None:
        self.problem, self.method, self.is_last = problem, method, is_last
        self._budget = budget = method.budget(digits, stop)
        self._new_solver = partial(method.new_solver, problem.working, problem.workers, budget)
        self._solver: Solver | None = None  # made on first use, which may fail for want of memory
        self.iterations, self.roundoff = 0, DOUBLE.unit_roundoff

    def release(self) -> None:
        """Free the workspace."""
        self._solver = None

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
        solver = self._solver = self._solver or self._new_solver()
        self.roundoff = solver.roundoff
        deadline.check()
        self._budget.aim(needed)
        correction = solve_scaled(
            lambda unit: solver.solve(unit, needed), r, self.method.is_complex
        )
        self.iterations += correction.iterations
        if self._budget.is_overdrawn(self.iterations):  # by a solver that does not look at it
            return correction._replace(gave_up=True)
        return correction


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
    if b.dtype.kind == "c" and M.dtype.kind != "c":  # the 16-bit formats have no complex numbers
        real, imag = (_precondition(M, part.copy(), products, workers) for part in (b.real, b.imag))
        return real + 1j * imag
    format, n = M.built_in.for_data(b.dtype.kind == "c"), len(b)
    x, y = vectors.zeros(format, n), vectors.zeros(format, n)
    size = vectors.narrowed(b, M.row_scale, x, workers)
    M.apply_core(x, y, workers)
    return vectors.widened(y, n, M.column_scale, size, workers)
