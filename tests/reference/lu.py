"""Dense LU, substitution and fill, one scalar at a time in the dtype of the data."""

import numpy as np


def factor(B, threshold):
    """rows, L and U with B[rows] = L·U. Row k is the pivot of column k if it is large enough."""
    n, W = len(B), B.copy()
    L, U, rows, free = np.zeros_like(B), np.zeros_like(B), [], list(range(n))
    for k in range(n):
        sizes = {i: abs(float(W[i, k])) for i in free}
        pivot = max(free, key=sizes.get)
        if k in free and sizes[k] >= threshold * sizes[pivot]:
            pivot = k
        free.remove(pivot)
        rows.append(pivot)
        L[pivot, k], U[k, k:] = 1, W[pivot, k:]
        for i in free:
            L[i, k] = W[i, k] / W[pivot, k]
            for j in range(k + 1, n):
                W[i, j] = W[i, j] - L[i, k] * U[k, j]
    return np.array(rows), L[rows], U


def substitute(L, U, b):
    """U⁻¹L⁻¹b, column by column."""
    n, x = len(b), b.copy()
    for k in range(n):
        for i in range(k + 1, n):
            x[i] = x[i] - L[i, k] * x[k]
    for k in reversed(range(n)):
        x[k] = x[k] / U[k, k]
        for i in range(k):
            x[i] = x[i] - U[i, k] * x[k]
    return x


def fill(B, order):
    """The entries and the operations of an LU of the pattern of B + Bᵀ, in this order."""
    graph = ((B != 0) | (B != 0).T)[np.ix_(order, order)]
    entries = operations = 0
    for k in range(len(graph)):
        below = k + 1 + np.flatnonzero(graph[k, k + 1 :])
        graph[np.ix_(below, below)] = True
        entries += 2 * len(below) + 1
        operations += 2 * len(below) ** 2 + len(below)
    return entries, operations
