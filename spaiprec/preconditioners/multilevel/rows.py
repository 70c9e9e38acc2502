"""Making and converting the sparse matrices of the set-up."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from spaiprec._kernels.multilevel import rows as kernels
from spaiprec._kernels.multilevel.rows import BATCH, WIDTH, Accumulator, Parts, Rows
from spaiprec._runtime.layouts import Csr
from spaiprec._runtime.threads import team
from spaiprec.inputs import read_only
from spaiprec.precision import Array, RangeError

_MOST_PARTS = 16  # each has a workspace as long as a row, and more would cost more than they save
_STEP = 64  # rows; parts are cut at multiples of it
_GAP = 16  # blocks between two parts, since a kernel may write a few past a row's end
_SHARED_FROM = 20_000  # entries; a set-up does several times the work of a product on each


def from_csr(A: Csr, height: int = 1, width: int = 1) -> Rows:
    """A view of CSR arrays, whose entries may be blocks."""
    check_size(len(A.indices))
    begin, end = A.indptr[:-1], A.indptr[1:]
    return finished(Rows(A.rows, A.columns, height, width, begin, end, A.indices, A.data))


def check_size(count: int) -> None:
    if count >= 2**31:
        raise RangeError(
            f"A is too large for the multilevel set-up, which would have to index {count:,} "
            "entries with 32 bits. Use FSAIPreconditioner or SPAIPreconditioner."
        )


def empty(shape: tuple[int, int], block: tuple[int, int], room: int, dtype: DTypeLike) -> Rows:
    """Rows to be written. The room that stays unused is never touched, and so takes no memory."""
    room += WIDTH  # which a kernel may read past the end of a row
    check_size(room)
    return Rows(
        rows=shape[0],
        columns=shape[1],
        height=block[0],
        width=block[1],
        begin=np.empty(shape[0], np.int32),
        end=np.empty(shape[0], np.int32),
        indices=np.empty(room, np.int32),
        data=np.empty(room * block[0] * block[1], dtype),
    )


def finished(A: Rows) -> Rows:
    """Read-only, as the caller's matrix is, so that one compiled kernel serves every level."""
    return Rows(*A[:4], *map(read_only, A[4:]))


def blocks(A: Rows) -> int:
    return int(A.end.sum(dtype=np.int64) - A.begin.sum(dtype=np.int64))


def entries(A: Rows) -> int:
    return blocks(A) * A.height * A.width


def threads_for(A: Rows, workers: int) -> int:
    """How many parts share a pass over A."""
    return 1 if len(A.data) < _SHARED_FROM else min(workers, _MOST_PARTS)


def board(workers: int, parts: int) -> Array:
    return team(workers if parts > 1 else 1, 2**62)


def parts_for(lengths: Array, number: int) -> Parts:
    """Parts that share rows of these lengths evenly, each with room for a copy of its rows."""
    marks = np.arange(0, len(lengths), _STEP)
    before = np.append(
        0, np.cumsum(np.add.reduceat(lengths, marks, dtype=lengths.dtype), dtype=np.int64)
    )
    cuts = np.searchsorted(before, before[-1] * np.arange(number + 1) // number)
    cuts[-1] = len(marks)
    places = before[cuts] + _GAP * np.arange(number + 1)
    rows = np.minimum(cuts * _STEP, len(lengths)).astype(np.int64)
    return Parts(number=number, rows=rows, places=places.astype(np.int64))


def with_room(parts: Parts, blocks: Array) -> Parts:
    """The same parts, with room for so many blocks each."""
    return parts._replace(places=np.append(0, np.cumsum(blocks + _GAP)))


def accumulator(columns: int, area: int, parts: int, dtype: DTypeLike) -> Accumulator:
    size = columns + 2 * BATCH  # the queue fits, and parts do not share a cache line
    return Accumulator(
        size=size,
        tiny=float(np.finfo(np.result_type(dtype, np.float32)).tiny),
        seen=np.zeros(parts * size, np.int32),
        listed=np.empty(parts * size, np.int32),
        sums=np.zeros(parts * size * area, dtype),
        columns=np.empty(parts * size, np.int32),
        values=np.empty(parts * size, dtype),
    )


def adjoint(A: Rows, workers: int) -> Rows:
    parts = threads_for(A, workers)
    T = empty((A.columns, A.rows), (A.width, A.height), blocks(A), A.data.dtype)
    kernels.adjoint(board(workers, parts), A, parts, np.zeros(parts * A.columns, np.int32), T)
    return finished(T)


def compact(A: Rows) -> Csr:
    """The rows in order and without gaps. Each keeps the order of its blocks."""
    lengths = A.end - A.begin
    indptr = np.zeros(A.rows + 1, np.int32)
    np.cumsum(lengths, out=indptr[1:])
    places = np.repeat(A.begin - indptr[:-1], lengths) + np.arange(indptr[-1], dtype=np.int32)
    data = A.data.reshape(-1, A.height * A.width)[places].ravel()
    return Csr(A.rows, A.columns, indptr, A.indices[places], data)


def with_rows_scaled(A: Rows, factors: Array) -> Rows:
    """diag(factors)·A for a scalar A, with room to read past the end of its last row."""
    C = compact(A)
    data = (C.data * np.repeat(factors, np.diff(C.indptr))).astype(C.data.dtype)
    return from_csr(
        C._replace(indices=np.pad(C.indices, (0, WIDTH)), data=np.pad(data, (0, WIDTH)))
    )


def to_scipy(A: Rows) -> sp.csr_array:
    C, shape = compact(A), (A.rows * A.height, A.columns * A.width)
    data = C.data.reshape(-1, A.height, A.width)
    return sp.bsr_array((data, C.indices, C.indptr), shape=shape).tocsr()
