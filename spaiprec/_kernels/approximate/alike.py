"""SPAI rows that have the same shape, as on a grid, fitted together: one row a lane.

Row k is *alike* row k − 1 when its pattern, and every row of A in that pattern, is the one before
shifted by one. Their least squares problems then differ in the values alone. A row that misses ε
or comes close to losing rank is left to the general kernel.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.approximate.least_squares import ABSENT, clear, grow_shadow
from spaiprec._kernels.approximate.narrowing import narrow_row
from spaiprec._kernels.approximate.spai import FITTED, Rows
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, LANES, Scaled
from spaiprec._runtime.numbers import (
    abs2,
    conj,
    gather,
    get,
    get_lanes,
    like,
    phase,
    put,
    sqrt,
    zero_lanes,
)
from spaiprec._runtime.parallel import pointers, run, shifted, task
from spaiprec.precision import Array

WIDTH = 32  # the longest pattern, and the longest row of A, that is handled here
HEIGHT = WIDTH * WIDTH + 1


class Lanes(NamedTuple):
    """The workspace. From `columns` on, an entry is LANES numbers: one of each row."""

    roundoff: float
    safe_square: float
    slot: Any
    shadow: Any
    extent: Any  # the size of the shadow after each column
    picks: Any  # the offset of each lane, for a gather
    columns: Any  # e_k, then Ā; overwritten by Qᴴe_k, then R and the reflectors
    residual: Any
    entries: Any  # of Ā, in double
    exact_residual: Any
    stored: Any  # the solution, in the storage format
    verdicts: Any  # the risk of lost rank, ‖s‖ in u_f, and ‖s‖ in double


@part
def _shifted_block(start: int, stop: int, indptr: Any, indices: Any, shifts: Any) -> None:
    for row in range(max(start, 1), stop):
        length = indptr[row + 1] - indptr[row]
        same = length == indptr[row] - indptr[row - 1] and length <= WIDTH
        if same:
            for p in range(indptr[row], indptr[row + 1]):
                same &= indices[p] == indices[p - length] + 1
        shifts[row] = same


@kernel
def find_shifted(team: Array, indptr: Array, indices: Array, shifts: Array) -> None:
    """Mark each row whose pattern is that of the row before, shifted by one."""
    run(team, task(_shifted_block, (indptr, indices, shifts)), len(shifts), BLOCK)


@part
def _run_length(k: int, stop: int, rows: Rows, shifts: Any, pattern_shifts: Any) -> int:
    for row in range(k + 1, min(stop, k + LANES)):
        same = pattern_shifts[row]
        for p in range(rows.indptr[row], rows.indptr[row + 1]):
            same &= shifts[rows.indices[p]]
        if not same:
            return row - k
    return min(stop - k, LANES)


@part
def _spread(values: Any, first: int, stride: int, lanes: int, picks: Any) -> Any:
    """values[first + stride·lane], the last of `lanes` repeated to fill the vector."""
    for lane in range(LANES):
        picks[lane] = stride * min(lane, lanes - 1)
    return gather(values, first, picks, 0)


@part
def _scale(d: Any, first: int, lanes: int, picks: Any) -> Any:
    if d.mask:
        return _spread(d.values, first, 1, lanes, picks)
    return zero_lanes(d.values) + get(d.values, 0)


@part
def _load(A: Scaled, L: Lanes, pattern: Any, count: int, size: int, lanes: int) -> None:
    clear(L.columns, 0, LANES * size * (count + 1))
    put(L.columns, 0, zero_lanes(L.columns) + 1.0)
    at = 0
    for j in range(count):
        begin, end = A.indptr[pattern[j]], A.indptr[pattern[j] + 1]
        left = _scale(A.left, pattern[j], lanes, L.picks)
        for p in range(begin, end):
            entry = _spread(A.data, p, end - begin, lanes, L.picks) * left
            entry = entry * _scale(A.right, A.indices[p], lanes, L.picks)
            put(L.entries, at, entry)
            put(L.columns, LANES * ((j + 1) * size + L.slot[A.indices[p]]), entry)
            at += LANES


@part
def factorise(L: Lanes, count: int, size: int) -> None:
    """Householder QR, applied to e_k as well. Column j has no entry past its extent."""
    risk = zero_lanes(L.verdicts)
    for j in range(count):
        v, top, end = shifted(L.columns, LANES * size * (j + 1)), LANES * j, LANES * L.extent[j]
        above = squares = abs2(zero_lanes(v))
        for i in range(0, top, LANES):
            above += abs2(get_lanes(v, i))
        for i in range(top, end, LANES):
            squares += abs2(get_lanes(v, i))
        risk += (like(risk, above) * (16 * L.roundoff) + L.safe_square) / like(risk, squares)
        length, direction = sqrt(squares), phase(get_lanes(v, top))
        pivot = get_lanes(v, top) + direction * length
        tau, inverse = conj(direction) * pivot / length, 1.0 / pivot
        put(v, top, 0.0 - direction * length)
        for i in range(top + LANES, end, LANES):
            put(v, i, get_lanes(v, i) * inverse)
        for other in range(j + 2, count + 2):
            x = shifted(L.columns, LANES * size * (other if other <= count else 0))
            weight = get_lanes(x, top)
            for i in range(top + LANES, end, LANES):
                weight += conj(get_lanes(v, i)) * get_lanes(x, i)
            weight = weight * tau
            put(x, top, get_lanes(x, top) - weight)
            for i in range(top + LANES, end, LANES):
                put(x, i, get_lanes(x, i) - weight * get_lanes(v, i))
    put(L.verdicts, 0, risk)


@part
def back_substitute(L: Lanes, count: int, size: int) -> None:
    for j in range(count - 1, -1, -1):
        column = shifted(L.columns, LANES * size * (j + 1))
        m = get_lanes(L.columns, LANES * j) / get_lanes(column, LANES * j)
        put(L.columns, LANES * j, m)
        put(L.stored, LANES * j, m)
        for i in range(0, LANES * j, LANES):
            put(L.columns, i, get_lanes(L.columns, i) - m * get_lanes(column, i))


@part
def _residual_norm(A: Scaled, L: Lanes, pattern: Any, count: int, size: int, m: Any, s: Any) -> Any:
    """‖Ā·m − e_k‖₂, in the precision of s."""
    clear(s, 0, LANES * size)
    at = 0
    for j in range(count):
        weight = like(s, get_lanes(m, LANES * j))
        for p in range(A.indptr[pattern[j]], A.indptr[pattern[j] + 1]):
            i = LANES * L.slot[A.indices[p]]
            put(s, i, get_lanes(s, i) + weight * like(s, get_lanes(L.entries, at)))
            at += LANES
    squares = abs2(get_lanes(s, 0) - 1.0)
    for i in range(LANES, LANES * size, LANES):
        squares += abs2(get_lanes(s, i))
    return sqrt(squares)


@kernel
def fit_alike(
    start: int, stop: int, matrix: Scaled, eps: float, workspace: Lanes, known: Rows, shifts: Any
) -> None:
    """Fit the rows from start to stop that come in runs, and mark those that meet `eps`.

    `shifts` holds the results of `find_shifted` for A and for the pattern.
    """
    A, L, rows, (matrix_shifts, pattern_shifts) = pointers((matrix, workspace, known, shifts))
    k = start
    while k < stop:
        lanes = _run_length(k, stop, rows, matrix_shifts, pattern_shifts)
        pattern, count = shifted(rows.indices, rows.indptr[k]), rows.indptr[k + 1] - rows.indptr[k]
        if lanes > 1:
            L.shadow[0], L.slot[k], size = k, 0, 1
            for j in range(count):
                size = grow_shadow(A, pattern[j], L.slot, L.shadow, size)
                L.extent[j] = size
            if count <= size:
                _load(A, L, pattern, count, size, lanes)
                factorise(L, count, size)
                back_substitute(L, count, size)
                for lane in range(lanes):
                    own = shifted(pattern, lane * count)
                    narrow_row(rows.narrowing, own, shifted(L.stored, lane), LANES, count)
                shape = (A, L, pattern, count, size)
                put(L.verdicts, LANES, _residual_norm(*shape, L.columns, L.residual))
                put(L.verdicts, 2 * LANES, _residual_norm(*shape, L.stored, L.exact_residual))
                _record(k, lanes, count, eps, L, rows)
            for i in range(size):
                L.slot[L.shadow[i]] = ABSENT
        k += lanes


@part
def _record(k: int, lanes: int, count: int, eps: float, L: Lanes, rows: Rows) -> None:
    for lane in range(lanes):
        exact = L.verdicts[2 * LANES + lane]
        if L.verdicts[lane] < 1 and L.verdicts[LANES + lane] <= eps and exact < math.inf:
            rows.flags[k + lane], rows.residual_norms[k + lane] = FITTED, exact
            for j in range(count):
                put(rows.fitted, rows.indptr[k + lane] + j, get(L.stored, LANES * j + lane))
