"""Refinement of many right-hand sides at once, around a factorisation.

A step is one pass over the factors and one over A, for all columns. With s = b − A(x + low), the
kept probe bounds the error of x by ‖low‖ + ρ·‖W⁻¹s‖₂, as in `verification.py`. So with factors in
double, two substitutions give an x that is verified.

This only takes the steps that go well. It reports how far each column got, and the controller goes
on from there with any that is not plainly solved.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.refinement import residuals as found_at
from spaiprec.inputs import Matrix
from spaiprec.operators.solver import Method
from spaiprec.operators.vectors import largest
from spaiprec.precision import DOUBLE, QUAD, SINGLE, Array
from spaiprec.refinement import verification
from spaiprec.refinement.evidence import Measures
from spaiprec.refinement.iterates import Iterates, rows_of
from spaiprec.refinement.request import Promise, Request
from spaiprec.refinement.result import Step
from spaiprec.refinement.row_scale import uneven_sizes
from spaiprec.refinement.verdict import is_plain_success
from spaiprec.refinement.verification import Probe, Probes

_MOST_STEPS = 16
_LEAST_GAIN = 8  # in one step; a slower column is better served by GMRES, or by finer factors
# The kernel squares without scaling, so A, b and x must lie between the inverse of this and this.
_RANGE = 1e50
# In single, the last digits of an x outside this range underflow, or x is about to overflow.
_SINGLE_RANGE = 1e30


class StepReport(NamedTuple):
    """Where one column stands after a step."""

    measures: Measures
    backward_error: float  # without row scaling
    correction: float  # ‖d‖∞ / ‖x‖∞
    left: float  # ‖W⁻¹s‖₂ / ‖x‖∞
    error: float  # a bound on ‖x − x*‖∞, or inf
    forward_error: float
    componentwise_error: float
    is_settled: bool  # more steps would not change x, or are not asked for


class Reached(NamedTuple):
    """What the steps have made of one column."""

    reports: list[StepReport]  # after each step; none if the column is out of range
    is_solved: bool

    def steps(self, method: Method) -> list[Step]:
        return [
            Step(
                iterations=1,
                residual=report.measures.residual,
                backward_error=report.backward_error,
                correction=report.correction,
                stage=method.name,
            )
            for report in self.reports
        ]


class BlockRefiner:
    """For one matrix, method and request. It holds no workspace, so threads may share it."""

    def __init__(self, A: Matrix, method: Method, request: Request, probe: Probe | None) -> None:
        assert method.solve_block is not None
        self.A, self.method, self.solve, self.request = A, method, method.solve_block, request
        self.rows, self.probe = rows_of(A, request.working), probe
        self.is_single = request.working.name == SINGLE.name
        self.norm, self.is_uneven = largest(A.row_sums), uneven_sizes(A.row_sums) is not None
        self.most_steps = min(_MOST_STEPS, request.max_steps)
        self.x_range = _SINGLE_RANGE if self.is_single else _RANGE
        if probe is not None:
            # s has the rounding errors of r, in double-double, and those of A·low, in double.
            roundoff = QUAD.unit_roundoff + 2 * DOUBLE.unit_roundoff * request.u
            self.noise = verification.noise_of(probe, roundoff * verification.terms_of(A))

    @classmethod
    def of(
        cls, A: Matrix, method: Method, request: Request, probes: Probes, workers: int
    ) -> BlockRefiner | None:
        """None if this request, or this matrix, needs the controller's care."""
        if method.solve_block is None or request.promise is Promise.BACKWARD_ERROR:
            return None
        if not (A.row_sums.min() > 1 / _RANGE and A.row_sums.max() < _RANGE):
            return None
        if request.promise is Promise.RESIDUAL:
            return cls(A, method, request, None)
        probes.general = probes.general or _probe(A, method.solve_block, workers)
        if probes.general is None:
            return None
        refiner = cls(A, method, request, probes.general)
        return refiner if refiner.noise < verification.REMAINDER * request.u else None

    def refine(self, B: Array, X0: Array | None, workers: int) -> tuple[Array, list[Reached]]:
        """The vectors are the rows of B, X0 and the result."""
        iterates = Iterates(self.A, B, self.rows, self.is_single, workers)
        histories: list[list[StepReport]] = [[] for _ in range(len(B))]
        D = self.solve(B, workers) if X0 is None else X0
        for step in range(1, self.most_steps + 1):
            goes_on = False
            for history, findings in zip(histories, iterates.add(D), strict=True):
                if (report := self._report(findings)) is None:
                    history.clear()
                    continue
                history.append(report)
                goes_on = goes_on or self._is_worth_a_step(history)
            if not goes_on or step == self.most_steps:
                break
            D = self.solve(iterates.S, workers)
        return iterates.X, [Reached(history, self._is_solved(history)) for history in histories]

    def solve_at_once(self, b: Array, steps: int, workers: int) -> Array | None:
        """x for one vector, if so many steps plainly solve it. Nothing is looked at before then."""
        iterates = Iterates(self.A, b[None], self.rows, self.is_single, workers)
        R = b[None]
        for _ in range(steps - 1):
            R = iterates.residuals_after(self.solve(R, workers))
        report = self._report(iterates.add(self.solve(R, workers))[0])
        return iterates.X[0] if report and self._is_solved([report]) else None

    def _is_solved(self, history: list[StepReport]) -> bool:
        if not (history and (last := history[-1]).is_settled):
            return False
        return is_plain_success(
            last.measures, last.forward_error, last.componentwise_error, self.request
        )

    def _is_worth_a_step(self, history: list[StepReport]) -> bool:
        last = history[-1]
        if last.is_settled and self.request.is_met_in_every_row(last.componentwise_error):
            return False
        return len(history) == 1 or _LEAST_GAIN * last.left < history[-2].left

    def _report(self, found: list[float]) -> StepReport | None:
        """None if the squares cannot be trusted, which includes any NaN."""
        request, root = self.request, math.sqrt
        size, b_size = root(found[found_at.X_MOST]), root(found[found_at.B_MOST])
        is_in_range = 1 / self.x_range < size < self.x_range and 1 / _RANGE < b_size < _RANGE
        if not (is_in_range and found[found_at.SCALED_S_SUM] < math.inf):
            return None
        residual = root(found[found_at.R_SUM] / found[found_at.B_SUM])
        backward = worst = root(found[found_at.R_MOST]) / (self.norm * size + b_size)
        scaled = 0.0
        if self.is_uneven:
            scaled = root(found[found_at.SCALED_R_SUM] / found[found_at.SCALED_B_SUM])
            scale = size + root(found[found_at.SCALED_B_MOST])
            worst = max(backward, root(found[found_at.SCALED_R_MOST]) / scale)
        left = root(found[found_at.SCALED_S_SUM]) / (verification.GENERAL_WEIGHT * size)
        error = forward_error = math.inf
        if self.probe is None:
            assert request.rtol is not None
            # The residual of a huge x could round to nothing, even in double-double.
            hidden = 100 * QUAD.unit_roundoff * self.norm * size * root(self.A.shape[0]) / b_size
            is_settled = max(residual, hidden) <= request.rtol and scaled <= request.scaled_rtol
        else:
            remainder = verification.remainder_of(self.probe, left)
            error = root(found[found_at.LOW_MOST]) + (remainder + self.noise) * size
            forward_error = error / (size - error) if error < size else math.inf
            is_settled = remainder <= verification.REMAINDER * request.u
        return StepReport(
            measures=Measures(
                residual=residual,
                scaled_residual=scaled,
                hidden_residual=scaled,
                backward_error=worst,
            ),
            backward_error=backward,
            correction=root(found[found_at.D_MOST]) / size,
            left=left,
            error=error,
            forward_error=forward_error,
            componentwise_error=found[found_at.COMPONENTWISE],
            is_settled=is_settled,
        )


def _probe(A: Matrix, solve: Callable[[Array, int], Array], workers: int) -> Probe | None:
    """The probe with the weights that cover every x, if it is easily solved."""
    weights, format = verification.GENERAL_WEIGHT * A.row_sums, DOUBLE.for_data(A.is_complex)
    g = verification.new_generator().standard_normal(len(weights))
    s = (weights * g).astype(format.dtype)[None]
    iterates, last = Iterates(A, s, rows_of(A, format), False, workers), math.inf
    for _ in range(_MOST_STEPS):
        (found,) = iterates.add(solve(s, workers))
        left = math.sqrt(found[found_at.SCALED_S_SUM]) / verification.GENERAL_WEIGHT
        if left <= verification.DELTA:
            y = iterates.X[0]
            return Probe.of(A, weights, y) if _is_sound(A, y) else None
        if not _LEAST_GAIN * left < last:
            break
        s, last = iterates.S, left
    return None


def _is_sound(A: Matrix, y: Array) -> bool:
    """Whether the rounding errors of a probe's residual are far below what is left of it."""
    roundoff = 4 * QUAD.unit_roundoff * verification.terms_of(A)
    return bool(roundoff * np.abs(y).max() < verification.DELTA)
