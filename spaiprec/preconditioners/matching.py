"""Which row to pair with each column, so that the product of the paired entries is largest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec._kernels import matching as kernels
from spaiprec.inputs import Matrix, from_arrays
from spaiprec.precision import Array


class Matching(NamedTuple):
    """A[rows[k], k] is the large entry of column k. Scaled by 2 to the power of the logarithms
    below, those entries have size one, and no other is larger."""

    rows: Array
    log_row_scale: Array
    log_column_scale: Array


def match(A: Matrix) -> Matching | None:
    """The maximum-product matching, or None if A is singular whatever its values."""
    if A.empty_line():
        return None
    n, indices = A.shape[0], A.csr.indices
    log_largest = np.log2(A.row_largest)
    costs = np.repeat(log_largest, A.row_lengths) - np.log2(np.abs(A.csr.data))
    v = np.full(n, np.inf)
    np.minimum.at(v, indices, costs)
    u = np.minimum.reduceat(costs - v[indices], A.csr.indptr[:-1])

    # A diagonal entry of zero reduced cost is matched at once, so ties leave the order alone.
    own = np.arange(n)
    with np.errstate(divide="ignore"):
        start = np.where(log_largest - np.log2(A.diagonal) - v <= u, own, kernels.FREE)
    lists = (np.empty(n, np.int64) for _ in range(3))
    state = kernels.Matching(
        start, start.copy(), u, v, np.full(n, np.inf), *lists, np.full(n, kernels.FREE)
    )
    row, C = 0, from_arrays(A.shape, A.csr.indptr, indices, costs)
    while 0 <= row < n:
        row = kernels.match_rows(row, C, state)
    return None if row < 0 else Matching(state.row_of, u - log_largest, v)
