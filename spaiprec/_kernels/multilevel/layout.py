"""From the set-up's matrices straight into the gathered windows of the sliced layout.

Unlike the general builder, this takes blocks and unsorted rows, and needs no zeroed memory.
"""

from __future__ import annotations

from typing import Any

from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._kernels.operators.sliced import SCRATCH, WINDOW, Sliced
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import put
from spaiprec._runtime.parallel import run, shifted, task
from spaiprec.precision import Array


@part
def _node(row: int, height: int) -> int:
    return row if height == 1 else row // height


@part
def _plan_window(
    start: int, stop: int, A: Rows, steps: Any, base: Any, span: Any, order: Any, scratch: Any
) -> None:
    window = start // WINDOW
    buckets = shifted(scratch, window * SCRATCH)
    low, high = A.columns - 1, 0
    for node in range(start // A.height, (stop - 1) // A.height + 1):
        for p in range(A.begin[node], A.end[node]):
            low, high = min(low, A.indices[p]), max(high, A.indices[p])
    base[window], span[window] = low * A.width, (high + 1 - low) * A.width
    for row in range(start, stop):
        node = _node(row, A.height)
        buckets[min(A.end[node] - A.begin[node], SCRATCH - 1)] += 1
    position = start
    for bucket in range(SCRATCH - 1, -1, -1):
        position, buckets[bucket] = position + buckets[bucket], position
    for row in range(start, stop):
        node = _node(row, A.height)
        length = A.end[node] - A.begin[node]
        position = buckets[min(length, SCRATCH - 1)]
        buckets[min(length, SCRATCH - 1)] += 1
        order[position] = row - start
        steps[position // LANES + 1] = max(steps[position // LANES + 1], length * A.width)
    for position in range(stop, start + WINDOW):  # these write their zeros into the padding of y
        order[position] = position - start


@kernel
def plan(
    team: Array, A: Rows, steps: Array, base: Array, span: Array, order: Array, scratch: Array
) -> None:
    """Sort each window's rows by length, and count each slice's steps into steps[s + 1].

    `steps` and `scratch` are zero at first.
    """
    size = A.rows * A.height
    run(team, task(_plan_window, (A, steps, base, span, order, scratch)), size, WINDOW)


@part
def _fill_row(
    row: int, height: int, width: int, A: Rows, scales: Any, S: Sliced, base: int, at: int
) -> None:
    node = _node(row, height)
    left, right, i = scales[0][row], scales[1], row - node * height
    for p in range(A.begin[node], A.end[node]):
        for j in range(width):
            column = A.indices[p] * width + j
            put(S.values, at, A.data[(p * height + i) * width + j] * (left * right[column]))
            S.columns[at] = column - base
            at += LANES


@part
def _fill_window(start: int, stop: int, A: Rows, scales: Any, S: Sliced) -> None:
    base = S.base[start // WINDOW]
    for first in range(start, stop, LANES):
        begin, end = LANES * S.steps[first // LANES], LANES * S.steps[first // LANES + 1]
        for at in range(begin, end):
            S.values[at], S.columns[at] = 0, 0
        for lane in range(min(LANES, stop - first)):
            row = start + S.order[first + lane]
            if A.height * A.width == 1:  # with constants, the compiler drops the inner loop
                _fill_row(row, 1, 1, A, scales, S, base, begin + lane)
            else:
                _fill_row(row, A.height, A.width, A, scales, S, base, begin + lane)


@kernel
def fill(team: Array, A: Rows, scales: Any, S: Sliced) -> None:
    """Write diag(scales[0])·A·diag(scales[1]) into S, whose `shift` is zero."""
    run(team, task(_fill_window, (A, scales, S)), S.rows, WINDOW)
