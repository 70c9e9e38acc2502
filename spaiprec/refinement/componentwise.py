"""Making the small entries of x right, once the large ones are.

The goal is a componentwise backward error ω = maxᵢ |b − Ax|ᵢ / (|A||x| + |b|)ᵢ of a few u. Rounding
x leaves residuals in the large rows that hide those of the small ones from any solver. So each step
solves only for the rows that fail, and reaches as much further down as the solver is accurate.

Where x has true zeros, no such step ever ends: the row of a noisy zero has an error of one however
small the noise is. Arioli, Demmel and Duff (SIAM J. Matrix Anal. Appl. 10, 1989) hold such rows to
a normwise test, which would excuse every small entry. Here the entries below that normwise level
are set to zero on trial instead, and stay so only if that mends their rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.refinement.residuals import COMPONENTWISE
from spaiprec._runtime import deadline
from spaiprec.operators.solver import Correction
from spaiprec.operators.vectors import largest
from spaiprec.precision import Array
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.iterates import Iterates, rows_of
from spaiprec.refinement.loop import Monitor, refine
from spaiprec.refinement.outcomes import Met, Outcome, OutOfTime, Stalled, StepsSpent
from spaiprec.refinement.problem import Problem
from spaiprec.refinement.request import COMPONENTWISE_ERROR

_FAILING = 4  # units of u; a row with a smaller error is left alone
_NOISE = 1e-2  # of the last correction: a smaller entry of x may be nothing but its error
_GAIN, _PATIENCE = 100, 3  # the failing residuals must fall by this factor within so many steps
_MARGIN = 1e-3  # on the reduction that would just mend the worst row


class Rows(NamedTuple):
    error: float  # ω
    failing: Array  # the residual, with zeros in the rows that pass


def measure_rows(problem: Problem, x: Array) -> Rows:
    """One pass over A, in double-double."""
    A = problem.matrix
    rows = rows_of(A, problem.working, shift=problem.shift, tolerance=_FAILING * problem.u)
    iterates = Iterates(A, problem.b[None], rows, False, problem.workers)
    (found,) = iterates.add(x)
    return Rows(error=found[COMPONENTWISE], failing=iterates.S[0])


def refine_small_entries(monitor: Monitor, solver: InnerSolver) -> Outcome:
    """Go on from the monitor's accepted iterate. Each new one must meet its rule again."""
    problem, limit, levels = monitor.problem, COMPONENTWISE_ERROR * monitor.problem.u, []
    monitor.return_to_accepted()
    noise = math.inf
    while (rows := _rows_of_accepted(monitor)).error > limit:
        levels.append(_level(problem, rows))
        if len(monitor.history) >= monitor.max_steps:
            return StepsSpent()
        if deadline.is_past():
            return OutOfTime()
        is_slow = len(levels) > _PATIENCE and not _GAIN * levels[-1] < levels[-1 - _PATIENCE]
        if is_slow or (monitor.gave_up and not solver.is_last):
            return Stalled()
        if (correction := _without_noise(monitor, noise, levels[-1])) is None:
            correction = solver.solve(rows.failing, _MARGIN * limit / rows.error)
            noise = _NOISE * largest(correction.d)
        monitor.record(problem.at(monitor.iterate.x, correction.d), correction, solver.method.name)
        if not isinstance(outcome := refine(monitor, solver), Met):
            return outcome
    return Met()


def _rows_of_accepted(monitor: Monitor) -> Rows:
    assert monitor.accepted is not None
    rows = measure_rows(monitor.problem, monitor.accepted.iterate.x)
    monitor.accepted = monitor.accepted._replace(componentwise_error=rows.error)
    return rows


def _level(problem: Problem, rows: Rows) -> float:
    """The size of the errors in x that the failing rows point to."""
    with np.errstate(all="ignore"):
        return largest(rows.failing / problem.matrix.row_sums)


def _without_noise(monitor: Monitor, noise: float, level: float) -> Correction | None:
    """The step that sets the tiniest entries to zero, if that is progress."""
    problem, iterate = monitor.problem, monitor.iterate
    parts = iterate.x.view(float)
    d = np.where(np.abs(parts) < min(noise, 2 * problem.u * iterate.size), -parts, 0.0)
    if not d.any():
        return None
    d = d.view(iterate.x.dtype)
    is_progress = _GAIN * _level(problem, measure_rows(problem, iterate.x + d)) < level
    return Correction(d, iterations=0) if is_progress else None
