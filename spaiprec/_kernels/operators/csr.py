"""Passes over a matrix in CSR form."""

from __future__ import annotations

from typing import Any

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, NOT_FINITE, OUT_OF_RANGE, UNTIDY, Csr, Scaled
from spaiprec._runtime.numbers import abs2, add_product, get, like, plain, put, zero
from spaiprec._runtime.parallel import run, task
from spaiprec.precision import Array


@part
def scaled_entry(A: Scaled, row: int, p: int) -> Any:
    entry = plain(get(A.data, p)) * A.left.values[row & A.left.mask]
    return entry * A.right.values[A.indices[p] & A.right.mask]


@part
def _survey_block(
    start: int, stop: int, A: Csr, largest: Any, sums: Any, diagonal: Any, faults: Any
) -> None:
    outside = untidy = False
    check = 0.0
    for row in range(start, stop):
        most, total, own, last = 0.0, 0.0, 0.0, -1
        for p in range(A.indptr[row], A.indptr[row + 1]):
            column, size = A.indices[p], abs(A.data[p])
            outside |= (column < 0) | (column >= A.columns)
            untidy |= (column <= last) | (size == 0)
            most = size if size > most else most
            own = size if column == row else own
            total += size
            last = column
        largest[row], sums[row], diagonal[row] = most, total, own
        check += 0.0 * total
    faults[start // BLOCK] = OUT_OF_RANGE * outside + UNTIDY * untidy + NOT_FINITE * (check != 0)


@kernel
def survey(
    team: Array, A: Csr, largest: Array, sums: Array, diagonal: Array, faults: Array
) -> None:
    """The largest, the sum and the diagonal of each row of |A|, and what is wrong in each block."""
    run(team, task(_survey_block, (A, largest, sums, diagonal, faults)), A.rows, BLOCK)


@part
def _residual_block(start: int, stop: int, A: Csr, x: Any, b: Any, r: Any, model: Any) -> None:
    for row in range(start, stop):
        total = zero(model) - like(model, get(b, row))
        for p in range(A.indptr[row], A.indptr[row + 1]):
            total = add_product(total, get(A.data, p), get(x, A.indices[p]))
        r[row] = -plain(total)


@kernel
def residual(team: Array, A: Csr, x: Array, b: Array, r: Array, model: Array) -> None:
    """r = b − Ax, computed in the format of `model`. r may be b."""
    run(team, task(_residual_block, (A, x, b, r, model)), A.rows, BLOCK)


@part
def _magnitude_block(start: int, stop: int, A: Csr, x: Any, y: Any) -> None:
    for row in range(start, stop):
        total = 0.0
        for p in range(A.indptr[row], A.indptr[row + 1]):
            total += abs(A.data[p]) * x[A.indices[p]]
        y[row] = total


@kernel
def magnitude(team: Array, A: Csr, x: Array, y: Array) -> None:
    """y = |A|·x."""
    run(team, task(_magnitude_block, (A, x, y)), A.rows, BLOCK)


@part
def _squares_block(start: int, stop: int, A: Scaled, squares: Any) -> None:
    for row in range(start, stop):
        total = 0.0
        for p in range(A.indptr[row], A.indptr[row + 1]):
            total += plain(abs2(like(total, scaled_entry(A, row, p))))
        squares[row] = total


@kernel
def row_squares(team: Array, A: Scaled, squares: Array) -> None:
    """The squared 2-norm of each row."""
    run(team, task(_squares_block, (A, squares)), A.rows, BLOCK)


@part
def _transpose_block(start: int, stop: int, A: Scaled, T: Csr, counts: Any, write: bool) -> None:
    for column in range(start, stop):
        counts[column] = 0
    for row in range(A.rows):
        begin, end = A.indptr[row], A.indptr[row + 1]
        if begin == end or A.indices[begin] >= stop or A.indices[end - 1] < start:
            continue
        for p in range(begin, end):
            column = A.indices[p]
            if start <= column < stop:
                if write:
                    T.indices[T.indptr[column] + counts[column]] = row
                    put(T.data, T.indptr[column] + counts[column], scaled_entry(A, row, p))
                counts[column] += 1


@kernel
def transpose(team: Array, A: Scaled, T: Csr, counts: Array, write: bool, grain: int) -> None:
    """Count each column's entries and, if `write`, set T = Aᵀ.

    Each block of `grain` columns looks at every row, so there should be one block a thread.
    """
    run(team, task(_transpose_block, (A, T, counts, write)), A.columns, grain)
