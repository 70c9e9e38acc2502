"""Which row to pair with each column, so that the product of the paired entries is largest."""

from __future__ import annotations

import logging
import math
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.operators import matching as kernels
from spaiprec._runtime import deadline
from spaiprec.inputs import Matrix, from_arrays
from spaiprec.precision import Array

logger = logging.getLogger(__name__)

# The best matching can take n² work, as on a chain. So once the searches have visited this many
# entries, in all and for each of A's, the rest settle for the best that a short search finds.
_FREE_WORK, _WORK_AN_ENTRY, _SHORT_SEARCH = 6e7, 20, 200.0


class Matching(NamedTuple):
    """A[rows[k], k] is the large entry of column k. Scaled by 2 to the power of the logarithms
    below, those entries have size one, and no other is larger. Where the search was cut short,
    some are smaller than one."""

    rows: Array
    log_row_scale: Array
    log_column_scale: Array


def _log_ratio(above: Array, below: Array) -> Array:
    """log₂(above/below), which cannot overflow, and rounds alike whatever the units of A."""
    (top, top_power), (bottom, bottom_power) = np.frexp(above), np.frexp(below)
    return np.log2(top / bottom) + (top_power - bottom_power)


def match(A: Matrix) -> Matching | None:
    """The maximum-product matching, or None if A is singular whatever its values."""
    if A.empty_line():
        return None
    n, indices = A.shape[0], A.csr.indices
    log_largest = np.log2(A.row_largest)
    costs = _log_ratio(np.repeat(A.row_largest, A.row_lengths), np.abs(A.csr.data))
    v = np.full(n, np.inf)
    np.minimum.at(v, indices, costs)
    u = np.minimum.reduceat(costs - v[indices], A.csr.indptr[:-1])

    # A diagonal entry of zero reduced cost is matched at once, so ties leave the order alone.
    own = np.arange(n)
    with np.errstate(divide="ignore"):
        start = np.where(_log_ratio(A.row_largest, A.diagonal) - v <= u, own, kernels.FREE)
    # A search only passes through matched rows, so long rows go last: else each would read them.
    is_long = A.row_lengths > 10 * A.nnz / n
    start[is_long], order = kernels.FREE, np.argsort(is_long, kind="stable")
    reached_from, seen, heap = np.empty((3, n), np.int64)
    distance, place = np.full(n, np.inf), np.full(n, kernels.FREE)
    state = kernels.Matching(start, start.copy(), u, v, distance, reached_from, seen, heap, place)
    row, C = 0, from_arrays(A.shape, A.csr.indptr, indices, costs)
    budget = _FREE_WORK + _WORK_AN_ENTRY * A.nnz
    while 0 <= row < n and budget > 0:
        deadline.check()
        row = kernels.match_rows(row, order, C, state, math.inf)
        budget -= kernels.PAUSE_AFTER
    if 0 <= row < n:
        logger.info("The best matching is too costly: %d rows get a short search.", n - row)
    while 0 <= row < n:
        deadline.check()
        row = kernels.match_rows(row, order, C, state, _SHORT_SEARCH)
    return None if row < 0 else Matching(state.row_of, u - log_largest, v)
