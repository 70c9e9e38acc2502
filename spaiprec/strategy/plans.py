"""From the caller's `solver` and `M` to a plan of methods."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix, as_preconditioner
from spaiprec.preconditioners.approximate.fsai import FSAIPreconditioner
from spaiprec.preconditioners.approximate.spai import SPAIPreconditioner
from spaiprec.refinement.attempt import Plan
from spaiprec.refinement.diagnosis import Evidence
from spaiprec.solvers.adapters import ForeignSolver, taking_double
from spaiprec.solvers.gmres import MixedPrecisionGMRES, gmres
from spaiprec.solvers.inner import gmres_method
from spaiprec.solvers.protocol import Method
from spaiprec.strategy.ladder import Choices, Strategy, describe, updated_copy


def is_auto(M: Any) -> bool:
    if isinstance(M, str) and M != "auto":
        raise ValueError(f"M must be 'auto', None, a matrix or a LinearOperator, but got {M!r}.")
    return isinstance(M, str)


def make_plan(A: Any, given: Any, solver: Any, M: Any, choices: Choices) -> Plan:
    """`A` is the checked matrix, and `given` the same as the caller passed it."""
    auto = is_auto(M)
    M = None if auto else as_preconditioner(M, A.shape[0], choices.workers)
    auto = auto and isinstance(A, Matrix)
    if solver is None:
        return Strategy(A, choices, fixed=not auto, M=taking_double(M))
    build: Any = SPAIPreconditioner
    if solver is gmres:
        solver = MixedPrecisionGMRES()
    elif not isinstance(solver, MixedPrecisionGMRES):
        solver = ForeignSolver(solver)
        if M is not None and "M" not in solver.parameters:
            raise TypeError(
                f"The solver {solver.name} has no parameter M, so it cannot take a preconditioner. "
                "Leave out M, or leave out solver to use M in GMRES."
            )
        M, auto = taking_double(M), auto and solver.leaves_open("M")
        build = FSAIPreconditioner if solver.needs_symmetry else build
    if auto and not A.empty_line():
        M = build(A, workers=choices.workers, progress=choices.progress)
    return _Chosen(A, given, solver, M, choices)


@dataclass
class _Chosen:
    """The caller's solver, and nothing else."""

    A: Any
    given: Any
    solver: MixedPrecisionGMRES | ForeignSolver
    M: Any
    choices: Choices
    first = last = 0

    def __post_init__(self) -> None:
        A, M, solver, choices = self.A, self.M, self.solver, self.choices
        if isinstance(solver, ForeignSolver):
            lent = _lend(A, self.given) if solver.takes_matrix else None
            self.only = solver.method(A, lent, M, choices.inner_rtol)
        else:
            name, allowance = f"{solver!r}, {describe(M)}", 1e5 + 100 * math.sqrt(A.shape[0])
            self.only = gmres_method(
                A, M, solver, choices.inner_rtol, choices.workers, name=name, iterations=allowance
            )
        self.given = None

    def method(self, rung: int, evidence: Evidence) -> tuple[int, Method] | None:
        if rung == 0:
            return 0, self.only
        evidence.advice.append(
            "Try a more accurate solver (a higher precision, a longer restart, a smaller "
            "inner_rtol or eps), or leave out solver and M and let the library choose."
        )
        return None

    def updated(self, A: Any, given: Any) -> Plan:
        return _Chosen(A, given, self.solver, updated_copy(self.M, A), self.choices)


def _lend(A: Any, given: Any) -> Any:
    """A copy for someone else's solver, which may change it, of the kind that the caller gave."""
    if not isinstance(A, Matrix):
        return A
    copy = A.tocsr().astype(A.dtype, copy=True)
    if not sp.issparse(given):
        return np.asarray(copy.toarray())
    copy = sp.csr_matrix(copy) if isinstance(given, sp.spmatrix) else copy
    return copy.tocsc() if given.format == "csc" else copy
