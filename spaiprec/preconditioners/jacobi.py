"""The inverse of A's diagonal."""

from __future__ import annotations

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.operators.scaling import ONE_SCALE_SPREAD, one_sided
from spaiprec.precision import SINGLE, Array


class Jacobi(ScaledInverse):
    """It is held as scales, which our solvers fold into A, so applying it costs nothing.

    A's diagonal is real, without zeros and of one sign, which a Krylov method does not mind.

    The diagonal SPAI, a_kk/‖a_k‖₂², smooths better but preconditions worse: it all but switches
    off the long rows of a graph's hubs, and each of them becomes a small eigenvalue.
    """

    is_scaling = True

    def __init__(self, A: Matrix, is_hermitian: bool, workers: int) -> None:
        if is_hermitian:
            rows = columns = 1 / np.sqrt(A.diagonal)
        else:
            rows = one_sided(A, ONE_SCALE_SPREAD).rows
            columns = 1 / (rows * A.diagonal)
        super().__init__(A.shape[0], A.dtype, SINGLE, (rows, columns), workers)
        self.is_hermitian = is_hermitian

    @property
    def label(self) -> str:
        return "Jacobi"

    @property
    def cost(self) -> int:
        return 0

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        y[: len(x)] = x
