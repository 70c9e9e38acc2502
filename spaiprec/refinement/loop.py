"""The refinement loop, for one right-hand side."""

from __future__ import annotations

import math
from collections.abc import Callable

from spaiprec.precision import Array
from spaiprec.refinement.attempt import Attempt
from spaiprec.refinement.diagnosis import explain_stall
from spaiprec.refinement.goals import Goal, Verdict
from spaiprec.refinement.problem import Iterate, Problem
from spaiprec.refinement.result import RefinementResult, Status, Step
from spaiprec.refinement.trend import Trend
from spaiprec.solvers.protocol import Correction
from spaiprec.vectors import largest


def refine(
    problem: Problem, x0: Array | None, solver: Attempt, monitor: Monitor
) -> RefinementResult:
    x = solver.start() if x0 is None else problem.inward(x0)  # Mb, in u_f
    monitor.begin(x, is_guess=x0 is not None)
    while not monitor.finished():
        iterate, goal = monitor.iterate, monitor.goal
        correction = goal.ready or solver.solve(iterate.r, goal.needed(iterate))  # at u_s
        monitor.record(problem.at(iterate.x, correction.d), correction)  # x + d in u, r in u_r
    return monitor.result()


class Monitor:
    """Keeps the history and the best iterate, escalates on a stall, and decides when to stop."""

    def __init__(
        self, attempt: Attempt, goal: Goal, max_steps: int, on_step: Callable[[Array], object]
    ) -> None:
        self.problem, self.attempt, self.goal = attempt.problem, attempt, goal
        self.max_steps, self.on_step = max_steps, on_step
        self.history: list[Step] = []
        self.ending = (
            Status.MAX_STEPS,
            (
                f"All max_steps={max_steps} steps are spent. Raise max_steps, or pass this x as x0 "
                "to go on. A stronger solver or a smaller inner_rtol takes fewer steps."
            ),
        )
        self.best = self.problem.at_zero()

    def begin(self, x: Array | None, is_guess: bool) -> None:
        iterate = self.best if x is None else self.problem.at(x)
        if iterate.is_finite and (is_guess or iterate.residual < self.best.residual):
            self.best = iterate
        self._go_on_from(iterate if iterate.is_finite else self.best)

    def _go_on_from(self, iterate: Iterate) -> None:
        self.iterate, self.step, self.trend = iterate, math.inf, Trend()
        self.gave_up = self.out_of_range = False
        self.trend.record(iterate.residual)

    def record(self, iterate: Iterate, correction: Correction) -> None:
        self.step, self.gave_up, self.goal.ready = largest(correction.d), correction.gave_up, None
        relative_step = self.step / iterate.size if iterate.size else 0.0
        figures = (iterate.residual, iterate.backward_error, relative_step)
        self.history.append(Step(correction.iterations, *figures, self.attempt.method.name))
        self.trend.record(iterate.residual, self.step)
        self.out_of_range = not iterate.is_finite or self.problem.underflows(iterate, self.step)
        if iterate.is_finite:
            self.iterate = iterate
            self.best = min(iterate, self.best, key=lambda candidate: candidate.residual)
        self.on_step(self.iterate.x)

    def finished(self) -> bool:
        attempt, may_step = self.attempt, len(self.history) < self.max_steps
        stuck = self.trend.stalled or self.step == 0 or (self.gave_up and attempt.can_escalate)
        verdict = self.goal.judge(self.iterate, self.step, may_step)
        if verdict is not Verdict.GO_ON:
            self.ending = self._explain(verdict)
            return True
        if may_step and stuck and not self.goal.ready:
            if not attempt.escalate():
                self.ending = explain_stall(attempt.evidence, self.out_of_range, verifying=False)
                return True
            self._go_on_from(self.best)
        return not may_step

    def _explain(self, verdict: Verdict) -> tuple[Status, str]:
        if verdict is Verdict.MET:
            return Status.CONVERGED, self.goal.promise()
        if verdict is Verdict.UNREACHABLE:
            self.attempt.examine()
            if not (self.attempt.evidence.is_singular or self.out_of_range):
                return Status.ILL_CONDITIONED, self.goal.obstacle
        return explain_stall(self.attempt.evidence, self.out_of_range, verifying=True)

    def result(self) -> RefinementResult:
        # An iterate whose error is known beats one that only has a smaller residual.
        known = self.goal.forward_error < 1
        answer = self.iterate if known or self.ending[0] is Status.CONVERGED else self.best
        return RefinementResult(
            self.problem.outward(answer.x),
            *self.ending,
            history=self.history,
            stages=self.attempt.stages,
            backward_error=self.problem.exactly(answer).backward_error,
            forward_error=self.goal.forward_error if known else math.inf,
            check_iterations=self.attempt.iterations - sum(s.iterations for s in self.history),
        )
