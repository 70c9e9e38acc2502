"""The refinement loop, for one right-hand side."""

from __future__ import annotations

import math
from collections.abc import Callable

from spaiprec.operators.solver import Correction
from spaiprec.operators.vectors import largest
from spaiprec.precision import Array
from spaiprec.refinement.diagnosis import explain_stall
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.problem import Iterate, Problem
from spaiprec.refinement.result import RefinementResult, Status, Step
from spaiprec.refinement.stopping import StoppingRule, Verdict
from spaiprec.refinement.trend import Trend

_SPENT = (
    "All max_steps={} steps are spent. Raise max_steps, or pass this x as x0 to go on. "
    "A stronger solver or a smaller inner_rtol takes fewer steps."
)


def refine(
    problem: Problem, x0: Array | None, solver: InnerSolver, monitor: Monitor
) -> RefinementResult:
    x = solver.start() if x0 is None else problem.inward(x0)  # Mb, in u_f
    monitor.begin(x, is_guess=x0 is not None)
    while not monitor.finished():
        iterate, rule = monitor.iterate, monitor.rule
        correction = rule.ready or solver.solve(*rule.task(iterate))  # at u_s
        monitor.record(problem.at(iterate.x, correction.d), correction)  # x + d in u, r in u_r
    return monitor.result()


class Monitor:
    """Keeps the history and the best iterate, escalates on a stall, and decides when to stop."""

    def __init__(
        self,
        solver: InnerSolver,
        rule: StoppingRule,
        max_steps: int,
        on_step: Callable[[Array], object],
    ) -> None:
        self.problem, self.solver, self.rule = solver.problem, solver, rule
        self.max_steps, self.on_step = max_steps, on_step
        self.history: list[Step] = []
        self.ending = Status.MAX_STEPS, _SPENT.format(max_steps)
        self.best = self.problem.at_zero()  # that of the smallest residual
        self.stable: Iterate | None = None  # the last whose backward error was mere rounding

    def begin(self, x: Array | None, is_guess: bool) -> None:
        iterate = self.best if x is None else self.problem.at(x)
        if iterate.is_finite and (is_guess or self.rule.distance(iterate) < 1):
            self.best = iterate
        self._go_on_from(iterate if iterate.is_finite else self.best)

    def _go_on_from(self, iterate: Iterate) -> None:
        self.iterate, self.step, self.trend = iterate, math.inf, Trend()
        self.gave_up = self.blew_up = self.out_of_range = False

    def record(self, iterate: Iterate, correction: Correction) -> None:
        self.step, self.gave_up, self.rule.ready = largest(correction.d), correction.gave_up, None
        relative_step = self.step / iterate.size if iterate.size else 0.0
        step = Step(
            iterations=correction.iterations,
            residual=iterate.residual,
            backward_error=iterate.backward_error,
            correction=relative_step,
            stage=self.solver.method.name,
        )
        self.history.append(step)
        # Once rounding x sets the residual, only the corrections can still show progress.
        is_stable = iterate.is_stable(self.problem.u)
        counted = self.step if is_stable and self.rule.counts_corrections else math.inf
        self.trend.record(iterate.residual, counted, self.rule.distance(iterate))
        self.stable = iterate if is_stable and iterate.is_finite else self.stable
        self.out_of_range = not iterate.is_finite or self.problem.underflows(iterate, self.step)
        self.blew_up = not iterate.is_finite
        if iterate.is_finite:
            self.iterate = iterate
            self.best = min(iterate, self.best, key=self.rule.distance)
        self.on_step(self.iterate.x)

    def finished(self) -> bool:
        solver, may_step = self.solver, len(self.history) < self.max_steps
        stuck = self.trend.stalled or self.step == 0 or self.blew_up
        stuck = stuck or (self.gave_up and solver.can_escalate)
        verdict = self.rule.judge(self.iterate, self.step, may_step)
        if verdict is not Verdict.GO_ON:
            self.ending = self._explain(verdict)
            return True
        if may_step and stuck and not self.rule.ready:
            # No method helps if a sound correction takes x out of the working precision's range.
            is_futile = self.out_of_range and self.step < math.inf and not self.gave_up
            if is_futile or not solver.escalate():
                self.ending = explain_stall(solver.evidence, self.out_of_range, verifying=False)
                return True
            self._go_on_from(self.iterate if self.iterate.backward_error < 1e-6 else self.best)
        return not may_step

    def _explain(self, verdict: Verdict) -> tuple[Status, str]:
        if verdict is Verdict.MET:
            return Status.CONVERGED, self.rule.promise()
        if verdict is Verdict.UNREACHABLE and not (self.solver.examine() or self.out_of_range):
            return Status.ILL_CONDITIONED, self.rule.obstacle
        return explain_stall(self.solver.evidence, self.out_of_range, verifying=True)

    @property
    def answer(self) -> Iterate:
        status = self.ending[0]
        if self.rule.forward_error < 1 or status is Status.CONVERGED:
            return self.iterate
        if self.stable and status is not Status.SINGULAR and self.best.size == 0:
            return self.stable  # x is so large that even its exact value leaves more than b
        return self.best

    def result(self) -> RefinementResult:
        (status, message), answer = self.ending, self.answer
        known = self.rule.forward_error < 1
        return RefinementResult(
            x=self.problem.outward(answer.x),
            status=status,
            message=message,
            history=self.history,
            stages=self.solver.stages,
            choice=self.solver.reason,
            backward_error=self.problem.exactly(answer).backward_error,
            forward_error=self.rule.forward_error if known else math.inf,
            check_iterations=self.solver.iterations - sum(s.iterations for s in self.history),
        )
