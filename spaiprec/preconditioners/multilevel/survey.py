"""What the set-up has to know of A before it coarsens."""

from __future__ import annotations

import math

import numpy as np

from spaiprec._kernels.multilevel.smoother import skewness
from spaiprec._kernels.multilevel.strength import DOMINANT
from spaiprec._runtime.layouts import BLOCK
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.precision import Array, data_format
from spaiprec.preconditioners.multilevel import rows
from spaiprec.preconditioners.multilevel.smoother import reciprocal

_ROUNDINGS = 200  # of A's entries: an assembly leaves a few, and the test's own sums add more


def is_hermitian(A: Matrix, workers: int) -> bool:
    """Whether A = Aᴴ up to rounding: if not, uᵀ(A − Aᴴ)v stands out for random u and v."""
    n = A.shape[0]
    u, v = np.random.default_rng(0).random((2, n)) - 0.5
    scale = reciprocal(np.sqrt(A.row_largest))  # so that no row hides the others
    skew, squares = np.zeros(n // BLOCK + 1, A.csr.data.dtype), np.zeros(n // BLOCK + 1)
    skewness(team(workers, A.nnz), rows.from_csr(A.csr), u * scale, v * scale, skew, squares)
    rounding = _ROUNDINGS * data_format(A.dtype).unit_roundoff
    return bool(abs(skew.sum()) <= rounding * math.sqrt(squares.sum()))


def is_coupled(A: Matrix) -> Array:
    """Marks the rows that are more than their diagonal, unlike identity and penalty rows."""
    return A.row_sums > (1 + DOMINANT) * A.diagonal


def is_elliptic(A: Matrix, jacobi: Array) -> bool:
    """Whether the diagonal of the coupled rows keeps to one side of zero. `jacobi` inverts it.

    If it does not, no diagonal smooths, and no coarse level would help.
    """
    if jacobi.dtype.kind != "c" and (jacobi.min() > 0 or jacobi.max() < 0):
        return True
    coupled = is_coupled(A)
    phases = jacobi[coupled] * A.diagonal[coupled]
    return bool(((phases * phases.sum().conjugate()).real > 0).all())
