"""The SPAI whose pattern is the diagonal."""

from __future__ import annotations

import numpy as np

from spaiprec._kernels.operators.csr import fit_diagonal
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.operators.scaling import Scaling
from spaiprec.operators.sparse import scaled
from spaiprec.precision import SINGLE, Array


class DiagonalSPAI(ScaledInverse):
    """Row k's least squares problem has one unknown, and the solution a_kk/‖a_k‖₂².

    That is held as a column scale, which our solvers fold into A, so applying it costs nothing.
    A must be real, with no zero on its diagonal.
    """

    is_scaling = True

    def __init__(self, A: Matrix, scaling: Scaling, workers: int) -> None:
        rows, columns = scaling.rows, scaling.columns
        entries = np.empty(A.shape[0])
        fit_diagonal(team(workers, A.nnz), scaled(A.csr, rows, columns), entries)
        super().__init__(A.shape[0], A.dtype, SINGLE, (rows, columns * entries), workers)

    @property
    def label(self) -> str:
        return f"diagonal SPAI ({self.cost} entries)"

    @property
    def cost(self) -> int:
        return self.shape[0]

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        y[: len(x)] = x
