"""Our GMRES as the inner solver of refinement."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from spaiprec.inputs import Operator
from spaiprec.operators import vectors
from spaiprec.operators.preconditioner import AnyPreconditioner, is_complex
from spaiprec.operators.scaled_inverse import is_foreign
from spaiprec.operators.solver import Budget, Correction, Method
from spaiprec.operators.sparse import true_residual
from spaiprec.precision import DOUBLE, Array, Format
from spaiprec.solvers.cycle import GmresCycle
from spaiprec.solvers.gmres import DEFAULT_RESTART, MixedPrecisionGMRES
from spaiprec.solvers.system import ScaledSystem


def default_tolerance(roundoff: float) -> float:
    """The paper's τ: the power of ten nearest to the root of the unit roundoff."""
    return 10.0 ** round(math.log10(roundoff) / 2)


class InnerGmres:
    """Restarts from zero until the preconditioned residual has fallen by the factor τ."""

    def __init__(
        self,
        A: Operator,
        cycle: GmresCycle,
        restart: int,
        tau: float,
        exactly: bool,
        budget: Budget,
    ) -> None:
        self.A, self.cycle, self.restart, self.budget = A, cycle, min(restart, A.shape[0]), budget
        self.tau, self.exactly, self.roundoff = tau, exactly, cycle.roundoff
        self.residuals = max(DOUBLE, cycle.system.format, key=lambda format: format.digits)

    def solve(self, r: Array, needed: float) -> Correction:
        cycle, budget = self.cycle, self.budget
        d, norms, iterations = np.zeros_like(r), [cycle.begin(r)], 0
        if not 0 < norms[0] < math.inf:
            return Correction(d + norms[0], 0, gave_up=True)
        target = norms[0] * (self.tau if self.exactly else max(self.tau, needed))
        best, is_interrupted = norms[:1], False

        def observe(norm: float) -> bool:
            nonlocal is_interrupted
            budget.spend()
            is_interrupted = budget.interrupts(best, norm, target)
            return is_interrupted

        while budget.left > 0:
            outcome = cycle.run(target, math.ceil(min(self.restart, budget.left)), observe)
            iterations += outcome.iterations
            with np.errstate(all="ignore"):
                d += outcome.d
            if outcome.norm <= target or not vectors.largest(d) < math.inf:
                return Correction(d, iterations)
            if is_interrupted:
                break
            rest = true_residual(self.A, d, r, self.residuals, cycle.system.workers)
            norms.append(cycle.begin(rest))
            if not target < norms[-1] < norms[-2]:
                # Done, or at the limit of the arithmetic: only a finer residual can tell which.
                return Correction(d, iterations, gave_up=not norms[-1] < norms[0] / 2)
            cycles = len(norms) // 2
            if cycles > 1 and budget.too_slow(cycles * self.restart, norms[-1 - cycles], norms[-1]):
                break
        return Correction(d, iterations, gave_up=True)


def gmres_method(
    A: Operator,
    M: AnyPreconditioner,
    solver: MixedPrecisionGMRES,
    inner_rtol: float | None,
    workers: int,
    *,
    name: str,
    iterations: float = math.inf,
    tau: float | None = None,
) -> Method:
    """`inner_rtol` is met as given. Without it, `tau` or a default is, or as much as is needed."""
    complex_system = is_complex(A, M)

    @cache
    def system(products: Format) -> ScaledSystem:
        return ScaledSystem(A, M, products, "both", workers)

    def new_solver(working: Format, threads: int, budget: Budget) -> InnerGmres:
        basis, products = solver._formats(working.for_data(complex_system))
        threads = threads if threads == 1 else solver._workers or threads
        cycle = GmresCycle(system(products).with_workers(threads), basis, solver._side)
        tolerance = inner_rtol or tau or default_tolerance(cycle.roundoff)
        restart = solver._restart or DEFAULT_RESTART
        return InnerGmres(A, cycle, restart, tolerance, inner_rtol is not None, budget)

    return Method(
        name=name,
        new_solver=new_solver,
        iterations=iterations,
        M=M,
        is_complex=complex_system,
        is_thread_safe=not (is_foreign(A) or is_foreign(M)),
        products=lambda working: solver._formats(working)[1],
    )
