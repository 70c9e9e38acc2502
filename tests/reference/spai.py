"""The twin of SPAI: Grote and Huckle's algorithm on a dense matrix, with a new QR each step."""

import numpy as np

from tests.reference.krylov import back_substitute
from tests.reference.rounding import rounded
from tests.reference.vectors import abs2, conj, dot, running_sum, total


def norm(x):
    return np.sqrt(total(abs2(x)))


def least_squares(columns, rhs):
    """The m that minimises ‖Σ m_j·columns[j] − rhs‖₂, by Householder QR in their dtype."""
    work = [column.copy() for column in (*columns, rhs)]
    for j in range(len(columns)):
        x = work[j][j:].copy()
        length = norm(x)
        direction = x[0] / abs(x[0]) if x[0] != 0 else x.dtype.type(1)
        pivot = x[0] + direction * length
        v = x / pivot
        v[0] = 1
        tau = conj(direction) * pivot / length
        for later in work[j + 1 :]:
            later[j:] -= dot(v, later[j:]) * tau * v
        work[j][j] = -(direction * length)
    return np.array(back_substitute(work[:-1], work[-1]), rhs.dtype)


def fit(A, k, pattern, dtype):
    """Row k on this pattern. Returns its values, its shadow and its residual there."""
    shadow = [k, *(j for j in np.flatnonzero(A[pattern].any(axis=0)) if j != k)]
    columns = rounded(A[np.ix_(pattern, shadow)], dtype)
    target = np.eye(len(shadow))[0].astype(dtype)
    m = least_squares(columns, target)
    terms = (weight * column for weight, column in zip(m, columns, strict=True))
    return m, shadow, running_sum(terms, np.zeros_like(target)) - target


def best_candidates(A, pattern, shadow, s, most, score):
    """Up to `most` of the rows that would leave a residual no larger than the average."""
    s = s.astype(A.dtype)
    candidates = np.setdiff1d(np.flatnonzero(A[:, shadow].any(axis=1)), pattern)
    on_shadow = A[np.ix_(candidates, shadow)]
    squares = abs2(on_shadow if score == "shadow" else A[candidates]).sum(axis=1)
    rho = np.sqrt(np.maximum(abs2(s).sum() - abs2(on_shadow @ s.conj()) / squares, 0))
    order = np.argsort(rho, kind="stable")[:most]
    return [candidates[j] for j in order if j == order[0] or rho[j] <= rho.mean()]


def spai(A, eps, dtype, *, start=None, steps=10, max_new=6, max_nnz=50, score="full"):
    """The left approximate inverse of A, built in `dtype`: a row for each of `start`."""
    start = np.eye(len(A)) if start is None else start
    P = np.zeros(start.shape, A.dtype)
    for k in range(len(start)):
        pattern = list(np.flatnonzero(start[k]))
        for step in range(steps + 1):
            m, shadow, s = fit(A, k, pattern, dtype)
            room = min(max_new, max_nnz - len(pattern))
            if float(norm(s)) <= eps or step == steps or room <= 0:
                break
            pattern = pattern + best_candidates(A, pattern, shadow, s, room, score)
        P[k, pattern] = m.astype(A.dtype)
    return P
