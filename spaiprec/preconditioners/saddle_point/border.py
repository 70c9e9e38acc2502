"""A few unknowns that fit neither block, such as the multiplier of a mean pressure.

With A = [A₀ U; V D] and M₀ ≈ A₀⁻¹, they are eliminated exactly, through the small dense matrix
T = D − V·M₀·U. So their dense rows never enter a sparse product of the set-up.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.saddle_point.blocks import add_scaled, add_taken, place
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.operators import vectors
from spaiprec.precision import DOUBLE, Array, Format, format_of
from spaiprec.preconditioners.saddle_point.coupling import Coupling
from spaiprec.preconditioners.saddle_point.limits import check_finite
from spaiprec.preconditioners.saddle_point.triangular import BlockTriangle

MOST_BORDERED = 32  # each costs one product in the set-up, and two vectors in every product
_DENSE = 10  # times √n entries in a row or column


def dense_lines(A: Matrix) -> Array:
    """A mask of the unknowns with a dense row or column, if they are few enough for a border."""
    n = A.shape[0]
    lengths = np.maximum(A.row_lengths, np.bincount(A.csr.indices, minlength=n))
    is_dense = lengths > _DENSE * math.sqrt(n)
    return is_dense if np.count_nonzero(is_dense) <= MOST_BORDERED else np.zeros(n, bool)


def scale_border(A: sp.csr_array, places: Array, rows: Array, columns: Array) -> None:
    """Fill in the border's scales, given the others: its rows and columns get norms near one."""
    rows[places] = columns[places] = 0
    across, down = A[places], sp.csr_array(A[:, places].T)
    own = np.sqrt(abs(across[:, places]).sum(axis=1))
    norms = [
        np.hypot(np.sqrt((abs(lines) @ sp.diags_array(other)).power(2).sum(axis=1)), own)
        for lines, other in ((across, columns), (down, rows))
    ]
    rows[places], columns[places] = 1 / norms[0], 1 / norms[1]


class Border:
    """M = M₀ + Y·(Eᵀ − V·M₀), where E picks the border and Y = (E − M₀·U)·T⁻¹."""

    def __init__(
        self, A: sp.csr_array, places: Array, inner: BlockTriangle, format: Format, workers: int
    ) -> None:
        """A is scaled already."""
        self.places, self.inner = places, inner
        n, wide = A.shape[0], DOUBLE.for_data(format.is_complex)
        V, U = A[places], np.ascontiguousarray(A[:, places].T.toarray())
        responses = vectors.zeros(wide, len(places), n)
        for column, response in zip(U, responses, strict=True):
            inner.apply(-column, response, workers, False)
        responses[np.arange(len(places)), places] = 1
        T = V @ responses[:, :n].T
        check_finite(T)
        Y = np.einsum("ki,kj->ij", responses[:, :n], np.linalg.pinv(T))
        self.minus_V = Coupling(-V, format, workers)
        self.Y = Coupling(sp.csr_array(Y), format, workers)

    @property
    def cost(self) -> int:
        return self.inner.cost + self.minus_V.nnz + self.Y.nnz

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (self.inner, self.minus_V, self.Y, self.places))

    def apply(self, x: Array, y: Array, workers: int, transpose: bool) -> None:
        n, one = self.Y.shape[0], vectors.diagonal(vectors.ONE)
        board = team(workers, n)
        if transpose:
            multipliers = self.Y.times(x, workers, True)
            rest = self.minus_V.times(multipliers, workers, True)
            add_scaled(board, n, x, one, rest)
            self.inner.apply(rest, y, workers, True)
            place(board, multipliers, self.places, y)
        else:
            self.inner.apply(x, y, workers, False)
            place(board, vectors.zeros(format_of(y), len(self.places)), self.places, y)
            defect = self.minus_V.times(y, workers)
            add_taken(board, x, self.places, defect)
            add_scaled(board, n, self.Y.times(defect, workers), one, y)
