"""Laying a CSR matrix out in slices: planning each window, and then filling it."""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.operators.sliced import (
    SCRATCH,
    SHARED,
    WINDOW,
    Hubs,
    Singles,
    Sliced,
    set_column,
)
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, LANES, Diagonal, Pattern, Scaled
from spaiprec._runtime.numbers import gather, get, get_lanes, like, plain, put, zero_lanes
from spaiprec._runtime.parallel import prefetch, run, shifted, task
from spaiprec.precision import Array

BUCKETS = 2 * SCRATCH  # of a window's sort: one for each length, of narrow rows and of wide ones
NARROW_SPAN = 2**16  # columns that a 16-bit index reaches

_NO_HUBS = 2**62  # a length that no row exceeds
_MOST_HUBS = 4 * LANES  # in a window: more long rows than this fill slices of their own
_HUB_COST = 2  # of an entry that is added alone, where one in a slice costs 1
_LEAST_GAIN = 8  # hubs must save one part in this many, or a second sort is not worth its time


class Plan(NamedTuple):
    """How a matrix will be laid out."""

    is_wide: Diagonal  # given: the rows to keep together, since they need more than half
    allows_hubs: bool  # given
    steps: Any  # [s + 1]: the count for slice s
    base: Any
    span: Any  # from a gathered window's base to its last column
    order: Any
    is_hub: Any
    offsets: Any  # those of each shared window, from `_first_offset` on
    buckets: Any


def room_for_offsets(rows: int, entries: int) -> int:
    return (2 * entries + rows + WINDOW) // LANES + (rows // WINDOW + 1) * SCRATCH


@part
def _first_offset(A: Any, start: int) -> int:
    """Each window has room for its allowance of steps, and for one more slice that breaks it."""
    return (2 * A.indptr[start] + start) // LANES + start // WINDOW * SCRATCH


@part
def _merge_offsets(A: Pattern, first: int, union: Any) -> int:
    """The sorted offsets that a slice's rows use between them. Returns their count, or SCRATCH
    if they are too many."""
    last = min(first + LANES, A.rows)
    most = min(SCRATCH - 1, LANES + 3 * (A.indptr[last] - A.indptr[first]) // LANES)
    count, before = 0, -1
    for row in range(first, last):
        begin, end = A.indptr[row], A.indptr[row + 1]
        differences = end - begin - before
        if differences == 0:
            for p in range(begin, end):
                differences |= A.indices[p] - A.indices[p - before] - 1
        before = end - begin
        if differences == 0:
            continue  # as most rows of a grid do, it repeats the one before
        at = 0
        for p in range(begin, end):
            offset = A.indices[p] - row
            while at < count and union[at] < offset:
                at += 1
            if at == count or union[at] != offset:
                if count == most:
                    return SCRATCH
                for later in range(count, at, -1):
                    union[later] = union[later - 1]
                union[at] = offset
                count += 1
            at += 1
    return count


@part
def _plan_shared(A: Pattern, start: int, stop: int, P: Plan) -> bool:
    """Count the steps of a shared window. False if it would read outside x, or be mostly zeros."""
    allowance = 2 * (A.indptr[stop] - A.indptr[start]) + WINDOW
    union = shifted(P.offsets, _first_offset(A, start))
    for first in range(start, stop, LANES):
        count = _merge_offsets(A, first, union)
        allowance -= LANES * count
        if count == SCRATCH or allowance < 0:
            return False
        if count and (first + union[0] < 0 or first + LANES + union[count - 1] > A.columns):
            return False
        P.steps[first // LANES + 1] = count
        union = shifted(union, count)
    return True


@part
def _length(indptr: Any, row: int, limit: int) -> int:
    """What a row takes in its slice. One longer than `limit` is a hub, and takes nothing."""
    length = indptr[row + 1] - indptr[row]
    return length if length <= limit else 0


@part
def _sort(A: Pattern, start: int, stop: int, P: Plan, limit: int, by_format: bool) -> None:
    """Longer rows before shorter ones; and before that, if `by_format`, wide rows first."""
    indptr, order = shifted(A.indptr, start), shifted(P.order, start)
    buckets = shifted(P.buckets, start // WINDOW * BUCKETS)
    wide, mask = P.is_wide
    for bucket in range(BUCKETS):
        buckets[bucket] = 0
    for row in range(stop - start):
        length = min(_length(indptr, row, limit), SCRATCH - 1)
        buckets[SCRATCH * by_format * wide[(start + row) & mask] + length] += 1
    position = 0
    for bucket in range(BUCKETS - 1, -1, -1):
        position, buckets[bucket] = position + buckets[bucket], position
    first_narrow = buckets[SCRATCH - 1]
    for row in range(stop - start):
        length, group = _length(indptr, row, limit), by_format * wide[(start + row) & mask]
        bucket = SCRATCH * group + min(length, SCRATCH - 1)
        position = buckets[bucket]
        buckets[bucket] += 1
        if length >= SCRATCH:  # the longest rows share a bucket, and are sorted by insertion
            while position > (0 if group else first_narrow):
                if _length(indptr, order[position - 1], limit) >= length:
                    break
                order[position] = order[position - 1]
                position -= 1
        order[position] = row


@part
def _hub_limit(A: Pattern, start: int, stop: int, order: Any) -> int:
    """The length past which the rows of a sorted window are cheaper alone than in slices."""
    indptr, order, count = shifted(A.indptr, start), shifted(order, start), stop - start
    limit, least, alone = _NO_HUBS, 0, 0
    for hubs in range(min(_MOST_HUBS, count) + 1):
        cost = _HUB_COST * alone
        for position in range(hubs, count, LANES):
            cost += LANES * _length(indptr, order[position], _NO_HUBS)
        length = _length(indptr, order[hubs], _NO_HUBS) if hubs < count else 0
        if hubs == 0:
            least = cost - cost // _LEAST_GAIN
        elif cost < least:
            limit, least = length, cost
        if length <= LANES:
            break
        alone += length
    return limit


@part
def _plan_window(start: int, stop: int, A: Pattern, P: Plan) -> None:
    window = start // WINDOW
    # The positions past the last row write their zeros into the padding of y.
    for row in range(WINDOW):
        P.order[start + row] = row
    P.base[window], P.span[window] = SHARED, 0
    if _plan_shared(A, start, stop, P):
        return
    low, high, longest = A.columns - 1, 0, 0
    for row in range(start, stop):
        begin, end = A.indptr[row], A.indptr[row + 1]
        longest = max(longest, end - begin)
        if end > begin and high - low < NARROW_SPAN:
            low, high = min(low, A.indices[begin]), max(high, A.indices[end - 1])
    P.base[window], P.span[window] = low if high - low < NARROW_SPAN else 0, high - low
    # Sorted rows are padded with at most LANES times the longest.
    may_gain = _LEAST_GAIN * LANES * longest > A.indptr[stop] - A.indptr[start]
    limit, seeks_hubs = _NO_HUBS, P.allows_hubs and may_gain and longest > 2 * LANES
    while True:
        _sort(A, start, stop, P, limit, not seeks_hubs)
        if not seeks_hubs:
            break
        limit, seeks_hubs = _hub_limit(A, start, stop, P.order), False
        if limit == _NO_HUBS and not P.is_wide.mask:
            break  # the order is already the final one
    for first in range(start, stop, LANES):
        steps = 0
        for position in range(first, min(first + LANES, stop)):
            steps = max(steps, _length(A.indptr, start + P.order[position], limit))
        P.steps[first // LANES + 1] = steps
    if limit < longest:
        for row in range(start, stop):
            P.is_hub[row] = A.indptr[row + 1] - A.indptr[row] > limit


@kernel
def plan(team: Array, A: Pattern, P: Plan) -> None:
    """Choose each window's kind, its order and its hubs, and count each slice's steps."""
    run(team, task(_plan_window, (A, P)), A.rows, WINDOW)


@part
def _entry(A: Scaled, left: float, p: int) -> Any:
    return plain(get(A.data, p)) * left * A.right.values[A.indices[p] & A.right.mask]


@part
def _scale_lanes(d: Diagonal, first: int) -> Any:
    return get_lanes(d.values, first) if d.mask else zero_lanes(d.values) + get(d.values, 0)


@part
def _fill_shared(A: Scaled, first: int, count: int, offsets: Any, picks: Any, values: Any) -> None:
    begin, last = A.indptr[first], min(first + LANES, A.rows)
    if count and A.indptr[last] - begin == LANES * count:  # every row has every offset
        for lane in range(LANES):
            picks[lane] = lane * count
        left = _scale_lanes(A.left, first)
        for step in range(count):
            prefetch(A.data, begin + LANES * (2 * count + step))
            prefetch(A.data, begin + LANES * (2 * count + step) + LANES // 2)
            entries = like(left, gather(A.data, begin + step, picks, 0))
            put(values, LANES * step, entries * left * _scale_lanes(A.right, first + offsets[step]))
        return
    for step in range(count):
        put(values, LANES * step, zero_lanes(values))
    for row in range(first, last):
        left, step = A.left.values[row & A.left.mask], 0
        for p in range(A.indptr[row], A.indptr[row + 1]):
            while offsets[step] != A.indices[p] - row:
                step += 1
            put(values, LANES * step + row - first, _entry(A, left, p))
            step += 1


@part
def _fill_gathered(
    A: Scaled, first: int, count: int, P: Plan, S: Sliced, place: int, values: Any
) -> None:
    start, base = first - first % WINDOW, P.base[first // WINDOW]
    for step in range(count):
        put(values, LANES * step, zero_lanes(values))
        for at in range(LANES * step, LANES * step + LANES):
            set_column(S, place + at, 0)
    # Sorted rows come in no order that the hardware could foresee.
    for position in range(first + LANES, min(first + 2 * LANES, start + WINDOW, A.rows)):
        row = start + P.order[position]
        for p in range(A.indptr[row], min(A.indptr[row + 1], A.indptr[row] + SCRATCH) + 7, 8):
            prefetch(A.data, p)
            prefetch(A.indices, p)
    for position in range(first, min(first + LANES, A.rows)):
        row, at = start + P.order[position], position - first
        if not P.is_hub[row]:
            left = A.left.values[row & A.left.mask]
            for p in range(A.indptr[row], A.indptr[row + 1]):
                set_column(S, place + at, A.indices[p] - base)
                put(values, at, _entry(A, left, p))
                at += LANES


@part
def _fill_slice(A: Scaled, first: int, P: Plan, S: Sliced, values: Any) -> None:
    window, step = first // WINDOW, S.steps[first // LANES]
    count, place = S.steps[first // LANES + 1] - step, step + S.shift[window]
    if S.base[window] == SHARED:
        picks = shifted(P.buckets, window * BUCKETS)
        _fill_shared(A, first, count, shifted(S.offsets, place), picks, values)
    else:
        _fill_gathered(A, first, count, P, S, LANES * place, values)


@part
def _fill_window(
    start: int, stop: int, A: Scaled, P: Plan, S: Sliced, singles: Singles | None
) -> None:
    if S.base[start // WINDOW] == SHARED:
        step, planned = S.steps[start // LANES], shifted(P.offsets, _first_offset(A, start))
        for i in range(S.steps[(stop - 1) // LANES + 1] - step):
            S.offsets[step + S.shift[start // WINDOW] + i] = planned[i]
    for first in range(start, stop, LANES):
        step = S.steps[first // LANES]
        if singles is not None:
            before = singles.steps[first // LANES]
            if singles.steps[first // LANES + 1] > before:
                _fill_slice(A, first, P, S, shifted(singles.values, LANES * before))
                continue
            step -= before
        _fill_slice(A, first, P, S, shifted(S.values, LANES * step))


@kernel
def fill(team: Array, A: Scaled, P: Plan, S: Sliced) -> None:
    """Write A, but for its hubs, into the arrays of S. They need not be zero."""
    run(team, task(_fill_window, (A, P, S, S.singles)), A.rows, WINDOW)


@part
def _fill_hubs(start: int, stop: int, A: Scaled, hubs: Hubs) -> None:
    for hub in range(start, stop):
        row, at = hubs.rows[hub], hubs.indptr[hub]
        left = A.left.values[row & A.left.mask]
        for p in range(A.indptr[row], A.indptr[row + 1]):
            hubs.indices[at] = A.indices[p]
            put(hubs.values, at, _entry(A, left, p))
            at += 1


@kernel
def fill_hubs(team: Array, A: Scaled, hubs: Hubs) -> None:
    run(team, task(_fill_hubs, (A, hubs)), len(hubs.rows), _MOST_HUBS)


@part
def _find_wide(start: int, stop: int, A: Scaled, model: Any, is_wide: Any) -> None:
    for row in range(start, stop):
        left, is_changed = A.left.values[row & A.left.mask], False
        for p in range(A.indptr[row], A.indptr[row + 1]):
            entry = _entry(A, left, p)
            is_changed |= plain(like(model, like(A.data, entry))) != entry  # quick from single
        is_wide[row] = is_changed


@kernel
def find_wide(team: Array, A: Scaled, model: Array, is_wide: Array) -> None:
    """Mark the rows that the format of `model` does not hold exactly."""
    run(team, task(_find_wide, (A, model, is_wide)), A.rows, BLOCK)
