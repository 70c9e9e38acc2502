"""A maximum-product matching of rows to columns, by shortest augmenting paths.

The method is Duff and Koster's (SIAM J. Matrix Anal. Appl. 22, 2001). With the cost
c_ij = log max_j |a_ij| − log |a_ij|, the duals keep c_ij − u_i − v_j ≥ 0, with equality on the
matching, so that their exponentials scale matched entries to one and all others to at most one.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import Csr
from spaiprec._runtime.parallel import pointers

FREE = -1
_SETTLED = -2
PAUSE_AFTER = 20_000_000  # entries visited, so that Python can see a Ctrl-C


class Matching(NamedTuple):
    row_of: Any  # for each column, or FREE
    column_of: Any  # for each row, or FREE
    u: Any
    v: Any
    distance: Any  # inf outside a search
    reached_from: Any
    seen: Any
    heap: Any
    place: Any  # in the heap; FREE outside it, _SETTLED once a column's distance is final


@part
def _sift_up(M: Matching, column: int, at: int) -> None:
    while at > 0 and M.distance[M.heap[(at - 1) // 2]] > M.distance[column]:
        M.heap[at] = M.heap[(at - 1) // 2]
        M.place[M.heap[at]] = at
        at = (at - 1) // 2
    M.heap[at], M.place[column] = column, at


@part
def _pop(M: Matching, size: int) -> int:
    """Take the nearest column from the heap, which then has this size."""
    nearest, at = M.heap[0], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and M.distance[M.heap[child + 1]] < M.distance[M.heap[child]]
        M.heap[at] = M.heap[child]
        M.place[M.heap[at]] = at
        at = child
    if size > 0:
        _sift_up(M, M.heap[size], at)
    M.place[nearest] = _SETTLED
    return nearest


@part
def _search(C: Csr, M: Matching, root: int, patience: float) -> tuple[int, int, int]:
    """Dijkstra's search. Returns the nearest free column, the columns seen and the work done.

    After `patience` work, any free column will do.
    """
    row, so_far, goal, shortest = root, 0.0, FREE, math.inf
    seen = size = work = 0
    while True:
        for p in range(C.indptr[row], C.indptr[row + 1]):
            column = C.indices[p]
            length = so_far + max(C.data[p] - M.u[row] - M.v[column], 0.0)
            if length < min(shortest, M.distance[column]):
                if M.distance[column] == math.inf:
                    M.seen[seen] = column
                    seen += 1
                M.distance[column], M.reached_from[column] = length, row
                if M.row_of[column] == FREE:
                    goal, shortest = column, length
                elif M.place[column] == FREE:
                    _sift_up(M, column, size)
                    size += 1
                else:
                    _sift_up(M, column, M.place[column])
        work += 8 + C.indptr[row + 1] - C.indptr[row]
        if size == 0 or M.distance[M.heap[0]] >= shortest:
            return goal, seen, work
        if goal != FREE and work > patience:
            M.distance[goal] = M.distance[M.heap[0]]  # as far as the duals can move and stay valid
            return goal, seen, work
        size -= 1
        column = _pop(M, size)
        row, so_far = M.row_of[column], M.distance[column]


@part
def _augment(M: Matching, root: int, goal: int, seen: int) -> None:
    shortest = M.distance[goal]
    M.u[root] += shortest
    for i in range(seen):
        column = M.seen[i]
        if M.place[column] == _SETTLED:
            M.v[column] -= shortest - M.distance[column]
            M.u[M.row_of[column]] += shortest - M.distance[column]
    column = goal
    while column != FREE:
        row = M.reached_from[column]
        M.row_of[column] = row
        M.column_of[row], column = column, M.column_of[row]


@kernel
def match_rows(start: int, order: Any, costs: Csr, state: Matching, patience: float) -> int:
    """Match the free rows of order[start:]. Returns how far it got, or −1 if one has no match."""
    C, M = pointers((costs, state))
    work = 0
    for at in range(start, C.rows):
        if work > PAUSE_AFTER:
            return at
        root = order[at]
        if M.column_of[root] == FREE:
            goal, seen, cost = _search(C, M, root, patience)
            if goal == FREE:
                return -1
            _augment(M, root, goal, seen)
            for i in range(seen):
                M.distance[M.seen[i]], M.place[M.seen[i]] = math.inf, FREE
            work += cost
    return C.rows
