"""SPAI rows on a known pattern, fitted together: one row a lane.

Rows with equally many entries share a QR, whatever their shapes: each lane numbers its own shadow,
and the shorter ones end in zeros. A row that is too large, or close to losing rank, is left to the
general kernel.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.approximate.alike import Lanes, back_substitute, factorise
from spaiprec._kernels.approximate.least_squares import ABSENT, clear
from spaiprec._kernels.approximate.narrowing import narrow_row
from spaiprec._kernels.approximate.spai import FITTED, Rows
from spaiprec._kernels.operators.csr import scaled_entry
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES, Scaled
from spaiprec._runtime.numbers import abs2, get, plain, put, zero_lanes
from spaiprec._runtime.parallel import pointers, shifted

WIDTH = 64  # the longest pattern
HEIGHT = 512  # the largest shadow
ENTRIES = 2048  # the most entries of A under one pattern


class Batch(NamedTuple):
    """What is needed beside `Lanes`, whose `entries` are laid out like `places` here."""

    waiting: Any  # [LANES·length + lane]: rows of this length that wait for a full batch
    counts: Any  # how many wait, for each length
    places: Any  # [ENTRIES·lane + i]: where the row's i-th entry of A lies in the shadow
    ends: Any  # [WIDTH·lane + j]: the number of entries up to and including column j


@part
def enqueue(B: Batch, rows: Rows, k: int, stop: int) -> int:
    """Let row k wait. Returns the length whose batch is now due, or zero.

    The WIDTH turns past `stop` empty the queues.
    """
    if k >= stop:
        return (k - stop + 1) * (B.counts[k - stop + 1] > 0)
    count = rows.indptr[k + 1] - rows.indptr[k]
    if not 0 < count <= WIDTH or rows.flags[k] == FITTED:
        return 0
    B.waiting[LANES * count + B.counts[count]] = k
    B.counts[count] += 1
    return count * (B.counts[count] == LANES)


@part
def collect(
    A: Scaled, L: Lanes, B: Batch, rows: Rows, k: int, lane: int, size: int, last: int
) -> bool:
    """List the entries of row k's problem in a lane, up to column `last`. False if too many.

    The shadow starts with k, and the caller has filled its other places below `size`.
    """
    places, entries = shifted(B.places, ENTRIES * lane), shifted(L.entries, ENTRIES * lane)
    L.shadow[0], L.slot[k], at, fits = k, 0, 0, True
    for j in range(rows.indptr[k + 1] - rows.indptr[k]):
        row = rows.indices[rows.indptr[k] + j]
        length = A.indptr[row + 1] - A.indptr[row]
        fits &= at + length <= ENTRIES and size + length <= HEIGHT
        for p in range(A.indptr[row], A.indptr[row] + length * fits):
            column = A.indices[p]
            if column > last:
                break
            known = L.slot[column]
            place = size if known == ABSENT else known
            L.shadow[size], L.slot[column] = column, place
            size += known == ABSENT
            places[at], entries[at] = place, scaled_entry(A, row, p)
            at += 1
        B.ends[WIDTH * lane + j], L.extent[j] = at, max(L.extent[j], size)
    for i in range(size):
        L.slot[L.shadow[i]] = ABSENT
    return fits


@part
def _load(L: Lanes, B: Batch, lane: int, count: int, size: int) -> None:
    first = ENTRIES * lane
    for j in range(count):
        column = shifted(L.columns, LANES * size * (j + 1) + lane)
        end = ENTRIES * lane + B.ends[WIDTH * lane + j]
        for at in range(first, end):
            put(column, LANES * B.places[at], get(L.entries, at))
        first = end


@part
def record(L: Lanes, B: Batch, rows: Rows, k: int, lane: int, count: int, is_spai: bool) -> None:
    """Hand over a lane's solution, with its residual in double. FSAI's leaves out column k."""
    residual, first, size = L.exact_residual, ENTRIES * lane, L.extent[count - 1]
    pattern = shifted(rows.indices, rows.indptr[k])
    narrow_row(rows.narrowing, pattern, shifted(L.stored, lane), LANES, count)
    clear(residual, 0, size)
    for j in range(count):
        m, end = get(L.stored, LANES * j + lane), ENTRIES * lane + B.ends[WIDTH * lane + j]
        put(rows.fitted, rows.indptr[k] + j, m)
        for at in range(first, end):
            residual[B.places[at]] += plain(m) * L.entries[at]
        first = end
    residual[0] = (residual[0] - 1.0) * is_spai
    squares = 0.0
    for i in range(size):
        squares += plain(abs2(get(residual, i)))
    if squares < math.inf:
        rows.flags[k], rows.residual_norms[k] = FITTED, math.sqrt(squares)


@part
def _fit(A: Scaled, L: Lanes, B: Batch, rows: Rows, count: int) -> None:
    """Fit the waiting rows of this length."""
    members, lanes = shifted(B.waiting, LANES * count), 0
    for j in range(count):
        L.extent[j] = j + 1
    for member in range(B.counts[count]):
        members[lanes] = members[member]
        lanes += collect(A, L, B, rows, members[lanes], lanes, 1, A.columns)
    B.counts[count], size = 0, L.extent[count - 1]
    clear(L.columns, 0, LANES * size * (count + 1))
    put(L.columns, 0, zero_lanes(L.columns) + 1.0)
    for lane in range(lanes):
        _load(L, B, lane, count, size)
    factorise(L, count, size)
    back_substitute(L, count, size)
    for lane in range(lanes):
        if L.verdicts[lane] < 1:
            record(L, B, rows, members[lane], lane, count, True)


@kernel
def fit(start: int, stop: int, matrix: Scaled, lanes: Lanes, batch: Batch, known: Rows) -> None:
    """Fit the rows from start to stop on their starting patterns, and mark those that are done."""
    A, L, B, rows = pointers((matrix, lanes, batch, known))
    for k in range(start, stop + WIDTH):
        count = enqueue(B, rows, k, stop)
        if count:
            _fit(A, L, B, rows, count)
