"""An order in which the unknowns without a diagonal, such as pressures, still get a pivot."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.lu import delays as kernels
from spaiprec._runtime.layouts import Pattern, pattern_of
from spaiprec.inputs import Matrix, from_arrays
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering import dense_from
from spaiprec.preconditioners.lu.scaling import Scales

# A constraint's largest entry is about one, and an entry gives it a pivot of about its square.
_FIRM = 0.1
_ROUNDING = 1e-6  # a smaller entry is what an assembly leaves of a zero


def delay_weak(A: Matrix, scales: Scales, order: Array) -> Array:
    """The order, with each weak unknown moved behind what fills its diagonal.

    One that waits in vain goes after the last of its neighbours. The factorisation would delay
    them too, but then neither its work nor its memory would be known beforehand.
    """
    n, B, is_weak = len(order), A.tocsr(), scales.is_weak
    order = order.astype(np.int64)
    assert is_weak is not None
    weak = np.flatnonzero(is_weak)
    lines = B[weak]
    rows, columns = np.repeat(weak, np.diff(lines.indptr)), lines.indices
    is_sparse = np.diff(B.indptr) <= dense_from(n)  # a dense one comes last in any case
    row_scale, column_scale = scales.rows * is_sparse, scales.columns * ~is_weak
    sizes = np.abs(lines.data) * row_scale[rows] * column_scale[columns]
    state = np.where(is_weak, kernels.WEAK, kernels.STRONG).astype(np.int8)
    delayed = np.empty(n, np.int64)
    is_tie = sizes >= _FIRM
    if np.bincount(columns[sizes > _ROUNDING], minlength=1).max() <= 2:
        # These are fluxes between cells. One that is firm on either side joins both.
        is_tie = (sizes > _ROUNDING) & (np.bincount(columns[is_tie], minlength=n) > 0)[columns]
        sets = np.stack([np.arange(n + 1), np.ones(n + 1), np.full(n + 1, kernels.NONE)])
        sets[1, n] = n + 1
        ties = _graph(rows[is_tie], columns[is_tie], n)
        count = kernels.wait_for_outlets(ties, order, state, sets.astype(np.int64), delayed)
    else:
        ties = _graph(rows[is_tie], columns[is_tie], n)
        count = kernels.wait_for_partners(ties, order, state, delayed)
    if count == n:
        return delayed
    step = np.zeros(n)
    step[delayed[:count]] = np.arange(count)
    left = np.flatnonzero(state == kernels.WAITING)
    step[left] = np.argsort(order)[left]
    neighbours = B[left]
    last = np.maximum.reduceat(step[neighbours.indices], neighbours.indptr[:-1])
    step[left] = np.maximum(step[left], last) + 0.5
    return np.argsort(step, kind="stable")


def _graph(rows: Array, columns: Array, n: int) -> Pattern:
    ends = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    graph = sp.csr_array((np.ones(2 * len(rows), bool), ends), shape=(n, n))
    return pattern_of(from_arrays(graph.shape, graph.indptr, graph.indices, graph.data))
