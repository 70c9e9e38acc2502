"""The steps of GMRES that work on the basis and on the Hessenberg matrix, all in u_g.

The basis has one vector a row. Row j of `H` is column j of the Hessenberg matrix.
"""

from __future__ import annotations

from typing import Any

from spaiprec._kernels.operators.vectors import dot_block, total
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, LANES
from spaiprec._runtime.numbers import (
    abs2,
    conj,
    get,
    get_lanes,
    lane_sum,
    like,
    plain,
    put,
    sqrt,
    zero_lanes,
)
from spaiprec._runtime.parallel import pointers, run, shifted, task
from spaiprec.precision import Array


@part
def _project_block(
    start: int, stop: int, w: Any, v: Any, h: Any, following: Any, sums: Any
) -> None:
    """w −= h·v, and in the same pass the product of w with the following vector."""
    partial = zero_lanes(w)
    for i in range(start, stop, LANES):
        rest = get_lanes(w, i) - h * get_lanes(v, i)
        put(w, i, rest)
        partial += conj(get_lanes(following, i)) * rest
    put(sums, start // BLOCK, lane_sum(partial))


@kernel
def orthogonalise(team: Array, basis: Array, j: int, H: Array, scratch: Array) -> float:
    """Modified Gram-Schmidt of vector j + 1 against those before it. Returns its squared norm."""
    V, sums, n = pointers(basis), pointers(scratch), basis.shape[1]
    w, column = shifted(V, (j + 1) * n), shifted(pointers(H), j * H.shape[1])
    run(team, task(dot_block, (V, w, sums)), n, BLOCK)
    for k in range(j + 1):
        h, v = total(sums, n), shifted(V, k * n)
        put(column, k, h)
        run(team, task(_project_block, (w, v, h, shifted(v, n), sums)), n, BLOCK)
    return plain(total(sums, n)).real


@part
def _divide_block(start: int, stop: int, v: Any, length: Any) -> None:
    for i in range(start, stop, LANES):
        put(v, i, get_lanes(v, i) / length)


@kernel
def normalise(team: Array, v: Array, squares: float) -> float:
    """Divide v by the root of `squares`, and return that root."""
    length = sqrt(like(v, squares))
    run(team, task(_divide_block, (v, length)), len(v), BLOCK)
    return plain(length)


@kernel
def rotate(
    H: Array, j: int, below: float, rotations: Array, g: Array, roundoff: float
) -> tuple[float, bool, bool]:
    """Bring column j, whose last entry is `below`, to triangular form by Givens rotations.

    Returns the relative residual, whether the Krylov space is exhausted, and whether the column
    is of use: it is not if it adds no rank, or is not finite.
    """
    h, G = shifted(pointers(H), j * H.shape[1]), pointers(rotations)
    put(h, j + 1, below)
    size = 0.0
    for k in range(j + 2):
        size += plain(abs2(like(size, get(h, k))))
    negligible = 2 * roundoff * size**0.5
    for k in range(j):
        c, s, upper, lower = get(G, 2 * k), get(G, 2 * k + 1), get(h, k), get(h, k + 1)
        put(h, k, conj(c) * upper + conj(s) * lower)
        put(h, k + 1, c * lower - s * upper)
    # Scale first: the squares leave the range in half.
    unit = max(abs(plain(get(h, j))), below)
    upper, lower = get(h, j) / unit, get(h, j + 1) / unit
    length = sqrt(abs2(upper) + abs2(lower))
    if not plain(length) * unit > negligible:
        return abs(plain(get(g, j))), True, False
    c, s = upper / length, lower / length
    put(G, 2 * j, c)
    put(G, 2 * j + 1, s)
    put(h, j, length * unit)
    put(g, j + 1, 0.0 - s * get(g, j))
    put(g, j, conj(c) * get(g, j))
    return abs(plain(get(g, j + 1))), below <= negligible, True


@part
def _combine_block(start: int, stop: int, V: Any, n: int, y: Any, count: int, out: Any) -> None:
    for i in range(start, stop, LANES):
        put(out, i, zero_lanes(out))
    for k in range(count):
        for i in range(start, stop, LANES):
            put(out, i, get_lanes(out, i) + get(y, k) * get_lanes(V, k * n + i))


@kernel
def combine(team: Array, basis: Array, H: Array, g: Array, count: int, out: Array) -> None:
    """Solve the triangular system for y, in place of g, and set out = Σ y_k·basis[k]."""
    for j in range(count - 1, -1, -1):
        h = shifted(pointers(H), j * H.shape[1])
        y = get(g, j) / get(h, j)
        put(g, j, y)
        for k in range(j):
            put(g, k, get(g, k) - y * get(h, k))
    run(team, task(_combine_block, (basis, len(out), g, count, out)), len(out), BLOCK)
