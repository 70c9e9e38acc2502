"""Matrices that are singular on paper, and the exact answers of their bordered systems."""

import numpy as np
import scipy.sparse as sp

from tests.reference.exact import exact_solution


def grid_edges(m, dimensions=2):
    """The differences along the edges of a grid."""
    D, eye = sp.eye_array(m - 1, m, k=1) - sp.eye_array(m - 1, m), sp.eye_array
    along = [
        sp.kron(sp.kron(eye(m**k), D), eye(m ** (dimensions - 1 - k))) for k in range(dimensions)
    ]
    return sp.csr_array(sp.vstack(along))


def random_edges(n, rng):
    """Those of a random tree with n more edges."""
    heads = np.r_[np.arange(1, n), rng.integers(1, n, n)]
    tails = (rng.random(len(heads)) * heads).astype(int)
    identity = sp.eye_array(n, format="csr")
    return identity[heads] - identity[tails]


def floating(edges, rng, kind="symmetric"):
    """Its rows sum to zero, but for rounding. So do its columns, unless it is unsymmetric."""
    weights = rng.uniform(0.5, 2, edges.shape[0])
    if "complex" in kind:
        weights = weights * np.exp(1j * rng.uniform(0, 1, len(weights)))
    left = edges.copy()
    if "unsymmetric" in kind:
        left.data *= rng.uniform(0.5, 2, left.nnz)
    return sp.csr_array(left.T @ sp.diags_array(weights) @ edges)


def truss(m, rng):
    """A free plane truss on a jittered grid, and its three rigid-body modes."""
    points = np.indices((m, m)).reshape(2, -1).T + rng.uniform(-0.2, 0.2, (m * m, 2))
    nodes = np.arange(m * m).reshape(m, m)
    pairs = (nodes[1:], nodes[:-1]), (nodes[:, 1:], nodes[:, :-1]), (nodes[1:, 1:], nodes[:-1, :-1])
    heads, tails = (np.concatenate([pair[end].ravel() for pair in pairs]) for end in (0, 1))
    identity, along = sp.eye_array(m * m, format="csr"), points[heads] - points[tails]
    edges = identity[heads] - identity[tails]
    strains = sp.hstack([sp.diags_array(along[:, axis]) @ edges for axis in (0, 1)])
    ones, zeros = np.ones(m * m), np.zeros(m * m)
    modes = [np.r_[ones, zeros], np.r_[zeros, ones], np.r_[-points[:, 1], points[:, 0]]]
    return sp.csr_array(strains.T @ strains), np.column_stack(modes)


def enclosed_flow(m, rng):
    """Fluxes on the edges of a grid and pressures on its nodes; and the constant pressure."""
    gradient = sp.diags_array(rng.uniform(0.5, 2, 2 * m * (m - 1))) @ grid_edges(m)
    drag = gradient @ gradient.T + sp.eye_array(gradient.shape[0])
    A = sp.block_array([[drag, gradient], [gradient.T, None]], format="csr")
    return A, np.r_[np.zeros(gradient.shape[0]), np.ones(m * m)]


def penalised(edges, rng, penalty, kind="symmetric"):
    """A system in which a penalty holds some of the unknowns."""
    n = edges.shape[1]
    is_held = np.arange(n) % rng.integers(2, max(3, n // 2)) == 0
    A = floating(edges, rng, kind) + sp.diags_array(penalty * is_held)
    return sp.csr_array(A), penalty * is_held * rng.uniform(1, 2, n) + rng.uniform(0, 0.1, n)


def bordered_solution(A, N, b):
    """x and Nλ."""
    N = sp.csr_array(np.reshape(N, (len(b), -1)))
    system = sp.block_array([[A, N], [N.conj().T, None]])
    z = exact_solution(system, np.r_[b, np.zeros(N.shape[1])])
    return z[: len(b)], N @ z[len(b) :]
