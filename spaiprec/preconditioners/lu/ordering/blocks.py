"""The block triangular form, in which only the diagonal blocks need to be factored."""

from __future__ import annotations

import numpy as np

from spaiprec._kernels.ordering import components as kernels
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.graph import pattern_arrays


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
