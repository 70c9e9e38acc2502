"""The matrices of a multilevel set-up, which a kernel can write in one pass.

A row has its own begin and end, so rows may lie anywhere in the arrays and need no counting pass.
A kernel that writes rows is split into *parts*, one a thread. Each has its own range of rows,
its own workspace and its own region of the output. Only the places of the rows
depend on the number of parts, and never their contents.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers, run, shifted, task
from spaiprec.precision import Array

# The weights in a row of a classical interpolation. A fourth saves an iteration now and then, and
# costs more than that in the coarse matrices.
WIDTH = 3
BATCH = 256  # terms that wait to be added


class Rows(NamedTuple):
    """A sparse matrix of dense blocks. Rows and columns count blocks, and rows are not sorted."""

    rows: int
    columns: int
    height: int
    width: int
    begin: Any
    end: Any
    indices: Any
    data: Any  # block p is stored by rows, from data[p·height·width] on


class Parts(NamedTuple):
    number: int
    rows: Any  # part p has those from rows[p] to rows[p + 1]
    places: Any  # and writes its blocks between places[p] and places[p + 1]


class Accumulator(NamedTuple):
    """Sums the blocks of one sparse row. Each array has `size` places for each part."""

    size: int
    tiny: float  # stands for a sum that has cancelled to zero
    seen: Any  # 1 + the last row that had this column; zero at first. Only `enlist` needs it
    listed: Any  # the columns of the present row, in the order in which they came
    sums: Any  # a block for each column; whoever reads one sets it back to zero
    columns: Any  # with `values`, the terms that wait to be added
    values: Any


@part
def own_accumulator(shared: Accumulator, me: int, area: int) -> Accumulator:
    first = me * shared.size
    return Accumulator(
        shared.size,
        shared.tiny,
        shifted(shared.seen, first),
        shifted(shared.listed, first),
        shifted(shared.sums, first * area),
        shifted(shared.columns, first),
        shifted(shared.values, first),
    )


@part
def enlist(row: int, column: int, sums: Accumulator, count: int) -> int:
    """List a column unless this row has it already, and return the new count.

    Whether it is new cannot be predicted, so this has no branch.
    """
    sums.listed[count] = column
    is_new = sums.seen[column] != row + 1
    sums.seen[column] = row + 1
    return count + is_new


@part
def add_term(sums: Accumulator, column: int, term: Any, count: int) -> int:
    """`enlist` and add, for blocks of one entry. A sum of zero is what marks a column as new."""
    old = sums.sums[column]
    sums.listed[count], sums.sums[column] = column, old + term
    if sums.sums[column] == 0:
        sums.sums[column] = sums.tiny
    return count + (old == 0)


@part
def queue_terms(sums: Accumulator, at: int, factor: Any, indices: Any, data: Any, p: int) -> None:
    """Queue factor times the WIDTH entries from p on, however few of them the caller counts.

    A loop over so short a row would end at a mispredicted branch, which costs more than the row.
    """
    for i in range(WIDTH):
        sums.columns[at + i], sums.values[at + i] = indices[p + i], factor * data[p + i]


@part
def add_terms(sums: Accumulator, queued: int, count: int) -> int:
    for p in range(queued):
        count = add_term(sums, sums.columns[p], sums.values[p], count)
    return count


@part
def _count_columns(me: int, _: int, A: Rows, parts: int, places: Any) -> None:
    counts = shifted(places, me * A.columns)
    for row in range(A.rows * me // parts, A.rows * (me + 1) // parts):
        for p in range(A.begin[row], A.end[row]):
            counts[A.indices[p]] += 1


@part
def _move_blocks(me: int, _: int, A: Rows, parts: int, places: Any, T: Rows) -> None:
    place, area = shifted(places, me * A.columns), A.height * A.width
    for row in range(A.rows * me // parts, A.rows * (me + 1) // parts):
        for p in range(A.begin[row], A.end[row]):
            q = place[A.indices[p]]
            place[A.indices[p]] = q + 1
            T.indices[q] = row
            if area == 1:
                T.data[q] = A.data[p].conjugate()
                continue
            for i in range(A.height):
                for j in range(A.width):
                    entry = A.data[p * area + i * A.width + j]
                    T.data[q * area + j * A.height + i] = entry.conjugate()


@kernel
def adjoint(team: Array, A: Rows, parts: int, places: Array, T: Rows) -> None:
    """T = Aᴴ, with sorted rows. `places` holds a zero for each part and column."""
    run(team, task(_count_columns, (A, parts, places)), parts, 1)
    counts, out, total = pointers(places), pointers(T), 0
    for column in range(A.columns):
        out.begin[column] = total
        for me in range(parts):
            at = me * A.columns + column
            counts[at], total = total, total + counts[at]
        out.end[column] = total
    run(team, task(_move_blocks, (A, parts, places, T)), parts, 1)
