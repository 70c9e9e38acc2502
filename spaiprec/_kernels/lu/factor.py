"""A left-looking sparse LU with every operation rounded.

A heap applies the earlier columns in their order, so the factors are those of dense Gaussian
elimination, bit for bit, and an entry that underflows makes no fill.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.lu.solve import Triangle
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.numbers import get, plain, put
from spaiprec._runtime.parallel import pointers

FREE = -1
PAUSED, ZERO_PIVOT, OVERFLOW = range(3)


class Elimination(NamedTuple):
    """Until the end, L holds the rows' own numbers, and U their steps."""

    L: Triangle
    U: Triangle
    step_of: Any  # the step at which a row was the pivot, or FREE
    seen: Any  # the last column that had an entry in a row
    candidates: Any  # the column's free rows; entry 0 counts them
    heap: Any  # the steps still to apply to the column; entry 0 counts them
    x: Any  # the column, dense


@part
def _push(heap: Any, step: int) -> None:
    heap[0] += 1
    at = heap[0]
    while at > 1 and heap[at // 2] > step:
        heap[at] = heap[at // 2]
        at //= 2
    heap[at] = step


@part
def _pop(heap: Any) -> int:
    least, last, at = heap[1], heap[heap[0]], 1
    heap[0] -= 1
    while 2 * at <= heap[0]:
        child = 2 * at + (2 * at < heap[0] and heap[2 * at + 1] < heap[2 * at])
        if last < heap[child]:
            break
        heap[at], at = heap[child], child
    heap[at] = last
    return least


@part
def _meet(E: Elimination, row: int, k: int) -> None:
    """Make room for an entry of column k in this row."""
    if E.seen[row] == k:
        return
    E.seen[row] = k
    put(E.x, row, 0.0)
    if E.step_of[row] == FREE:
        E.candidates[0] += 1
        E.candidates[E.candidates[0]] = row
    else:
        _push(E.heap, E.step_of[row])


@part
def _eliminate(E: Elimination, k: int) -> bool:
    """Solve with the earlier columns of L, for U above the diagonal. False if that overflows."""
    L, end, finite = E.L, E.U.indptr[k], True
    while E.heap[0] > 0:
        step = _pop(E.heap)
        value = get(E.x, L.indices[L.indptr[step]])
        if plain(value) != 0:
            for p in range(L.indptr[step] + 1, L.indptr[step + 1]):
                _meet(E, L.indices[p], k)
                put(E.x, L.indices[p], get(E.x, L.indices[p]) - get(L.data, p) * value)
            E.U.indices[end] = step
            put(E.U.data, end, value)
            end, finite = end + 1, finite and math.isfinite(plain(value))
    E.U.indices[end], E.U.indptr[k + 1] = k, end + 1
    return finite


@part
def _choose_pivot(E: Elimination, k: int, threshold: float) -> tuple[int, float]:
    """Row k if it is large enough, else the first of the largest; and the largest size."""
    best, largest, diagonal = FREE, 0.0, 0.0
    for at in range(1, E.candidates[0] + 1):
        row = E.candidates[at]
        size = abs(plain(get(E.x, row)))
        if not size < math.inf:
            return row, math.inf
        if size > largest or (size == largest and row < best):
            best, largest = row, size
        diagonal = size if row == k else diagonal
    return (k if diagonal >= threshold * largest else best), largest


@part
def _store_multipliers(E: Elimination, k: int, pivot_row: int) -> None:
    pivot, end = get(E.x, pivot_row), E.L.indptr[k] + 1
    E.L.indices[end - 1], E.step_of[pivot_row] = pivot_row, k
    put(E.L.data, end - 1, 1.0)
    put(E.U.data, E.U.indptr[k + 1] - 1, pivot)
    for at in range(1, E.candidates[0] + 1):
        row = E.candidates[at]
        multiplier = get(E.x, row) / pivot
        if row != pivot_row and plain(multiplier) != 0:
            E.L.indices[end] = row
            put(E.L.data, end, multiplier)
            end += 1
    E.L.indptr[k + 1] = end


@kernel
def factor_columns(
    first: int, stop: int, matrix: Triangle, state: Elimination, threshold: float
) -> tuple[int, int]:
    """Factor columns up to `stop`, for each of which L and U must have room for n entries.

    Returns the next column, and the reason for stopping.
    """
    B, E = pointers((matrix, state))
    for k in range(first, stop):
        E.candidates[0] = E.heap[0] = 0
        for p in range(B.indptr[k], B.indptr[k + 1]):
            _meet(E, B.indices[p], k)
            put(E.x, B.indices[p], get(B.data, p))
        if not _eliminate(E, k):
            return k, OVERFLOW
        row, largest = _choose_pivot(E, k, threshold)
        if not 0 < largest < math.inf:
            return k, ZERO_PIVOT if largest == 0 else OVERFLOW
        _store_multipliers(E, k, row)
    return stop, PAUSED
