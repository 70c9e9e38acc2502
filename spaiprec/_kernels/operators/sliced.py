"""A sparse layout whose product vectorises, however short the rows.

`LANES` rows form a *slice*, stored step by step: a step holds one value of each row, and zero where
a row has none. `WINDOW` rows form a window, which is of one of two kinds:

- *Shared.* In each step all rows have the same offset from the diagonal, as on a grid. One offset
  is stored a step, and the product reads x contiguously.
- *Gathered.* The rows are sorted by length, so that little padding is needed, and each value has a
  column, counted from the window's `base` so that 16 bits usually do.

A few very long rows would pad their slice with zeros. They are *hubs*: empty in their slice, and
held in CSR form beside it. And slices may differ in format: see `Singles`.

In every case a row's terms are added from left to right, so the product equals CSR's bit for bit.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, LANES, Csr
from spaiprec._runtime.numbers import (
    gather,
    get,
    get_lanes,
    like,
    plain,
    put,
    scatter,
    zero,
    zero_lanes,
)
from spaiprec._runtime.parallel import prefetch, run, shifted, task
from spaiprec.precision import Array

_AHEAD = 64  # steps to prefetch: the loop over a slice is too short for the hardware to run ahead
WINDOW = 512
SHARED = -1  # the base of a shared window
SCRATCH = 128  # the most steps of a shared slice, and the lengths that a counting sort tells apart


class Singles(NamedTuple):
    """The slices that half precision does not hold. `Sliced.values` has only the others."""

    steps: Any  # slice s owns the steps from steps[s] to steps[s + 1], or none if it is not here
    values: Any  # in single; or in double, if that is the matrix's format


class Hubs(NamedTuple):
    first: Any  # window w owns the hubs from first[w] to first[w + 1]
    rows: Any
    indptr: Any
    indices: Any
    values: Any
    number: int = 0


class Sliced(NamedTuple):
    rows: int
    steps: Any  # slice s owns the steps from steps[s] to steps[s + 1]
    values: Any  # [LANES·step + lane]
    base: Any  # a window's first column, or SHARED
    shift: Any  # step + shift[window] indexes `offsets`, or `columns` in units of LANES
    offsets: Any
    columns: Any  # in 16 bits; or empty, if `is_far`
    order: Any  # in a gathered window, the row that each position holds, from the window's first
    singles: Singles | None
    hubs: Hubs
    # These come last, and have defaults, because the pickles of earlier releases lack them.
    far_columns: Any = None  # in 32 bits, if `is_far`
    is_far: bool = False

    @property
    def nbytes(self) -> int:
        members = [*self, *(self.singles or ()), *self.hubs]
        return sum(getattr(member, "nbytes", 0) for member in members)


# Only the formats are part of S's type, and never the pattern, so few kernels serve every matrix.
# `singles` is passed apart from S: Numba drops the code for an argument that is None.


@part
def set_column(S: Sliced, at: int, column: int) -> None:
    if S.is_far:
        S.far_columns[at] = column
    else:
        S.columns[at] = column


@part
def _value(S: Sliced, singles: Singles | None, position: int, step: int) -> Any:
    own, lane = position // LANES, position % LANES
    if singles is not None:
        before = singles.steps[own]
        if singles.steps[own + 1] > before:
            return plain(get(singles.values, LANES * (step - S.steps[own] + before) + lane))
        return plain(get(S.values, LANES * (step - before) + lane))
    return plain(get(S.values, LANES * step + lane))


@part
def _unpack_window(start: int, stop: int, S: Sliced, counts: Any, A: Csr, write: bool) -> None:
    window, hubs = start // WINDOW, S.hubs
    base, shift = S.base[window], S.shift[window]
    for position in range(start, stop):
        row = position if base == SHARED else start + S.order[position]
        count, lane = 0, position % LANES
        for step in range(S.steps[position // LANES], S.steps[position // LANES + 1]):
            entry = _value(S, S.singles, position, step)
            if entry != 0:
                if write:
                    at = A.indptr[row] + count
                    if base == SHARED:
                        A.indices[at] = row + S.offsets[step + shift]
                    elif S.is_far:
                        A.indices[at] = base + S.far_columns[LANES * (step + shift) + lane]
                    else:
                        A.indices[at] = base + S.columns[LANES * (step + shift) + lane]
                    put(A.data, at, entry)
                count += 1
        counts[row] = count
    if hubs.number:
        for hub in range(hubs.first[window], hubs.first[window + 1]):
            row = hubs.rows[hub]
            for p in range(hubs.indptr[hub], hubs.indptr[hub + 1]):
                if plain(get(hubs.values, p)) != 0:
                    if write:
                        A.indices[A.indptr[row] + counts[row]] = hubs.indices[p]
                        put(A.data, A.indptr[row] + counts[row], get(hubs.values, p))
                    counts[row] += 1


@kernel
def unpack(team: Array, S: Sliced, counts: Array, A: Csr, write: bool) -> None:
    """Count the nonzeros of each row and, if `write`, copy them into A."""
    run(team, task(_unpack_window, (S, counts, A, write)), S.rows, WINDOW)


@part
def _multiply_slice(first: int, S: Sliced, held: Any, x: Any, y: Any, factor: float) -> None:
    """The slice's values are held[LANES·step + lane]."""
    base, shift = S.base[first // WINDOW], S.shift[first // WINDOW]
    steps = range(S.steps[first // LANES], S.steps[first // LANES + 1])
    sums = zero_lanes(y)
    if base == SHARED:
        for step in steps:
            prefetch(held, LANES * (step + _AHEAD))
            values = like(y, get_lanes(held, LANES * step))
            sums += values * get_lanes(x, first + S.offsets[step + shift])
        put(y, first, sums * factor)
        return
    if S.is_far:
        for step in steps:
            prefetch(held, LANES * (step + _AHEAD))
            values = like(y, get_lanes(held, LANES * step))
            prefetch(S.far_columns, LANES * (step + shift + _AHEAD))
            sums += values * gather(x, base, S.far_columns, LANES * (step + shift))
    else:
        for step in steps:
            prefetch(held, LANES * (step + _AHEAD))
            values = like(y, get_lanes(held, LANES * step))
            prefetch(S.columns, LANES * (step + shift + _AHEAD))
            sums += values * gather(x, base, S.columns, LANES * (step + shift))
    scatter(y, first - first % WINDOW, S.order, first, sums * factor)


@part
def _multiply_windows(
    start: int,
    stop: int,
    S: Sliced,
    singles: Singles | None,
    x: Any,
    y: Any,
    factor: float,
) -> None:
    for first in range(start, stop, LANES):
        held = S.values
        if singles is not None:
            before = singles.steps[first // LANES]
            if singles.steps[first // LANES + 1] > before:
                wide = shifted(singles.values, LANES * (before - S.steps[first // LANES]))
                _multiply_slice(first, S, wide, x, y, factor)
                continue
            held = shifted(held, -LANES * before)
        _multiply_slice(first, S, held, x, y, factor)
    hubs = S.hubs
    if hubs.number:
        for hub in range(hubs.first[start // WINDOW], hubs.first[(stop + WINDOW - 1) // WINDOW]):
            total = zero(y)
            for p in range(hubs.indptr[hub], hubs.indptr[hub + 1]):
                total += like(y, get(hubs.values, p)) * get(x, hubs.indices[p])
            put(y, hubs.rows[hub], total * factor)


@part
def multiply_block(start: int, stop: int, S: Sliced, x: Any, y: Any, factor: float) -> None:
    """Rows start to stop of y = factor·S·x, in y's precision. They are whole windows."""
    _multiply_windows(start, stop, S, S.singles, x, y, factor)


@kernel
def multiply(team: Array, S: Sliced, x: Array, y: Array, factor: float) -> None:
    """y = factor·S·x, in the precision of x and y. y is padded; x need not be."""
    run(team, task(multiply_block, (S, x, y, factor)), S.rows, BLOCK)
