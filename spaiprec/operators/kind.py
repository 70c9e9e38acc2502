"""The type in which the caller gave a matrix, which is the type that their solver expects."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix, MatrixLike, Operator


class Kind(NamedTuple):
    is_sparse: bool = True
    is_array: bool = True  # and not one of SciPy's older `spmatrix` classes
    by_columns: bool = False

    @classmethod
    def of(cls, given: MatrixLike) -> Kind:
        if not sp.issparse(given):
            return cls(is_sparse=False)
        return cls(is_array=isinstance(given, sp.sparray), by_columns=given.format == "csc")

    def lend(self, A: Operator) -> MatrixLike:
        """A copy of this kind for someone else's solver, which may change it."""
        if not isinstance(A, Matrix):
            return A
        copy = A.tocsr().astype(A.dtype, copy=True)
        if not self.is_sparse:
            return np.asarray(copy.toarray())
        copy = copy if self.is_array else sp.csr_matrix(copy)
        return copy.tocsc() if self.by_columns else copy
