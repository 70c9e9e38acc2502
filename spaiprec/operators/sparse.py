"""Passes over a CSR matrix: scaling, transposing, and residuals in any precision."""

from __future__ import annotations

import numpy as np

from spaiprec._kernels.operators import csr as kernels
from spaiprec._runtime.layouts import Csr, Scaled
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix, Operator, from_arrays, index_type, read_only
from spaiprec.operators import vectors
from spaiprec.operators.vectors import ONE
from spaiprec.precision import DOUBLE, QUAD, Array, Format


def empty_csr(shape: tuple[int, int], counts: Array, format: Format) -> Csr:
    """Writable CSR arrays for rows of these lengths."""
    indptr = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=indptr[1:])
    count = int(indptr[-1])
    index = index_type(max(count, *shape))
    return Csr(
        *shape, indptr.astype(index), np.empty(count, index), np.empty(count, format.carrier)
    )


def scaled(A: Csr, left: Array = ONE, right: Array = ONE) -> Scaled:
    """diag(left)·A·diag(right), without a copy."""
    return Scaled(*A, vectors.diagonal(left), vectors.diagonal(right))


def transposed(A: Scaled, format: Format, workers: int) -> Csr:
    """Aᵀ, rounded to `format`."""
    shape, counts = (A.columns, A.rows), np.zeros(A.columns, np.int32)
    entries, grain = len(A.data), A.columns // workers + 1
    nothing = empty_csr(shape, counts[:0], format)
    kernels.transpose(team(workers, entries), A, nothing, counts, False, grain)
    T = empty_csr(shape, counts, format)
    kernels.transpose(team(workers, entries), A, T, counts, True, grain)
    return from_arrays(shape, T.indptr, T.indices, T.data)


def row_squares(A: Scaled, workers: int) -> Array:
    squares = np.empty(A.rows)
    kernels.row_squares(team(workers, len(A.data)), A, squares)
    return squares


def true_residual(A: Operator, x: Array, b: Array, format: Format, workers: int) -> Array:
    """b − Ax for vectors of doubles, in double.

    A `Matrix` computes it in `format`. Someone else's operator gets x in that format.
    """
    format = format.for_data(b.dtype.kind == "c")
    if not isinstance(A, Matrix):
        with np.errstate(all="ignore"):
            return b - np.asarray(A.matvec(x.astype(format.dtype))).reshape(len(b))
    r, model = np.empty_like(b), np.empty(0, format.carrier)
    kernels.residual(team(workers, A.nnz), A.csr, read_only(x), read_only(b), r, model)
    return r


def magnitude(A: Matrix, x: Array, workers: int) -> Array:
    """|A|·|x|."""
    y = np.empty(A.shape[0])
    kernels.magnitude(team(workers, A.nnz), A.csr, np.abs(x), y)
    return y


def hides_residual(A: Matrix, x: Array, b_norm: float, tolerance: float, workers: int) -> bool:
    """Whether x is so large that even in double-double b − Ax could round to under `tolerance`.

    A singular matrix does that: its iterates grow until b is lost among the products.
    """
    harmless = max(tolerance / 100, DOUBLE.unit_roundoff * b_norm) / QUAD.unit_roundoff
    if vectors.largest(A.row_sums) * vectors.largest(x) * len(x) ** 0.5 <= harmless:
        return False
    return not vectors.norm(magnitude(A, x, workers)) <= harmless
