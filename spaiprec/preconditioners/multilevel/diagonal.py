"""The diagonal SPAI of a level, folded into the level's matrix as a scaling."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.multilevel import smoother as kernels
from spaiprec._runtime.threads import team
from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel import spectrum
from spaiprec.preconditioners.multilevel.galerkin import Grid
from spaiprec.preconditioners.multilevel.layout import Held
from spaiprec.preconditioners.multilevel.settings import Settings, check_range

# The cycle is definite while the eigenvalues of smoother·A are below 2. Near 2 the roughest errors
# are hardly damped, so Gershgorin's bound on them is held to this.
_REACH = 1.7
# For systems that bound is far too high. There the largest eigenvalue is estimated and moved here,
# which leaves room for an estimate that is a fifth too low.
LARGEST = 1.6
_LANCZOS_STEPS = 8
_BOLDER = 1.1  # few rows come near Gershgorin's bound, and 1.1 times the reach is still below 2
_CHEBYSHEV = (0.7, 1.8)  # two steps that damp the upper three quarters of the spectrum about evenly
# A level with at most this share of A's entries is smoothed twice, for little. Without symmetry
# the coarse levels are the weak point, so more of them are.
_CHEAP, _CHEAP_UNSYMMETRIC = 0.25, 0.5


class Fit(NamedTuple):
    """All are zero for an unknown whose diagonal entry is zero, or lost in rounding."""

    diagonal: Array
    jacobi: Array  # 1/a_ii
    weights: Array  # |a_ii|^(-1/2), if the fit was scaled


@dataclass(frozen=True, kw_only=True)
class Scales:
    """left·right is the smoother, so for diag(left)·A·diag(right) it is the identity."""

    left: Array
    right: Array  # real, and not negative

    def reciprocals(self) -> Scales:
        right = reciprocal(self.right)
        return Scales(left=right if self.left is self.right else reciprocal(self.left), right=right)


def fit(grid: Grid, is_scaled: bool, settings: Settings) -> Fit:
    """The diagonal SPAI of A or, with `is_scaled`, that of A scaled to a unit diagonal."""
    n, dtype = len(grid.mass), grid.A.data.dtype
    out = kernels.Fit(
        inverse=np.empty(n, dtype), smoother=np.empty(n, dtype), weights=np.empty(n * is_scaled)
    )
    limits = kernels.Limits(mass=grid.mass, noise=settings.noise, reach=_REACH)
    kernels.fit_smoother(team(settings.workers, 4 * grid.entries), grid.A, limits, out, is_scaled)
    check_range(bool(np.isfinite(out.smoother).all() and np.isfinite(grid.mass).all()), settings)
    if settings.is_hermitian and dtype.kind == "c":
        out.smoother.imag = 0  # only rounding put it there
    return Fit(diagonal=out.smoother, jacobi=out.inverse, weights=out.weights)


def scales_of(diagonal: Array, is_hermitian: bool) -> Scales:
    """Scaling the rows alone keeps every entry moderate, but would spoil a symmetry."""
    if not is_hermitian:
        return Scales(left=diagonal, right=np.ones(len(diagonal)))
    if diagonal.real.min(initial=0) >= 0:
        root = np.sqrt(diagonal.real)
        return Scales(left=root, right=root)
    right = np.sqrt(np.abs(diagonal.real))
    return Scales(left=np.copysign(right, diagonal.real), right=right)


def reciprocal(scale: Array) -> Array:
    """1/scale, and zero for zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        result = 1 / scale
    result[scale == 0] = 0
    return result


def common_sign(diagonal: Array) -> float:
    """1 or −1 if no entry has another phase, and else 0."""
    if diagonal.dtype.kind == "c" and diagonal.imag.any():
        return 0.0
    if diagonal.real.min(initial=0) >= 0:
        return 1.0
    return -1.0 if diagonal.real.max() <= 0 else 0.0


def steps(weight: float, share: float, is_bounded: bool, is_hermitian: bool) -> tuple[float, ...]:
    """The weights of the smoothing steps on a level that has this share of A's entries.

    With `is_bounded`, the weight rests on Gershgorin's bound, and not on an estimate.
    """
    single = _BOLDER * weight if is_bounded else weight
    if is_hermitian:
        return (single,) if share > _CHEAP else (weight * _CHEBYSHEV[0], weight * _CHEBYSHEV[1])
    return (single,) if share > _CHEAP_UNSYMMETRIC else (single, single)


def best_weight(A: Held, settings: Settings) -> float:
    """The factor for the diagonal smoother of a scaled Hermitian matrix."""
    largest = spectrum.largest_value(A, None, _LANCZOS_STEPS, settings.workers)
    check_range(math.isfinite(largest), settings)
    return float(LARGEST / np.clip(largest, LARGEST / 2, _REACH))
