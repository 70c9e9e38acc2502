"""The largest entries of each row of a matrix, as a starting pattern."""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.operators.csr import scaled_entry
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import Scaled
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array


class Rule(NamedTuple):
    threshold: float  # a smaller entry is never chosen
    others: int  # the most entries beside the diagonal
    diagonal_from: int  # the column of row 0's diagonal
    first_row: int  # the rows before it get their diagonal only
    is_lower: bool  # only entries left of the diagonal are chosen


@part
def _choose(A: Scaled, rule: Rule, row: int, sizes: Any, chosen: Any, at: int) -> int:
    """Write the row's largest entries from chosen[at] on, in order. Returns how many they are."""
    count = weakest = 0
    for p in range(A.indptr[row], A.indptr[row + 1]):
        column = A.indices[p]
        if rule.is_lower and column >= rule.diagonal_from + row:
            break
        size = abs(scaled_entry(A, row, p))
        if size < rule.threshold or column == rule.diagonal_from + row:
            continue
        if count == rule.others:
            if size <= sizes[weakest]:
                continue
            count -= 1
            for j in range(weakest, count):
                sizes[j], chosen[at + j] = sizes[j + 1], chosen[at + j + 1]
        sizes[count], chosen[at + count] = size, column
        count += 1
        if count == rule.others:
            weakest = 0
            for j in range(count):
                weakest = j if sizes[j] <= sizes[weakest] else weakest
    return count


@kernel
def select(matrix: Scaled, rule: Rule, scratch: Array, starts: Array, columns: Array) -> None:
    """Write the pattern, with its diagonal. `scratch` has room for the entries of one row of it."""
    A, sizes, indptr, chosen = pointers((matrix, scratch, starts, columns))
    at = 0
    for row in range(A.rows):
        count = 0
        if row >= rule.first_row and rule.others > 0:
            count = _choose(A, rule, row, sizes, chosen, at)
        place = at + count
        while place > at and chosen[place - 1] > rule.diagonal_from + row:
            chosen[place] = chosen[place - 1]
            place -= 1
        chosen[place] = rule.diagonal_from + row
        at += count + 1
        indptr[row + 1] = at
