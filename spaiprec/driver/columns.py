"""Solving for each column of b, side by side where that is safe."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from spaiprec._runtime.threads import share
from spaiprec.driver.set_up import Options, SetUp
from spaiprec.inputs import Matrix
from spaiprec.operators.solver import Stopped
from spaiprec.precision import Array, Format
from spaiprec.progress import progress_bar
from spaiprec.refinement import stopping
from spaiprec.refinement.diagnosis import explain_stall
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.loop import Monitor, refine
from spaiprec.refinement.problem import Problem
from spaiprec.refinement.result import RefinementResult, Status
from spaiprec.refinement.verification import Probes, Verifier

_SIDE_BY_SIDE_FROM = 100_000  # entries of A; below, threads would only fight over the interpreter

# (column, workers, the signal to stop) to that column's result
SolveColumn: TypeAlias = Callable[[int, int, threading.Event | None], RefinementResult]


def solve_columns(
    set_up: SetUp, options: Options, B: Array, X0: Array | None, working: Format, residuals: Format
) -> list[RefinementResult]:
    """B and X0 are 2-D, and of one dtype.

    The first column settles the method and the probe. The others then run one a thread, which
    needs no meeting of threads in each iteration.
    """
    count, workers, probes = B.shape[1], set_up.choices.workers, Probes()

    def solve(column: int, threads: int, stop: threading.Event | None) -> RefinementResult:
        b = np.ascontiguousarray(B[:, column])
        if set_up.method is None or not b.any():
            return _without_solving(set_up, options, b, working)
        problem = Problem(set_up.A, set_up.norm, b, working, residuals, threads)
        # The last digit takes about twice the digits of x: half of them go into verifying it.
        digits = -math.log10(min(options.rtol, 0.1) if options.rtol else problem.u**2)
        solver = InnerSolver(problem, set_up.strategy, set_up.method, digits, stop)

        def on_step(x: Array) -> None:
            advance(1)
            if options.callback is not None:
                options.callback(problem.outward(x))

        x0 = None if X0 is None else np.ascontiguousarray(X0[:, column])
        rule = _stopping_rule(solver, options, probes)
        result = refine(problem, x0, solver, Monitor(solver, rule, options.max_steps, on_step))
        # Later columns all start alike, so that no result depends on the order of the threads.
        if result.converged and column == 0:
            set_up.method = solver.method
        return result

    with progress_bar(set_up.choices.progress, "Refinement", None, "step") as advance:
        results = [solve(0, workers, None)] if count else []
        probes.open = False
        if _may_share(set_up, options, count - 1):
            # What would not fill all threads is left for all of them together.
            shared = (count - 1) // workers * workers
            results += _side_by_side(solve, range(1, shared + 1), workers)
        results += [solve(column, workers, None) for column in range(len(results), count)]
    return results


def _may_share(set_up: SetUp, options: Options, count: int) -> bool:
    if set_up.method is None or not set_up.method.is_thread_safe or options.callback:
        return False
    is_large = isinstance(set_up.A, Matrix) and set_up.A.nnz >= _SIDE_BY_SIDE_FROM
    return is_large and 1 < set_up.choices.workers <= count


def _side_by_side(solve: SolveColumn, columns: range, workers: int) -> list[RefinementResult]:
    waiting, results = iter(columns), {}

    def work(stop: threading.Event) -> None:
        with contextlib.suppress(Stopped):
            for column in waiting:
                results[column] = solve(column, 1, stop)

    share(work, workers)
    return [results[column] for column in columns]


def _stopping_rule(solver: InnerSolver, options: Options, probes: Probes) -> stopping.StoppingRule:
    problem = solver.problem
    if options.rtol is not None:
        return stopping.SmallResidual(problem, options.rtol)
    if problem.residuals.digits == problem.working.digits:
        return stopping.SmallBackwardError(problem, solver.examine)
    steps = 2 * max(options.max_steps, 100)
    return stopping.SmallForwardError(problem, Verifier(problem, solver, probes, steps))


def _without_solving(
    set_up: SetUp, options: Options, b: Array, working: Format
) -> RefinementResult:
    """b is zero, or there is no method to solve with."""
    if set_up.method is not None or len(b) == 0:
        status, message = Status.CONVERGED, "b is zero, and so is x."
    else:
        overflowed = not set_up.evidence.is_singular
        status, message = explain_stall(set_up.evidence, overflowed, verifying=False)
    is_exact = status is Status.CONVERGED and options.rtol is None
    return RefinementResult(
        x=np.zeros(len(b), working.dtype),
        status=status,
        message=message,
        history=[],
        stages=[],
        backward_error=float(b.any()),
        forward_error=0.0 if is_exact else math.inf,
    )
