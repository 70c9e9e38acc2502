"""From the set-up's matrices straight into the layouts of the cycle.

A scalar matrix goes into the gathered windows of the sliced layout. Unlike the general builder,
this takes unsorted rows that lie anywhere, and looks for no shared offsets.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._kernels.operators.sliced import WINDOW, Sliced, set_column
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, LANES
from spaiprec._runtime.numbers import get, get_lanes, put
from spaiprec._runtime.parallel import run, shifted, task
from spaiprec.precision import Array

BUCKETS = 128  # of the sort by length; all longer rows share the last


@part
def _extremes(start: int, stop: int, A: Rows) -> tuple[np.int32, np.int32]:
    """The first and last column of these rows. Rows that touch in memory share one fast loop."""
    low, high, first = np.int32(A.columns - 1), np.int32(0), A.begin[start]
    for row in range(start, stop):
        if row + 1 == stop or A.begin[row + 1] != A.end[row]:
            for p in range(first, A.end[row]):
                low, high = min(low, A.indices[p]), max(high, A.indices[p])
            first = A.begin[min(row + 1, stop - 1)]
    return low, high


@part
def _plan_window(
    start: int, stop: int, A: Rows, steps: Any, base: Any, span: Any, order: Any, scratch: Any
) -> None:
    window = start // WINDOW
    buckets = shifted(scratch, window * BUCKETS)
    low, high = _extremes(start, stop, A)
    base[window], span[window] = low, high - low
    for row in range(start, stop):
        buckets[min(A.end[row] - A.begin[row], BUCKETS - 1)] += 1
    position = start
    for bucket in range(BUCKETS - 1, -1, -1):
        position, buckets[bucket] = position + buckets[bucket], position
    for row in range(start, stop):
        length = A.end[row] - A.begin[row]
        position = buckets[min(length, BUCKETS - 1)]
        buckets[min(length, BUCKETS - 1)] += 1
        order[position] = row - start
        steps[position // LANES + 1] = max(steps[position // LANES + 1], length)
    for position in range(stop, start + WINDOW):  # these write their zeros into the padding of y
        order[position] = position - start


@kernel
def plan(
    team: Array, A: Rows, steps: Array, base: Array, span: Array, order: Array, buckets: Array
) -> None:
    """Sort each window's rows by length, and count each slice's steps into steps[s + 1].

    `steps` and `buckets` are zero at first.
    """
    run(team, task(_plan_window, (A, steps, base, span, order, buckets)), A.rows, WINDOW)


@part
def _fill_window(start: int, stop: int, A: Rows, scales: Any, S: Sliced) -> None:
    base, (left, right) = S.base[start // WINDOW], scales
    for first in range(start, stop, LANES):
        begin, end = LANES * S.steps[first // LANES], LANES * S.steps[first // LANES + 1]
        for at in range(begin, end):
            S.values[at] = 0
            set_column(S, at, 0)
        for lane in range(min(LANES, stop - first)):
            row, at = start + S.order[first + lane], begin + lane
            for p in range(A.begin[row], A.end[row]):
                put(S.values, at, A.data[p] * (left[row] * right[A.indices[p]]))
                set_column(S, at, A.indices[p] - base)
                at += LANES


@kernel
def fill(team: Array, A: Rows, scales: Any, S: Sliced) -> None:
    """Write diag(scales[0])·A·diag(scales[1]) into S, whose `shift` is zero."""
    run(team, task(_fill_window, (A, scales, S)), S.rows, WINDOW)


@part
def _copy_rows(start: int, stop: int, A: Rows, scales: Any, C: Rows) -> None:
    height, width = A.height, A.width
    for row in range(start, stop):
        left, shift = shifted(scales[0], row * height), C.begin[row] - A.begin[row]
        for p in range(A.begin[row], A.end[row]):
            C.indices[p + shift] = A.indices[p]
        for i in range(height):
            for j in range(width):
                for p in range(A.begin[row], A.end[row]):  # innermost, as the longest loop
                    at, factor = i * width + j, left[i] * scales[1][A.indices[p] * width + j]
                    entry = A.data[p * height * width + at] * factor
                    put(C.data, (p + shift) * height * width + at, entry)


@kernel
def copy_blocks(team: Array, A: Rows, scales: Any, C: Rows) -> None:
    """Write diag(scales[0])·A·diag(scales[1]) into C, whose rows have their places already."""
    run(team, task(_copy_rows, (A, scales, C)), A.rows, 8 * LANES)


@part
def _round_block(start: int, stop: int, wide: Any, narrow: Any) -> None:
    whole = stop - (stop - start) % LANES
    for i in range(start, whole, LANES):
        put(narrow, i, get_lanes(wide, i))
    for i in range(whole, stop):
        put(narrow, i, get(wide, i))


@kernel
def round_values(team: Array, wide: Array, narrow: Array) -> None:
    """Copy an array into one of another format."""
    run(team, task(_round_block, (wide, narrow)), len(wide), 8 * BLOCK)
