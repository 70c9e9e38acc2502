"""The one array from which a factorisation takes all its memory, since delays make sizes vary.

Factors are placed as low as possible, and large fronts as high as possible under a *ceiling*, the
planned peak. So fronts borrow the room that the last factors will fill. What does not fit there
goes above the ceiling, where no page is touched until then. Small blocks are recycled by each
thread, which keeps them in its cache. Places and sizes count entries, in multiples of `LANES`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.instructions import atomic_exchange, atomic_read
from spaiprec._kernels.lu.tree import ALIGNED_FROM, NONE
from spaiprec._runtime.compiler import part
from spaiprec._runtime.layouts import LANES, LINE
from spaiprec._runtime.parallel import shifted

# How a factorisation stands.
RUNNING, SINGULAR, OUT_OF_ROOM, INTERRUPTED = range(4)

# The words that all threads share. From GAPS on they hold the start and the end of each free
# stretch, in rising order.
STATUS, NEXT_SUBTREE, LOCK = 0, LINE, 2 * LINE
GAP_COUNT, GAPS = LOCK + 1, LOCK + 2
MOST_GAPS = 128  # beyond these, the smallest is not used again
SHARED_WORDS = GAPS + 2 * MOST_GAPS + 2

# The words of one thread: the rest of its chunks for factors and for labels, its work so far, and
# a list of free blocks for each small size.
FACTORS_AT, FACTORS_END, LABELS_AT, LABELS_END, WORK_DONE, FREE_LISTS = range(6)
OWN_WORDS = 2 * LINE
_SMALLEST = 256
SMALL_BLOCK = 65_536
_SHARE_OF_CHUNK = 16  # a larger panel gets a block of its own, so that chunks end with little waste


class Heap(NamedTuple):
    words: Any  # the array, seen as 64-bit integers
    entry_bytes: int
    ceiling: int
    chunk: int  # entries that a thread takes at once for its small panels
    shared: Any
    own: Any


@part
def whole_lanes(count: int) -> int:
    return (count + LANES - 1) & -LANES


@part
def is_running(H: Heap) -> bool:
    return atomic_read(H.shared, STATUS) == RUNNING


@part
def give_up(H: Heap, status: int) -> None:
    if is_running(H):
        atomic_exchange(H.shared, STATUS, status)


@part
def _lock(shared: Any) -> None:
    while atomic_exchange(shared, LOCK, 1):
        pass


@part
def _replace_gaps(shared: Any, first: int, old: int, new: int) -> None:
    """Make `new` places in the list of gaps out of the `old` ones from `first` on."""
    gaps, count = shifted(shared, GAPS), shared[GAP_COUNT]
    moved = 2 * (count - first - old)
    for step in range(moved if new != old else 0):
        k = step if new < old else moved - 1 - step
        gaps[2 * (first + new) + k] = gaps[2 * (first + old) + k]
    shared[GAP_COUNT] = count + new - old


@part
def _unlock(shared: Any) -> None:
    if shared[GAP_COUNT] > MOST_GAPS:
        gaps, smallest = shifted(shared, GAPS), 0
        for at in range(2, 2 * shared[GAP_COUNT], 2):
            if gaps[at + 1] - gaps[at] < gaps[smallest + 1] - gaps[smallest]:
                smallest = at
        _replace_gaps(shared, smallest // 2, 1, 0)
    atomic_exchange(shared, LOCK, 0)


@part
def take(H: Heap, size: int, lowest: int, is_front: bool) -> int:
    """The place of a new block, at `lowest` or above. NONE if the array is full."""
    _lock(H.shared)
    gaps, found, at = shifted(H.shared, GAPS), NONE, NONE
    for g in range(H.shared[GAP_COUNT]):
        start, end = max(gaps[2 * g], lowest), gaps[2 * g + 1]
        if is_front and min(end, H.ceiling) - start >= size:
            found, at = g, min(end, H.ceiling) - size
        elif found == NONE and end - start >= size:
            found, at = g, start
            if not is_front:
                break
    if found != NONE:
        start, end = gaps[2 * found], gaps[2 * found + 1]
        after = int(at + size < end)
        before = int(start < at)
        _replace_gaps(H.shared, found, 1, before + after)
        if before:
            gaps[2 * found], gaps[2 * found + 1] = start, at
        if after:
            gaps[2 * (found + before)], gaps[2 * (found + before) + 1] = at + size, end
    _unlock(H.shared)
    if found == NONE:
        give_up(H, OUT_OF_ROOM)
    return at


@part
def release(H: Heap, start: int, end: int) -> None:
    _lock(H.shared)
    gaps, count, first = shifted(H.shared, GAPS), H.shared[GAP_COUNT], 0
    while first < count and gaps[2 * first + 1] < start:
        first += 1
    stop = first
    while stop < count and gaps[2 * stop] <= end:
        start, end = min(start, gaps[2 * stop]), max(end, gaps[2 * stop + 1])
        stop += 1
    _replace_gaps(H.shared, first, stop - first, 1)
    gaps[2 * first], gaps[2 * first + 1] = start, end
    _unlock(H.shared)


@part
def word_of(H: Heap, at: int) -> int:
    return at * H.entry_bytes >> 3


@part
def _size_class(size: int) -> int:
    power = 0
    while _SMALLEST << power < size:
        power += 1
    return power


@part
def borrow(H: Heap, size: int) -> int:
    """A block that `give_back` will return."""
    lowest = 0
    if size <= SMALL_BLOCK:
        power = _size_class(size)
        at = H.own[FREE_LISTS + power]
        if at != NONE:
            H.own[FREE_LISTS + power] = H.words[word_of(H, at)]
            return at
        size, lowest = _SMALLEST << power, H.ceiling
    return take(H, size, lowest, True)


@part
def give_back(H: Heap, at: int, size: int, kept: int) -> int:
    """Return a block, but for its first `kept` entries. The result is the size that stays taken."""
    if size <= SMALL_BLOCK:
        if kept > 0:
            return size
        head = FREE_LISTS + _size_class(size)
        H.words[word_of(H, at)], H.own[head] = H.own[head], at
        return 0
    kept = max(kept, SMALL_BLOCK + LANES) if kept > 0 else 0
    if kept < size:
        release(H, at + kept, at + size)
    return kept


@part
def room_for_factors(H: Heap, size: int) -> int:
    """Where a panel of at most this size goes. `keep_factors` then says how large it became."""
    is_alone = size * _SHARE_OF_CHUNK > H.chunk
    if size >= ALIGNED_FROM and not is_alone:
        H.own[FACTORS_AT] = H.own[FACTORS_END] - ((H.own[FACTORS_END] - H.own[FACTORS_AT]) & -LANES)
    if not is_alone and H.own[FACTORS_AT] + size <= H.own[FACTORS_END]:
        return H.own[FACTORS_AT]
    at = take(H, whole_lanes(size) if is_alone else H.chunk, 0, False)
    if not is_alone and at != NONE:
        H.own[FACTORS_AT], H.own[FACTORS_END] = at, at + H.chunk
    return at


@part
def keep_factors(H: Heap, at: int, asked: int, size: int) -> None:
    if asked * _SHARE_OF_CHUNK <= H.chunk:
        H.own[FACTORS_AT] = at + size
    elif whole_lanes(size) < whole_lanes(asked):
        release(H, at + whole_lanes(size), at + whole_lanes(asked))


@part
def new_words(H: Heap, count: int) -> int:
    """The place in `words` of integers that last until the factorisation ends, or NONE."""
    if H.own[LABELS_AT] + count > H.own[LABELS_END]:
        size = max(whole_lanes(8 * count // H.entry_bytes + 1), H.chunk)
        at = take(H, size, H.ceiling, False)
        if at == NONE:
            return NONE
        H.own[LABELS_AT], H.own[LABELS_END] = word_of(H, at), word_of(H, at + size)
    H.own[LABELS_AT] += count
    return H.own[LABELS_AT] - count
