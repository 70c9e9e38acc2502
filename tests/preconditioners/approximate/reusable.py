"""Matrices and checks for the tests of what SPAI and FSAI share."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import FSAIPreconditioner, SPAIPreconditioner, gallery

PRECISIONS = ("half", "bfloat16", "single", "double")

both_kinds = pytest.mark.parametrize("kind", [SPAIPreconditioner, FSAIPreconditioner])


def definite(m=6, seed=0, *, is_complex=False, shift=0.01):
    """A graph Laplacian on an m × m × m grid with rough weights, shifted."""
    rng = np.random.default_rng(seed)
    W = sp.csr_array(sp.tril(gallery.poisson(m), -1))
    W.data = np.exp(rng.uniform(-2, 2, W.nnz))
    diagonal = (W + W.T).sum(axis=1) * (1 + shift)
    if is_complex:
        W.data = W.data * np.exp(1j * rng.uniform(-1, 1, W.nnz))
    return sp.csr_array(sp.diags_array(diagonal) - W - W.conj().T)


def matrix_for(kind, m=6, seed=0):
    return definite(m, seed) if kind is FSAIPreconditioner else gallery.swirl(m, seed=seed)


def scrambled(A, seed=0):
    """A with its rows shuffled and both sides badly scaled."""
    rng, n = np.random.default_rng(seed), A.shape[0]
    left, right = (sp.diags_array(10 ** rng.uniform(-3, 3, n)) for _ in range(2))
    return sp.csr_array(left @ A[rng.permutation(n)] @ right)


def drifted(A, rng, amount=0.01):
    """Each entry times its own factor. A symmetric matrix stays symmetric."""
    B = A.copy()
    B.data = B.data * rng.uniform(1 - amount, 1 + amount, B.nnz)
    return B if (A != A.T).nnz else sp.csr_array(sp.tril(B) + sp.tril(B, -1).T)


def entries(M):
    """The matrix that was built by rows: P or G."""
    return M.factor() if isinstance(M, FSAIPreconditioner) else M.tocsr()


def same_bits(x, y):
    return x.dtype == y.dtype and x.shape == y.shape and x.tobytes() == y.tobytes()
