"""The test of whether a matrix is Hermitian, or symmetric, up to the rounding of its assembly."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.operators import symmetry as kernels
from spaiprec._runtime.layouts import BLOCK
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.precision import Array, data_format

_ROUNDINGS = 200  # of A's entries: an assembly leaves a few, and the test's own sums add more


def is_hermitian(A: Matrix, workers: int, *, conjugate: bool = True) -> bool:
    """Whether A = Aᴴ, or without `conjugate` A = Aᵀ, up to rounding. It costs about one product.

    If not, uᵀ(A − Aᴴ)v stands out from its own terms, for random u and v. Every entry takes part,
    and each row is weighted so that it hides no other.
    """
    n = A.shape[0]
    probes = np.random.default_rng(0).random((2, n)) - 0.5
    probes /= np.sqrt(np.where(A.row_largest > 0, A.row_largest, 1))
    skew, squares = np.zeros(n // BLOCK + 1, A.csr.data.dtype), np.zeros(n // BLOCK + 1)
    board = team(workers, A.nnz)
    kernels.skewness(board, A.csr, probes[0], probes[1], conjugate, skew, squares)
    rounding = _ROUNDINGS * data_format(A.dtype).unit_roundoff
    # The terms of a Hermitian matrix are at most of order one, so an overflow also tells.
    with np.errstate(all="ignore"):
        return bool(abs(skew.sum()) <= rounding * math.sqrt(squares.sum()) < math.inf)


def unmatched_entry(A: Matrix, scale: Array, slack: float, workers: int) -> tuple[int, int] | None:
    """For an error message: the entry that is furthest from the conjugate of its mirror image.

    None if A is Hermitian, or if no two differ by more than `slack` once `scale` is on both sides.
    """
    if is_hermitian(A, workers):
        return None
    S = A.tocsr()
    skew = sp.coo_array(S - S.conj().T)
    sizes = np.abs(skew.data) * scale[skew.row] * scale[skew.col]
    if sizes.max(initial=0) <= slack:
        return None
    worst = np.argmax(sizes)
    i, j = int(skew.row[worst]), int(skew.col[worst])
    return (i, j) if S[i, j] != 0 else (j, i)
