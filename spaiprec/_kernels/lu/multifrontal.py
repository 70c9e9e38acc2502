"""The multifrontal method: assemble each front from the matrix and its children, and eliminate.

A front's lines are, in this order: those that it passes on, by falling step; its own pivots, also
by falling step; and those that its children delayed. So a child's lines keep their order in it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.elimination import Crew, Results, eliminate_front
from spaiprec._kernels.lu.fronts import Front, column_of, front_size, mirrored, place_of
from spaiprec._kernels.lu.heap import (
    NEXT_SUBTREE,
    NONE,
    OWN_WORDS,
    SINGULAR,
    Heap,
    borrow,
    give_back,
    give_up,
    is_running,
    new_words,
    whole_lanes,
)
from spaiprec._kernels.lu.instructions import (
    FLUSH_TO_ZERO,
    as_words,
    atomic_add,
    flush_subnormals,
)
from spaiprec._kernels.lu.pivots import Thresholds
from spaiprec._kernels.lu.tree import Tree
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES, LINE
from spaiprec._runtime.numbers import get, get_lanes, like, put, zero_lanes
from spaiprec._runtime.parallel import pointers, prefetch, run, shifted, task
from spaiprec.precision import Array

# What is known of a front once it is done: where the rest of it lies, the size of that block and
# the order of that rest, where its labels are, and its first panel.
BLOCK_AT, BLOCK_SIZE, ORDER_LEFT, LABELS_AT, FIRST_PANEL, FRONT_WORDS = range(6)

_AHEAD = 4  # steps by which the lines of A are fetched before they are needed
_SHARED_FROM = 96  # lines of a front whose assembly is worth sharing
_ASSEMBLED_AT_ONCE = 32_768  # entries, which stay in the cache from one child to the next


class Lines(NamedTuple):
    """The rows or the columns of A, and by step the scales of those and of their indices."""

    indptr: Any
    indices: Any
    data: Any
    scale: Any
    index_scale: Any


class Job(NamedTuple):
    n: int
    tree: Tree
    order: Any  # the unknown of each step
    step: Any
    lines: tuple[Lines, Lines]  # for each side
    sides: int
    is_hermitian: bool
    thresholds: Thresholds
    values: Any
    entry_bytes: int
    ceiling: int
    chunk: int
    shared: Any
    own: Any  # OWN_WORDS for each thread
    growth: Any  # LINE for each thread
    position: Any  # n for each thread: the line of the current front that each step has
    done: Any  # FRONT_WORDS for each front
    diagonal: Any
    below: Any


@part
def _passed_on(T: Tree, front: int) -> int:
    return T.rows_at[front + 1] - T.rows_at[front]


@part
def _add_column(target: Any, source: Any, count: int, places: Any) -> None:
    for top in range(0, count, LANES):
        if top + LANES <= count and places[top + LANES - 1] - places[top] == LANES - 1:
            put(target, places[top], get_lanes(target, places[top]) + get_lanes(source, top))
        else:
            for i in range(top, min(top + LANES, count)):
                target[places[i]] += source[i]


@part
def _add_child(
    F: Front, start: int, stop: int, child: Front, order: int, passed: int, places: Any, shift: int
) -> None:
    """Add what falls in F's columns from `start` to `stop`. A delayed line i goes to i + shift."""
    low, high = 0, passed if start else 0
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if places[middle] < start else (low, middle)
    for j in range(low, order):
        place = places[j] if j < passed else j + shift
        if place >= stop:
            break
        for side in range(F.sides if place >= start else 0):
            target, source = column_of(F, side, place), column_of(child, side, j)
            _add_column(target, source, min(j + 1 - side, passed), places)
            for i in range(passed, j + 1 - side):
                target[i + shift] += source[i]


@part
def _add_line(target: Any, F: Front, J: Job, side: int, k: int, position: Any) -> None:
    """Add the entries of the line of step k, from that step on.

    The others add zeros to the first tile, which is quicker than a branch that cannot be foreseen.
    """
    L, line = J.lines[side], J.order[k]
    prefetch(L.indptr, J.order[min(k + 2 * _AHEAD, J.n - 1)])
    ahead = L.indptr[J.order[min(k + _AHEAD, J.n - 1)]]
    for p in range(ahead, ahead + 2 * LANES, LANES // 2):
        prefetch(L.indices, p)
        prefetch(L.data, p)
    for p in range(L.indptr[line], L.indptr[line + 1]):
        i = J.step[L.indices[p]]
        is_due = int(i >= k + side)
        at = k + (i - k) * is_due
        place = position[at] * is_due + (p & (LANES - 1)) * (1 - is_due)
        entry = like(target, get(L.data, p) * (L.scale[k] * is_due) * L.index_scale[at])
        put(target, place, get(target, place) + mirrored(F, entry))


@part
def _assemble(start: int, stop: int, J: Job, front: int, F: Front, position: Any) -> None:
    T = J.tree
    setting = flush_subnormals(FLUSH_TO_ZERO)  # on a helper too, or the bits would depend on it
    for at in range(place_of(F.sides, 0, start), place_of(F.sides, 0, stop), LANES):
        put(F.values, at, zero_lanes(F.values))
    summed = _passed_on(T, front)
    delayed_at = own_end = summed + T.first[front + 1] - T.first[front]
    child = T.child[front]
    while child != NONE:
        done, passed = shifted(J.done, child * FRONT_WORDS), _passed_on(T, child)
        rest = Front(shifted(J.values, done[BLOCK_AT]), F.sides, F.is_hermitian)
        places = shifted(T.places, T.rows_at[child])
        _add_child(F, start, stop, rest, done[ORDER_LEFT], passed, places, delayed_at - passed)
        delayed_at += done[ORDER_LEFT] - passed
        child = T.sibling[child]
    for j in range(min(stop, own_end) - 1, max(start, summed) - 1, -1):
        k = T.first[front] + own_end - 1 - j
        for side in range(F.sides):
            _add_line(column_of(F, side, j), F, J, side, k, position)
    flush_subnormals(setting)


@part
def _label_lines(H: Heap, T: Tree, done: Any, front: int) -> int:
    """List the fully summed lines of a front, and count them. NONE if there is no room."""
    own = count = T.first[front + 1] - T.first[front]
    child = T.child[front]
    while child != NONE:
        count += done[child * FRONT_WORDS + ORDER_LEFT] - _passed_on(T, child)
        child = T.sibling[child]
    at = done[front * FRONT_WORDS + LABELS_AT] = new_words(H, 2 * count)
    if at == NONE:
        return NONE
    for k in range(2 * own):
        H.words[at + k] = T.first[front + 1] - 1 - (k >> 1)
    at += 2 * own
    child = T.child[front]
    while child != NONE:
        theirs = shifted(done, child * FRONT_WORDS)
        for k in range(2 * (theirs[ORDER_LEFT] - _passed_on(T, child))):
            H.words[at] = H.words[theirs[LABELS_AT] + k]
            at += 1
        child = T.sibling[child]
    return count


@part
def _factor_front(J: Job, H: Heap, crew: Crew, R: Results, front: int, position: Any) -> None:
    T, done = J.tree, shifted(J.done, front * FRONT_WORDS)
    summed, count = _passed_on(T, front), _label_lines(H, T, J.done, front)
    order = summed + count
    size = front_size(J.sides, order)
    at = NONE if count == NONE else borrow(H, size)
    if at == NONE:
        return
    for place in range(summed):
        position[T.rows[T.rows_at[front] + place]] = place
    for k in range(T.first[front], T.first[front + 1]):
        position[k] = summed + T.first[front + 1] - 1 - k
    F = Front(values=shifted(J.values, at), sides=J.sides, is_hermitian=J.is_hermitian)
    is_shared = crew.threads > 1 and order >= _SHARED_FROM
    grain = _ASSEMBLED_AT_ONCE // (J.sides * order) + 1
    grain = whole_lanes(min(grain, order // (2 * crew.threads) + 1) if is_shared else grain)
    board = crew.board if is_shared else crew.alone
    run(board, task(_assemble, (J, front, F, position)), order, grain)

    labels, link = shifted(H.words, done[LABELS_AT]), shifted(done, FIRST_PANEL)
    link[0] = NONE
    # First the children's blocks are freed, and at the end what was eliminated of this one.
    child = T.child[front]
    while child != NONE:
        theirs = shifted(J.done, child * FRONT_WORDS)
        give_back(H, theirs[BLOCK_AT], theirs[BLOCK_SIZE], 0)
        child = T.sibling[child]
    left = eliminate_front(H, crew, F, order, summed, labels, J.thresholds, R, link)
    if summed == 0 and left > 0:
        give_up(H, SINGULAR)
    done[BLOCK_AT], done[ORDER_LEFT] = at, left
    done[BLOCK_SIZE] = give_back(H, at, size, front_size(J.sides, left))


@part
def _work(thread: int, _: int, J: Job, crew: Crew, count: int, stretches: Any) -> None:
    H = Heap(
        words=as_words(J.values),
        entry_bytes=J.entry_bytes,
        ceiling=J.ceiling,
        chunk=J.chunk,
        shared=J.shared,
        own=shifted(J.own, thread * OWN_WORDS),
    )
    growth = shifted(J.growth, thread * LINE)
    R = Results(values=J.values, diagonal=J.diagonal, below=J.below, growth=growth)
    setting = flush_subnormals(FLUSH_TO_ZERO)
    number = atomic_add(J.shared, NEXT_SUBTREE, 1)
    while number < count:
        for front in range(stretches[2 * number], stretches[2 * number + 1]):
            if is_running(H):
                _factor_front(J, H, crew, R, front, shifted(J.position, thread * J.n))
        number = atomic_add(J.shared, NEXT_SUBTREE, 1)
    flush_subnormals(setting)


@kernel(wide=True)
def factor_fronts(
    team: Array, threads: int, crew: Crew, job: Job, count: int, stretches: Array
) -> None:
    """Factor the fronts of `count` stretches, each given by its start and its end.

    Each of `threads` threads claims one stretch after another, and shares its fronts with `crew`.
    """
    pointers(job.shared)[NEXT_SUBTREE] = 0
    run(team, task(_work, (job, crew, count, stretches)), threads, 1)
