"""Gilbert and Peierls's sparse LU, column by column, with every operation rounded."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.compiler import kernel, part
from spaiprec._kernels.lu_solve import Triangle, subtract_column
from spaiprec._kernels.numbers import get, plain, put
from spaiprec._kernels.parallel import pointers

FREE = -1
PAUSED, ZERO_PIVOT, OVERFLOW = range(3)


class Elimination(NamedTuple):
    """Until the end, L holds the rows' own numbers, and U their steps."""

    n: int
    L: Triangle
    U: Triangle
    step_of: Any  # the step at which a row was the pivot, or FREE
    seen: Any  # the last column whose search met a row
    reached: Any  # its tail holds the rows of the current column, in the order to eliminate
    path: Any
    cursor: Any
    x: Any  # the current column, dense


@part
def _first_child(E: Elimination, row: int) -> int:
    return 0 if E.step_of[row] == FREE else E.L.indptr[E.step_of[row]] + 1


@part
def _reach(E: Elimination, root: int, k: int, top: int) -> int:
    """Put the rows that an entry in row `root` fills in front of reached[top:], depth first."""
    depth = 0
    E.path[0], E.cursor[0], E.seen[root] = root, _first_child(E, root), k
    while depth >= 0:
        row, p = E.path[depth], E.cursor[depth]
        end = 0 if E.step_of[row] == FREE else E.L.indptr[E.step_of[row] + 1]
        while p < end and E.seen[E.L.indices[p]] == k:
            p += 1
        if p < end:
            child, E.cursor[depth] = E.L.indices[p], p + 1
            depth += 1
            E.path[depth], E.cursor[depth], E.seen[child] = child, _first_child(E, child), k
        else:
            top, depth = top - 1, depth - 1
            E.reached[top] = row
    return top


@part
def _eliminate(E: Elimination, k: int, top: int) -> int:
    """Solve with the earlier columns of L. Returns where the pivot belongs in U."""
    end = E.U.indptr[k]
    for at in range(top, E.n):
        step, value = E.step_of[E.reached[at]], get(E.x, E.reached[at])
        if step != FREE and plain(value) != 0:
            subtract_column(E.L, E.L.indptr[step] + 1, E.L.indptr[step + 1], value, E.x)
            E.U.indices[end] = step
            put(E.U.data, end, value)
            end += 1
    return end


@part
def _choose_pivot(E: Elimination, k: int, top: int, threshold: float) -> tuple[int, float]:
    """Row k if it is large enough, else the largest; and the largest size, inf on overflow."""
    best, largest = FREE, 0.0
    for at in range(top, E.n):
        row = E.reached[at]
        size = abs(plain(get(E.x, row)))
        if not size < math.inf:
            return row, math.inf
        if E.step_of[row] == FREE and size > largest:
            best, largest = row, size
    keeps_diagonal = E.step_of[k] == FREE and abs(plain(get(E.x, k))) >= threshold * largest
    return (k if keeps_diagonal else best), largest


@part
def _store_multipliers(E: Elimination, k: int, top: int, pivot_row: int) -> None:
    pivot, end = get(E.x, pivot_row), E.L.indptr[k] + 1
    E.L.indices[end - 1], E.step_of[pivot_row] = pivot_row, k
    put(E.L.data, end - 1, 1.0)
    for at in range(top, E.n):
        row = E.reached[at]
        multiplier = get(E.x, row) / pivot
        if E.step_of[row] == FREE and plain(multiplier) != 0:
            E.L.indices[end] = row
            put(E.L.data, end, multiplier)
            end += 1
        put(E.x, row, 0.0)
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
        top = E.n
        for p in range(B.indptr[k], B.indptr[k + 1]):
            put(E.x, B.indices[p], get(B.data, p))
            if E.seen[B.indices[p]] != k:
                top = _reach(E, B.indices[p], k, top)
        end = _eliminate(E, k, top)
        row, largest = _choose_pivot(E, k, top, threshold)
        if not 0 < largest < math.inf:
            return k, ZERO_PIVOT if largest == 0 else OVERFLOW
        E.U.indices[end], E.U.indptr[k + 1] = k, end + 1
        put(E.U.data, end, get(E.x, row))
        _store_multipliers(E, k, top, row)
    return stop, PAUSED
