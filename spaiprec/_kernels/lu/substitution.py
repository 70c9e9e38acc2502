"""Solving with the factors, for one vector or for `LANES` of them side by side.

The work is in the format of the vector w. Threads take whole subtrees, which add to later rows
through *outlets* of their own, and then share each large panel above those. The subtrees do not
depend on the number of threads, and so the result does not either.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.instructions import (
    as_words,
    first_lanes,
    larger_parts,
    magnitude,
    minus_product,
    on_stack,
    subtract_product,
)
from spaiprec._kernels.lu.numbering import Panels
from spaiprec._kernels.lu.pivots import WIDEST
from spaiprec._kernels.lu.tree import side_size
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, LANES, THREADS
from spaiprec._runtime.numbers import (
    conj,
    gather,
    get,
    get_lanes,
    lane_sum,
    like,
    put,
    zero_lanes,
)
from spaiprec._runtime.parallel import _call, pointers, prefetch, run, shifted, task
from spaiprec.precision import Array

SPARE = LANES * LANES  # entries after the last panel that a solve may read
_SUMS = WIDEST * LANES
_SHARED_FROM = 16_384  # products in a panel
_SHARED_ROWS = 128  # of a panel, which a thread takes at once
_AHEAD = 512  # entries of the factors that are fetched before they are needed
_FETCHED_FROM = 4000  # unknowns; smaller factors are in the cache anyway
_ROWS_AHEAD = 16  # of a right-hand side, which are fetched before they are needed
_SHARES, _MEASURED_ROWS = 16, 256  # in which right-hand sides are searched for their sizes
_SMALLEST_SIZE = 1e-290  # of a right-hand side that is scaled to about one
_EXPONENT = 0x7FF << 52  # the bits of a double


class Triangles(NamedTuple):
    """A block lower triangular matrix, with each diagonal block, or *stage*, as L·D·U.

    A pair of arrays has one for the rows, and so for L, and one for the columns and U.
    """

    n: int
    sides: int
    is_hermitian: bool
    panels: Panels
    lines: tuple[Any, Any]
    values: Any
    diagonal: Any
    below: Any
    stage_count: int
    stage_panels: Any  # stage s has the panels from stage_panels[s] to stage_panels[s + 1]
    stage_subtrees: Any
    subtrees: Any  # the first panel and the end of each
    outlets_at: Any
    outlets: tuple[Any, Any]
    coupling_at: Any  # the entries outside the stages, as CSR by step
    coupling_steps: Any
    couplings: Any


class Columns(NamedTuple):
    """Some columns of a dense matrix in double, and how its rows are scaled and ordered."""

    values: Any
    start: int
    total: int
    row_stride: int
    column_stride: int
    scale: Any
    step: Any


class _Piece(NamedTuple):
    """One side of one panel."""

    width: int
    beyond: int
    values: Any
    lines: Any
    own: Any  # its pivots' part of w


@part
def _piece(T: Triangles, J: int, side: int, w: Any, lanes: int) -> _Piece:
    P = T.panels
    width, beyond = P.first[J + 1] - P.first[J], P.rows_at[J + 1] - P.rows_at[J]
    values = shifted(T.values, P.values_at[J] + side * (T.sides - 1) * side_size(width, beyond))
    lines = shifted(T.lines[side], P.rows_at[J])
    return _Piece(width, beyond, values, lines, shifted(w, P.first[J] * lanes))


@part
def _subtract_line(w: Any, lanes: int, target: int, factor: Any, source: int) -> None:
    if lanes == 1:
        put(w, target, minus_product(get(w, target), get(w, source), factor))
    else:
        old = get_lanes(w, target * LANES)
        put(w, target * LANES, minus_product(old, get_lanes(w, source * LANES), factor))


@part
def _fetch_ahead(tile: Any, at: int) -> None:
    prefetch(tile, at + _AHEAD)
    prefetch(tile, at + _AHEAD + LANES // 2)


@part
def _forward_rows(start: int, stop: int, P: _Piece, w: Any, lanes: int) -> None:
    sums = on_stack(w, SPARE)
    for top in range(start, stop, LANES):
        tile, height = shifted(P.values, top * P.width), min(LANES, P.beyond - top)
        if lanes == 1:
            even = odd = zero_lanes(w)
            for t in range(P.width):
                _fetch_ahead(tile, t * height)
                even, odd = odd, minus_product(even, get_lanes(tile, t * height), get(P.own, t))
            put(sums, 0, even + odd)
            for i in range(height):
                put(w, P.lines[top + i], get(w, P.lines[top + i]) + get(sums, i))
        else:
            for i in range(height):
                put(sums, i * LANES, get_lanes(w, P.lines[top + i] * LANES))
            subtract_product(sums, LANES, P.own, LANES, tile, height, 1, P.width, height)
            for i in range(height):
                put(w, P.lines[top + i] * LANES, get_lanes(sums, i * LANES))


@part
def _backward_columns(start: int, stop: int, P: _Piece, w: Any, lanes: int) -> None:
    sums, known, count = on_stack(w, _SUMS), on_stack(w, SPARE), stop - start
    for t in range(count):
        put(sums, t * LANES, zero_lanes(w))
    for top in range(0, P.beyond, LANES):
        height = min(LANES, P.beyond - top)
        tile = shifted(P.values, top * P.width + start * height)
        if lanes == 1:
            x = first_lanes(gather(w, 0, P.lines, top), height)
            for t in range(count):
                _fetch_ahead(tile, t * height)
                old = get_lanes(sums, t * LANES)
                put(sums, t * LANES, minus_product(old, get_lanes(tile, t * height), x))
        else:
            for i in range(height):
                put(known, i * LANES, get_lanes(w, P.lines[top + i] * LANES))
            subtract_product(sums, LANES, known, LANES, tile, 1, height, height, count)
    for t in range(count):
        if lanes == 1:
            put(P.own, start + t, get(P.own, start + t) + lane_sum(get_lanes(sums, t * LANES)))
        else:
            at = (start + t) * LANES
            put(P.own, at, get_lanes(P.own, at) + get_lanes(sums, t * LANES))


@part
def _forward_triangle(P: _Piece, lanes: int) -> None:
    at = P.width * P.beyond
    for k in range(P.width - 1):
        if lanes == 1:
            x = get(P.own, k)
            for t in range(k + 1, P.width):
                put(P.own, t, minus_product(get(P.own, t), x, get(P.values, at + t - k - 1)))
        else:
            for t in range(k + 1, P.width):
                _subtract_line(P.own, LANES, t, get(P.values, at + t - k - 1), k)
        at += P.width - 1 - k


@part
def _backward_triangle(P: _Piece, lanes: int) -> None:
    at = P.width * P.beyond + P.width * (P.width - 1) // 2
    for k in range(P.width - 2, -1, -1):
        at -= P.width - 1 - k
        if lanes == 1:
            x = get(P.own, k)
            for t in range(P.width - 1, k, -1):
                x = minus_product(x, get(P.own, t), get(P.values, at + t - k - 1))
            put(P.own, k, x)
        else:
            many = get_lanes(P.own, k * LANES)
            for t in range(P.width - 1, k, -1):
                factor = get(P.values, at + t - k - 1)
                many = minus_product(many, get_lanes(P.own, t * LANES), factor)
            put(P.own, k * LANES, many)


@part
def _conjugate(w: Any, start: int, stop: int) -> None:
    for i in range(start, stop):
        put(w, i, conj(get(w, i)))


@part
def _divide(T: Triangles, start: int, stop: int, w: Any, lanes: int) -> None:
    """w = D⁻¹·w for these steps. A 2×2 block is first divided by its off-diagonal entries."""
    k = start
    while k < stop:
        first = like(w, get(T.diagonal, k))
        if T.sides == 2 or magnitude(get(T.below, k)) == 0:
            if lanes == 1:
                put(w, k, get(w, k) / first)
            else:
                put(w, k * LANES, get_lanes(w, k * LANES) * (1.0 / first))
            k += 1
            continue
        down = 1.0 / like(w, get(T.below, k))
        up = conj(down) if T.is_hermitian else down
        first, second = first * up, like(w, get(T.diagonal, k + 1)) * down
        factor = 1.0 / (first * second - 1.0)
        for at in range(k * lanes, (k + 1) * lanes):
            x, y = get(w, at) * up, get(w, at + lanes) * down
            put(w, at, (second * x - y) * factor)
            put(w, at + lanes, (first * y - x) * factor)
        k += 2


@part
def _sweep(
    start: int, stop: int, board: Any, alone: Any, T: Triangles, w: Any, lanes: int, how: Any
) -> None:
    """Go forward or backward through some panels. Lᴴ·x = y is solved as Lᵀ·x̄ = ȳ."""
    is_forward, side = how
    ahead = _AHEAD if T.n >= _FETCHED_FROM else 0
    for number in range(start, stop):
        J = number if is_forward else start + stop - 1 - number
        P = _piece(T, J, side, w, lanes)
        next_panel = min(J + 1, stop - 1) if is_forward else max(J - 1, start)
        following = _piece(T, next_panel, side, w, lanes)
        size = following.width * (following.beyond + following.width // 2)
        for at in range(0, min(size, ahead), LANES // 2):
            prefetch(following.values, at)
        for at in range(0, min(following.width * lanes, ahead), LANES // 2):
            prefetch(following.own, at)
        prefetch(following.lines, 0)
        is_shared = board[THREADS] > 1 and P.width * P.beyond * (1 + lanes // 4) >= _SHARED_FROM
        if is_forward:
            _forward_triangle(P, lanes)
            grain = _SHARED_ROWS if is_shared else P.beyond + 1
            run(board if is_shared else alone, task(_forward_rows, (P, w, lanes)), P.beyond, grain)
            continue
        _divide(T, T.panels.first[J], T.panels.first[J + 1], w, lanes)
        _conjugate(P.own, 0, P.width * lanes * T.is_hermitian)
        share = ((P.width - 1) // board[THREADS] | (LANES - 1)) + 1  # of the columns
        grain, count = share if is_shared else WIDEST, P.width if P.beyond else 0
        run(board if is_shared else alone, task(_backward_columns, (P, w, lanes)), count, grain)
        _backward_triangle(P, lanes)


@part
def _sweep_subtree(number: int, _: int, subtrees: Any, sweep: Any) -> None:
    _call(sweep[0], sweep[1], subtrees[2 * number], subtrees[2 * number + 1])


@part
def _solve_stage(
    board: Any, alone: Any, T: Triangles, stage: int, w: Any, lanes: int, transposed: int
) -> None:
    first, end = T.stage_subtrees[stage], T.stage_subtrees[stage + 1]
    subtrees, count = shifted(T.subtrees, 2 * first), end - first
    outlets_at, outlets_end = T.outlets_at[first], T.outlets_at[end]
    for turn in range(4):
        # The subtrees and the top going forward, and then the top and the subtrees going back.
        is_forward, is_top = turn < 2, turn == 1 or turn == 2
        side = transposed if is_forward else 1 - transposed
        if turn != 2:
            for k in range(outlets_at, outlets_end):
                step = T.outlets[side][k]
                for lane in range(lanes):
                    own, theirs = (T.n + k) * lanes + lane, step * lanes + lane
                    if turn == 0:
                        put(w, own, 0.0)
                    elif turn == 1:
                        put(w, theirs, get(w, theirs) + get(w, own))
                    else:
                        put(w, own, get(w, theirs))
        crew = board if is_top else alone
        sweep = task(_sweep, (crew, alone, T, w, lanes, (is_forward, side)))
        if not is_top:
            run(board if count else alone, task(_sweep_subtree, (subtrees, sweep)), count, 1)
            continue
        for number in range(count + 1):
            gap = number if is_forward else count - number
            start = subtrees[2 * gap - 1] if gap > 0 else T.stage_panels[stage]
            stop = subtrees[2 * gap] if gap < count else T.stage_panels[stage + 1]
            _call(sweep[0], sweep[1], start, stop)


@part
def _solve(board: Any, alone: Any, T: Triangles, w: Any, lanes: int, transposed: int) -> None:
    for number in range(T.stage_count):
        stage = T.stage_count - 1 - number if transposed else number
        start = T.panels.first[T.stage_panels[stage]]
        stop = T.panels.first[T.stage_panels[stage + 1]]
        is_coupled = T.stage_count > 1
        for i in range(start, stop if is_coupled and not transposed else 0):
            for p in range(T.coupling_at[i], T.coupling_at[i + 1]):
                _subtract_line(w, lanes, i, get(T.couplings, p), T.coupling_steps[p])
        _conjugate(w, start * lanes, stop * lanes * T.is_hermitian * transposed)
        _solve_stage(board, alone, T, stage, w, lanes, transposed)
        _conjugate(w, start * lanes, stop * lanes * T.is_hermitian * (1 - transposed))
        for i in range(start, stop if is_coupled and transposed else 0):
            for p in range(T.coupling_at[i], T.coupling_at[i + 1]):
                _subtract_line(w, lanes, T.coupling_steps[p], get(T.couplings, p), i)


@part
def _is_one_vector(B: Columns) -> bool:
    """Whether each row of these columns can be read or written at once."""
    return B.total == LANES and B.column_stride == 1


@part
def _row(B: Columns, i: int) -> Any:
    row = shifted(B.values, B.start + i * B.row_stride)
    for lane in 0, LANES // 2, LANES - 1:
        prefetch(row, _ROWS_AHEAD * B.row_stride + lane)
    return row


@part
def _line(B: Columns, i: int, stop: int, w: Any, lanes: int) -> Any:
    ahead = B.step[min(i + _ROWS_AHEAD, stop - 1)] * lanes
    prefetch(w, ahead)
    prefetch(w, ahead + lanes // 2)
    return shifted(w, B.step[i] * lanes)


@part
def _measure_share(share: int, _: int, n: int, B: Columns, largest: Any) -> None:
    start, stop = n * share // _SHARES, n * (share + 1) // _SHARES
    own = shifted(largest, share * LANES)
    sizes = zero_lanes(largest)
    for i in range(start, stop if _is_one_vector(B) else 0):
        sizes = larger_parts(sizes, get_lanes(_row(B, i), 0) * B.scale[i])
    put(own, 0, sizes)
    for first in range(start, 0 if _is_one_vector(B) else stop, _MEASURED_ROWS):
        for c in range(B.total):
            size, column = magnitude(get(own, c)), shifted(B.values, B.start + c * B.column_stride)
            for i in range(first, min(first + _MEASURED_ROWS, stop)):
                size = max(size, magnitude(get(column, i * B.row_stride)) * B.scale[i])
            put(own, c, size)


@part
def _measure(board: Any, n: int, B: Columns, sizes: Any) -> None:
    """For each column a power of two near its largest scaled entry, and then its reciprocal."""
    largest = on_stack(B.values, SPARE)
    run(board, task(_measure_share, (n, B, largest)), _SHARES, 1)
    for c in range(B.total):
        size = _SMALLEST_SIZE
        for share in range(_SHARES):
            size = max(size, magnitude(get(largest, share * LANES + c)))
        sizes[c] = min(size, 1 / _SMALLEST_SIZE)
        as_words(sizes)[c] &= _EXPONENT
        sizes[LANES + c] = 1 / sizes[c]


@part
def _load(start: int, stop: int, B: Columns, w: Any, lanes: int, factors: Any) -> None:
    for i in range(start, stop):
        row, line = _row(B, i), _line(B, i, stop, w, lanes)
        if _is_one_vector(B):
            put(line, 0, get_lanes(row, 0) * get_lanes(factors, 0) * B.scale[i])
            continue
        if lanes > 1:
            put(line, 0, zero_lanes(w))
        for c in range(B.total):
            put(line, c, get(row, c * B.column_stride) * factors[c] * B.scale[i])


@part
def _store(start: int, stop: int, X: Columns, w: Any, lanes: int, factors: Any) -> None:
    for i in range(start, stop):
        row, line = _row(X, i), _line(X, i, stop, w, lanes)
        if _is_one_vector(X):
            put(row, 0, like(row, get_lanes(line, 0)) * X.scale[i] * get_lanes(factors, 0))
            continue
        for c in range(X.total):
            put(row, c * X.column_stride, like(row, get(line, c)) * X.scale[i] * factors[c])


@kernel(wide=True)
def substitute(
    team: Array,
    alone: Array,
    triangles: Triangles,
    transposed: int,
    scales: tuple[Array, Array],
    steps: tuple[Array, Array],
    given: Array,
    result: Array,
    layout: tuple[int, int, int, int],
    work: Array,
    lanes: int,
) -> None:
    """Solve for some columns of `given`: `layout` has their start, their number and the strides.

    `work` holds `lanes` numbers for each step and outlet. If there are no columns, it holds the
    right-hand side already, and keeps the solution.
    """
    board, alone, T, w = pointers((team, alone, triangles, work))
    scales, steps, given, result = pointers((scales, steps, given, result))
    start, total, down, across = layout
    B = Columns(given, start, total, down, across, scales[transposed], steps[transposed])
    X = Columns(result, start, total, down, across, scales[1 - transposed], steps[1 - transposed])
    sizes, n = on_stack(B.scale, SPARE), T.n if B.total else 0
    _measure(board, n, B, sizes)
    run(board, task(_load, (B, w, lanes, shifted(sizes, LANES))), n, BLOCK)
    _solve(board, alone, T, w, lanes, transposed)
    run(board, task(_store, (X, w, lanes, sizes)), n, BLOCK)
