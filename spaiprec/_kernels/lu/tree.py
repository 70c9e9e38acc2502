"""The tree of fronts that an order of elimination leads to, found from the pattern alone.

Unknowns are numbered by their step in that order, and children come before their parents.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.fronts import front_size
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

NONE = -1
ALIGNED_FROM = 1024  # entries of a panel that starts on a cache line

# A front may hold this share of zeros, and this many more: arithmetic on them costs less than
# another front would.
_ZERO_SHARE, _FREE_ZEROS = 0.08, 64
# A front costs as much as this many zeros do, and as much again for so many entries it passes on.
_FRONT_COST, _PASSED_A_ZERO = 100, 4
_LINES_A_ZERO = 100  # in a front of so many lines, a zero's arithmetic costs as much as its memory


class Tree(NamedTuple):
    first: Any  # front f eliminates the steps from first[f] to first[f + 1]
    parent: Any
    child: Any  # the first, whose `sibling` is the next
    sibling: Any
    rows_at: Any  # where its stretch begins, in `rows` and in `places`
    rows: Any  # the steps that it passes on, falling
    places: Any  # the lines of its parent that those are


@kernel
def merge_columns(parent: Array, below: Array, top: Array, width: Array, zeros: Array) -> None:
    """Join the columns of a postordered elimination tree into fronts, with a few zeros.

    `top` gets the last column of each column's front. `width` comes as ones, `zeros` as zeros.
    """
    n = len(parent)
    parent, below, top, width, zeros = pointers((parent, below, top, width, zeros))
    # Until its parent is reached, `top` of a column leads to the root before it in the postorder.
    for k in range(n):
        child = k - 1
        while child != NONE and parent[child] == k:
            earlier, own, passed = top[child], int(width[child]), int(below[child])
            height = width[k] + below[k]
            added = own * (height - passed)
            merged = own + width[k]
            entries = merged * below[k] + merged * (merged + 1) // 2
            total = zeros[k] + zeros[child] + added
            saved = _FRONT_COST + passed * passed / (2 * _PASSED_A_ZERO)
            is_cheap = added * (1 + height / _LINES_A_ZERO) <= saved
            top[child] = child
            if added == 0 or (is_cheap and total <= _FREE_ZEROS + _ZERO_SHARE * entries):
                top[child], width[k], zeros[k] = k, merged, total
            child = earlier
        top[k] = child if parent[k] != NONE else k
    for k in range(n - 1, -1, -1):
        top[k] = top[top[k]]


@kernel
def group_steps(top: Array, width: Array, place: Array) -> None:
    """The step of each column once those of a front are side by side."""
    n = len(top)
    top, width, place = pointers((top, width, place))
    end = n
    for k in range(n - 1, -1, -1):
        if top[k] == k:
            place[k] = end - 1
            end -= width[k]
            width[k] = place[k]
        else:
            width[top[k]] -= 1
            place[k] = width[top[k]]


@kernel
def list_rows(
    indptr: Array,
    indices: Array,
    order: Array,
    front_of: Array,
    tree: Tree,
    filled: Array,
    latest: Array,
    only_count: bool,
) -> None:
    """Find the rows that each front passes on, and their places in its parent.

    Row i is in all the fronts on the paths from its neighbours in the graph up to its own.
    `front_of` is by vertex. `filled` comes as zeros and counts the rows; `latest` comes as n.
    """
    n, total = len(order), len(tree.parent)
    indptr, indices, order, front_of = pointers((indptr, indices, order, front_of))
    T, filled, latest = pointers((tree, filled, latest))
    for i in range(n - 1, -1, -1):
        own = front_of[order[i]]
        own_place = T.rows_at[own + 1] - T.rows_at[own] + T.first[own + 1] - 1 - i
        for p in range(indptr[order[i]], indptr[order[i] + 1]):
            front = front_of[indices[p]]
            while front < own and latest[front] != i:
                above = T.parent[front]
                if not only_count:
                    at = T.rows_at[front] + filled[front]
                    T.rows[at] = i
                    is_listed = latest[above] == i
                    T.places[at] = own_place if above == own else filled[above] - is_listed
                latest[front] = i
                filled[front] += 1
                front = above
    for front in range(total - 1, -1, -1):
        if T.parent[front] != NONE and not only_count:
            T.sibling[front], T.child[T.parent[front]] = T.child[T.parent[front]], front


@kernel
def holds_pattern(tree: Tree, front_of: Array, step: Array, indptr: Array, indices: Array) -> bool:
    """Whether each entry of a matrix has a place in the fronts. `front_of` is by step."""
    n = len(step)
    T, front_of, step, indptr, indices = pointers((tree, front_of, step, indptr, indices))
    for row in range(n):
        for p in range(indptr[row], indptr[row + 1]):
            front = front_of[min(step[row], step[indices[p]])]
            later = max(step[row], step[indices[p]])
            if later < T.first[front + 1]:
                continue
            low, high = T.rows_at[front], T.rows_at[front + 1]
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if T.rows[middle] > later else (low, middle)
            if low == T.rows_at[front + 1] or T.rows[low] != later:
                return False
    return True


@kernel
def sum_subtrees(parent: Array, weights: Array, start: Array) -> None:
    """Add to each front's weight those of its descendants, and find the first of these."""
    total = len(parent)
    parent, weights, start = pointers((parent, weights, start))
    for front in range(total):
        if parent[front] != NONE:
            weights[parent[front]] += weights[front]
            start[parent[front]] = min(start[parent[front]], start[front])


@part
def side_size(width: int, beyond: int) -> int:
    """The entries of one side of a panel. Its last tile is written as a whole one, which may spill
    into the triangle, but no further."""
    size = width * beyond + max(width * (width - 1) // 2, -beyond & (LANES - 1))
    return (size + LANES - 1) & -LANES if size >= ALIGNED_FROM else size


@kernel
def plan_memory(tree: Tree) -> tuple[int, int, int]:
    """For one side and no delays: the entries of the factors, and the most that are in use at once
    in fronts, and in fronts and factors together."""
    total, T = len(tree.parent), pointers(tree)
    factors = waiting = most_fronts = most = 0
    for front in range(total):
        width, passed = T.first[front + 1] - T.first[front], T.rows_at[front + 1] - T.rows_at[front]
        size = front_size(1, width + passed)
        most_fronts, most = max(most_fronts, waiting + size), max(most, factors + waiting + size)
        child = T.child[front]
        while child != NONE:
            waiting -= front_size(1, T.rows_at[child + 1] - T.rows_at[child])
            child = T.sibling[child]
        factors += side_size(width, passed)
        most = max(most, factors + waiting + size)
        waiting += front_size(1, passed)
    return factors, most_fronts, most
