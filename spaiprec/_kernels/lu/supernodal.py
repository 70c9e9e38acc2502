"""A left-looking supernodal L·D·U, with every pivot on the diagonal.

A panel takes its entries of A, subtracts the updates of earlier panels, and is then eliminated.
L and Uᵀ are the two *sides*, and each goes through the same steps with coefficients from the other.
A symmetric matrix has one side, which is its own other.

Each entry gets its terms in a fixed order, so the factors do not depend on the number of threads.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.panels import WIDEST, Panels, Updates, place_of
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES, Csr
from spaiprec._runtime.numbers import abs2, get, get_lanes, lane_sum, plain, put, zero_lanes
from spaiprec._runtime.parallel import run, shifted, task
from spaiprec.precision import Array

_GROUP = 4  # columns of an update that are summed in registers at once
_SQUARE = WIDEST * WIDEST
# A thread's scratch holds a square of coefficients for each side, and then the sums of one group.
SCRATCH = 2 * _SQUARE + _GROUP * LANES
PLACES = WIDEST + LANES  # and, as integers, the places of an update's columns and of a tile's rows
_SHARED_FROM = 4 * LANES  # rows of a panel, for each thread that works on it


class Factoring(NamedTuple):
    n: int
    panels: Panels
    updates: Updates
    order: Any
    step: Any
    lines: tuple[Csr, Csr]  # the columns of A, and its rows
    sides: int
    stride: int  # from one side's values to the other's
    values: Any
    pivots: Any
    floor: Any  # one number: adding and subtracting it rounds away what would turn subnormal
    most_squares: float  # of the multipliers in a tile
    stop: Any  # one flag: the growth was too large, or the caller has left
    scratch: Any
    places: Any
    position: Any  # n for each thread: where a row lies in the present panel


@part
def _assemble(F: Factoring, J: int, position: Any) -> None:
    P = F.panels
    first, width = P.first[J], P.first[J + 1] - P.first[J]
    for r in range(P.height[J]):
        position[first + r if r < width else P.rows[P.rows_at[J] + r]] = r
    for side in range(F.sides):
        A, panel = F.lines[side], shifted(F.values, side * F.stride + P.values_at[J])
        for column in range(width):
            line = F.order[first + column]
            for p in range(A.indptr[line], A.indptr[line + 1]):
                row = F.step[A.indices[p]]
                if row >= first + column:
                    put(panel, place_of(position[row], column, width), get(A.data, p))


@part
def _sum_group(tile: Any, coefficients: Any, width: int, sums: Any) -> None:
    """The product of a tile with four columns of coefficients. Nearly all flops are here."""
    a = b = c = d = zero_lanes(tile)
    for k in range(width):
        column = get_lanes(tile, k * LANES)
        a += column * get(coefficients, k)
        b += column * get(coefficients, k + WIDEST)
        c += column * get(coefficients, k + 2 * WIDEST)
        d += column * get(coefficients, k + 3 * WIDEST)
    put(sums, 0, a)
    put(sums, LANES, b)
    put(sums, 2 * LANES, c)
    put(sums, 3 * LANES, d)


@part
def _subtract_update(
    F: Factoring, J: int, u: int, side: int, low: int, high: int, position: Any, thread: int
) -> None:
    """Subtract from panel J what the source's rows from `low` to `high` add to one side."""
    P, K, begin = F.panels, F.updates.source[u], F.updates.begin[u]
    width, depth = P.first[J + 1] - P.first[J], P.first[K + 1] - P.first[K]
    count, rows = F.updates.end[u] - begin, shifted(P.rows, P.rows_at[K])
    target = shifted(F.values, side * F.stride + P.values_at[J])
    source = shifted(F.values, side * F.stride + P.values_at[K])
    other = shifted(F.values, (1 - side) * F.stride + P.values_at[K])
    coefficients, columns = shifted(F.scratch, thread * SCRATCH), shifted(F.places, thread * PLACES)
    sums, lanes = shifted(coefficients, 2 * _SQUARE), shifted(columns, WIDEST)

    for c in range(count):
        columns[c] = (rows[begin + c] - P.first[J]) * LANES
        line = shifted(other, place_of(begin + c, 0, depth))
        for k in range(depth):
            put(coefficients, c * WIDEST + k, get(line, k * LANES) * get(F.pivots, P.first[K] + k))

    for top in range(low & -LANES, high, LANES):
        first_lane, end_lane = max(low - top, 0), min(high - top, LANES)
        for lane in range(first_lane, end_lane):
            lanes[lane] = place_of(position[rows[top + lane]], 0, width)
        is_whole = end_lane - first_lane == LANES and lanes[LANES - 1] - lanes[0] == LANES - 1
        tile = shifted(source, top * depth)
        for group in range(0, count, _GROUP):
            _sum_group(tile, shifted(coefficients, group * WIDEST), depth, sums)
            for c in range(min(_GROUP, count - group)):
                column, terms = shifted(target, columns[group + c]), shifted(sums, c * LANES)
                if is_whole:
                    put(column, lanes[0], get_lanes(column, lanes[0]) - get_lanes(terms, 0))
                else:
                    for lane in range(first_lane, end_lane):
                        put(column, lanes[lane], get(column, lanes[lane]) - get(terms, lane))


@part
def _first_at(rows: Any, low: int, high: int, position: Any, wanted: int) -> int:
    """The first of a source's rows that lies at or below this position of the present panel."""
    while low < high:
        middle = (low + high) >> 1
        if position[rows[middle]] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@part
def _update_rows(start: int, stop: int, F: Factoring, J: int, grain: int, owner: int) -> None:
    """Apply all updates to the panel's rows from `start` to `stop`."""
    P, position = F.panels, shifted(F.position, owner * F.n)
    for u in range(F.updates.starts[J], F.updates.starts[J + 1]):
        K = F.updates.source[u]
        low, high, rows = F.updates.begin[u], P.height[K], shifted(P.rows, P.rows_at[K])
        if start > 0:
            low = _first_at(rows, low, high, position, start)
        if stop < P.height[J]:
            high = _first_at(rows, low, high, position, stop)
        for side in range(F.sides if low < high else 0):
            _subtract_update(F, J, u, side, low, high, position, owner + start // grain)


@part
def _reduced(tile: Any, j: int, coefficients: Any) -> Any:
    """Column j of a tile, less its products with the columns before it."""
    even, odd = get_lanes(tile, j * LANES), zero_lanes(tile)  # two sums hide each other's delay
    for k in range(0, j - 1, 2):
        even -= get_lanes(tile, k * LANES) * get(coefficients, k)
        odd -= get_lanes(tile, (k + 1) * LANES) * get(coefficients, k + 1)
    if j & 1:
        even -= get_lanes(tile, (j - 1) * LANES) * get(coefficients, j - 1)
    return even + odd


@part
def _multipliers(F: Factoring, column: Any, reciprocal: Any) -> Any:
    return (column * reciprocal + get(F.floor, 0)) - get(F.floor, 0)


@part
def _eliminate_head(F: Factoring, J: int, owner: int) -> None:
    """Find the pivots, in the tiles that hold the panel's own columns.

    Row j of each side's square of coefficients gets those of column j, and then 1 / pivot.
    """
    P, squares = F.panels, shifted(F.scratch, owner * SCRATCH)
    first, width = P.first[J], P.first[J + 1] - P.first[J]
    for j in range(width):
        for side in range(F.sides):
            panel = shifted(F.values, side * F.stride + P.values_at[J])
            other = shifted(F.values, (1 - side) * F.stride + P.values_at[J])
            coefficients = shifted(squares, side * _SQUARE + j * WIDEST)
            for k in range(j):
                put(coefficients, k, get(other, place_of(j, k, width)) * get(F.pivots, first + k))
            for top in range(j & -LANES, width, LANES):
                tile = shifted(panel, top * width)
                put(tile, j * LANES, _reduced(tile, j, coefficients))
            if side == 0:
                put(F.pivots, first + j, get(panel, place_of(j, j, width)))
            put(coefficients, j, 1.0 / get(F.pivots, first + j))
            for row in range(j + 1):
                put(panel, place_of(row, j, width), 0.0)
            for top in range(j & -LANES, width, LANES):
                at = place_of(top, j, width)
                put(panel, at, _multipliers(F, get_lanes(panel, at), get(coefficients, j)))


@part
def _eliminate_rows(start: int, stop: int, F: Factoring, J: int, owner: int) -> None:
    """Finish the tiles below the head, and check the growth in all."""
    P = F.panels
    width = P.first[J + 1] - P.first[J]
    for side in range(F.sides):
        square = shifted(F.scratch, owner * SCRATCH + side * _SQUARE)
        for top in range(start, stop, LANES):
            tile = shifted(F.values, side * F.stride + P.values_at[J] + top * width)
            squares = abs2(zero_lanes(tile))
            for j in range(width):
                if top >= width:
                    coefficients = shifted(square, j * WIDEST)
                    column = _reduced(tile, j, coefficients)
                    put(tile, j * LANES, _multipliers(F, column, get(coefficients, j)))
                squares += abs2(get_lanes(tile, j * LANES))
            if not plain(lane_sum(squares)) <= F.most_squares:  # a zero pivot gives NaN
                F.stop[0] = 1


@part
def _factor_list(
    owner: int, _: int, F: Factoring, listed: Any, ends: Any, team: Any, threads: int
) -> None:
    for at in range(ends[owner], ends[owner + 1]):
        if F.stop[0]:
            return
        J = listed[at]
        height = F.panels.height[J]
        grain = max(_SHARED_FROM, -(-height // (threads * LANES)) * LANES)
        _assemble(F, J, shifted(F.position, owner * F.n))
        run(team, task(_update_rows, (F, J, grain, owner)), height, grain)
        _eliminate_head(F, J, owner)
        run(team, task(_eliminate_rows, (F, J, owner)), height, grain)


@kernel
def factor_panels(
    across: Array, within: Array, threads: int, factoring: Factoring, listed: Array, ends: Array
) -> None:
    """Factor lists of panels, each in its order. List i is listed[ends[i]:ends[i + 1]].

    Either the team `across` takes independent lists, or the `threads` of the team `within` share
    the rows of each panel of one list. The other team must be of one thread.
    """
    run(across, task(_factor_list, (factoring, listed, ends, within, threads)), len(ends) - 1, 1)
