"""The sizes and the records that Python and the kernels share. This needs no Numba.

An array field is `Any`: Python puts an array there, and a kernel sees a pointer.
"""

from __future__ import annotations

from typing import Any, NamedTuple

LANES = 16  # numbers that a kernel works on at once
BLOCK = 2048  # rows that a thread claims at once

# The board on which threads share a loop is an int64 array. Entries that different threads write
# lie a cache line apart.
LINE = 16
THREADS, YIELD, TASK, ARGUMENTS, SIZE, GRAIN = range(6)
POSTED, INSIDE, CLAIMED = LINE, 2 * LINE, 3 * LINE

# What a survey can find wrong with a matrix, as bits.
OUT_OF_RANGE, UNTIDY, NOT_FINITE = 1, 2, 4


class Diagonal(NamedTuple):
    """Entry i is values[i & mask]: a mask of 0 makes one value serve for all, and -1 does not."""

    values: Any
    mask: int


class Pattern(NamedTuple):
    rows: int
    columns: int
    indptr: Any
    indices: Any


class Csr(NamedTuple):
    rows: int
    columns: int
    indptr: Any
    indices: Any
    data: Any


class Scaled(NamedTuple):
    """diag(left)·A·diag(right), which is never formed."""

    rows: int
    columns: int
    indptr: Any
    indices: Any
    data: Any
    left: Diagonal
    right: Diagonal


def pattern_of(A: Csr | Scaled) -> Pattern:
    return Pattern(rows=A.rows, columns=A.columns, indptr=A.indptr, indices=A.indices)
