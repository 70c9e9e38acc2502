"""Measuring whether a solver meets the contract that refinement needs of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spaiprec._runtime.threads import resolve_workers
from spaiprec.driver.set_up import SetUp, checked_inner_rtol
from spaiprec.inputs import as_operator, check_count
from spaiprec.operators.sparse import true_residual
from spaiprec.operators.vectors import largest
from spaiprec.precision import DOUBLE, QUAD, Array, DType, data_format
from spaiprec.refinement.attempt import Attempt
from spaiprec.refinement.problem import Problem
from spaiprec.solvers.inner import is_complex
from spaiprec.strategy.ladder import Choices


@dataclass(frozen=True, repr=False)
class SolverCheck:
    """The worst errors of a solver over the trials.

    Attributes
    ----------
    forward_error : float
        θ = ‖d̂ − d‖∞ / ‖d‖∞, the factor by which a step contracts the error.
    backward_error : float
        u_s = ‖r − Ad̂‖∞ / (‖A‖∞‖d̂‖∞ + ‖r‖∞).
    """

    forward_error: float
    backward_error: float

    @property
    def satisfied(self) -> bool:
        """Whether θ ≤ 1/2, so that each step at least halves the error."""
        return self.forward_error <= 0.5

    def __repr__(self) -> str:
        verdict = "meets" if self.satisfied else "does not meet"
        return (
            f"<The solver {verdict} the contract: forward error {self.forward_error:.1e}, "
            f"backward error {self.backward_error:.1e}>"
        )


def check_solver(
    solver: Any,
    A: Any,
    *,
    M: Any = "auto",
    inner_rtol: float | None = None,
    trials: int = 4,
    rng: Any = 0,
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
    trials, rng, workers = (
        check_count(trials, "trials"),
        np.random.default_rng(rng),
        resolve_workers(None),
    )
    checked = as_operator(A, "A", workers)
    choices = Choices(checked_inner_rtol(inner_rtol), False, workers, False)
    set_up, n = SetUp(checked, A, solver, M, choices), checked.shape[0]
    if set_up.start is None:
        because = set_up.evidence.singular_because or "it has no rows"
        raise ValueError(f"No solver can be checked on this A: {because}.")
    dtype = DOUBLE.for_data(is_complex(checked)).dtype
    working = data_format(np.dtype(checked.dtype))
    problem = Problem(checked, set_up.norm, np.ones(n, dtype), working, DOUBLE, workers)
    format = QUAD if problem.has_entries else DOUBLE

    forward = backward = 0.0
    error: Array | None = None
    for trial in range(trials):
        size = 0.0 if error is None or trial % 2 == 0 else largest(error)
        d = error / size if error is not None and 0 < size < math.inf else _random(rng, n, dtype)
        r = -true_residual(checked, d, np.zeros_like(d), format, workers)
        found = Attempt(problem, set_up.plan, set_up.start, digits=8).solve(r).d
        if not largest(found) < math.inf:
            return SolverCheck(math.inf, math.inf)
        error, scale = d - found, set_up.norm * largest(found) + largest(r)
        left = largest(true_residual(checked, found, r, format, workers))
        forward = max(forward, largest(error) / largest(d))
        backward = max(backward, left / scale if left else 0.0)
    return SolverCheck(forward, backward)


def _random(rng: np.random.Generator, n: int, dtype: DType) -> Array:
    return rng.standard_normal(n * dtype.itemsize // 8).view(dtype)
