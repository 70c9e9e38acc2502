"""A block of the preconditioner that is a plain sparse matrix."""

from __future__ import annotations

from functools import cached_property

import scipy.sparse as sp

from spaiprec.inputs import from_arrays, to_scipy
from spaiprec.operators import vectors
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.operators.sparse import scaled
from spaiprec.operators.vectors import ONE
from spaiprec.precision import DOUBLE, Array, Format, format_of


class Coupling:
    """diag(left)·T·diag(right), rounded to `format`. Its transpose is laid out when first used."""

    def __init__(
        self, T: sp.csr_array, format: Format, workers: int, left: Array = ONE, right: Array = ONE
    ) -> None:
        T.sort_indices()
        entries = from_arrays(T.shape, T.indptr, T.indices, T.data)
        self._matrix = SlicedMatrix(scaled(entries, left, right), format, workers)
        self._format, self.shape, self.nnz = format, T.shape, T.nnz

    @property
    def nbytes(self) -> int:
        return self._matrix.nbytes

    @cached_property
    def _transpose(self) -> Coupling:
        T = to_scipy(self._matrix.unpacked(1)).T.tocsr()
        return Coupling(T.astype(DOUBLE.for_data(self._format.is_complex).dtype), self._format, 1)

    def times(self, x: Array, workers: int, transpose: bool = False) -> Array:
        """The product, as a new kernel vector in the format of x."""
        if transpose:
            return self._transpose.times(x, workers)
        y = vectors.zeros(format_of(x), self.shape[0])
        self._matrix.multiply(x, y, workers)
        return y
