"""A maximum matching of rows to columns on the pattern alone, by Hopcroft and Karp's method.

Each phase labels the rows with their distance from a free row, and then follows rising labels to
free columns. A row is passed at most once in a phase, so a phase costs one pass over the pattern.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import Pattern
from spaiprec._runtime.parallel import pointers

FREE = -1
_UNREACHED = -1


class Search(NamedTuple):
    row_of: Any  # for each column, or FREE
    column_of: Any  # for each row, or FREE
    distance: Any
    rows: Any  # the queue of the labelling, and then the path
    next_entry: Any  # of each row, for the path to try


@part
def _label(A: Pattern, S: Search) -> None:
    count = 0
    for row in range(A.rows):
        S.distance[row], S.next_entry[row] = _UNREACHED, A.indptr[row]
        if S.column_of[row] == FREE:
            S.distance[row], S.rows[count] = 0, row
            count += 1
    at = 0
    while at < count:
        row = S.rows[at]
        at += 1
        for p in range(A.indptr[row], A.indptr[row + 1]):
            other = S.row_of[A.indices[p]]
            if other != FREE and S.distance[other] == _UNREACHED:
                S.distance[other], S.rows[count] = S.distance[row] + 1, other
                count += 1


@part
def _augment_from(A: Pattern, S: Search, root: int) -> int:
    """Returns 1 if a path from this free row ends at a free column, and 0 if none does."""
    depth, S.rows[0] = 0, root
    while depth >= 0:
        row = S.rows[depth]
        if S.next_entry[row] == A.indptr[row + 1]:
            depth -= 1
            continue
        other = S.row_of[A.indices[S.next_entry[row]]]
        S.next_entry[row] += 1
        if other == FREE:
            for at in range(depth + 1):
                row = S.rows[at]
                column = A.indices[S.next_entry[row] - 1]
                S.row_of[column], S.column_of[row] = row, column
            return 1
        if S.distance[other] == depth + 1:
            depth += 1
            S.distance[other], S.rows[depth] = _UNREACHED, other
    return 0


@kernel
def extend_matching(pattern: Pattern, search: Search, takes_diagonal: bool) -> int:
    """One phase. Returns the number of rows that it has matched, which is 0 at the maximum."""
    A, S = pointers((pattern, search))
    if takes_diagonal:
        for row in range(A.rows):
            for p in range(A.indptr[row], A.indptr[row + 1]):
                if A.indices[p] == row:
                    S.row_of[row], S.column_of[row] = row, row
    _label(A, S)
    matched = 0
    for row in range(A.rows):
        if S.column_of[row] == FREE:
            matched += _augment_from(A, S, row)
    return matched
