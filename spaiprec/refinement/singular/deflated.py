"""Methods for an A that only rounding keeps nonsingular, made from those for its bordered system.

The bordered system gives Ad + Nλ = r. The same for g = AN, formed in double-double, shows how much
of Nλ one null vector accounts for. So d plus the right multiple of N solves with A itself.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spaiprec.operators.solver import Budget, Correction, Method, Solver
from spaiprec.precision import Array, Format
from spaiprec.refinement.evidence import Evidence
from spaiprec.refinement.inner import solve_scaled
from spaiprec.refinement.singular.border import Border


class Deflated:
    """One method, which has proved itself on the bordered system. No other would do better.

    No row of A meets two columns of N, so one vector `g` holds all of AN.
    """

    def __init__(self, border: Border, g: Array, bordered: Method) -> None:
        def new_solver(working: Format, workers: int, budget: Budget) -> Solver:
            solver = bordered.new_solver(working, workers, budget)
            found = solve_scaled(
                lambda unit: solver.solve(unit, 0.0), border.padded(g), bordered.is_complex
            )
            return _DeflatedSolver(border, solver, found.d[border.n :], solver.roundoff)

        self.method = replace(bordered, new_solver=new_solver, M=None, verifies_early=False)

    def first(self, evidence: Evidence) -> Method:
        return self.method

    def after(self, method: Method, evidence: Evidence) -> None:
        return None

    def is_last(self, method: Method) -> bool:
        return True


@dataclass
class _DeflatedSolver:
    border: Border
    bordered: Solver
    multipliers: Array  # λ for g
    roundoff: float

    def solve(self, r: Array, needed: float) -> Correction:
        found = self.bordered.solve(self.border.padded(r), 0.0)
        d, multipliers = np.split(found.d, [self.border.n])
        with np.errstate(all="ignore"):  # where λ for g is zero, A is singular after all
            amounts = np.where(self.multipliers != 0, multipliers / self.multipliers, 0)
            return found._replace(d=d + self.border.null_space.N @ amounts)
