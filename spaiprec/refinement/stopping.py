"""The stopping rules: one for each of the three things that `converged` can promise."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from spaiprec.operators.solver import Correction
from spaiprec.operators.sparse import hides_residual
from spaiprec.operators.vectors import largest
from spaiprec.precision import Array
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.outcomes import (
    AtRoundingFloor,
    Met,
    Outcome,
    OutOfRange,
    ResidualsTooCoarse,
    Unverified,
)
from spaiprec.refinement.problem import Iterate, Problem
from spaiprec.refinement.request import PROMISED_ERROR, Request
from spaiprec.refinement.row_scale import RowScale, row_scale_for
from spaiprec.refinement.verification import Estimate, Verifier

_EARLY = 1e-10  # a backward error that one inner solve reaches
_TRIES_AT_FLOOR = 3  # the correctly rounded x may still do better than the first that gets there


class StoppingRule:
    forward_error = math.inf  # of the iterate that was judged last
    counts_corrections = False  # whether a falling correction is progress

    def __init__(self, problem: Problem, limit: float) -> None:
        self.problem, self.limit = problem, limit
        self.ready: Correction | None = None  # a correction that judging has already found

    def judge(
        self, iterate: Iterate, step: float, solver: InnerSolver, may_step: bool
    ) -> Outcome | None:
        """None means go on. `step` is the size of the correction that led to this iterate."""
        raise NotImplementedError

    def task(self, iterate: Iterate) -> tuple[Array, float]:
        """The residual to solve for, and a reduction of it that would be enough."""
        return iterate.r, 0.0

    def distance(self, iterate: Iterate) -> float:
        """How far an iterate is from the goal: one for x = 0, and less for a better one."""
        return iterate.residual


def _distance_by_rows(iterate: Iterate, rows: RowScale | None, limit: float) -> float:
    """Once the residual is within `limit`, the scaled one alone tells one iterate from another."""
    if rows is None or iterate.residual > limit:
        return iterate.residual
    return limit * min(1.0, rows.residual(iterate.r))


class SmallResidual(StoppingRule):
    """`tolerance` may ask less than `rtol` of an iterate. Where rows differ widely in size, the
    row-scaled residual must be small too."""

    def __init__(
        self, problem: Problem, request: Request, tolerance: Callable[[Iterate], float] | None
    ) -> None:
        assert request.rtol is not None
        super().__init__(problem, request.rtol)
        self.scaled_limit, self.last, self.at_floor = request.scaled_rtol, math.inf, 0
        self.tolerance = tolerance or (lambda iterate: self.limit)
        self.rows = row_scale_for(problem)
        self.hidden: Array | None = None  # what is left of r, once only the scaled test fails

    def judge(
        self, iterate: Iterate, step: float, solver: InnerSolver, may_step: bool
    ) -> Outcome | None:
        problem, last, self.last = self.problem, self.last, iterate.residual
        self.hidden, tolerance = None, self.tolerance(iterate)
        if iterate.residual <= tolerance and self._is_confirmed(iterate, tolerance):
            self.hidden = self._hidden(iterate)
            return Met() if self.hidden is None else None
        is_settled = last / 2 < iterate.residual < 1e-2 and step < 1e-2 * iterate.size
        if is_settled and iterate.residual * problem.b_norm <= problem.rounding_floor(iterate.x):
            self.at_floor += 1
        return AtRoundingFloor(iterate.residual) if self.at_floor >= _TRIES_AT_FLOOR else None

    def _is_confirmed(self, iterate: Iterate, tolerance: float) -> bool:
        problem, scale = self.problem, self.problem.b_norm
        return not problem.has_entries or (
            problem.exactly(iterate).residual <= tolerance
            and not hides_residual(
                problem.matrix, iterate.x, scale, tolerance * scale, problem.workers
            )
        )

    def _hidden(self, iterate: Iterate) -> Array | None:
        """The residual that huge rows have hidden, if it is too large."""
        if self.rows is None:
            return None
        iterate = self.problem.exactly(iterate)
        if self.rows.residual(iterate.r) <= self.scaled_limit:
            return None
        r = self.rows.without_rounding(iterate)
        return None if self.rows.residual(r) <= self.scaled_limit else r

    def task(self, iterate: Iterate) -> tuple[Array, float]:
        if self.rows is not None and self.hidden is not None:
            return self.hidden, min(0.1, 0.5 * self.limit / self.rows.residual(self.hidden))
        if self.at_floor:
            return iterate.r, 0.0
        return iterate.r, 0.5 * self.limit / max(iterate.residual, 5 * self.limit)

    def distance(self, iterate: Iterate) -> float:
        return _distance_by_rows(iterate, self.rows, self.limit)


class SmallBackwardError(StoppingRule):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, 4 * (largest(problem.matrix.row_lengths) + 1) * problem.u)
        self.last, self.rows = math.inf, row_scale_for(problem)

    def _error(self, iterate: Iterate) -> float:
        """The backward error; and that with scaled rows, where some could hide others."""
        return max(iterate.backward_error, self.rows.backward_error(iterate) if self.rows else 0.0)

    def task(self, iterate: Iterate) -> tuple[Array, float]:
        if self.rows is None or not iterate.backward_error <= self.limit < self.last:
            return iterate.r, 0.0
        return self.rows.without_rounding(iterate), 0.0

    def distance(self, iterate: Iterate) -> float:
        return _distance_by_rows(iterate, self.rows, self.limit)

    def judge(
        self, iterate: Iterate, step: float, solver: InnerSolver, may_step: bool
    ) -> Outcome | None:
        last, self.last = self.last, self._error(iterate)
        improving = may_step and 2 * self.problem.u < self.last < last / 2
        if improving or self.last > self.limit:
            return None
        exact = self.problem.exactly(iterate)
        return Met() if self._error(exact) <= self.limit and exact.residual < 0.5 else None


class Anchor(NamedTuple):
    """x* is within `doubt` of x + e, which bounds the error of any later iterate too."""

    x: Array
    e: Array | float
    doubt: float


class SmallForwardError(StoppingRule):
    """Waits until the corrections suggest that x is right, and then has that verified."""

    counts_corrections = True

    def __init__(self, problem: Problem, verifier: Verifier) -> None:
        super().__init__(problem, PROMISED_ERROR * problem.u)
        self.verifier = verifier
        self.last_step = self.last_doubt = math.inf
        self.anchor: Anchor | None = None
        self.unverified: Iterate | None = None  # left for the next method to verify

    def _may_verify_early(self, iterate: Iterate, solver: InnerSolver) -> bool:
        """Verification solves for the error anyway, so steps that only show x to have settled are
        wasted. But rounding a large residual would cloud it, so this is tried once."""
        if self.last_doubt < math.inf or not solver.method.verifies_early:
            return False
        return iterate.backward_error <= _EARLY and 0 < iterate.residual <= math.sqrt(_EARLY)

    def _looks_finished(self, iterate: Iterate, step: float, solver: InnerSolver) -> bool:
        last, self.last_step = self.last_step, step
        if iterate is self.unverified or self._may_verify_early(iterate, solver):
            return True
        if iterate.backward_error > self.limit or iterate.size == 0:
            return False
        if step == math.inf or iterate.residual == 0:
            return iterate.residual <= math.sqrt(self.problem.u)
        ratio = step / min(last, iterate.size) if last else 1.0
        return step >= last / 2 or step * ratio <= self.limit * iterate.size

    def judge(
        self, iterate: Iterate, step: float, solver: InnerSolver, may_step: bool
    ) -> Outcome | None:
        self.forward_error = math.inf
        if anchor := self.anchor:
            self._bound_error(largest((anchor.x - iterate.x) + anchor.e) + anchor.doubt, iterate)
            if self.forward_error <= self.limit:
                return Met()
            self.anchor = None
        if not self._looks_finished(iterate, step, solver):
            return None
        found = self.verifier.estimate(iterate, solver)
        if isinstance(found, Unverified):
            self.unverified = iterate
            return found
        return self._weigh(iterate, found, may_step)

    def _weigh(self, iterate: Iterate, estimate: Estimate, may_step: bool) -> Outcome | None:
        error = largest(estimate.e)
        self._bound_error(error + estimate.doubt, iterate)
        self.anchor = Anchor(x=iterate.x, e=estimate.e, doubt=estimate.doubt)
        is_rounded_well = error <= 2 * self.problem.u * iterate.size
        if self.forward_error <= self.limit and (is_rounded_well or not may_step):
            return Met()
        last, self.last_doubt = self.last_doubt, estimate.doubt / iterate.size
        if last < math.inf and self.problem.underflows(iterate, error):
            return OutOfRange()
        if self.last_doubt > max(last / 2, self.limit / 2):
            return ResidualsTooCoarse()
        # The error that verification has found is the next correction.
        self.ready = Correction(estimate.e, estimate.iterations)
        return None

    def _bound_error(self, error: float, iterate: Iterate) -> None:
        self.forward_error = error / (iterate.size - error) if error < iterate.size else math.inf
