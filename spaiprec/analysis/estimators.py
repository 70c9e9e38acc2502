"""Norms of a matrix B that is known only by its products."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, onenormest

from spaiprec.operators import vectors
from spaiprec.precision import Array, DType

# apply(v, adjoint) gives Bv or Bᴴv.
Apply: TypeAlias = Callable[[Array, bool], Array]

_POWER_STEPS = 8
_SAMPLED_COLUMNS = 8


def weighted_norm(apply: Apply, weights: Array, dtype: DType) -> float:
    """‖|B|·weights‖∞, by Hager's method. Up to the error of the products it is a lower bound."""
    n = len(weights)

    def estimate(signs: Array) -> float:
        operator = LinearOperator(
            (n, n),
            matvec=lambda v: weights * apply(signs * v.ravel(), True),
            rmatvec=lambda v: signs * apply(weights * v.ravel(), False),
            dtype=dtype,
        )
        return float(onenormest(operator, t=1))

    # With t > 1, SciPy would draw its second start from NumPy's global generator.
    return max(estimate(np.ones(n)), estimate(np.random.default_rng(0).choice([-1.0, 1.0], n)))


def magnitude_norm(G: Any, apply: Apply) -> float:
    """‖G·|B|‖₂ for a sparse, non-negative G.

    A power iteration maximises ‖G·|Bv|‖₂, which is right when the signs in B do not cancel. To see
    what does cancel, a few whole columns of |B| are then sampled along the vectors that it found.
    """
    n, rng, norm = G.shape[0], np.random.default_rng(0), 0.0
    v = 1 + rng.standard_normal(n)
    for _ in range(_POWER_STEPS):
        y = apply(v / vectors.norm(v), False)
        left = G @ np.abs(y)
        before, norm = norm, vectors.norm(left)
        if not norm < np.inf:
            return np.inf
        weights = G.T @ (left / norm)
        v = apply(weights * np.divide(y, np.abs(y), out=np.ones_like(y), where=y != 0), True)
        if norm < 1.02 * before:
            break
    v = np.abs(v) / vectors.norm(v)
    # Column j, drawn with probability v_j/Σv, gives an unbiased sample of weightsᵀ·|B|·v.
    columns = rng.choice(n, _SAMPLED_COLUMNS, p=v / v.sum())
    samples = [weights @ np.abs(apply(np.eye(1, n, j)[0], False)) for j in columns]
    return max(norm, float(v.sum() * np.mean(samples)))
