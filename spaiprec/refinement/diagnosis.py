"""Whether a method has failed because A is nearly singular."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators.scaling import balancing_columns, unit_rows
from spaiprec.operators.solver import Correction
from spaiprec.operators.sparse import magnitude, true_residual
from spaiprec.operators.vectors import ONE, largest
from spaiprec.precision import DOUBLE, QUAD, Array
from spaiprec.refinement.evidence import SINGULAR_FROM
from spaiprec.refinement.problem import Problem

_MOST_STEPS = 8


def condition_from_below(problem: Problem, solve: Callable[[Array], Correction]) -> float:
    """Look for a vector that A nearly annihilates: what the solver cannot recover of a random one.

    Any vector gives a lower bound, so this holds whatever the solver does.
    """
    A, n, workers = problem.A, len(problem.b), problem.workers
    columns, rows, norm, format = ONE, ONE, problem.norm, DOUBLE
    if isinstance(A, Matrix):
        columns, format = balancing_columns(A), QUAD
        rows = unit_rows(A, columns)
        norm = largest(rows * magnitude(A, np.resize(columns, n), workers))

    def bound(w: Array) -> tuple[float, Array]:
        r = true_residual(A, w, np.zeros_like(w), format, workers)
        left = largest(rows * r)
        return (norm * largest(w / columns) / left if left else math.inf), r

    # The constants, which pure Neumann conditions leave free, cost one product to try.
    best = bound(np.ones_like(problem.b))[0]
    w = (columns * np.random.default_rng(1).standard_normal(n)).astype(problem.b.dtype)
    last, r = bound(w)
    for _ in range(_MOST_STEPS):
        if best >= SINGULAR_FROM:
            break
        with np.errstate(all="ignore"):
            w = w + solve(r).d
        if not 0 < (size := largest(w)) < math.inf:
            break
        w = w / size
        found, r = bound(w)
        best = max(best, found)
        if not found > 2 * last:
            break
        last = found
    return best
