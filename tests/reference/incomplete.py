"""Incomplete factorisation on dense arrays, and the passes that order and solve with it."""

import numpy as np


def pattern_of_level(is_entry, level):
    """The entries whose level of fill is at most `level`, by the usual rule of sums."""
    levels = np.where(is_entry, 0, np.inf)
    for k in range(len(levels)):
        levels[levels > level] = np.inf
        rest = np.s_[k + 1 :]
        through_k = levels[rest, k, None] + levels[k, rest] + 1
        levels[rest, rest] = np.minimum(levels[rest, rest], through_k)
    return levels <= level


def factorise(A, pattern, tolerance=0.0):
    """L, the pivots and U, without the unit diagonals. Every operation rounds to A's dtype.

    The earlier steps are subtracted from the latest to the first, as the kernel does.
    """
    n = len(A)
    L, U, pivots = np.zeros_like(A), np.zeros_like(A), np.zeros(n, A.dtype)
    for k in range(n):
        row, column = A[k, k:].copy(), A[k:, k].copy()
        for i in reversed(range(k)):
            row -= (L[k, i] * pivots[i]) * U[i, k:]
            column -= (U[i, k] * pivots[i]) * L[k:, i]
        pivots[k] = row[0]
        least = tolerance * np.sqrt(float(abs(row[0])))
        for line, allowed, out in (row, pattern[k], U[k]), (column, pattern[:, k], L[:, k]):
            is_kept = allowed[k + 1 :] & (abs(line[1:]).astype(float) > least)
            out[k + 1 :][is_kept] = line[1:][is_kept] / row[0]
    return L, pivots, U


def solve(L, pivots, U, b):
    """(LDU)⁻¹·b by substitution, for sparse L and U without their unit diagonals."""
    x = b.astype(np.result_type(b, pivots))
    for T, rows, divisors in (L, range(len(b)), 1), (U, reversed(range(len(b))), pivots):
        x /= divisors
        for row in rows:
            own = slice(T.indptr[row], T.indptr[row + 1])
            x[row] -= T.data[own] @ x[T.indices[own]]
    return x


def breadth_first(is_coupled, root):
    """All nodes, from `root` and then from the lowest that has not been reached."""
    order = [root]
    for visited in range(len(is_coupled)):
        if visited == len(order):
            order.append(min(set(range(len(is_coupled))) - set(order)))
        order += [j for j in np.flatnonzero(is_coupled[order[visited]]) if j not in order]
    return order


def couplings(A, piece_of):
    """The entries of a sparse A between each two pieces."""
    entries, counts = A.tocoo(), np.zeros((piece_of.max() + 1,) * 2, int)
    np.add.at(counts, (piece_of[entries.row], piece_of[entries.col]), 1)
    return counts
