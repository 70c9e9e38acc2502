"""The elimination of a front's fully summed lines, one panel after another.

Pivots are chosen within a copy of a small diagonal block. The rows beyond it then follow at the
speed of a matrix product, on all threads, and show afterwards which pivots were stable: those are
kept (Duff, Hogg and Lopez, SIAM J. Sci. Comput. 42, 2020). After a failure, all the fully summed
lines are searched. Those that offer no pivot are left for the parent.

A panel of p pivots with r rows beyond them has a stretch of memory for each side. It holds the
tiles of those rows, the last one unpadded, and then the strict triangle, column by column.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.fronts import (
    Front,
    column_of,
    exchange,
    exchange_lines,
    front_size,
    height_of,
    largest_of,
    mirrored,
)
from spaiprec._kernels.lu.heap import (
    NONE,
    SINGULAR,
    WORK_DONE,
    Heap,
    borrow,
    give_back,
    give_up,
    is_running,
    keep_factors,
    new_words,
    room_for_factors,
    whole_lanes,
)
from spaiprec._kernels.lu.instructions import (
    FLUSH_TO_ZERO,
    first_lanes,
    flush_subnormals,
    larger_parts,
    magnitude,
    minus_product,
    on_stack,
    pass_columns,
    subtract_product,
)
from spaiprec._kernels.lu.pivots import (
    DIAGONAL,
    EMPTY,
    PAIR,
    REFUSED,
    WIDEST,
    Pivots,
    Thresholds,
    choose,
    divided,
    eliminate,
    invert,
    is_stable,
    move_of,
)
from spaiprec._kernels.lu.tree import side_size
from spaiprec._runtime.compiler import part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import get, get_lanes, put, zero_lanes
from spaiprec._runtime.parallel import run, shifted, task

# The record of a panel: the next of its front, where its values lie, its pivots and the rows
# beyond them. A row's and a column's label then follow for each fully summed line.
NEXT, VALUES_AT, PIVOTS, BEYOND, LABELS = range(5)

# A wider panel reads the front less often, but its diagonal block is eliminated by one thread.
_WIDTHS = (32, 64, WIDEST)
_WIDER_FROM = (192, 1200)  # lines of the front
_SHARED_FROM = 96  # lines; a smaller front is done before another thread has fetched it
# The test after the event has a share of the threshold, lest rounding undo the block's own test.
_SLACK = 0.5
_SIZES = 2 * WIDEST + 2
_LISTS = 8 * WIDEST  # four for D and D⁻¹, and four for copies of a pivot's lines
_LARGEST_SPAN = 256  # rows of a panel that stay in the second cache


class Crew(NamedTuple):
    """The threads that share one front."""

    board: Any  # the team's
    alone: Any  # and that of a thread by itself
    threads: int


class Results(NamedTuple):
    """D, by the label of each pivot's column, and the largest change that a pivot made."""

    values: Any
    diagonal: Any
    below: Any
    growth: Any


class Panel(NamedTuple):
    width: int
    beyond: int
    multipliers: Any  # the panel in the factors
    stride: int  # from one side of those to the other
    products: Any  # the tiles of L·D for each side, padded to `room` columns
    room: int


class Sizes(NamedTuple):
    """The largest multipliers, lane by lane, for each share of the rows, side and pivot."""

    values: Any
    shares: int
    room: int


@part
def _product_tile(P: Panel, side: int, top: int) -> Any:
    return shifted(P.products, (side * whole_lanes(P.beyond) + top) * P.room)


@part
def _solve_tile(F: Front, P: Panel, side: int, top: int, triangle: Any) -> None:
    """One tile of L·D, from the front and the unit triangle of the other side."""
    tile, group = _product_tile(P, side, top), pass_columns(F.values)
    for first in range(0, P.width, group):
        end = min(first + group, P.width)
        for t in range(first, end):
            entries = get_lanes(column_of(F, side, P.beyond + P.width - 1 - t), top)
            put(tile, t * LANES, first_lanes(entries, P.beyond - top))
        rows = shifted(triangle, (first & -LANES) * P.room + (first & (LANES - 1)))
        if first > 0:
            target = shifted(tile, first * LANES)
            subtract_product(target, LANES, tile, LANES, rows, LANES, 1, first, end - first)
        for t in range(first + 1, end):
            total = get_lanes(tile, t * LANES)
            for k in range(first, t):
                factor = get(rows, k * LANES + t - first)
                total = minus_product(total, get_lanes(tile, k * LANES), factor)
            put(tile, t * LANES, total)


@part
def _solve_rows(
    share: int, _: int, F: Front, P: Panel, D: Pivots, triangles: Any, largest: Sizes
) -> None:
    """The multipliers of one share of the rows, and in `largest` their size in each column."""
    setting, tiles = flush_subnormals(FLUSH_TO_ZERO), whole_lanes(P.beyond) // LANES
    for side in range(F.sides):
        sizes = shifted(largest.values, (share * F.sides + side) * P.room * LANES)
        for t in range(P.width):
            put(sizes, t * LANES, zero_lanes(sizes))
        for number in range(tiles * share // largest.shares, tiles * (share + 1) // largest.shares):
            top = number * LANES
            _solve_tile(F, P, side, top, shifted(triangles, side * P.room * P.room))
            tile, height = _product_tile(P, side, top), min(LANES, P.beyond - top)
            stored = shifted(P.multipliers, side * P.stride + top * P.width)
            for t in range(P.width):
                multipliers = divided(tile, t * LANES, D.partner[t] * LANES, D, t)
                put(stored, t * height, multipliers)
                put(sizes, t * LANES, larger_parts(get_lanes(sizes, t * LANES), multipliers))
            for t in range(P.width if F.is_hermitian else 0):
                put(tile, t * LANES, mirrored(F, get_lanes(tile, t * LANES)))
    flush_subnormals(setting)


@part
def _update_block(number: int, _: int, span: int, F: Front, P: Panel) -> None:
    """Subtract L·D·U from one square block of each side. They are counted column by column."""
    setting, across = flush_subnormals(FLUSH_TO_ZERO), 0
    while number > across:
        across += 1
        number -= across
    for side in range(F.sides):
        stored = shifted(P.multipliers, side * P.stride)
        for j in range(across * span, min((across + 1) * span, P.beyond), LANES):
            target, step = column_of(F, side, j), F.sides * height_of(j)
            right, columns = _product_tile(P, F.sides - 1 - side, j), min(LANES, P.beyond - j)
            for top in range(number * span, min((number + 1) * span, j + 1), LANES):
                left, height = shifted(stored, top * P.width), min(LANES, P.beyond - top)
                tile = shifted(target, top)
                subtract_product(tile, step, left, height, right, LANES, 1, P.width, columns)
    flush_subnormals(setting)


@part
def _exchange_labelled(
    F: Front, order: int, summed: int, labels: Any, a: int, b: int, rows_only: bool
) -> None:
    exchange_lines(F, order, a, b, rows_only)
    for side in range(2 - rows_only):
        exchange(labels, 2 * (a - summed) + side, 2 * (b - summed) + side)


@part
def _copy_block(F: Front, start: int, size: int, block: Front, outside: Any) -> None:
    for j in range(size):
        for side in range(F.sides):
            column, copy = column_of(F, side, start + j), column_of(block, side, j)
            outside[2 * j + side] = largest_of(column, start)
            for top in range(0, j + 1, LANES):
                put(copy, top, first_lanes(get_lanes(column, start + top), j + 1 - top))


@part
def _factor_block(
    F: Front,
    order: int,
    summed: int,
    labels: Any,
    block: Front,
    size: int,
    forced: int,
    D: Pivots,
    U: Thresholds,
    saved: Any,
    outside: Any,
) -> int:
    """Eliminate in `block` a copy of F's last lines, as far as it offers pivots, and count those.

    F is only permuted alike. The first `forced` lines are known to be a stable pivot.
    """
    start, left = order - size, size
    _copy_block(F, start, size, block, outside)
    while left > 0:
        count = forced if left == size else 0
        j = left - 1
        while count == 0 and j >= 0:
            offer, t = choose(block, left, 0, j, outside, U)
            if offer >= DIAGONAL:
                count = 2 if offer == PAIR else 1
                for number in range(2):
                    a, b, rows_only = move_of(number, offer, j, t, left - 1)
                    if a != b:
                        exchange_lines(block, size, a, b, rows_only)
                        _exchange_labelled(
                            F, order, summed, labels, start + a, start + b, rows_only
                        )
                        for side in range(rows_only, 2):
                            exchange(outside, 2 * a + side, 2 * b + side)
            j -= 1
        if count == 0:
            break
        invert(block, left - 1, count, D, size - left)
        eliminate(block, left - 1, count, D, size - left, saved)
        left -= count
    return size - left


@part
def _pack_triangles(block: Front, size: int, width: int, room: int, triangles: Any) -> None:
    """For each side the unit triangle of the other, as tiles in the order of elimination."""
    for side in range(block.sides):
        for k in range(width):
            column = column_of(block, block.sides - 1 - side, size - 1 - k)
            packed = shifted(triangles, side * room * room + k * LANES)
            for t in range(k + 1, width):
                entry = mirrored(block, get(column, size - 1 - t))
                put(packed, (t & -LANES) * room + (t & (LANES - 1)), entry)


@part
def _largest_multiplier(block: Front, size: int, side: int, t: int, sizes: Sizes) -> float:
    largest = zero_lanes(block.values)
    for share in range(sizes.shares):
        at = ((share * block.sides + side) * sizes.room + t) * LANES
        largest = larger_parts(largest, get_lanes(sizes.values, at))
    column, count = column_of(block, side, size - 1 - t), size - 1 - t
    for top in range(0, count, LANES):
        largest = larger_parts(largest, first_lanes(get_lanes(column, top), count - top))
    return magnitude(largest)


@part
def _stable_pivots(
    block: Front, size: int, width: int, D: Pivots, forced: int, U: Thresholds, sizes: Sizes
) -> tuple[int, float]:
    """How many of the first pivots were stable, and the largest term that those add to L·D·U."""
    growth = down = across = 0.0
    for t in range(width):
        for side in range(block.sides):
            across = _largest_multiplier(block, size, side, t, sizes)
            down = down if side else across
        first, threshold = min(t, D.partner[t]), _SLACK * U.least
        pivot = max(magnitude(get(D.diagonal, t)), magnitude(get(D.below, first)))
        if D.partner[t] == t:
            is_kept = is_stable(pivot, down * pivot, across * pivot, threshold, U.is_rook)
        else:
            is_kept = down * threshold <= 1
        if t >= forced and not is_kept:
            return first, growth
        growth = max(growth, pivot * max(down, 1.0) * max(across, 1.0))
    return width, growth


@part
def _store_triangles(block: Front, size: int, P: Panel) -> None:
    for side in range(block.sides):
        at = side * P.stride + P.width * P.beyond
        for k in range(P.width):
            column = column_of(block, side, size - 1 - k)
            for t in range(k + 1, P.width):
                P.multipliers[at] = column[size - 1 - t]
                at += 1


@part
def _record(
    H: Heap, R: Results, at: int, P: Panel, D: Pivots, summed: int, labels: Any, link: Any
) -> Any:
    """Keep a panel's labels and pivots, at the end of its front's list. Returns the new end."""
    lines = P.beyond + P.width - summed
    link[0] = new_words(H, LABELS + 2 * lines)
    if link[0] == NONE:
        return link
    record = shifted(H.words, link[0])
    record[NEXT], record[VALUES_AT], record[PIVOTS], record[BEYOND] = NONE, at, P.width, P.beyond
    for k in range(2 * lines):
        record[LABELS + k] = labels[k]
    for t in range(P.width):
        label = labels[2 * (lines - 1 - t) + 1]
        R.diagonal[label], R.below[label] = D.diagonal[t], D.below[t]
    return shifted(record, NEXT)


@part
def _search(
    H: Heap, F: Front, order: int, summed: int, labels: Any, parked: int, U: Thresholds, none: Any
) -> tuple[int, int]:
    """Bring a stable pivot to the end of F, and move the lines that offer none out of the way.

    Returns the order of that pivot, or 0, and how many lines are then parked after `summed`.
    """
    for k in range(_SIZES):
        none[k] = 0.0
    while summed + parked < order:
        last = order - 1
        offer, t = choose(F, order, summed, last, none, U)
        if offer == EMPTY:
            give_up(H, SINGULAR)
            break
        a, b, rows_only = move_of(1, offer, last, t, last)
        if offer == REFUSED:
            a, rows_only = summed + parked, False
            parked += 1
        if a != b:
            _exchange_labelled(F, order, summed, labels, a, b, rows_only)
        if offer != REFUSED:
            count = 2 if offer == PAIR else 1
            return count, min(parked, order - summed - count)
    return 0, parked


@part
def eliminate_front(
    H: Heap,
    crew: Crew,
    F: Front,
    order: int,
    summed: int,
    labels: Any,
    U: Thresholds,
    R: Results,
    link: Any,
) -> int:
    """Eliminate as many as possible of the lines from `summed` on, and return the order left.

    `labels` has a row's and a column's for each of those. `link` gets the list of panels.
    """
    widest = _WIDTHS[int(order >= _WIDER_FROM[0]) + int(order >= _WIDER_FROM[1])]
    room = min(widest, whole_lanes(order - summed))
    shares = 2 * crew.threads if crew.threads > 1 and order >= _SHARED_FROM else 1
    triangles_at = front_size(F.sides, room)
    largest_at = triangles_at + F.sides * room * room
    products_at = largest_at + shares * F.sides * room * LANES
    scratch_size = products_at + F.sides * room * whole_lanes(order)
    scratch_at = borrow(H, scratch_size)
    if scratch_at == NONE:
        return order
    scratch, lists = shifted(R.values, scratch_at), on_stack(F.values, _LISTS)
    block = Front(values=scratch, sides=F.sides, is_hermitian=F.is_hermitian)
    triangles = shifted(scratch, triangles_at)
    sizes = Sizes(values=shifted(scratch, largest_at), shares=shares, room=room)
    D = Pivots(
        diagonal=lists,
        below=shifted(lists, WIDEST),
        inverse=shifted(lists, 2 * WIDEST),
        cross=shifted(lists, 3 * WIDEST),
        partner=on_stack(labels, WIDEST),
    )
    saved, outside = shifted(lists, 4 * WIDEST), on_stack(R.growth, _SIZES)

    parked, must_search, searched_at = 0, False, order
    while order > summed and is_running(H):
        forced = 0
        if summed + parked == order:
            if searched_at == order:
                break
            parked, must_search, searched_at = 0, True, order
        if must_search:
            forced, parked = _search(H, F, order, summed, labels, parked, U, outside)
            if forced == 0:
                continue
        size = min(room, order - summed - parked)
        width = _factor_block(F, order, summed, labels, block, size, forced, D, U, saved, outside)
        _pack_triangles(block, size, width, room, triangles)
        asked = F.sides * (side_size(width, order - width) + 2 * LANES)
        at = room_for_factors(H, asked)
        if at == NONE:
            break
        board = crew.board if order >= _SHARED_FROM else crew.alone
        while True:
            P = Panel(
                width=width,
                beyond=order - width,
                multipliers=shifted(R.values, at),
                stride=side_size(width, order - width),
                products=shifted(scratch, products_at),
                room=room,
            )
            run(board, task(_solve_rows, (F, P, D, triangles, sizes)), shares, 1)
            width, growth = _stable_pivots(block, size, width, D, forced, U, sizes)
            if width == P.width:
                break
        keep_factors(H, at, asked, F.sides * P.stride if width else 0)
        must_search = width < size
        if width:
            _store_triangles(block, size, P)
            link = _record(H, R, at, P, D, summed, labels, link)
            span = min(_LARGEST_SPAN, whole_lanes(P.beyond // shares + 1))
            blocks = (P.beyond + span - 1) // span
            run(board, task(_update_block, (span, F, P)), blocks * (blocks + 1) // 2, 1)
            R.growth[0] = max(R.growth[0], growth)
            H.own[WORK_DONE] += width * order * P.beyond
            order -= width
    give_back(H, scratch_at, scratch_size, 0)
    return order
