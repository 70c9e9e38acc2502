"""A sparse LU in the formats that SuperLU lacks."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.lu import factor as kernels
from spaiprec._kernels.lu.solve import Factors, Triangle
from spaiprec.precision import Format

_COLUMNS_A_CALL = 64  # Python sees an interrupt only between calls


def rounded_lu(B: sp.csc_array, format: Format, threshold: float) -> Factors:
    """Round B to `format` and factor it there, with its columns in their order.

    The diagonal is the pivot unless it is below `threshold` times the largest candidate.
    Raises ZeroDivisionError if a column has no pivot, and OverflowError if it leaves the range.
    """
    n = B.shape[0]
    values = B.data.astype(format.dtype).view(format.carrier)
    matrix = Triangle(B.indptr.astype(np.int64), B.indices.astype(np.int32), values)
    L, U = (Triangle(np.zeros(n + 1, np.int64), matrix.indices[:0], values[:0]) for _ in "LU")
    step_of, seen, candidates, heap = np.full((4, n + 1), kernels.FREE, np.int64)
    x, k = np.zeros(n, format.carrier), 0
    while k < n:
        stop = min(k + _COLUMNS_A_CALL, n)
        L, U = (_with_room(T, int(T.indptr[k]), (stop - k) * n) for T in (L, U))
        state = kernels.Elimination(L, U, step_of, seen, candidates, heap, x)
        k, reason = kernels.factor_columns(k, stop, matrix, state, threshold)
        if reason != kernels.PAUSED:
            raise (ZeroDivisionError if reason == kernels.ZERO_PIVOT else OverflowError)(k)
    L, U = (Triangle(T.indptr, *(a[: T.indptr[n]].copy() for a in T[1:])) for T in (L, U))
    L = L._replace(indices=step_of[L.indices].astype(np.int32))
    return Factors(n, np.argsort(step_of[:n]), np.arange(n), L, U)


def _with_room(T: Triangle, used: int, more: int) -> Triangle:
    if used + more <= len(T.data):
        return T
    indices, data = (np.empty(2 * used + more, array.dtype) for array in T[1:])
    indices[:used], data[:used] = T.indices[:used], T.data[:used]
    return Triangle(T.indptr, indices, data)
