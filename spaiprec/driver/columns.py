"""Solving for each column of b, side by side where that is safe."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from spaiprec._runtime import deadline
from spaiprec._runtime.threads import share
from spaiprec.driver.call import Call, Column
from spaiprec.driver.controller import Controller
from spaiprec.inputs import Matrix
from spaiprec.operators.solver import Stopped
from spaiprec.precision import Array
from spaiprec.progress import progress_bar
from spaiprec.refinement.result import RefinementResult

_SIDE_BY_SIDE_FROM = 100_000  # entries of A; below, threads would only fight over the interpreter

# (column, workers, the signal to stop) to that column's result
SolveColumn: TypeAlias = Callable[[int, int, threading.Event | None], RefinementResult]


def solve_columns(call: Call, B: Array, X0: Array | None) -> list[RefinementResult]:
    """B and X0 are 2-D, and of one dtype.

    The first column settles the method and the probe. The others then run one a thread, which
    needs no meeting of threads in each iteration.
    """
    count, choices = B.shape[1], call.system.choices
    workers = choices.workers

    def solve(j: int, threads: int, stop: threading.Event | None) -> RefinementResult:
        column = Column(
            b=np.ascontiguousarray(B[:, j]),
            x0=None if X0 is None else np.ascontiguousarray(X0[:, j]),
            is_leading=j == 0,
            workers=threads,
            stop=stop,
            advance=advance,
        )
        return Controller(call, column).solve()

    with progress_bar(choices.progress, "Refinement", None, "step") as advance:
        _expect(call, count)
        results = [solve(0, workers, None)] if count else []
        if call.settled and count > 1:
            _expect(call, count - 1)
        if _may_share(call, count - 1):
            # What would not fill all threads is left for all of them together.
            shared = (count - 1) // workers * workers
            results += _side_by_side(solve, range(1, shared + 1), workers)
        results += [solve(column, workers, None) for column in range(len(results), count)]
    return results


def _expect(call: Call, columns: int) -> None:
    set_up = call.settled or call.system.last_used
    if set_up and columns:
        with contextlib.suppress(deadline.OutOfTimeError), deadline.until(call.deadline):
            set_up.expect(columns)


def _may_share(call: Call, count: int) -> bool:
    set_up = call.settled or call.system.last_used
    if not (set_up and set_up.method and set_up.method.is_thread_safe) or call.options.callback:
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
