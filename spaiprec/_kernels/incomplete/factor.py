"""The incomplete factorisation A ≈ L·D·U in Crout's order, with every operation rounded.

Step k computes row k of U and column k of L, which are both *lines*, from the earlier lines that
reach index k. All updates arrive before anything is dropped, so L·D·U equals A wherever an entry
is kept. For a Hermitian A the columns of L are the conjugated rows of U, and are not formed.

The steps are cut into *chunks*. Those of one *phase* are not coupled in A, and fill between them
is dropped, so they can run at once.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.operators.csr import scaled_entry
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import Scaled
from spaiprec._runtime.numbers import conj, get, plain, put, zero
from spaiprec._runtime.parallel import run, shifted, task
from spaiprec.precision import Array

NONE = -1
TOP = 255  # an entry of level l has the rank TOP − l, so that zero can stand for no entry
RUNNING, DONE, BROKE_DOWN, FULL = range(4)
_PAUSE_AFTER = 30_000_000  # updates, after which Python gets to see a Ctrl-C
_TIGHTENING = 2.0  # of the squared tolerance, until a line is short enough


class Lines(NamedTuple):
    """A strict triangle. Line k has the entries from begin[k] to end[k], sorted by index."""

    begin: Any
    end: Any
    indices: Any
    values: Any


class Side(NamedTuple):
    """The rows of U with those of A, or the columns of L with those of A."""

    A: Scaled
    source: Any  # the row of this A that line k starts from
    place: Any  # the index that each column of this A has in the factors
    lines: Lines
    ranks: Any  # of each entry
    owner: Any  # the line of each entry
    head: Any  # the latest entry that has index j, or NONE
    link: Any  # for each entry, the one before it that has the same index, or NONE
    free: Any  # each chunk's next entry


class Rules(NamedTuple):
    is_hermitian: bool
    node_size: int
    least_rank: int
    tolerance: float  # an entry is dropped unless |entry|² > tolerance²·|pivot|
    longest: Any  # the most entries that line k may keep
    shift: float  # moves each diagonal entry of A away from zero
    sign: float  # that all pivots must have, if A is Hermitian
    least_pivot: float
    null_pivot: float  # a smaller one that nothing is divided by is replaced by one
    largest_entry: float


class Chunks(NamedTuple):
    bounds: Any  # chunk c has the steps from bounds[c] to bounds[c + 1]
    room: Any  # and the entries from room[c] to room[c + 1]
    step: Any  # the next one of each chunk
    status: Any
    updates: Any  # the multiplications so far
    dropped: Any  # the sum of the squares that were dropped
    replaced: Any  # the number of null pivots


class Work(NamedTuple):
    """A line in the making, for each chunk of a phase. Between lines, sums and ranks are zero."""

    stride: int
    sums: Any
    ranks: Any
    listed: Any  # the indices that the line has reached
    kept: Any


@part
def _square(x: Any) -> float:
    value = plain(x)
    return value.real * value.real + value.imag * value.imag


@part
def _link(side: Side, p: int) -> None:
    index = side.lines.indices[p]
    side.link[p] = side.head[index]
    side.head[index] = p


@part
def _link_earlier_phases(side: Side, phase_start: int, start: int, stop: int) -> None:
    """Only a chunk itself writes the lists of its indices, so that no two threads meet."""
    lines = side.lines
    for line in range(phase_start):
        p = lines.end[line] - 1
        while p >= lines.begin[line] and lines.indices[p] >= start:
            if lines.indices[p] < stop:
                _link(side, p)
            p -= 1


@part
def _load(k: int, side: Side, shift: float, work: Work) -> int:
    """Start line k from A's entries, with the diagonal listed first. Returns how many there are."""
    row, count = side.source[k], 1
    work.listed[0], work.ranks[k] = k, TOP
    diagonal = 0 * plain(zero(work.sums))
    for p in range(side.A.indptr[row], side.A.indptr[row + 1]):
        j = side.place[side.A.indices[p]]
        if j > k:
            put(work.sums, j, scaled_entry(side.A, row, p))
            work.listed[count], work.ranks[j] = j, TOP
            count += 1
        elif j == k:
            diagonal = scaled_entry(side.A, row, p)
    size = math.sqrt(diagonal.real * diagonal.real + diagonal.imag * diagonal.imag)
    put(work.sums, k, diagonal + (diagonal * (shift / size) if size > 0 else shift))
    return count


@part
def _eliminate(
    k: int, count: int, side: Side, other: Side, pivots: Any, rules: Rules, work: Work
) -> tuple[int, int]:
    """Subtract the earlier lines. Returns the length of the list, and the number of updates."""
    lines, updates, node_start = side.lines, 0, k - k % rules.node_size
    q = other.head[k]
    while q != NONE:
        i, entry = other.owner[q], get(other.lines.values, q)
        multiplier = (conj(entry) if rules.is_hermitian else entry) * get(pivots, i)
        # Elimination within a node adds no level.
        levels = 0 if i >= node_start else TOP + 1 - other.ranks[q]
        p, first = lines.end[i] - 1, lines.begin[i]
        while p >= first and lines.indices[p] >= k:
            j = lines.indices[p]
            put(work.sums, j, get(work.sums, j) - multiplier * get(lines.values, p))
            rank = work.ranks[j]
            work.listed[count] = j
            count += rank == 0
            work.ranks[j] = max(rank + 0, side.ranks[p] - levels, 1)
            p -= 1
        updates += lines.end[i] - 1 - p
        q = other.link[q]
    return count, updates


@part
def _share_ranks(count: int, size: int, work: Work) -> None:
    """Give the entries of one node the lowest level among them."""
    for t in range(1, count):
        j = work.listed[t]
        for sibling in range(j - j % size, j - j % size + size):
            work.ranks[j] = max(work.ranks[j], work.ranks[sibling])


@part
def _select(
    count: int, least: float, least_rank: int, stop: int, phase_stop: int, work: Work
) -> tuple[int, float]:
    """List the entries to keep. Returns their number, and the sum of the others' squares."""
    kept, dropped = 0, 0.0
    for t in range(1, count):
        j = work.listed[t]
        square = _square(get(work.sums, j))
        is_allowed = (work.ranks[j] >= least_rank) & ((j < stop) | (j >= phase_stop))
        is_kept = is_allowed & (square > least)
        work.kept[kept] = j
        kept += is_kept
        dropped += square * (1 - is_kept)
    return kept, dropped


@part
def _sort(indices: Any, count: int) -> None:
    """Shell's sort, which for a short line is one insertion sort."""
    gap = 1
    while 12 * gap < count:
        gap = 3 * gap + 1
    while gap > 0:
        for t in range(gap, count):
            index, at = indices[t], t
            while at >= gap and indices[at - gap] > index:
                indices[at] = indices[at - gap]
                at -= gap
            indices[at] = index
        gap //= 3


@part
def _store(k: int, kept: int, at: int, stop: int, side: Side, pivot: Any, work: Work) -> float:
    """Write line k from entry `at` on, divided by its pivot. Returns the sum of its squares."""
    lines, squares = side.lines, 0.0
    lines.begin[k], lines.end[k] = at, at + kept
    for p in range(at, at + kept):
        j = work.kept[p - at]
        value = get(work.sums, j) / pivot
        put(lines.values, p, value)
        squares += _square(value)
        lines.indices[p], side.ranks[p], side.owner[p] = j, work.ranks[j], k
        if j < stop:
            _link(side, p)
    return squares


@part
def _set_pivot(k: int, count: int, pivots: Any, rules: Rules, work: Work) -> bool:
    """Take the pivot from row k, and return whether it had to be replaced.

    Where a singular component is factorised without loss, as a floating chain is, its last pivot
    is rounding error. Shifting all of A for that would spoil the other components.
    """
    put(pivots, k, get(work.sums, k))
    if rules.is_hermitian:
        put(pivots, k, plain(get(pivots, k)).real)
    is_null = count == 1 and _square(get(pivots, k)) < rules.null_pivot * rules.null_pivot
    if is_null:
        put(pivots, k, rules.sign if rules.is_hermitian else 1.0)
    return is_null


@part
def _is_usable(pivot: Any, rules: Rules) -> bool:
    size = plain(pivot).real * rules.sign if rules.is_hermitian else math.sqrt(_square(pivot))
    return rules.least_pivot < size < rules.largest_entry


@part
def _factor_chunk(
    me: int,
    _: int,
    phase: tuple[int, int],
    upper: Side,
    lower: Side,
    pivots: Any,
    rules: Rules,
    chunks: Chunks,
    shared: Work,
) -> None:
    chunk, offset = phase[0] + me, me * shared.stride
    work = Work(
        shared.stride,
        shifted(shared.sums, offset),
        shifted(shared.ranks, offset),
        shifted(shared.listed, offset),
        shifted(shared.kept, offset),
    )
    start, stop = chunks.bounds[chunk], chunks.bounds[chunk + 1]
    phase_start, phase_stop = chunks.bounds[phase[0]], chunks.bounds[phase[1]]
    k, sides, updates, dropped = chunks.step[chunk], 2 - rules.is_hermitian, 0, 0.0
    free_upper, free_lower, status = upper.free[chunk], lower.free[chunk], chunks.status[chunk]
    if k == start:
        for turn in range(sides):
            _link_earlier_phases(lower if turn else upper, phase_start, start, stop)

    while k < stop and status == RUNNING and updates < _PAUSE_AFTER:
        for turn in range(sides):
            side, other = (lower, upper) if turn else (upper, lower)
            count = _load(k, side, rules.shift, work)
            count, made = _eliminate(k, count, side, other, pivots, rules, work)
            updates += made + count
            if turn == 0 and _set_pivot(k, count, pivots, rules, work):
                chunks.replaced[chunk] += 1
            pivot = get(pivots, k)
            if not _is_usable(pivot, rules):
                status = BROKE_DOWN
                break

            if rules.node_size > 1 and rules.least_rank > 1:
                _share_ranks(count, rules.node_size, work)
            least = rules.tolerance * rules.tolerance * math.sqrt(_square(pivot))
            while True:
                kept, lost = _select(count, least, rules.least_rank, stop, phase_stop, work)
                if kept <= rules.longest[k]:
                    break
                least *= _TIGHTENING
            dropped += lost

            at = free_lower if turn else free_upper
            if at + kept > chunks.room[chunk + 1]:
                status = FULL
                break
            _sort(work.kept, kept)
            squares = _store(k, kept, at, stop, side, pivot, work)
            # An inf or a NaN among the dropped entries is a breakdown too.
            if not squares + 0 * lost < rules.largest_entry * rules.largest_entry:
                status = BROKE_DOWN
            free_upper, free_lower = free_upper + kept * (1 - turn), free_lower + kept * turn
            for t in range(count):
                put(work.sums, work.listed[t], 0.0)
                work.ranks[work.listed[t]] = 0
        k += 1

    lower.free[chunk] = free_lower
    upper.free[chunk] = free_upper  # last, since a Hermitian A has only this side
    chunks.step[chunk] = k
    chunks.status[chunk] = DONE if status == RUNNING and k == stop else status
    chunks.updates[chunk] += updates
    chunks.dropped[chunk] += dropped


@kernel
def factor_phase(
    team: Array,
    phase: tuple[int, int],
    upper: Side,
    lower: Side,
    pivots: Array,
    rules: Rules,
    chunks: Chunks,
    work: Work,
) -> None:
    """Go on with the chunks from phase[0] to phase[1], until each ends or pauses."""
    arguments = (phase, upper, lower, pivots, rules, chunks, work)
    run(team, task(_factor_chunk, arguments), phase[1] - phase[0], 1)
