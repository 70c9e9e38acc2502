"""The SPAI whose pattern is the diagonal."""

from __future__ import annotations

import numpy as np

from spaiprec._kernels.csr import fit_diagonal
from spaiprec.inputs import Matrix
from spaiprec.operators import ScaledInverse, scaled
from spaiprec.precision import SINGLE, Array
from spaiprec.preconditioners.scaling import Scaling
from spaiprec.threads import team


class DiagonalSPAI(ScaledInverse):
    """Row k's least squares problem has one unknown, and the solution a_kk/‖a_k‖₂².

    That is held as a column scale, which our solvers fold into A, so applying it costs nothing.
    A must be real, with no zero on its diagonal.
    """

    _is_scaling = True

    def __init__(self, A: Matrix, scaling: Scaling, workers: int) -> None:
        rows, columns = scaling.rows, scaling.columns
        entries = np.empty(A.shape[0])
        fit_diagonal(team(workers, A.nnz), scaled(A.csr, rows, columns), entries)
        super().__init__(A.shape[0], A.dtype, SINGLE, (rows, columns * entries), workers)
        self.nnz = A.shape[0]

    def _core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        y[: len(x)] = x
