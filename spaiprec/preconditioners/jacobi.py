"""The inverse of A's diagonal."""

from __future__ import annotations

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.operators.scaling import ONE_SCALE_SPREAD, one_sided
from spaiprec.precision import SINGLE, Array


class Jacobi(ScaledInverse):
    """It is held as scales, which our solvers fold into A, so applying it costs nothing.

    A's diagonal has no zeros. If its entries differ in sign or phase, those are the core. One sign
    for all is left out, which a Krylov method does not mind.

    The diagonal SPAI, a_kk/‖a_k‖₂², smooths better but preconditions worse: it all but switches
    off the long rows of a graph's hubs, and each of them becomes a small eigenvalue.
    """

    is_complex_symmetric = False  # as the pickles of earlier releases were

    def __init__(
        self, A: Matrix, is_hermitian: bool, workers: int, *, is_complex_symmetric: bool = False
    ) -> None:
        self._phases = _inverse_phases(A)
        self.is_scaling = self._phases is None
        is_hermitian &= self.is_scaling
        if is_hermitian or is_complex_symmetric:
            rows = columns = 1 / np.sqrt(A.diagonal)
        else:
            rows = one_sided(A, ONE_SCALE_SPREAD).rows
            columns = 1 / (rows * A.diagonal)
        super().__init__(A.shape[0], A.dtype, SINGLE, (rows, columns), workers)
        self.is_hermitian, self.is_complex_symmetric = is_hermitian, is_complex_symmetric

    @property
    def label(self) -> str:
        return "Jacobi"

    @property
    def cost(self) -> int:
        return 0 if self._phases is None else self.shape[0]

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        """x and y are in single or double."""
        n = self.shape[0]
        np.multiply(x[:n], 1 if self._phases is None else self._phases, out=y[:n])


def _inverse_phases(A: Matrix) -> Array | None:
    """|a_ii| / a_ii, or None if that is the same real number in all rows."""
    diagonal = A.tocsr().diagonal()
    is_real = not (A.is_complex and diagonal.imag.any())
    if is_real and (diagonal.real.min() > 0 or diagonal.real.max() < 0):
        return None
    return (A.diagonal / diagonal).astype(SINGLE.for_data(A.is_complex).dtype)


class JacobiWithConstant(ScaledInverse):
    """Jacobi, and one coarse unknown: D⁻¹ + 1·1ᵀ/(1ᵀA1), for a Hermitian A.

    The Laplacian of a well-connected graph has one tiny eigenvalue, that of the constant. CG in
    single precision would have to find it anew for every few digits.
    """

    is_hermitian = True

    def __init__(self, A: Matrix, workers: int) -> None:
        roots = np.sqrt(A.diagonal)
        super().__init__(A.shape[0], A.dtype, SINGLE, (1 / roots, 1 / roots), workers)
        # Rounding A to single moves 1ᵀA1 by about the second of these.
        energy = max(abs(A.csr.data.sum()), SINGLE.unit_roundoff * A.diagonal.sum())
        self._constant = (roots / np.sqrt(energy)).astype(SINGLE.dtype)

    @property
    def label(self) -> str:
        return "Jacobi with a coarse constant"

    @property
    def cost(self) -> int:
        return 2 * self.shape[0]

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        """x and y are in single or double."""
        x, y = x[: self.shape[0]], y[: self.shape[0]]
        np.multiply(self._constant, np.einsum("i,i", self._constant, x), out=y)
        y += x
