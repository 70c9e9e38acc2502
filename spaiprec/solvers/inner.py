"""Our GMRES as the inner solver of refinement."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators import vectors
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.operators.sparse import true_residual
from spaiprec.precision import DOUBLE, Array, Format
from spaiprec.solvers.cycle import GmresCycle
from spaiprec.solvers.gmres import DEFAULT_RESTART, MixedPrecisionGMRES
from spaiprec.solvers.protocol import Correction, Method, Pace
from spaiprec.solvers.system import ScaledSystem


def default_tolerance(roundoff: float) -> float:
    """The paper's τ: the power of ten nearest to the root of the unit roundoff."""
    return 10.0 ** round(math.log10(roundoff) / 2)


def is_complex(*operators: Any) -> bool:
    return any(A is not None and np.dtype(A.dtype).kind == "c" for A in operators)


class InnerGmres:
    """Restarts from zero until the preconditioned residual has fallen by the factor τ."""

    def __init__(
        self, A: Any, cycle: GmresCycle, restart: int, tau: float, exactly: bool, pace: Pace
    ) -> None:
        self.A, self.cycle, self.restart, self.pace = A, cycle, min(restart, A.shape[0]), pace
        self.tau, self.exactly, self.roundoff = tau, exactly, cycle.roundoff
        self.residuals = max(DOUBLE, cycle.system.format, key=lambda format: format.digits)

    def solve(self, r: Array, needed: float) -> Correction:
        cycle, pace = self.cycle, self.pace
        d, norms, iterations = np.zeros_like(r), [cycle.begin(r)], 0
        if not 0 < norms[0] < math.inf:
            return Correction(d + norms[0], 0, gave_up=True)
        target = norms[0] * (self.tau if self.exactly else max(self.tau, needed))
        while pace.left > 0:
            outcome = cycle.run(target, math.ceil(min(self.restart, pace.left)), pace.spend)
            iterations += outcome.iterations
            with np.errstate(all="ignore"):
                d += outcome.d
            if outcome.norm <= target or not vectors.largest(d) < math.inf:
                return Correction(d, iterations)
            rest = true_residual(self.A, d, r, self.residuals, cycle.system.workers)
            norms.append(cycle.begin(rest))
            if not target < norms[-1] < norms[-2]:
                # Done, or at the limit of the arithmetic: only a finer residual can tell which.
                return Correction(d, iterations, gave_up=not norms[-1] < norms[0] / 2)
            cycles = len(norms) // 2
            if cycles > 1 and pace.too_slow(cycles * self.restart, norms[-1 - cycles], norms[-1]):
                break
        return Correction(d, iterations, gave_up=True)


def gmres_method(
    A: Any,
    M: Any,
    solver: MixedPrecisionGMRES,
    inner_rtol: float | None,
    workers: int,
    *,
    name: str,
    iterations: float,
    tau: float | None = None,
) -> Method:
    """`inner_rtol` is met as given. Without it, `tau` or a default is, or as much as is needed."""
    complex_system = is_complex(A, M)

    @cache
    def system(products: Format) -> ScaledSystem:
        return ScaledSystem(A, M, products, "both", workers)

    def new_solver(working: Format, threads: int, pace: Pace) -> InnerGmres:
        basis, products = solver._formats(working.for_data(complex_system))
        threads = threads if threads == 1 else solver._workers or threads
        cycle = GmresCycle(system(products).with_workers(threads), basis, solver._side)
        tolerance = inner_rtol or tau or default_tolerance(cycle.roundoff)
        restart = solver._restart or DEFAULT_RESTART
        return InnerGmres(A, cycle, restart, tolerance, inner_rtol is not None, pace)

    is_ours = isinstance(A, Matrix) and isinstance(M, Matrix | ScaledInverse | None)
    return Method(
        *(name, new_solver, iterations, M, complex_system, is_ours),
        products=lambda working: solver._formats(working)[1],
    )
