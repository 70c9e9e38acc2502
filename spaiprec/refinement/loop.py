"""The refinement loop, for one right-hand side and one method."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from spaiprec._runtime import deadline
from spaiprec.operators.solver import Correction
from spaiprec.operators.vectors import largest
from spaiprec.precision import Array
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.outcomes import Met, Outcome, OutOfRange, OutOfTime, Stalled, StepsSpent
from spaiprec.refinement.problem import Iterate, Problem
from spaiprec.refinement.result import Step
from spaiprec.refinement.stopping import StoppingRule
from spaiprec.refinement.trend import Trend

_WORTH_KEEPING = 1e-6  # the backward error of an iterate from which the next method goes on


def refine(monitor: Monitor, solver: InnerSolver) -> Outcome:
    """Go on from the monitor's iterate for as long as this solver is of use."""
    problem, rule = monitor.problem, monitor.rule
    while (outcome := monitor.outcome(solver)) is None:
        iterate = monitor.iterate
        correction = rule.ready or solver.solve(*rule.task(iterate))  # at u_s
        new = problem.at(iterate.x, correction.d)  # x + d in u, and its residual in u_r
        monitor.record(new, correction, solver.method.name)
    return outcome


class Passed(NamedTuple):
    """An iterate that has met the stopping rule."""

    iterate: Iterate
    forward_error: float
    componentwise_error: float = math.nan


class Monitor:
    """Keeps the history and the best iterate, from one method to the next."""

    def __init__(
        self,
        problem: Problem,
        rule: StoppingRule,
        max_steps: int,
        on_step: Callable[[Array], object],
    ) -> None:
        self.problem, self.rule, self.max_steps, self.on_step = problem, rule, max_steps, on_step
        self.history: list[Step] = []
        self.best = problem.at_zero()  # that of the smallest residual
        self.stable: Iterate | None = None  # the last whose backward error was mere rounding
        self.judged: Iterate | None = None  # the one that the rule's forward error is about
        self.accepted: Passed | None = None  # the last
        self._go_on_from(self.best)

    def begin(self, x: Array, is_guess: bool) -> None:
        """A guess of the caller's is kept as the best iterate, even if zero would be better."""
        iterate = self.problem.at(x)
        if iterate.is_finite and (is_guess or self.rule.distance(iterate) < 1):
            self.best = iterate
        self._go_on_from(iterate if iterate.is_finite else self.best)

    def hand_over(self, afresh: bool) -> None:
        """Forget the troubles of the last method, and if need be its iterate."""
        kept = self.iterate if self.iterate.backward_error < _WORTH_KEEPING else self.best
        self._go_on_from(self.problem.at_zero() if afresh else kept)

    def return_to_accepted(self) -> None:
        assert self.accepted is not None
        self._go_on_from(self.accepted.iterate)

    def _go_on_from(self, iterate: Iterate) -> None:
        self.iterate, self.step, self.trend = iterate, math.inf, Trend()
        self.gave_up = self.blew_up = self.left_range = False

    def record(self, iterate: Iterate, correction: Correction, stage: str) -> None:
        self.step, self.gave_up, self.rule.ready = largest(correction.d), correction.gave_up, None
        step = Step(
            iterations=correction.iterations,
            residual=iterate.residual,
            backward_error=iterate.backward_error,
            correction=self.step / iterate.size if iterate.size else 0.0,
            stage=stage,
        )
        self.history.append(step)
        # Once rounding x sets the residual, only the corrections can still show progress.
        is_stable = iterate.is_stable(self.problem.u)
        counted = self.step if is_stable and self.rule.counts_corrections else math.inf
        self.trend.record(iterate.residual, counted, self.rule.distance(iterate))
        self.stable = iterate if is_stable and iterate.is_finite else self.stable
        self.left_range = not iterate.is_finite or self.problem.underflows(iterate, self.step)
        self.blew_up = not iterate.is_finite
        if iterate.is_finite:
            self.iterate = iterate
            self.best = min(iterate, self.best, key=self.rule.distance)
        self.on_step(self.iterate.x)

    def outcome(self, solver: InnerSolver) -> Outcome | None:
        """How the work of this solver has ended, or None if it is to take another step."""
        may_step = len(self.history) < self.max_steps
        self.judged = self.iterate
        if outcome := self.rule.judge(self.iterate, self.step, solver, may_step):
            if isinstance(outcome, Met):
                self.accepted = Passed(self.iterate, self.rule.forward_error)
            return outcome
        if not may_step:
            return StepsSpent()
        if deadline.is_past():
            return OutOfTime()
        is_stuck = self.trend.stalled or self.step == 0 or self.blew_up
        if self.rule.ready or not (is_stuck or (self.gave_up and not solver.is_last)):
            return None
        is_sound = self.step < math.inf and not self.gave_up
        return OutOfRange() if self.left_range and is_sound else Stalled(self.left_range)
