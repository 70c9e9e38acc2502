"""SuperLU in double, with its own ordering: the LU of a system too small to compile for."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.operators.scaling import unit_rows
from spaiprec.operators.vectors import ONE
from spaiprec.precision import DOUBLE, Array
from spaiprec.preconditioners.lu.superlu import superlu

_DIAGONAL_THRESHOLD = 0.001  # of the largest candidate; refinement repairs what the growth costs
_PANEL = 2  # columns; SuperLU's default suits factors that are far denser


class SmallLU(ScaledInverse):
    """The factors of Aᵀ, whose columns A's arrays already are. SuperLU's transposed solve is also
    the quicker one, by half. With `on_diagonal` it orders A + Aᵀ and prefers diagonal pivots,
    which halves the fill."""

    is_complete = True
    is_compiled = False

    def __init__(self, A: Matrix, *, on_diagonal: bool) -> None:
        csr, rows, columns = A.csr, _powers_of_two(unit_rows(A)), ONE
        with np.errstate(under="ignore"):
            values = csr.data * rows.repeat(A.row_lengths)
            if not on_diagonal:  # a pivot is the largest of its row, so the columns' units count
                sums = np.bincount(csr.indices, np.abs(values), csr.columns)
                columns = _powers_of_two(1 / np.maximum(sums, DOUBLE.smallest_normal))
                values *= columns[csr.indices]
        self._factors = superlu(
            sp.csc_array((values, csr.indices, csr.indptr), shape=A.shape),
            DOUBLE.for_data(A.is_complex),
            threshold=_DIAGONAL_THRESHOLD if on_diagonal else 1.0,
            columns="MMD_AT_PLUS_A" if on_diagonal else "COLAMD",
            panel_size=_PANEL,
        )
        super().__init__(A.shape[0], values.dtype, DOUBLE, (rows, columns), 1)

    @property
    def label(self) -> str:
        return "double LU"

    @property
    def cost(self) -> int:
        return self._factors.nnz

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        """x and y are in double, the only precision that SuperLU's solve has here."""
        n = self.shape[0]
        y[:n] = self._factors.solve(x[:n], "N" if transpose else "T")


def _powers_of_two(scales: Array) -> Array:
    return np.ldexp(0.5, np.frexp(scales)[1])
