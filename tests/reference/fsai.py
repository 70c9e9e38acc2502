"""Adaptive FSAI on dense arrays, in double."""

import numpy as np


def fsai_row(A, k, pattern):
    """Row k of G for these columns left of the diagonal."""
    z = np.zeros(len(A), A.dtype)
    z[k] = 1
    z[pattern] = np.linalg.solve(A[np.ix_(pattern, pattern)].T, -A[k, pattern])
    return z / np.sqrt((z @ A @ z.conj()).real)


def fsai(A, eps, *, max_growth_steps, max_new, max_nnz):
    """G, and each row's residual for A scaled to a unit diagonal."""
    d = 1 / np.sqrt(A.diagonal().real)
    A = d[:, None] * A * d
    G, norms = np.zeros_like(A), np.zeros(len(A))
    for k in range(len(A)):
        pattern = []
        for _ in range(max_growth_steps + 1):
            G[k] = fsai_row(A, k, pattern)
            gains = np.abs(G[k] @ A[:, :k]) ** 2
            norms[k], room = np.sqrt(gains.sum()), min(max_new, max_nnz - len(pattern) - 1)
            if norms[k] <= eps or room == 0:
                break
            candidates = [j for j in np.argsort(-gains) if gains[j] > 0 and j not in pattern]
            bar = min(gains[candidates].mean(), gains[candidates[0]])
            pattern = pattern + [j for j in candidates if gains[j] >= bar][:room]
    return G * d, norms
