"""Estimates of the extreme eigenvalues of S·A on a level, from a few steps in single precision."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import eigh_tridiagonal

from spaiprec._kernels.operators.vectors import dot
from spaiprec._runtime.threads import team
from spaiprec.operators import vectors
from spaiprec.precision import SINGLE, Array
from spaiprec.preconditioners.multilevel.layout import Held

Apply: TypeAlias = Callable[[Array, Array], None]  # sets its second vector to S times its first

_EXHAUSTED = 1e-6  # a squared norm at which the Krylov space holds nothing new but rounding


def random_vectors(A: Held, count: int) -> Array:
    """Kernel vectors for products with A. The first is random, and the others are zero."""
    n = A.shape[0]
    result = vectors.zeros(SINGLE.for_data(A.format.is_complex), count, n)
    result[0, :n] = np.random.default_rng(0).random(n, np.float32) - np.float32(0.5)
    return result


def inner_product(A: Held, workers: int) -> Callable[[Array, Array], complex]:
    """xᴴy for such vectors."""
    n = A.shape[0]
    sums = vectors.block_sums(SINGLE.for_data(A.format.is_complex), n)
    return lambda x, y: dot(team(workers, n), x, y, sums)


class _Tridiagonal(NamedTuple):
    diagonal: list[float]
    norms: list[float]  # of the Lanczos vectors. All but the first are the entries beside it

    def eigenpairs(self, steps: int) -> tuple[Array, Array]:
        """After so many steps, in rising order."""
        if (steps := min(steps, len(self.diagonal))) == 1:
            return np.array(self.diagonal[:1]), np.ones((1, 1))
        return eigh_tridiagonal(self.diagonal[:steps], self.norms[1:steps])


def largest_value(A: Held, S: Apply | None, steps: int, workers: int) -> float:
    """A lower bound on the largest eigenvalue of S·A, or infinity if a product overflows.

    A is Hermitian, and S is definite. None stands for the identity.
    """
    T = _lanczos(A, S, steps, workers)
    return math.inf if T is None else float(T.eigenpairs(steps)[0][-1])


def least_rough_value(A: Held, S: Apply, steps: int, rough: float, workers: int) -> float:
    """An estimate of the least eigenvalue λ of S·A whose vector x has xᴴAx ≥ rough·λ²·xᴴx."""
    basis: list[Array] = []

    def keeping(r: Array, z: Array) -> None:
        S(r, z)
        basis.append(z.copy())

    if (T := _lanczos(A, keeping, steps, workers)) is None:
        return 1.0
    inner, count = inner_product(A, workers), len(T.diagonal)
    gram = np.zeros((count, count))
    for i, j in zip(*np.triu_indices(count), strict=True):
        gram[i, j] = gram[j, i] = inner(basis[i], basis[j]).real / (T.norms[i] * T.norms[j])

    values, Y = T.eigenpairs(steps)
    squares = np.einsum("ik,ij,jk->k", Y, gram, Y)  # xᴴx, where xᴴAx = λ
    is_rough = (rough * values * squares <= 1) & (values > 0)
    if not is_rough[0]:
        return float(values[is_rough].min(initial=1))
    # The least Ritz value, if it is still falling, will go on to fall for about three steps more.
    return float(values[0] * (values[0] / T.eigenpairs(steps - 2)[0][0]) ** 1.5)


def _lanczos(A: Held, S: Apply | None, steps: int, workers: int) -> _Tridiagonal | None:
    """S·A on a Krylov space, or None if a product overflows."""
    (v, last, w, spare, z), inner = random_vectors(A, 5), inner_product(A, workers)
    diagonal: list[float] = []
    norms: list[float] = []
    while len(diagonal) < steps:
        # The vectors are not normalised: in the norm of S, v has norms[-1] and last the one before.
        if S is None:
            z = v
        else:
            S(v, z)
        square = inner(v, z).real
        if not math.isfinite(square):
            return None
        if square <= _EXHAUSTED * bool(diagonal):
            break
        norms.append(math.sqrt(square))
        back = norms[-1] / norms[-2] if diagonal else 0.0
        A.combine(z, w, last, last, (1 / norms[-1], -back, 0.0), workers)
        diagonal.append(inner(z, w).real / norms[-1])
        w -= np.multiply(v, np.float32(diagonal[-1] / norms[-1]), out=spare)
        last, v, w = v, w, last
    return _Tridiagonal(diagonal, norms) if diagonal and np.isfinite(diagonal).all() else None


def reduction(A: Held, S: Apply, steps: int, workers: int) -> float:
    """For any A: the factor by which the last of a few steps x += S·(b − Ax) cuts the residual."""
    (r, z, new), inner = random_vectors(A, 3), inner_product(A, workers)
    size, factor = math.sqrt(inner(r, r).real), 1.0
    for _ in range(steps):
        S(r, z)
        A.combine(z, new, r, r, (-1 / size, 1 / size, 0.0), workers)
        r, new = new, r
        size = factor = math.sqrt(inner(r, r).real)
        if not _EXHAUSTED < size < math.inf:
            break
    return factor if math.isfinite(factor) else math.inf
