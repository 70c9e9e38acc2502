"""The dense matrix in which a node of the tree is eliminated, and how its lines are exchanged.

A front is numbered backwards: its first pivot is its last line. What remains after an elimination
is then a leading submatrix, which lies aligned at the start of the same memory.

It is held as one or two triangular *sides*. Column j of side 0 holds F[i, j] for i ≤ j, which
becomes a column of L. Column j of side 1 holds F[j, i] for i < j, which becomes a row of U. A
symmetric or Hermitian front has side 0 only. Columns are padded to whole tiles, and what lies below
the diagonal means nothing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.instructions import first_lanes, larger_parts, magnitude
from spaiprec._runtime.compiler import part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import conj, get, get_lanes, put, zero_lanes
from spaiprec._runtime.parallel import shifted


class Front(NamedTuple):
    values: Any
    sides: int
    is_hermitian: bool


@part
def front_size(sides: int, order: int) -> int:
    tiles = (order + LANES - 1) // LANES
    return sides * (LANES * LANES // 2) * tiles * (tiles + 1)


@part
def height_of(j: int) -> int:
    return (j | (LANES - 1)) + 1


@part
def place_of(sides: int, side: int, j: int) -> int:
    height, lane = height_of(j), j & (LANES - 1)
    return sides * ((height * (height - LANES) >> 1) + lane * height) + side * height


@part
def column_of(F: Front, side: int, j: int) -> Any:
    return shifted(F.values, place_of(F.sides, side, j))


@part
def address_of(sides: int, i: int, j: int) -> int:
    """Where F[i, j] lies, or in a front of one side its mirror image."""
    return place_of(sides, int(i > j) * (sides - 1), max(i, j)) + min(i, j)


@part
def mirrored(F: Front, x: Any) -> Any:
    return conj(x) if F.is_hermitian else x


@part
def largest_of(column: Any, count: int) -> float:
    largest = zero_lanes(column)
    for top in range(0, count, LANES):
        largest = larger_parts(largest, first_lanes(get_lanes(column, top), count - top))
    return magnitude(largest)


@part
def largest_beside(F: Front, order: int, side: int, j: int) -> float:
    """The largest entry off the diagonal in column j, or for side 1 in row j."""
    largest = largest_of(column_of(F, side, j), j)
    for i in range(j + 1, order):
        largest = max(largest, magnitude(get(column_of(F, F.sides - 1 - side, i), j)))
    return largest


@part
def exchange(values: Any, a: int, b: int) -> None:
    values[a], values[b] = values[b], values[a]


@part
def exchange_lines(F: Front, order: int, a: int, b: int, rows_only: bool) -> None:
    """Exchange rows a < b, and unless `rows_only` those columns too."""
    left, right = place_of(F.sides, 0, a), place_of(F.sides, 0, b)
    if rows_only:
        for t in range(order):
            exchange(F.values, address_of(2, a, t), address_of(2, b, t))
        return
    for side in range(F.sides):
        first, second = place_of(F.sides, side, a), place_of(F.sides, side, b)
        for t in range(a):
            exchange(F.values, first + t, second + t)
        for t in range(a + 1, b):
            across = place_of(F.sides, F.sides - 1 - side, t) + a
            moved = mirrored(F, get(F.values, across))
            put(F.values, across, mirrored(F, get(F.values, second + t)))
            put(F.values, second + t, moved)
        for t in range(b + 1, order):
            exchange(column_of(F, side, t), a, b)
    exchange(F.values, left + a, right + b)
    exchange(F.values, right + a, address_of(F.sides, b, a))
    put(F.values, right + a, mirrored(F, get(F.values, right + a)))
