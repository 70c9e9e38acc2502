"""Triangular solves that work in the format of the vector, whatever that of the factors."""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.numbers import get, like, put
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array


class Triangle(NamedTuple):
    """A factor by columns. The diagonal is first in a column of L, and last in a column of U."""

    indptr: Any
    indices: Any
    data: Any


class Factors(NamedTuple):
    """B[rows][:, columns] = L·U, where L has a unit diagonal."""

    n: int
    rows: Any
    columns: Any
    L: Triangle
    U: Triangle


@part
def _subtract_column(T: Triangle, begin: int, end: int, multiple: Any, w: Any) -> None:
    for p in range(begin, end):
        i = T.indices[p]
        put(w, i, get(w, i) - like(w, get(T.data, p)) * multiple)


@part
def _minus_product(T: Triangle, begin: int, end: int, total: Any, w: Any) -> Any:
    for p in range(begin, end):
        total -= like(w, get(T.data, p)) * get(w, T.indices[p])
    return total


@kernel
def solve(factors: Factors, b: Array, out: Array, work: Array, before: float, after: float) -> None:
    """out = after·B⁻¹·(before·b)."""
    F, x, y, w = pointers((factors, b, out, work))
    for k in range(F.n):
        put(w, k, get(x, F.rows[k]) * before)
    for k in range(F.n):
        _subtract_column(F.L, F.L.indptr[k] + 1, F.L.indptr[k + 1], get(w, k), w)
    for k in range(F.n - 1, -1, -1):
        last = F.U.indptr[k + 1] - 1
        value = get(w, k) / like(w, get(F.U.data, last))
        _subtract_column(F.U, F.U.indptr[k], last, value, w)
        put(y, F.columns[k], value * after)


@kernel
def solve_transposed(
    factors: Factors, b: Array, out: Array, work: Array, before: float, after: float
) -> None:
    """out = after·B⁻ᵀ·(before·b)."""
    F, x, y, w = pointers((factors, b, out, work))
    for k in range(F.n):
        last = F.U.indptr[k + 1] - 1
        value = _minus_product(F.U, F.U.indptr[k], last, get(x, F.columns[k]) * before, w)
        put(w, k, value / like(w, get(F.U.data, last)))
    for k in range(F.n - 1, -1, -1):
        value = _minus_product(F.L, F.L.indptr[k] + 1, F.L.indptr[k + 1], get(w, k), w)
        put(w, k, value)
        put(y, F.rows[k], value * after)
