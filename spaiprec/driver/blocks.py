"""Giving the columns of b to a factorisation in blocks, before any is refined on its own."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spaiprec._runtime import deadline
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.threads import share
from spaiprec.driver.call import Call, HeadStart
from spaiprec.precision import Array
from spaiprec.refinement.block import BlockRefiner, Reached
from spaiprec.refinement.condition import estimate_conditions, may_reach

_BLOCK_ENTRIES = 2**16  # short columns go in wider blocks, which still stay in the cache


class BlockResult(NamedTuple):
    """What the blocks have made of one column."""

    refiner: BlockRefiner
    reached: Reached
    condition: float | None

    def head_start(self, x: Array) -> HeadStart | None:
        if not self.reached.reports:
            return None
        last = self.reached.reports[-1]
        return HeadStart(
            x=x,
            method=self.refiner.method,
            steps=self.reached.steps(self.refiner.method),
            error=last.error if last.is_settled else math.inf,
            condition=self.condition if last.is_settled else None,
        )


def refiner_for(call: Call) -> BlockRefiner | None:
    """None unless the method is a factorisation of the caller's own A."""
    set_up, options = call.system.prepared, call.options
    if set_up is None or set_up.system is not call.system.A:
        return None
    # A callback is owed each step of each column, and a named precision is really used.
    if options.callback is not None or options.residuals is not None or options.max_steps == 0:
        return None
    return set_up.block_refiner(call.request)


def refine_in_blocks(
    call: Call,
    refiner: BlockRefiner,
    B: Array,
    X0: Array | None,
    X: Array,
    columns: range,
    advance: Callable[[int], object],
) -> dict[int, BlockResult]:
    """Set these columns of X, for as long as there is time."""
    workers, block_results = call.system.choices.workers, {}
    width = max(1, _BLOCK_ENTRIES // (LANES * len(B))) * LANES
    blocks = [columns[start : start + width] for start in range(0, len(columns), width)]
    waiting = iter(blocks)

    def work(stop: threading.Event | None, threads: int) -> None:
        with contextlib.suppress(deadline.OutOfTimeError), deadline.until(call.deadline):
            for block in waiting:
                if stop is not None and stop.is_set():
                    return
                chosen = slice(block.start, block.stop)
                starts = None if X0 is None else np.ascontiguousarray(X0[:, chosen].T)
                found, reached = refiner.refine(
                    np.ascontiguousarray(B[:, chosen].T), starts, threads
                )
                conditions = _conditions(call, refiner, found, threads)
                X[:, chosen] = found.T
                for j, own, condition in zip(block, reached, conditions, strict=True):
                    block_results[j] = BlockResult(
                        refiner=refiner, reached=own, condition=condition
                    )
                advance(sum(len(own.reports) for own in reached))

    if workers > 1 and len(blocks) >= 2 * workers:  # then no threads need meet within a block
        share(lambda stop: work(stop, 1), workers)
    else:
        work(None, workers)
    return block_results


def _conditions(call: Call, refiner: BlockRefiner, X: Array, workers: int) -> list[float | None]:
    """cond(A, x) for each row of X, unless it could be large enough to need a closer look."""
    probe, roundoff = refiner.probe, call.request.matrix_format.unit_roundoff
    if probe is None or may_reach(probe, 1 / roundoff):
        return [None] * len(X)
    if not call.options.wants_condition:
        return [math.nan] * len(X)
    return [*estimate_conditions(refiner.A, X, probe, lambda R: refiner.solve(R, workers), workers)]
