"""The smoother of a level: a diagonal SPAI, folded into the level's matrix as a scaling."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from spaiprec._kernels.multilevel import smoother as kernels
from spaiprec._kernels.multilevel.cycle import combine
from spaiprec._kernels.operators.sliced import Sliced
from spaiprec._kernels.operators.vectors import dot
from spaiprec._runtime.threads import team
from spaiprec.operators import vectors
from spaiprec.precision import SINGLE, Array
from spaiprec.preconditioners.multilevel.galerkin import Grid
from spaiprec.preconditioners.multilevel.settings import Settings

# The cycle is definite while the eigenvalues of smoother·A are below 2. Near 2 the roughest errors
# are hardly damped, so Gershgorin's bound on them is held to this.
_REACH = 1.7
# For systems that bound is far too high. There the largest eigenvalue is estimated and moved here,
# which leaves room for an estimate that is a fifth too low.
_LARGEST = 1.6
_LANCZOS_STEPS = 10


class Smoother(NamedTuple):
    """Both are zero for an unknown whose diagonal entry is zero, or lost in rounding."""

    diagonal: Array
    jacobi: Array  # 1/a_ii


class Scales(NamedTuple):
    """left·right is the smoother, so for diag(left)·A·diag(right) it is the identity."""

    left: Array
    right: Array  # real, and not negative


def fit(grid: Grid, is_scaled: bool, settings: Settings) -> Smoother:
    """The diagonal SPAI of A or, with `is_scaled`, that of A scaled to a unit diagonal."""
    n, dtype = len(grid.mass), grid.A.data.dtype
    out = kernels.Fit(
        inverse=np.empty(n, dtype), smoother=np.empty(n, dtype), weights=np.empty(n * is_scaled)
    )
    limits = kernels.Limits(mass=grid.mass, noise=settings.noise, reach=_REACH)
    kernels.fit_smoother(team(settings.workers, 4 * grid.entries), grid.A, limits, out, is_scaled)
    if settings.is_hermitian and dtype.kind == "c":
        out.smoother.imag = 0  # only rounding put it there
    return Smoother(diagonal=out.smoother, jacobi=out.inverse)


def scales_of(diagonal: Array, is_hermitian: bool) -> Scales:
    """Scaling the rows alone keeps every entry moderate, but would spoil a symmetry."""
    if not is_hermitian:
        return Scales(left=diagonal, right=np.ones(len(diagonal)))
    right = np.abs(diagonal.real)
    np.sqrt(right, out=right)
    return Scales(left=np.copysign(right, diagonal.real), right=right)


def reciprocal(scale: Array) -> Array:
    """1/scale, and zero for zero."""
    if scale.all():
        return 1 / scale
    return np.divide(1, scale, out=np.zeros_like(scale), where=scale != 0)


def best_weight(A: Sliced, settings: Settings) -> float:
    """The factor for the smoother of a scaled Hermitian matrix, from a few Lanczos steps."""
    format, board = SINGLE.for_data(settings.storage.is_complex), settings.workers
    last, v, w, spare = vectors.zeros(format, 4, A.rows)
    sums = vectors.block_sums(format, A.rows)
    v[: A.rows] = np.random.default_rng(0).random(A.rows, np.float32) - np.float32(0.5)
    diagonal: list[float] = []
    norms = [math.sqrt(dot(team(board, len(v)), v, v, sums).real)]
    while len(diagonal) < _LANCZOS_STEPS and norms[-1] > 1e-3:
        # The vectors are not normalised: v has the norm norms[-1], and last the one before.
        back = norms[-1] / norms[-2] if diagonal else 0.0
        combine(team(board, len(A.values)), A, v, w, last, last, (1 / norms[-1], -back, 0.0))
        diagonal.append(dot(team(board, len(v)), v, w, sums).real / norms[-1])
        w -= np.multiply(v, np.float32(diagonal[-1] / norms[-1]), out=spare)
        norms.append(math.sqrt(dot(team(board, len(v)), w, w, sums).real))
        last, v, w = v, w, last
    largest = eigvalsh_tridiagonal(diagonal, norms[1:-1])[-1] if len(diagonal) > 1 else _REACH
    return float(_LARGEST / np.clip(largest, _LARGEST / 2, _REACH))
