"""Looking inside an `ILUPreconditioner`, and matrices to try it on."""

import numpy as np
import scipy.sparse as sp


def order_of(M):
    return M._factorisation.triangles.order


def factors_of(M):
    """L, the pivots and U as they are stored, without the unit diagonals."""
    triangles = M._factorisation.triangles
    L, U = triangles.unpacked()
    return L, triangles.pivots, U


def as_factorised(A, M):
    """A, scaled and ordered as M did."""
    scaled = sp.diags_array(M.row_scale) @ sp.csr_array(A) @ sp.diags_array(M.column_scale)
    return sp.csr_array(scaled[order_of(M).rows][:, order_of(M).columns])


def excess_on_the_pattern(A, M):
    """The largest |LDU − A| over |L||D||U|, among the entries that the factors hold."""
    L, pivots, U = factors_of(M)
    identity, D = sp.eye_array(len(pivots)), sp.diags_array(pivots)
    L, U = L + identity, U + identity
    held = (abs(L) + abs(U)).nonzero()
    error = sp.csr_array(L @ D @ U - as_factorised(A, M))
    return (abs(error[held]) / sp.csr_array(abs(L) @ abs(D) @ abs(U))[held]).max()


def dominant(n, seed=0, *, density=0.1, is_complex=False, is_hermitian=False):
    """A random matrix whose diagonal outweighs its rows and columns, so that it needs no shift."""
    random = np.random.default_rng(seed)
    values = random.uniform(0.3, 1, (n, n)) * random.choice([-1, 1], (n, n))
    if is_complex:
        values = values * np.exp(2j * np.pi * random.random((n, n)))
    A = values * (random.random((n, n)) < density)
    if is_hermitian:
        A = np.triu(A) + np.triu(A).conj().T
    np.fill_diagonal(A, 0)
    return sp.csr_array(A + np.diag(0.1 + np.maximum(abs(A).sum(axis=0), abs(A).sum(axis=1))))
