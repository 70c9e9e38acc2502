"""The strategy of a caller who names the solver: that solver, and nothing else."""

from __future__ import annotations

import math

from spaiprec.inputs import Matrix, Operator
from spaiprec.operators.kind import Kind
from spaiprec.operators.preconditioner import AnyPreconditioner
from spaiprec.operators.scaled_inverse import transposed_copy, updated_copy
from spaiprec.operators.solver import Method
from spaiprec.preconditioners.approximate.fsai import FSAIPreconditioner
from spaiprec.preconditioners.approximate.spai import SPAIPreconditioner
from spaiprec.refinement.evidence import Evidence
from spaiprec.refinement.methods import Usage
from spaiprec.solvers.adapters import ForeignSolver, taking_double
from spaiprec.solvers.gmres import MixedPrecisionGMRES, gmres
from spaiprec.solvers.inner_gmres import gmres_method
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.inner_solvers import describe


def named_solver(
    A: Operator, kind: Kind, M: AnyPreconditioner, wants_M: bool, choices: Choices
) -> GivenSolver:
    """With `wants_M`, a solver that takes a preconditioner gets an approximate inverse."""
    solver, needs_symmetry = choices.solver, False
    if solver is gmres:
        solver = MixedPrecisionGMRES()
    elif not isinstance(solver, MixedPrecisionGMRES):
        solver = ForeignSolver(solver)
        if M is not None and "M" not in solver.parameters:
            raise TypeError(
                f"The solver {solver.name} has no parameter M, so it cannot take a preconditioner. "
                "Leave out M, or leave out solver to use M in GMRES."
            )
        M, wants_M = taking_double(M), wants_M and solver.leaves_open("M")
        needs_symmetry = solver.needs_symmetry
    if wants_M and isinstance(A, Matrix) and not A.empty_line():
        build = FSAIPreconditioner if needs_symmetry else SPAIPreconditioner
        M = build(A, workers=choices.workers, progress=choices.progress)
    return GivenSolver(A, kind, solver, M, choices)


class GivenSolver:
    def __init__(
        self,
        A: Operator,
        kind: Kind,
        solver: MixedPrecisionGMRES | ForeignSolver,
        M: AnyPreconditioner,
        choices: Choices,
    ) -> None:
        self.solver, self.M, self.choices = solver, M, choices
        if isinstance(solver, ForeignSolver):
            lent = kind.lend(A) if solver.takes_matrix else None
            self.only = solver.method(A, lent, M, choices.inner_rtol)
        else:
            self.only = gmres_method(
                A,
                M,
                solver,
                choices.inner_rtol,
                choices.workers,
                name=f"{solver!r}, {describe(M)}",
                iterations=1e5 + 100 * math.sqrt(A.shape[0]),
            )

    def first(self, evidence: Evidence) -> Method:
        return self.only

    def after(self, method: Method, evidence: Evidence) -> None:
        return None

    def is_last(self, method: Method) -> bool:
        return True

    def reconsider(self, method: Method, usage: Usage, columns: int) -> Method:
        return method

    def updated(self, A: Operator, kind: Kind, method: Method, usage: Usage) -> GivenSolver:
        return GivenSolver(A, kind, self.solver, updated_copy(self.M, A), self.choices)

    def transposed(self, A: Operator, kind: Kind, method: Method) -> GivenSolver:
        solver = self.solver.transposed() if isinstance(self.solver, ForeignSolver) else self.solver
        return GivenSolver(A, kind, solver, transposed_copy(self.M), self.choices)
