"""Products with a preconditioner whose core is a chain of sparse factors."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from spaiprec import vectors
from spaiprec._kernels import block
from spaiprec._kernels.csr import Csr
from spaiprec._kernels.vectors import scale
from spaiprec.operators import ScaledInverse, SlicedMatrix, full_scale, is_moderate, scaled
from spaiprec.precision import Array, Format, format_of
from spaiprec.preconditioners.rows import RangeError
from spaiprec.threads import team


class FactoredInverse(ScaledInverse):
    """It holds one sparse matrix, from which a subclass makes the factors."""

    def _factors(self, transpose: bool) -> tuple[SlicedMatrix, ...]:
        """The factors of C or of Cᵀ, in the order in which they meet a vector."""
        raise NotImplementedError

    def _hold(
        self, matrix: Csr, dtype: np.dtype[Any], built_in: Format, scales: tuple[Array, Array]
    ) -> None:
        super().__init__(matrix.rows, dtype, built_in, scales, self._workers)
        self._matrix = self._sliced(matrix)
        self._transposed: tuple[SlicedMatrix, ...] | None = None

    def _sliced(self, matrix: Csr) -> SlicedMatrix:
        return SlicedMatrix(scaled(matrix), format_of(matrix.data), self._threads)

    def _core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        self._chain(x, y, workers, 1.0, transpose)

    def _core_times(self, x: Array, y: Array, factor: float, transpose: bool) -> None:
        self._chain(x, y, self._threads, factor, transpose)

    def _chain(self, x: Array, y: Array, workers: int, factor: float, transpose: bool) -> None:
        *first, last = self._factors(transpose)
        for matrix in first:
            between = np.empty_like(y)
            between[self.shape[0] :] = 0
            matrix.multiply(x, between, workers)
            x = between
        last.multiply(x, y, workers, factor)

    def _apply_block(self, V: Array, transpose: bool) -> Array:
        """The operations of `_apply`, in the same order, with each factor read once."""
        (n, count), format = V.shape, format_of(V)
        if V.size == 0:
            return V.copy()
        before, after = (self._row_scale, self._column_scale)[:: -1 if transpose else 1]
        is_ready = V.flags.writeable and V.flags.aligned and V.flags.f_contiguous
        is_only_read = _is_factor(before, format) and len(self._factors(transpose)) == 1
        X, Y = V.T if is_ready and is_only_read else _as_rows(V), vectors.zeros(format, count, n)
        factor = self._scale_rows(X, before, format)
        is_fused = _is_factor(after, format)
        *first, last = self._factors(transpose)
        for matrix in first:
            block.multiply(team(self._threads, matrix.nbytes), matrix.arrays, X, Y, 1.0)
            X, Y = Y, X
        factor *= after[0] if is_fused else 1.0
        block.multiply(team(self._threads, last.nbytes), last.arrays, X, Y, factor)
        self._scale_rows(Y, after, format)
        return Y[:, :n].T

    def _scale_rows(self, X: Array, diagonal: Array, format: Format) -> float:
        """Scale each row of X, or return the one number that the product can take over."""
        if _is_factor(diagonal, format):
            return float(diagonal[0])
        diagonal = full_scale(diagonal, self.shape[0])
        for x in X:
            scale(team(self._threads, len(x)), x, diagonal, x)
        return 1.0

    @property
    def nnz(self) -> int:
        """The number of nonzero entries: of P for SPAI, and of G for FSAI."""
        return self._matrix.nnz

    @property
    def nbytes(self) -> int:
        """The bytes that a product reads: values, indices and scalings."""
        scales = self._row_scale.nbytes + self._column_scale.nbytes
        return scales + sum(factor.nbytes for factor in self._factors(False))

    def _unscaled(self, left: Array, right: Array) -> sp.csr_array:
        """diag(left)·`_matrix`·diag(right), in double."""
        C, n = self._matrix.unpacked(self._threads), self.shape[0]
        values = C.data.view(self._matrix.format.dtype).astype(np.result_type(self.dtype, float))
        values *= np.broadcast_to(right, n)[C.indices]
        values *= np.repeat(np.broadcast_to(left, n), np.diff(C.indptr))
        return sp.csr_array((values, C.indices.copy(), C.indptr.copy()), shape=self.shape)

    def _in_dtype(self, P: sp.csr_array) -> sp.csr_array:
        with np.errstate(over="ignore"):
            P = P.astype(self.dtype, copy=False)
        if not np.isfinite(P.data).all():
            raise RangeError(f"P has entries too large for {P.dtype}. Scale A up, or use double.")
        return P


def _is_factor(diagonal: Array, format: Format) -> bool:
    return len(diagonal) == 1 and is_moderate(diagonal[0], format)


def _as_rows(V: Array) -> Array:
    """The columns of V as kernel vectors, copied in pieces that fit in the cache."""
    n, count = V.shape
    X, piece = vectors.zeros(format_of(V), count, n), max(2**15 // count, 64)
    for first in range(0, n, piece):
        X[:, first : min(first + piece, n)] = V[first : first + piece].T
    return X
