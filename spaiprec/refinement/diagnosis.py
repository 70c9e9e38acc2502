"""Why a solve failed, and what to try."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators.scaling import balancing_columns, unit_rows
from spaiprec.operators.solver import Correction
from spaiprec.operators.sparse import magnitude, true_residual
from spaiprec.operators.vectors import ONE, largest
from spaiprec.precision import DOUBLE, QUAD, Array
from spaiprec.refinement.problem import Problem
from spaiprec.refinement.result import Status

_SINGULAR_FROM = 1 / (8 * DOUBLE.unit_roundoff)
_MOST_STEPS = 8

WHEN_SINGULAR = (
    "Look for a missing boundary condition or a repeated equation. If A is singular on purpose, "
    "pass its null vectors as null_space; or give rtol, if b is consistent and any solution will "
    "do. For a least squares answer use scipy.sparse.linalg.lsmr."
)
WHEN_BORDERED = (
    "That is so even with null_space taken out. Check that it spans all of A's null space: every "
    "rigid-body mode, on every connected component."
)
WHEN_EMPTY = (
    "Add the missing equation, or remove the unknown; for a least squares answer use "
    "scipy.sparse.linalg.lsmr."
)
WHEN_UNUSED = "If such unknowns are merely unused, give rtol, and they are set to zero."


@dataclass
class Evidence:
    """What the failures so far have shown."""

    condition: float = 1.0  # a lower bound on κ∞ of the equilibrated matrix
    roundoff: float = DOUBLE.unit_roundoff  # of the last solver
    singular_because: str = ""
    suspected_because: str = ""  # a usual suspect; rounding may yet have kept A regular
    when_singular: str = WHEN_SINGULAR
    advice: list[str] = field(default_factory=list)

    @property
    def is_singular(self) -> bool:
        return (
            bool(self.singular_because or self.suspected_because)
            or self.condition >= _SINGULAR_FROM
        )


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
        if best >= _SINGULAR_FROM:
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


def explain_stall(evidence: Evidence, overflowed: bool, verifying: bool) -> tuple[Status, str]:
    """The status and the message for a solve that stopped making progress."""
    if evidence.is_singular:
        because = evidence.suspected_because or evidence.singular_because
        because = because or "it maps a vector to zero, but for rounding"
        return (
            Status.SINGULAR,
            f"A is singular, or too nearly so to solve: {because}. {evidence.when_singular}",
        )
    advice = " ".join(dict.fromkeys(evidence.advice))
    if overflowed:
        return Status.OVERFLOW, (
            "An overflow or underflow: the answer or a correction is inf or NaN, or out of the "
            "range of its format. Rescale A or b, use precisions of wider range, or check what "
            "the solver returns."
        )
    what = "The residual is small, but x could not be verified" if verifying else "Progress stalled"
    if evidence.condition * evidence.roundoff > 1e-3 or evidence.condition > 1e10:
        return Status.ILL_CONDITIONED, (
            f"{what}: A is too ill-conditioned for these precisions, and may be singular. Even "
            f"after scaling, its condition number is at least {evidence.condition:.0e}. {advice}"
        )
    return Status.STALLED, (
        f"{what}: the solver or its preconditioner is too weak for this matrix, unless A is "
        f"singular. {advice}"
    )
