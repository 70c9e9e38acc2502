"""Repeating, for the next b of a loop, just what has solved the last one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spaiprec._runtime import deadline
from spaiprec.driver.columns import Solved
from spaiprec.driver.set_up import SetUp
from spaiprec.precision import Array, DType
from spaiprec.refinement.block import BlockRefiner


class Routine(NamedTuple):
    """On a small matrix, laying out a call takes longer than its substitutions. This skips that,
    but not the check: it gives no x that is not plainly solved, and a NaN in b fails it too."""

    set_up: SetUp
    refiner: BlockRefiner
    steps: int
    dtype: DType  # of b

    @classmethod
    def of(cls, solved: Solved, b: object) -> Routine | None:
        """None unless b was a plain vector, which a factorisation has plainly solved."""
        columns, call = solved.columns, solved.columns.call
        set_up = call.system.prepared
        if type(b) is not np.ndarray or not solved.is_vector or solved.conjugates:
            return None
        if b.dtype.char not in "fdFD":  # another may need a check that it widens exactly
            return None
        is_watched = call.options.max_time is not None or call.system.choices.progress
        if is_watched or columns.results or set_up is None:
            return None
        block_result = columns.block_results[0]
        steps = len(block_result.reached.reports)
        return cls(set_up=set_up, refiner=block_result.refiner, steps=steps, dtype=b.dtype)

    def solve(self, b: object) -> Array | None:
        set_up, refiner = self.set_up, self.refiner
        if type(b) is not np.ndarray or b.dtype != self.dtype or b.shape != (refiner.A.csr.rows,):
            return None
        wide = np.array(b, complex if refiner.rows.is_complex else float)
        with deadline.until(math.inf):  # this may be the solver inside a solve with `max_time`
            set_up.expect(1)
            if set_up.method is not refiner.method:
                return None
            x = refiner.solve_at_once(wide, self.steps, set_up.choices.workers)
        if x is None:
            return None
        set_up.note(refiner.method, solves=1, iterations=self.steps)
        return x.astype(refiner.request.working.dtype) if refiner.is_single else x
