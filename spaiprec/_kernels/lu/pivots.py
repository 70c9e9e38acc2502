"""The choice of pivots, and the elimination of a small block on the diagonal of a front."""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.fronts import (
    Front,
    address_of,
    column_of,
    largest_beside,
    mirrored,
)
from spaiprec._kernels.lu.instructions import first_lanes, magnitude, minus_product
from spaiprec._runtime.compiler import part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import conj, get, get_lanes, like, plain, put
from spaiprec._runtime.parallel import shifted

WIDEST = 128  # pivots in a panel
# What a column offers: no pivot, none ever, its diagonal, another of its entries, or a 2×2 block.
REFUSED, EMPTY, DIAGONAL, OFF_DIAGONAL, PAIR = range(5)
# The scaled matrix has entries of about one. A pivot that changes none by more than this is
# harmless however small it is, and so is every pivot of a definite matrix.
_HARMLESS_CHANGE = 4.0


class Thresholds(NamedTuple):
    least: float  # of a pivot, against the largest entry beside it
    preferred: float  # the same, where a better pivot is at hand without a delay
    smallest: float  # of a pivot whose reciprocal is in range
    is_rook: bool  # a pivot must pass in its row and its column, and not just in one of them


class Pivots(NamedTuple):
    """The block diagonal D of a panel, and D⁻¹. Each array has an entry for each pivot."""

    diagonal: Any
    below: Any  # D[t + 1, t], which is zero unless a 2×2 block starts at t
    inverse: Any
    cross: Any  # D⁻¹[partner[t], t]
    partner: Any  # the other pivot of its 2×2 block, or itself


@part
def is_stable(
    pivot: float, in_column: float, in_row: float, threshold: float, is_rook: bool
) -> bool:
    beside = max(in_column, in_row) if is_rook else min(in_column, in_row)
    return pivot >= threshold * beside or in_column * in_row <= _HARMLESS_CHANGE * pivot


@part
def _diagonal(F: Front, j: int) -> Any:
    """Rounding leaves an imaginary part on the diagonal of a Hermitian front."""
    entry = get(column_of(F, 0, j), j)
    return (entry + conj(entry)) * 0.5 if F.is_hermitian else entry


@part
def _is_stable_pair(F: Front, j: int, t: int, in_j: float, in_t: float, threshold: float) -> bool:
    """Duff and Reid's test, for a block whose determinant does not cancel."""
    coupling = like(1.0, get(F.values, address_of(1, j, t)))
    scale = 1 / magnitude(coupling)
    first, second = like(1.0, _diagonal(F, j)) * scale, like(1.0, _diagonal(F, t)) * scale
    coupling = coupling * scale
    determinant = magnitude(first * second - coupling * mirrored(F, coupling))
    reach = max(magnitude(second) * in_j + in_t, in_j + magnitude(first) * in_t) * scale
    return determinant >= 0.5 and determinant >= threshold * reach


@part
def choose(
    F: Front, order: int, lowest: int, j: int, outside: Any, U: Thresholds
) -> tuple[int, int]:
    """What column j offers, and with which row from `lowest` on.

    `outside` holds, for each line from 0 to `WIDEST` − 1 and each side, the size of its entries
    beyond this front. Later lines have none.
    """
    last_side, own = F.sides - 1, min(j, WIDEST) * 2
    pivot = magnitude(_diagonal(F, j))
    near_column = near_row = largest_beside(F, order, 0, j)
    if last_side:
        near_row = largest_beside(F, order, 1, j)
    in_column, in_row = max(near_column, outside[own]), max(near_row, outside[own + last_side])
    is_usable = pivot >= U.smallest and is_stable(pivot, in_column, in_row, U.least, U.is_rook)
    if is_usable and is_stable(pivot, near_column, near_row, U.preferred, U.is_rook):
        return DIAGONAL, j
    if max(pivot, min(in_column, in_row)) < U.smallest:
        return EMPTY, j
    best, t = 0.0, j
    for i in range(lowest, order):
        size = magnitude(get(F.values, address_of(F.sides, i, j)))
        if i != j and size >= best:
            best, t = size, i
    if best > pivot and best >= U.smallest:
        partner_at = min(t, WIDEST) * 2 + last_side
        in_partner = max(largest_beside(F, order, last_side, t), outside[partner_at])
        if last_side:
            in_partner = max(in_partner, magnitude(_diagonal(F, t))) if U.is_rook else 0.0
            if best >= U.least * max(in_column, in_partner):
                return OFF_DIAGONAL, t
        elif _is_stable_pair(F, j, t, in_column, in_partner, U.least):
            return PAIR, t
    return (DIAGONAL if is_usable else REFUSED), j


@part
def move_of(number: int, offer: int, j: int, t: int, last: int) -> tuple[int, int, bool]:
    """The first or the second exchange of lines that brings a pivot to the end."""
    if number == 0:
        return j, last, False
    t = j if t == last else t
    if offer == PAIR:
        return t, last - 1, False
    return (t if offer == OFF_DIAGONAL else last), last, True


@part
def invert(F: Front, last: int, count: int, D: Pivots, t: int) -> None:
    """Record the last `count` lines of F as pivot t, or as t and t + 1."""
    for c in range(count):
        put(D.diagonal, t + c, _diagonal(F, last - c))
        put(D.below, t + c, 0.0)
        D.partner[t + c] = t + count - 1 - c
    first = like(1.0, get(D.diagonal, t))
    if count == 1:
        put(D.inverse, t, 1.0 / first)
        return
    put(D.below, t, get(column_of(F, 0, last), last - 1))
    put(column_of(F, 0, last), last - 1, 0.0)
    scale = 1 / magnitude(get(D.below, t))  # first, or the determinant could underflow
    below = like(1.0, get(D.below, t)) * scale
    first, second = first * scale, like(1.0, get(D.diagonal, t + 1)) * scale
    above = mirrored(F, below)
    factor = plain(scale / (first * second - below * above))
    put(D.inverse, t, second * factor)
    put(D.inverse, t + 1, first * factor)
    put(D.cross, t, below * -factor)
    put(D.cross, t + 1, above * -factor)


@part
def divided(entries: Any, own_at: int, partner_at: int, D: Pivots, t: int) -> Any:
    """A tile's multipliers for pivot t, from its entries in that column and in the partner's."""
    own, inverse = get_lanes(entries, own_at), get(D.inverse, t)
    quotient = own * inverse
    if D.partner[t] != t:
        return quotient + get_lanes(entries, partner_at) * get(D.cross, t)
    # One correction makes x/x exactly one, so that equal rows cancel.
    return quotient + minus_product(own, quotient, get(D.diagonal, t)) * inverse


@part
def eliminate(F: Front, last: int, count: int, D: Pivots, t: int, saved: Any) -> None:
    """Turn the last `count` lines into multipliers, and update the rest. `saved` is scratch."""
    rest = last + 1 - count
    for side in range(F.sides):
        for c in range(count):
            column, copy = column_of(F, side, last - c), shifted(saved, (2 * side + c) * WIDEST)
            for top in range(0, rest, LANES):
                put(copy, top, first_lanes(get_lanes(column, top), rest - top))
    for side in range(F.sides):
        for c in range(count):
            column, copy = column_of(F, side, last - c), shifted(saved, 2 * side * WIDEST)
            for top in range(0, rest, LANES):
                put(column, top, divided(copy, c * WIDEST + top, (1 - c) * WIDEST + top, D, t + c))
            other = shifted(saved, (2 * (F.sides - 1 - side) + c) * WIDEST)
            for j in range(rest):
                target, factor = column_of(F, side, j), mirrored(F, get(other, j))
                for top in range(0, j + 1, LANES):
                    old = get_lanes(target, top)
                    put(target, top, minus_product(old, get_lanes(column, top), factor))
