"""Solving for each column of b, side by side where that is safe."""

from __future__ import annotations

import contextlib
import math
import threading
from dataclasses import dataclass, field

import numpy as np

from spaiprec._runtime.threads import share
from spaiprec.driver.set_up import Options, SetUp
from spaiprec.precision import Array, Format
from spaiprec.progress import progress_bar
from spaiprec.refinement import goals
from spaiprec.refinement.attempt import Attempt
from spaiprec.refinement.diagnosis import explain_stall
from spaiprec.refinement.loop import Monitor, refine
from spaiprec.refinement.problem import Problem
from spaiprec.refinement.result import RefinementResult, Status
from spaiprec.refinement.verification import Probes, Verifier
from spaiprec.solvers.protocol import Stopped

_SIDE_BY_SIDE_FROM = 100_000  # entries of A; below, threads would only fight over the interpreter


@dataclass
class Columns:
    """The work of one call. B and X0 are 2-D, and of one dtype."""

    set_up: SetUp
    options: Options
    B: Array
    X0: Array | None
    working: Format
    residuals: Format
    probes: Probes = field(default_factory=Probes)

    def solve(self) -> list[RefinementResult]:
        """The first column settles the method and the probe. The others then run one a thread,
        which needs no meeting of threads in each iteration."""
        count, choices = self.B.shape[1], self.set_up.choices
        with progress_bar(choices.progress, "Refinement", None, "step") as self.advance:
            results = [self._solve(column, choices.workers) for column in range(min(count, 1))]
            self.probes.open = False
            if self._may_share(count - 1):
                # What would not fill all threads is left for all of them together.
                results += self._side_by_side((count - 1) // choices.workers * choices.workers)
            results += [self._solve(j, choices.workers) for j in range(len(results), count)]
        return results

    def _may_share(self, count: int) -> bool:
        set_up = self.set_up
        if set_up.start is None or not set_up.start[1].is_ours or self.options.callback:
            return False
        return 1 < set_up.choices.workers <= count and set_up.A.nnz >= _SIDE_BY_SIDE_FROM

    def _side_by_side(self, count: int) -> list[RefinementResult]:
        waiting, results = iter(range(1, count + 1)), {}

        def work(stop: threading.Event) -> None:
            with contextlib.suppress(Stopped):
                for column in waiting:
                    results[column] = self._solve(column, 1, stop)

        share(work, self.set_up.choices.workers)
        return [results[column] for column in sorted(results)]

    def _solve(
        self, column: int, workers: int, stop: threading.Event | None = None
    ) -> RefinementResult:
        set_up, options = self.set_up, self.options
        b = np.ascontiguousarray(self.B[:, column])
        if set_up.start is None or not b.any():
            return self._without_solving(b)
        problem = Problem(set_up.A, set_up.norm, b, self.working, self.residuals, workers)
        # The last digit takes about twice the digits of x: half of them go into verifying it.
        digits = -math.log10(min(options.rtol, 0.1) if options.rtol else problem.u**2)
        attempt = Attempt(problem, set_up.plan, set_up.start, digits, stop)

        def on_step(x: Array) -> None:
            self.advance(1)
            if options.callback is not None:
                options.callback(problem.outward(x))

        x0 = None if self.X0 is None else np.ascontiguousarray(self.X0[:, column])
        monitor = Monitor(attempt, self._goal(problem, attempt), options.max_steps, on_step)
        result = refine(problem, x0, attempt, monitor)
        # Later columns all start alike, so that no result depends on the order of the threads.
        if result.converged and column == 0:
            set_up.remember(attempt.rung, attempt.method)
        return result

    def _goal(self, problem: Problem, attempt: Attempt) -> goals.Goal:
        if self.options.rtol is not None:
            return goals.SmallResidual(problem, self.options.rtol)
        if self.residuals.digits == self.working.digits:
            return goals.SmallBackwardError(problem, attempt.examine)
        steps = 2 * max(self.options.max_steps, 100)
        return goals.SmallForwardError(problem, Verifier(problem, attempt, self.probes, steps))

    def _without_solving(self, b: Array) -> RefinementResult:
        x, evidence = np.zeros(len(b), self.working.dtype), self.set_up.evidence
        if self.set_up.start is not None or len(b) == 0:
            error = 0.0 if self.options.rtol is None else math.inf
            return RefinementResult(
                x, Status.CONVERGED, "b is zero, and so is x.", [], [], 0.0, error
            )
        ending = explain_stall(evidence, overflowed=not evidence.is_singular, verifying=False)
        return RefinementResult(x, *ending, [], [], float(b.any()), math.inf)
