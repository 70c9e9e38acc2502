"""The stopping rules: one for each of the three things that `converged` can promise."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto

from spaiprec.operators.solver import Correction
from spaiprec.operators.sparse import hides_residual
from spaiprec.operators.vectors import largest
from spaiprec.precision import Array
from spaiprec.refinement.problem import Iterate, Problem
from spaiprec.refinement.row_scale import row_scale_for
from spaiprec.refinement.verification import Estimate, Verifier

PROMISED_ERROR = 100  # units of u
_SCALED_SLACK = 10  # times rtol: row scaling alone moves a sound residual by less than this
_EARLY = 1e-10  # a backward error that one inner solve reaches


class Verdict(Enum):
    GO_ON = auto()
    MET = auto()
    UNREACHABLE = auto()  # no solver would get there in these precisions
    UNPROVEN = auto()  # every method has failed to verify the answer


class StoppingRule:
    """`judge` sees each iterate, with the size of the correction that led to it."""

    forward_error = math.inf
    counts_corrections = False  # whether a falling correction is progress
    obstacle = ""  # why the promise is unreachable

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.ready: Correction | None = None  # a correction that judging has already found

    def judge(self, iterate: Iterate, step: float, may_step: bool) -> Verdict:
        raise NotImplementedError

    def task(self, iterate: Iterate) -> tuple[Array, float]:
        """The residual to solve for, and a reduction of it that would be enough."""
        return iterate.r, 0.0

    def distance(self, iterate: Iterate) -> float:
        """How far an iterate is from the goal: one for x = 0, and less for a better one."""
        return iterate.residual

    def promise(self) -> str:
        raise NotImplementedError


class SmallResidual(StoppingRule):
    """`tolerance` may ask less than `rtol` of an iterate. Where rows differ widely in size, the
    row-scaled residual must be small too."""

    def __init__(
        self, problem: Problem, rtol: float, tolerance: Callable[[Iterate], float] | None = None
    ) -> None:
        super().__init__(problem)
        self.rtol, self.last, self.at_floor = rtol, math.inf, 0
        self.tolerance = tolerance or (lambda iterate: rtol)
        self.rows = row_scale_for(problem)
        self.slack = min(_SCALED_SLACK, max(1.0, rtol**-0.5))
        self.hidden: Array | None = None  # what is left of r, once only the scaled test fails

    def judge(self, iterate: Iterate, step: float, may_step: bool) -> Verdict:
        problem, last, self.last = self.problem, self.last, iterate.residual
        self.hidden, tolerance = None, self.tolerance(iterate)
        if iterate.residual <= tolerance and self._is_confirmed(iterate, tolerance):
            self.hidden = self._hidden(iterate)
            return Verdict.MET if self.hidden is None else Verdict.GO_ON
        is_settled = last / 2 < iterate.residual < 1e-2 and step < 1e-2 * iterate.size
        if is_settled and iterate.residual * problem.b_norm <= problem.rounding_floor(iterate.x):
            wider = " or working_precision" if problem.working.name == "single" else ""
            self.obstacle = (
                f"Rounding x to {problem.working} precision alone leaves a relative residual near "
                f"{iterate.residual:.0e}, so rtol={self.rtol:g} is out of reach. Raise rtol{wider}"
                + (", or leave rtol out to get every digit of x." if problem.has_entries else ".")
            )
            self.at_floor += 1
        return Verdict.UNREACHABLE if self.at_floor > 2 else Verdict.GO_ON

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
        limit = self.slack * self.rtol
        if self.rows is None or self.rows.residual(iterate.r) <= limit:
            return None
        r = self.rows.without_rounding(iterate)
        return None if self.rows.residual(r) <= limit else r

    def task(self, iterate: Iterate) -> tuple[Array, float]:
        if self.rows is not None and self.hidden is not None:
            return self.hidden, min(0.1, 0.5 * self.rtol / self.rows.residual(self.hidden))
        if self.at_floor:  # the correctly rounded x may still do better
            return iterate.r, 0.0
        return iterate.r, 0.5 * self.rtol / max(iterate.residual, 5 * self.rtol)

    def distance(self, iterate: Iterate) -> float:
        if self.rows is None or iterate.residual > self.rtol:
            return iterate.residual
        # Within rtol, the scaled residual alone tells one iterate from another.
        return self.rtol * min(1.0, self.rows.residual(iterate.r))

    def promise(self) -> str:
        return f"The true relative residual is at most {self.rtol:g}."


class SmallBackwardError(StoppingRule):
    def __init__(self, problem: Problem, is_singular: Callable[[], bool]) -> None:
        super().__init__(problem)
        self.is_singular = is_singular
        self.bound = 4 * (largest(problem.matrix.row_lengths) + 1) * problem.u
        self.last, self.rows = math.inf, row_scale_for(problem)

    def _error(self, iterate: Iterate) -> float:
        """The backward error; and that with scaled rows, where some could hide others."""
        return max(iterate.backward_error, self.rows.backward_error(iterate) if self.rows else 0.0)

    def task(self, iterate: Iterate) -> tuple[Array, float]:
        if self.rows is None or not iterate.backward_error <= self.bound < self.last:
            return iterate.r, 0.0
        return self.rows.without_rounding(iterate), 0.0

    def distance(self, iterate: Iterate) -> float:
        if self.rows is None or iterate.residual > self.bound:
            return iterate.residual
        return self.bound * min(1.0, self.rows.residual(iterate.r))

    def judge(self, iterate: Iterate, step: float, may_step: bool) -> Verdict:
        last, self.last = self.last, self._error(iterate)
        improving = may_step and 2 * self.problem.u < self.last < last / 2
        if improving or self.last > self.bound:
            return Verdict.GO_ON
        exact = self.problem.exactly(iterate)
        if self._error(exact) > self.bound or not exact.residual < 0.5:
            return Verdict.GO_ON
        # A huge x has a small backward error whatever b is, as when A is singular.
        is_huge = exact.residual > math.sqrt(self.problem.u)
        return Verdict.UNREACHABLE if is_huge and self.is_singular() else Verdict.MET

    def promise(self) -> str:
        return (
            f"The backward error is at most {self.bound:.1e}. "
            "With residuals in the working precision, the forward error is not known."
        )


class SmallForwardError(StoppingRule):
    """Waits until the corrections suggest that x is right, and then has that verified."""

    counts_corrections = True

    def __init__(self, problem: Problem, verifier: Verifier) -> None:
        super().__init__(problem)
        self.verifier, self.bound = verifier, PROMISED_ERROR * problem.u
        self.last_step = self.last_doubt = math.inf
        self.verified: tuple[Iterate, Estimate] | None = None  # the iterate before this one

    def _may_verify_early(self, iterate: Iterate) -> bool:
        """Verification solves for the error anyway, so steps that only show x to have settled are
        wasted. But rounding a large residual would cloud it, so this is tried once."""
        if self.last_doubt < math.inf or not self.verifier.solver.method.verifies_early:
            return False
        return iterate.backward_error <= _EARLY and 0 < iterate.residual <= math.sqrt(_EARLY)

    def _looks_finished(self, iterate: Iterate, step: float) -> bool:
        last, self.last_step = self.last_step, step
        if self._may_verify_early(iterate):
            return True
        if iterate.backward_error > self.bound or iterate.size == 0:
            return False
        if step == math.inf or iterate.residual == 0:
            return iterate.residual <= math.sqrt(self.problem.u)
        ratio = step / min(last, iterate.size) if last else 1.0
        return step >= last / 2 or step * ratio <= self.bound * iterate.size

    def judge(self, iterate: Iterate, step: float, may_step: bool) -> Verdict:
        self.forward_error = math.inf
        if self.verified is not None:
            (before, estimate), self.verified = self.verified, None
            self._bound_error(
                largest((before.x - iterate.x) + estimate.e) + estimate.doubt, iterate
            )
            if self.forward_error <= self.bound:
                return Verdict.MET
        if not self._looks_finished(iterate, step):
            return Verdict.GO_ON
        found = self.verifier.estimate(iterate)
        return Verdict.UNPROVEN if found is None else self._weigh(iterate, found, may_step)

    def _weigh(self, iterate: Iterate, estimate: Estimate, may_step: bool) -> Verdict:
        error = largest(estimate.e)
        self._bound_error(error + estimate.doubt, iterate)
        is_rounded_well = error <= 2 * self.problem.u * iterate.size
        if self.forward_error <= self.bound and (is_rounded_well or not may_step):
            return Verdict.MET
        last, self.last_doubt = self.last_doubt, estimate.doubt / iterate.size
        if last < math.inf and self.problem.underflows(iterate, error):
            return Verdict.UNREACHABLE
        if self.last_doubt > max(last / 2, self.bound / 2):
            self.obstacle = (
                f"A is so ill-conditioned that rounding residuals to {self.problem.residuals} "
                "precision hides the last digits of x. Raise residual_precision if it can be, "
                "rescale or regularise the problem, or give rtol to ask for a small residual only."
            )
            return Verdict.UNREACHABLE
        # The error that verification has found is the next correction.
        self.ready, self.verified = Correction(estimate.e, estimate.iterations), (iterate, estimate)
        return Verdict.GO_ON

    def _bound_error(self, error: float, iterate: Iterate) -> None:
        self.forward_error = error / (iterate.size - error) if error < iterate.size else math.inf

    def promise(self) -> str:
        return f"x is right to {self.problem.working} precision."
