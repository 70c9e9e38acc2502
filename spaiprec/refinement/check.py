"""Measuring whether a solver meets the contract that refinement needs of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spaiprec.inputs import Operator
from spaiprec.operators.preconditioner import is_complex
from spaiprec.operators.solver import Method
from spaiprec.operators.sparse import true_residual
from spaiprec.operators.vectors import largest
from spaiprec.precision import DOUBLE, QUAD, Array, DType, data_format
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.problem import Problem, infinity_norm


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


def measure(
    A: Operator,
    method: Method,
    trials: int,
    rng: np.random.Generator,
    workers: int,
) -> SolverCheck:
    """Plant a d, and see how well the method recovers it from r = Ad."""
    n, norm = A.shape[0], infinity_norm(A)
    dtype = DOUBLE.for_data(is_complex(A)).dtype
    working = data_format(np.dtype(A.dtype))
    problem = Problem(A, norm, np.ones(n, dtype), working, DOUBLE, workers)
    format = QUAD if problem.has_entries else DOUBLE

    forward = backward = 0.0
    error: Array | None = None
    for trial in range(trials):
        size = 0.0 if error is None or trial % 2 == 0 else largest(error)
        d = error / size if error is not None and 0 < size < math.inf else _random(rng, n, dtype)
        r = -true_residual(A, d, np.zeros_like(d), format, workers)
        found = InnerSolver(problem, method, digits=8).solve(r).d
        if not largest(found) < math.inf:
            return SolverCheck(math.inf, math.inf)
        error, scale = d - found, norm * largest(found) + largest(r)
        left = largest(true_residual(A, found, r, format, workers))
        forward = max(forward, largest(error) / largest(d))
        backward = max(backward, left / scale if left else 0.0)
    return SolverCheck(forward, backward)


def _random(rng: np.random.Generator, n: int, dtype: DType) -> Array:
    return rng.standard_normal(n * dtype.itemsize // 8).view(dtype)
