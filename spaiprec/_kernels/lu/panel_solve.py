"""Substitution with factors held in panels, in the format of the vector."""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.panels import Panels, place_of
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import (
    gather,
    get,
    get_lanes,
    lane_sum,
    like,
    put,
    scatter,
    zero_lanes,
)
from spaiprec._runtime.parallel import pointers, shifted
from spaiprec.precision import Array


class Triangles(NamedTuple):
    """B[rows][:, columns] = lower·diag(pivots)·upperᵀ."""

    n: int
    rows: Any
    columns: Any
    panels: Panels
    lower: Any
    pivots: Any
    upper: Any


@part
def _forward(P: Panels, J: int, panel: Any, w: Any) -> None:
    width, own = P.first[J + 1] - P.first[J], shifted(w, P.first[J])
    for j in range(width):
        value = get(own, j)
        for i in range(j + 1, width):
            put(own, i, get(own, i) - like(w, get(panel, place_of(i, j, width))) * value)
    for top in range(width & -LANES, P.height[J], LANES):
        sums = zero_lanes(w)
        for j in range(width):
            sums += like(w, get_lanes(panel, top * width + j * LANES)) * get(own, j)
        at = P.rows_at[J] + top
        scatter(w, 0, P.rows, at, gather(w, 0, P.rows, at) - sums)


@part
def _backward(P: Panels, J: int, panel: Any, pivots: Any, w: Any, sums: Any) -> None:
    width, own = P.first[J + 1] - P.first[J], shifted(w, P.first[J])
    for j in range(width):
        put(sums, j * LANES, zero_lanes(w))
    for top in range(width & -LANES, P.height[J], LANES):
        known = gather(w, 0, P.rows, P.rows_at[J] + top)
        for j in range(width):
            terms = like(w, get_lanes(panel, top * width + j * LANES)) * known
            put(sums, j * LANES, get_lanes(sums, j * LANES) + terms)
    for j in range(width):
        value = get(own, j) / like(w, get(pivots, P.first[J] + j))
        put(own, j, value - lane_sum(get_lanes(sums, j * LANES)))
    for i in range(width - 1, 0, -1):
        value = get(own, i)
        for j in range(i):
            put(own, j, get(own, j) - like(w, get(panel, place_of(i, j, width))) * value)


@kernel
def solve(triangles: Triangles, b: Array, out: Array, work: Array, sums: Array) -> None:
    """out = B⁻¹·b. `work` has n + 1 entries, and `sums` as many as the widest tile."""
    T, x, y, w, sums = pointers((triangles, b, out, work, sums))
    P = T.panels
    for k in range(T.n):
        put(w, k, get(x, T.rows[k]))
    for J in range(P.total):
        _forward(P, J, shifted(T.lower, P.values_at[J]), w)
    put(w, T.n, 0.0)  # the place of all rows that a tile must leave alone
    for J in range(P.total - 1, -1, -1):
        _backward(P, J, shifted(T.upper, P.values_at[J]), T.pivots, w, sums)
    for k in range(T.n):
        put(y, T.columns[k], get(w, k))
