"""The inverse of a small dense level, which stays moderate if that level is singular."""

from __future__ import annotations

import numpy as np

from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel import rows
from spaiprec.preconditioners.multilevel.diagonal import Scales, reciprocal
from spaiprec.preconditioners.multilevel.galerkin import Grid
from spaiprec.preconditioners.multilevel.settings import Settings, check_range


def inverse_factors(
    grid: Grid, scales: Scales, settings: Settings
) -> tuple[tuple[Array, Array], float]:
    """F and G, for which G·F inverts the scaled matrix; and the least energy for a unit of mass.

    For a definite matrix G = Fᴴ, so the product is definite however the two are rounded. A null
    vector is treated as if its energy were its mass, which is what a smoother would do with it.
    """
    left, right = scales.left, scales.right
    A = rows.to_scipy(grid.A).toarray()
    A[left == 0], A[:, left == 0] = 0, 0
    unit = np.where(grid.mass > 0, reciprocal(grid.mass), np.abs(left) * right)
    check_range(bool(np.isfinite(unit[:, None] * A).all()), settings)
    if settings.is_hermitian:
        before = after = np.sqrt(unit)
        values, U = np.linalg.eigh(before[:, None] * A * after)
        # A null vector takes the sign of the level, so that it spoils no definiteness.
        sign = -1.0 if left.real.sum() < 0 else 1.0
        V = U * np.where(np.abs(values) > settings.noise, np.sign(values), sign)
    else:
        before, after = unit, np.ones(len(unit))
        U, values, adjoint = np.linalg.svd(before[:, None] * A)
        V = adjoint.conj().T
    sizes = np.sqrt(np.where(np.abs(values) > settings.noise, np.abs(values), 1))
    F = (U / sizes).conj().T * (before * reciprocal(left))
    G = (after * reciprocal(right))[:, None] * (V / sizes)
    dtype = settings.precision.dtype
    factors = np.ascontiguousarray(F, dtype), np.ascontiguousarray(G, dtype)
    check_range(bool(np.isfinite(factors).all()), settings)
    return factors, float(np.abs(values).min())


def is_definite(factors: tuple[Array, Array]) -> bool:
    """Whether the factors of a Hermitian level have G = Fᴴ, and no column of the other sign."""
    F, G = factors
    return bool((np.einsum("ij,ji->i", F, G).real >= 0).all())
