"""The block triangular form, in which only the diagonal blocks need to be factored."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec._kernels.ordering import components as kernels
from spaiprec._runtime.layouts import pattern_of
from spaiprec.inputs import from_arrays
from spaiprec.operators.transversal import maximum_transversal
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.graph import pattern_arrays


class BlockTriangular(NamedTuple):
    """A[rows][:, columns] is block upper triangular, and has an entry all along its diagonal."""

    rows: Array
    columns: Array
    starts: Array  # of each block, and lastly n


def block_triangular_form(indptr: Array, indices: Array) -> BlockTriangular | None:
    """The finest such form of a square CSR pattern, or None if the pattern makes A singular.

    If the diagonal of A is full, rows and columns get the same order.
    """
    n = len(indptr) - 1
    if n == 0:
        return BlockTriangular(np.empty(0, np.int32), np.empty(0, np.int32), np.zeros(1, np.int64))
    row_of, column_of = maximum_transversal(
        pattern_of(from_arrays((n, n), indptr, indices, indices))
    )
    if column_of.min() < 0:
        return None
    rows, starts = strong_components(indptr, row_of.astype(np.int32).take(indices))
    return BlockTriangular(rows, column_of.take(rows).astype(np.int32), starts)


def strong_components(indptr: Array, indices: Array) -> tuple[Array, Array]:
    """An order that makes A[order][:, order] block upper triangular, and where its blocks start.

    Within a block the unknowns keep their order.
    """
    n = len(indptr) - 1
    component = np.empty(n, np.int32)
    scratch = kernels.Search(np.empty(n, np.int64), *np.empty((4, n), np.int32))
    count = kernels.find_components(*pattern_arrays(indptr, indices), component, scratch)
    if count == 1:
        return np.arange(n, dtype=np.int32), np.array([0, n], np.int64)
    block = count - 1 - component
    starts = np.zeros(count + 1, np.int64)
    np.cumsum(np.bincount(block), out=starts[1:])
    return np.argsort(block, kind="stable").astype(np.int32), starts
