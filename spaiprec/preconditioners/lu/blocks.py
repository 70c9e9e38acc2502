"""A matrix as its diagonal blocks, which are factored, and the entries below those."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec._kernels.lu import passes
from spaiprec._runtime.layouts import Csr
from spaiprec.inputs import Matrix, from_arrays
from spaiprec.operators.matching import Matching, match
from spaiprec.operators.transversal import check_pattern
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering import strong_components


class Blocks(NamedTuple):
    """A[rows] = inner + outer, where `outer` leads from each block only to earlier ones."""

    inner: Matrix
    outer: Csr | None = None
    rows: Array | None = None  # None if no row moves
    block: Array | None = None  # of each unknown, or None if there is one block


def match_rows(A: Matrix, inner: Matrix | None = None) -> Matching:
    """The maximum-product matching of A, which lies within its diagonal blocks, `inner`.

    Raises SingularPatternError if there is none.
    """
    matching = match(inner or A)
    if matching is None:
        check_pattern(A)
    assert matching is not None
    return matching


def find_blocks(A: Matrix, rows: Array | None = None) -> Blocks:
    """The finest block triangular form that A[rows] has with its diagonal left in place."""
    n = A.shape[0]
    if rows is None:
        order, starts = strong_components(A.csr.indptr, A.csr.indices)
    else:
        row_of = rows.astype(np.int32)
        of_rows, starts = strong_components(A.csr.indptr, row_of.take(A.csr.indices))
        column_of = np.empty(n, np.int32)
        column_of[row_of] = np.arange(n, dtype=np.int32)
        order = column_of.take(of_rows)
    block = None
    if len(starts) > 2:
        block = np.empty(n, np.int32)
        block[order] = np.arange(len(starts) - 2, -1, -1).repeat(starts[1:] - starts[:-1])
    blocks = split(A, rows, block)
    assert blocks is not None
    if blocks.outer is not None and len(blocks.outer.data) == 0:
        return Blocks(inner=blocks.inner, rows=rows)
    return blocks


def split(A: Matrix, rows: Array | None, block: Array | None) -> Blocks | None:
    """A in a given form, or None if it has entries above the blocks."""
    if rows is None and block is None:
        return Blocks(inner=A)
    n, sizes = A.shape[0], np.empty((3, A.shape[0]))
    inner, outer = _room_for(A.csr), _room_for(A.csr)
    taken = np.arange(n, dtype=np.int64) if rows is None else rows.astype(np.int64, copy=False)
    numbers = np.zeros(n, np.int32) if block is None else block
    if not passes.split(A.csr, taken, numbers, inner, outer, sizes.reshape(-1)):
        return None
    matrix = Matrix(
        csr=_filled(inner, n),
        dtype=A.dtype,
        row_largest=sizes[0],
        row_sums=sizes[1],
        diagonal=sizes[2],
    )
    couplings = None if block is None else _filled(outer, n)
    return Blocks(inner=matrix, outer=couplings, rows=rows, block=block)


def _room_for(A: Csr) -> passes.Target:
    return passes.Target(np.empty_like(A.indptr), np.empty_like(A.indices), np.empty_like(A.data))


def _filled(target: passes.Target, n: int) -> Csr:
    count = target.indptr[n]
    return from_arrays((n, n), target.indptr, target.indices[:count], target.data[:count])
