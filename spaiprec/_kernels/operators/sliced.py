"""A sparse layout whose product vectorises, however short the rows.

`LANES` rows form a *slice*, stored step by step: a step holds one value of each row, and zero where
a row has none. `WINDOW` rows form a window, which is of one of two kinds:

- *Shared.* In each step all rows have the same offset from the diagonal, as on a grid. One offset
  is stored a step, and the product reads x contiguously.
- *Gathered.* The rows are sorted by length, so that little padding is needed, and each value has a
  column, counted from the window's `base` so that 16 bits usually do.

Either way a row's terms are added from left to right, so the product equals CSR's bit for bit.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.operators.csr import scaled_entry
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, LANES, Csr, Pattern, Scaled
from spaiprec._runtime.numbers import gather, get, get_lanes, like, plain, put, scatter, zero_lanes
from spaiprec._runtime.parallel import prefetch, run, shifted, task
from spaiprec.precision import Array

_AHEAD = 64  # steps to prefetch: the loop over a slice is too short for the hardware to run ahead
WINDOW = 512
SHARED = -1  # the base of a shared window
SCRATCH = 128  # integers a window: the most steps of a shared slice, and the sort's buckets


class Sliced(NamedTuple):
    rows: int
    steps: Any  # slice s owns the steps from steps[s] to steps[s + 1]
    values: Any  # [LANES·step + lane]
    base: Any  # a window's first column, or SHARED
    shift: Any  # step + shift[window] indexes `offsets`, or `columns` in units of LANES
    offsets: Any
    columns: Any
    order: Any  # in a gathered window, the row that each position holds, from the window's first


@part
def _merge_offsets(A: Pattern, first: int, union: Any) -> int:
    """The sorted offsets that a slice's rows use between them. Returns their count, or SCRATCH."""
    count = 0
    for row in range(first, min(first + LANES, A.rows)):
        at = 0
        for p in range(A.indptr[row], A.indptr[row + 1]):
            offset = A.indices[p] - row
            while at < count and union[at] < offset:
                at += 1
            if at == count or union[at] != offset:
                if count == SCRATCH - 1:
                    return SCRATCH
                for later in range(count, at, -1):
                    union[later] = union[later - 1]
                union[at] = offset
                count += 1
            at += 1
    return count


@part
def _plan_shared(A: Pattern, start: int, stop: int, steps: Any, union: Any) -> bool:
    """Count the steps of a shared window. False if it would read outside x, or be mostly zeros."""
    allowance = 2 * (A.indptr[stop] - A.indptr[start]) + WINDOW
    for first in range(start, stop, LANES):
        count = _merge_offsets(A, first, union)
        allowance -= LANES * count
        if count == SCRATCH or allowance < 0:
            return False
        if count and (first + union[0] < 0 or first + LANES + union[count - 1] > A.columns):
            return False
        steps[first // LANES + 1] = count
    return True


@part
def _sort_by_length(A: Pattern, start: int, stop: int, order: Any, buckets: Any) -> None:
    for bucket in range(SCRATCH):
        buckets[bucket] = 0
    for row in range(start, stop):
        buckets[min(A.indptr[row + 1] - A.indptr[row], SCRATCH - 1)] += 1
    position = start
    for bucket in range(SCRATCH - 1, -1, -1):
        position, buckets[bucket] = position + buckets[bucket], position
    for row in range(start, stop):
        bucket = min(A.indptr[row + 1] - A.indptr[row], SCRATCH - 1)
        order[buckets[bucket]] = row - start
        buckets[bucket] += 1


@part
def _plan_window(
    start: int, stop: int, A: Pattern, steps: Any, base: Any, span: Any, order: Any, scratch: Any
) -> None:
    window = start // WINDOW
    scratch = shifted(scratch, window * SCRATCH)
    base[window], span[window] = SHARED, 0
    if _plan_shared(A, start, stop, steps, scratch):
        return
    _sort_by_length(A, start, stop, order, scratch)
    low, high = A.columns - 1, 0
    for position in range(start, stop):
        row, after = start + order[position], position // LANES + 1
        begin, end = A.indptr[row], A.indptr[row + 1]
        steps[after] = max(steps[after] if position % LANES else 0, end - begin)
        if end > begin:
            low, high = min(low, A.indices[begin]), max(high, A.indices[end - 1])
    base[window], span[window] = low, high - low


@kernel
def plan(
    team: Array, A: Pattern, steps: Array, base: Array, span: Array, order: Array, scratch: Array
) -> None:
    """Choose each window's kind, and count each slice's steps into steps[s + 1]."""
    run(team, task(_plan_window, (A, steps, base, span, order, scratch)), A.rows, WINDOW)


@part
def _fill_window(start: int, stop: int, A: Scaled, S: Sliced, scratch: Any) -> None:
    window, pattern = start // WINDOW, Pattern(A.rows, A.columns, A.indptr, A.indices)
    base, shift, union = S.base[window], S.shift[window], shifted(scratch, window * SCRATCH)
    for position in range(start, stop):
        first, lane = S.steps[position // LANES], position % LANES
        if base == SHARED and lane == 0:
            for step in range(_merge_offsets(pattern, position, union)):
                S.offsets[first + step + shift] = union[step]
        row = position if base == SHARED else start + S.order[position]
        step = first
        for p in range(A.indptr[row], A.indptr[row + 1]):
            column = A.indices[p]
            if base == SHARED:
                while union[step - first] != column - row:
                    step += 1
            else:
                S.columns[LANES * (step + shift) + lane] = column - base
            put(S.values, LANES * step + lane, scaled_entry(A, row, p))
            step += 1


@kernel
def fill(team: Array, A: Scaled, S: Sliced, scratch: Array) -> None:
    """Write A into the zeroed arrays of S."""
    run(team, task(_fill_window, (A, S, scratch)), A.rows, WINDOW)


@part
def _unpack_window(start: int, stop: int, S: Sliced, counts: Any, A: Csr, write: bool) -> None:
    base, shift = S.base[start // WINDOW], S.shift[start // WINDOW]
    for position in range(start, stop):
        row = position if base == SHARED else start + S.order[position]
        count, lane = 0, position % LANES
        for step in range(S.steps[position // LANES], S.steps[position // LANES + 1]):
            entry = get(S.values, LANES * step + lane)
            if plain(entry) != 0:
                if write:
                    at = A.indptr[row] + count
                    if base == SHARED:
                        A.indices[at] = row + S.offsets[step + shift]
                    else:
                        A.indices[at] = base + S.columns[LANES * (step + shift) + lane]
                    put(A.data, at, entry)
                count += 1
        counts[row] = count


@kernel
def unpack(team: Array, S: Sliced, counts: Array, A: Csr, write: bool) -> None:
    """Count the nonzeros of each row and, if `write`, copy them into A."""
    run(team, task(_unpack_window, (S, counts, A, write)), S.rows, WINDOW)


@part
def multiply_block(start: int, stop: int, S: Sliced, x: Any, y: Any, factor: float) -> None:
    """Rows start to stop of y = factor·S·x, in y's precision."""
    for first in range(start, stop, LANES):
        base, shift = S.base[first // WINDOW], S.shift[first // WINDOW]
        steps = range(S.steps[first // LANES], S.steps[first // LANES + 1])
        sums = zero_lanes(y)
        if base == SHARED:
            for step in steps:
                prefetch(S.values, LANES * (step + _AHEAD))
                values = like(y, get_lanes(S.values, LANES * step))
                sums += values * get_lanes(x, first + S.offsets[step + shift])
            put(y, first, sums * factor)
        else:
            for step in steps:
                prefetch(S.values, LANES * (step + _AHEAD))
                values = like(y, get_lanes(S.values, LANES * step))
                prefetch(S.columns, LANES * (step + shift + _AHEAD))
                sums += values * gather(x, base, S.columns, LANES * (step + shift))
            scatter(y, first - first % WINDOW, S.order, first, sums * factor)


@kernel
def multiply(team: Array, S: Sliced, x: Array, y: Array, factor: float) -> None:
    """y = factor·S·x, in the precision of x and y. y is padded; x need not be."""
    run(team, task(multiply_block, (S, x, y, factor)), S.rows, BLOCK)
