"""CG, COCG and BiCGStab as methods for refinement."""

from __future__ import annotations

import math

from spaiprec.inputs import Matrix
from spaiprec.operators.preconditioner import Preconditioner, is_complex
from spaiprec.operators.solver import Budget, Method, Solver
from spaiprec.precision import Format
from spaiprec.solvers.bicgstab import InnerBicgstab
from spaiprec.solvers.cg import InnerCg, InnerCocg
from spaiprec.solvers.system import ScaledSystem

_SOLVERS: dict[str, type[InnerCg | InnerBicgstab]] = {
    "CG": InnerCg,
    "COCG": InnerCocg,
    "BiCGStab": InnerBicgstab,
}
# Reliable updates let one solve gain this much, and a restart would lose the Krylov space.
_TAU = 1e-11


def short_recurrence_method(
    kind: str,
    A: Matrix,
    M: Preconditioner,
    precision: Format,
    *,
    inner_rtol: float | None,
    workers: int,
    iterations: float = math.inf,
) -> Method:
    """`kind` is "CG", "COCG" or "BiCGStab". It starts from zero: Mb saves less than it costs."""
    format = precision.for_data(is_complex(A, M))
    system = ScaledSystem(A, M, format, "both", workers)

    def new_solver(working: Format, threads: int, budget: Budget) -> Solver:
        tau, exactly = inner_rtol or _TAU, inner_rtol is not None
        return _SOLVERS[kind](A, system.with_workers(threads), tau, exactly, budget)

    return Method(
        name=f"{precision} {kind}, {M.label}",
        new_solver=new_solver,
        iterations=iterations,
        is_complex=format.is_complex,
    )
