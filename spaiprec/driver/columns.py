"""Solving for each column of b: in blocks where the method allows, and else side by side."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spaiprec._runtime import deadline
from spaiprec._runtime.threads import share
from spaiprec.driver.blocks import BlockResult, refine_in_blocks, refiner_for
from spaiprec.driver.call import Call, Column
from spaiprec.driver.controller import Controller
from spaiprec.inputs import Matrix
from spaiprec.operators.solver import Stopped
from spaiprec.precision import Array
from spaiprec.refinement.block import BlockRefiner
from spaiprec.refinement.result import RefinementResult, stacked

_SIDE_BY_SIDE_FROM = 100_000  # entries of A; below, threads would only fight over the interpreter


class Columns:
    """The solve of one call. B and X0 are 2-D, and of one dtype.

    The first column that is refined on its own settles the method and the probes. The others then
    run one a thread, which needs no meeting of threads in each iteration.
    """

    def __init__(
        self, call: Call, B: Array, X0: Array | None, advance: Callable[[int], object]
    ) -> None:
        self.call, self.B, self.X0, self.advance = call, B, X0, advance
        self.workers, self.count = call.system.choices.workers, B.shape[1]
        self.X = np.empty(B.shape, B.dtype, order="F")
        self.block_results: dict[int, BlockResult] = {}
        self.results: dict[int, RefinementResult] = {}
        self.refiner: BlockRefiner | None = None

    def solve(self, wants_results: bool) -> None:
        """Fill `X`. A column that a block has plainly solved gets a result only if wanted."""
        self._in_blocks(range(self.count), wants_results)
        open_columns = self._open_columns(wants_results)
        for leading in open_columns:
            self._alone(leading, self.workers, is_leading=True)
            # A zero column settles nothing. Another may have led to a factorisation.
            if self.B[:, leading].any() and leading != open_columns[-1]:
                self._in_blocks(range(leading + 1, self.count), wants_results)
                self._one_by_one(self._open_columns(wants_results))
                return

    def all_results(self) -> list[RefinementResult]:
        self._one_by_one(self._open_columns(wants_results=True))
        return [self.results[j] for j in range(self.count)]

    def _open_columns(self, wants_results: bool) -> list[int]:
        def is_solved(j: int) -> bool:
            return j in self.block_results and self.block_results[j].reached.is_solved

        without_result = (j for j in range(self.count) if j not in self.results)
        return [j for j in without_result if wants_results or not is_solved(j)]

    def _in_blocks(self, columns: range, wants_results: bool) -> None:
        call, refiner = self.call, None
        set_up = call.settled or call.system.last_used
        if set_up is None or not columns:
            return
        with contextlib.suppress(deadline.OutOfTimeError), deadline.until(call.deadline):
            set_up.expect(len(columns))
            # A result counts the steps from x0, of which a block would always take some.
            refiner = refiner_for(call) if self.X0 is None or not wants_results else None
        if refiner is None or refiner is self.refiner:
            return
        self.refiner = refiner
        found = refine_in_blocks(call, refiner, self.B, self.X0, self.X, columns, self.advance)
        self.block_results |= found
        steps = sum(len(block_result.reached.reports) for block_result in found.values())
        set_up.note(refiner.method, solves=len(found), iterations=steps)

    def _one_by_one(self, columns: list[int]) -> None:
        shared = 0
        if self._may_share(len(columns)):
            # What would not fill all threads is left for all of them together.
            shared = len(columns) // self.workers * self.workers
            waiting = iter(columns[:shared])

            def work(stop: threading.Event) -> None:
                with contextlib.suppress(Stopped):
                    for j in waiting:
                        self._alone(j, 1, stop=stop)

            share(work, self.workers)
        for j in columns[shared:]:
            self._alone(j, self.workers)

    def _may_share(self, count: int) -> bool:
        set_up = self.call.settled or self.call.system.last_used
        if not (set_up and set_up.method and set_up.method.is_thread_safe):
            return False
        is_large = isinstance(set_up.A, Matrix) and set_up.A.nnz >= _SIDE_BY_SIDE_FROM
        return is_large and 1 < self.workers <= count and self.call.options.callback is None

    def _alone(
        self, j: int, workers: int, *, is_leading: bool = False, stop: threading.Event | None = None
    ) -> None:
        block_result = self.block_results.get(j)
        column = Column(
            b=np.ascontiguousarray(self.B[:, j]),
            x0=None if self.X0 is None else np.ascontiguousarray(self.X0[:, j]),
            head_start=block_result.head_start(self.X[:, j].copy()) if block_result else None,
            is_leading=is_leading,
            workers=workers,
            stop=stop,
            advance=self.advance,
        )
        self.results[j] = Controller(self.call, column).solve()
        self.X[:, j] = self.results[j].x


class Solved(NamedTuple):
    """The columns, and how to put them into the form that the caller gave b in."""

    columns: Columns
    is_vector: bool
    conjugates: bool

    def x(self) -> Array:
        X = self.columns.X.astype(self.columns.call.request.working.dtype, copy=False)
        x = X[:, 0] if self.is_vector else X
        return x.conj() if self.conjugates else x

    def result(self) -> RefinementResult:
        results = self.columns.all_results()
        if not self.is_vector:
            return stacked(results, self.x())
        return replace(results[0], x=self.x()) if self.conjugates else results[0]
