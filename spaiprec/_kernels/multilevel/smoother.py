"""The diagonal SPAI that smooths on a level."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK
from spaiprec._runtime.parallel import run, task
from spaiprec.precision import Array


class Fit(NamedTuple):
    """An entry for each unknown. All are zero where the diagonal is lost in rounding."""

    inverse: Any  # 1/a_ii
    smoother: Any
    weights: Any  # |a_ii|^(-1/2) if the fit is to be that of the matrix with a unit diagonal


class Limits(NamedTuple):
    mass: Any
    noise: float  # a diagonal entry up to noise·mass counts as zero
    reach: float  # the most that a row of |smoother·A| may sum to


@part
def _invert(value: Any) -> Any:
    unit = 1 / abs(value)  # Scale first: the square may be out of range.
    return value.conjugate() * unit * unit


@part
def _weigh_block(start: int, stop: int, A: Rows, limits: Limits, fit: Fit) -> None:
    m = A.height
    for row in range(start, stop):
        for i in range(m):
            fit.weights[row * m + i] = 0
        for p in range(A.begin[row], A.end[row]):
            if A.indices[p] == row:
                for i in range(m):
                    size = abs(A.data[(p * m + i) * m + i])
                    if size > limits.noise * limits.mass[row * m + i]:
                        fit.weights[row * m + i] = 1 / math.sqrt(size)


@part
def _fit_row(row: int, i: int, m: int, A: Rows, limits: Limits, fit: Fit, scaled: bool) -> None:
    unknown = row * m + i
    fit.inverse[unknown] = fit.smoother[unknown] = 0
    own = fit.inverse[unknown]
    # Relative to the mass, which is near the diagonal, the squares stay in range.
    unit = fit.weights[unknown] if scaled else 1 / limits.mass[unknown]
    total, squares = 0.0, 0.0
    for p in range(A.begin[row], A.end[row]):
        column, entries = A.indices[p], (p * m + i) * m
        own += A.data[entries + i] * (column == row)
        for j in range(m):
            size = abs(A.data[entries + j]) * unit
            size *= fit.weights[column * m + j] if scaled else 1.0
            total, squares = total + size, squares + size * size
    if abs(own) > limits.noise * limits.mass[unknown]:
        diagonal = 1.0 if scaled else abs(own) * unit
        damping = min(diagonal * diagonal / squares, limits.reach * diagonal / total)
        fit.inverse[unknown] = _invert(own)
        fit.smoother[unknown] = damping * fit.inverse[unknown]


@part
def _fit_block(start: int, stop: int, A: Rows, limits: Limits, fit: Fit, scaled: bool) -> None:
    for row in range(start, stop):
        if A.height == 1 and not scaled:  # with constants, the compiler drops the inner loop
            _fit_row(row, 0, 1, A, limits, fit, False)
        else:
            for i in range(A.height):
                _fit_row(row, i, A.height, A, limits, fit, scaled)


@kernel
def fit_smoother(team: Array, A: Rows, limits: Limits, fit: Fit, scaled: bool) -> None:
    """The diagonal s that minimises ‖I − s·A‖_F, cut back in the rows where it exceeds the reach.

    With `scaled` the norms are those of A scaled to a unit diagonal. Without, `weights` is unused.
    """
    grain = BLOCK // A.height
    if scaled:
        run(team, task(_weigh_block, (A, limits, fit)), A.rows, grain)
    run(team, task(_fit_block, (A, limits, fit, scaled)), A.rows, grain)
