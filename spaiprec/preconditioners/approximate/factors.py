"""The core of an approximate inverse: a chain of sparse factors, and its products."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.operators import block
from spaiprec._kernels.operators.vectors import scale
from spaiprec._runtime.layouts import Csr
from spaiprec._runtime.threads import team
from spaiprec.inputs import from_arrays, read_only
from spaiprec.operators import vectors
from spaiprec.operators.scaled_inverse import full_scale, is_moderate
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.operators.sparse import scaled, transposed
from spaiprec.precision import DOUBLE, SINGLE, Array, Format, format_of


class Factors:
    """C is one sparse matrix; or, if `is_hermitian`, GᴴG for that matrix G.

    If `compact`, the values take no more bytes than they need.
    """

    def __init__(
        self, matrix: Csr, workers: int, *, is_hermitian: bool, compact: bool = False
    ) -> None:
        self._format, self._compact = format_of(matrix.data), compact
        self.n, self.workers, self.is_hermitian = matrix.rows, workers, is_hermitian
        self.matrix = self._sliced(matrix)
        self._forward: tuple[SlicedMatrix, ...] = (self.matrix,)
        if is_hermitian:
            self._forward += (self._sliced(_conjugated(transpose_of(matrix, workers))),)
        self._backward: tuple[SlicedMatrix, ...] | None = None

    def _sliced(self, matrix: Csr) -> SlicedMatrix:
        format = format_of(matrix.data)
        if self._compact and format.name == DOUBLE.name and _fits_single(matrix.data):
            format = SINGLE.for_data(format.is_complex)
        return SlicedMatrix(scaled(matrix), format, self.workers, compact=self._compact)

    def unpacked(self) -> Csr:
        """The stored matrix, in CSR form and in its own format."""
        C = self.matrix.unpacked(self.workers)
        return C._replace(data=read_only(C.data.astype(self._format.carrier, copy=False)))

    def chain(self, transpose: bool = False) -> tuple[SlicedMatrix, ...]:
        """The factors of C or of Cᵀ, in the order in which they meet a vector."""
        if not transpose or (self.is_hermitian and not self.matrix.format.is_complex):
            return self._forward
        if self._backward is None:
            if self.is_hermitian:
                factors = [_conjugated(G.unpacked(self.workers)) for G in self._forward]
            else:
                factors = [transpose_of(self.unpacked(), self.workers)]
            self._backward = tuple(map(self._sliced, factors))
        return self._backward

    def multiply(self, x: Array, y: Array, workers: int, factor: float, transpose: bool) -> None:
        """y = factor·C·x, or the same with Cᵀ."""
        *first, last = self.chain(transpose)
        for matrix in first:
            between = np.empty_like(y)
            between[self.n :] = 0
            matrix.multiply(x, between, workers)
            x = between
        last.multiply(x, y, workers, factor)

    def multiply_block(self, V: Array, before: Array, after: Array, transpose: bool) -> Array:
        """diag(after)·C·diag(before)·V, rounded as for one vector, with each factor read once."""
        (n, count), format = V.shape, format_of(V)
        if V.size == 0:
            return V.copy()
        *first, last = self.chain(transpose)
        is_ready = V.flags.writeable and V.flags.aligned and V.flags.f_contiguous
        is_only_read = _is_factor(before, format) and not first
        X = V.T if is_ready and is_only_read else _as_rows(V)
        Y = vectors.zeros(format, count, n)
        factor = self._scale_rows(X, before, format)
        for matrix in first:
            block.multiply(team(self.workers, matrix.nbytes), matrix.arrays, X, Y, 1.0)
            X, Y = Y, X
        factor *= after[0] if _is_factor(after, format) else 1.0
        block.multiply(team(self.workers, last.nbytes), last.arrays, X, Y, factor)
        self._scale_rows(Y, after, format)
        return Y[:, :n].T

    def _scale_rows(self, X: Array, diagonal: Array, format: Format) -> float:
        """Scale each row of X, or return the one number that the product can take over."""
        if _is_factor(diagonal, format):
            return float(diagonal[0])
        diagonal = full_scale(diagonal, self.n)
        for x in X:
            scale(team(self.workers, len(x)), x, diagonal, x)
        return 1.0

    def unscaled(self, left: Array, right: Array) -> sp.csr_array:
        """diag(left)·`matrix`·diag(right), in double."""
        C, n, format = self.unpacked(), self.n, self._format
        values = C.data.view(format.dtype).astype(DOUBLE.for_data(format.is_complex).dtype)
        values *= np.broadcast_to(right, n)[C.indices]
        values *= np.repeat(np.broadcast_to(left, n), np.diff(C.indptr))
        return sp.csr_array((values, C.indices.copy(), C.indptr.copy()), shape=(n, n))


def transpose_of(A: Csr, workers: int) -> Csr:
    """Aᵀ, in A's own format."""
    return transposed(scaled(A), format_of(A.data), workers)


def _fits_single(values: Array) -> bool:
    with np.errstate(all="ignore"):
        return np.array_equal(
            values.astype(SINGLE.for_data(values.dtype.kind == "c").dtype), values
        )


def _conjugated(A: Csr) -> Csr:
    return from_arrays((A.rows, A.columns), A.indptr, A.indices, A.data.conj())


def _is_factor(diagonal: Array, format: Format) -> bool:
    return len(diagonal) == 1 and is_moderate(diagonal[0], format)


def _as_rows(V: Array) -> Array:
    """The columns of V as kernel vectors, copied in pieces that fit in the cache."""
    n, count = V.shape
    X, piece = vectors.zeros(format_of(V), count, n), max(2**15 // count, 64)
    for first in range(0, n, piece):
        X[:, first : min(first + piece, n)] = V[first : first + piece].T
    return X
