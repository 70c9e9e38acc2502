"""`check_solver`."""

from __future__ import annotations

import numpy as np

from spaiprec._runtime.threads import resolve_workers
from spaiprec.driver.set_up import SetUp, checked_inner_rtol
from spaiprec.inputs import MatrixLike, as_operator, check_count
from spaiprec.operators.kind import Kind
from spaiprec.refinement.advice import cause_of_singularity
from spaiprec.refinement.check import SolverCheck, measure
from spaiprec.strategy.choices import Choices, SolverLike


def check_solver(
    solver: SolverLike,
    A: MatrixLike,
    *,
    M: MatrixLike = "auto",
    inner_rtol: float | None = None,
    trials: int = 4,
    rng: int | np.random.Generator | None = 0,
) -> SolverCheck:
    """Measure a solver of Ad = r against the conditions under which refinement converges.

    Each trial plants a d, forms r = Ad in higher precision, and has the solver recover d just as
    `ir_solve` would call it. Trials alternate between a random d and the error that the trial
    before left, which is what the next refinement step would meet.

    Parameters
    ----------
    solver, A, M, inner_rtol
        As for `ir_solve`.
    trials : int
    rng : int or numpy.random.Generator

    Returns
    -------
    SolverCheck

    Examples
    --------
    >>> from scipy.sparse.linalg import bicgstab
    >>> from spaiprec import check_solver, gallery
    >>> A = gallery.convection(8)
    >>> check_solver(bicgstab, A).satisfied, check_solver(lambda r: 0 * r, A).satisfied
    (True, False)
    """
    trials, rng = check_count(trials, "trials"), np.random.default_rng(rng)
    choices = Choices(
        solver=solver,
        M=M,
        inner_rtol=checked_inner_rtol(inner_rtol),
        fallback=False,
        workers=resolve_workers(None),
    )
    set_up = SetUp(as_operator(A, "A", choices.workers), Kind.of(A), choices)
    if set_up.method is None:
        evidence = set_up.evidence
        because = cause_of_singularity(evidence) if evidence.is_singular else "it has no rows"
        raise ValueError(f"No solver can be checked on this A: {because}.")
    return measure(set_up.system, set_up.method, trials, rng, choices.workers)
