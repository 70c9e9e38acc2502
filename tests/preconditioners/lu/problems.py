"""Matrices that are awkward to order or to pivot on."""

import numpy as np
import scipy.sparse as sp


def bordered(A):
    edge = np.random.default_rng(0).standard_normal((A.shape[0], 1))
    return sp.csr_array(sp.bmat([[np.ones((1, 1)), edge.T], [edge, A]]))


def central_differences(m, wind):
    line = sp.diags_array([-1.0 - wind, 2.0, wind - 1.0], offsets=[-1, 0, 1], shape=(m, m))
    return sp.csr_array(sp.kronsum(line, line))


def with_boundary_rows(A):
    """Every seventh equation is replaced by a value for its unknown, whose column is kept."""
    is_fixed = np.arange(A.shape[0]) % 7 == 0
    return sp.csr_array(sp.diags_array(1.0 * ~is_fixed) @ A + sp.diags_array(1.0 * is_fixed))


KINDS = ("general", "symmetric", "hermitian", "definite", "constrained", "boundary rows")


def random_matrix(seed, kind, is_complex):
    """Dense, with a random order, density and diagonal. A diagonal that is tiny or has zeros
    forces 2×2 pivots, exchanges of rows and delays."""
    rng = np.random.default_rng(seed)
    n = rng.choice([1, 2, 7, 16, 33, 70, 150, 260])
    is_entry = (rng.random((n, n)) < rng.choice([1, 3, 30]) / n) | np.eye(n, dtype=bool)[
        rng.permutation(n)
    ]
    A = is_entry * (rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n)))
    A = A if is_complex else A.real
    diagonal = rng.choice([0, 1e-6, 0.1, 3]) * rng.standard_normal(n) * (rng.random(n) < 0.8)
    if kind == "definite":
        return A @ A.conj().T + 1e-2 * np.eye(n)
    if kind != "general":
        A = A + (A.T if kind == "symmetric" else A.conj().T)
    A = A + np.diag(diagonal)
    if kind == "constrained":
        A[n - n // 3 :, n - n // 3 :] = 0
    return with_boundary_rows(A).toarray() if kind == "boundary rows" else A
