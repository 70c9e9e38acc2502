"""Sparse matrices with a chosen condition number, scaling and pattern, and their measures."""

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

from spaiprec import SPAIPreconditioner
from tests.reference.exact import exact_residual, exact_solution

generators = st.integers(0, 2**32).map(np.random.default_rng)


def between(low, high):
    """Numbers from `low` to `high`, evenly on a log scale. `high` wins if it is the lower."""
    low = min(low, high)
    return st.sampled_from(range(33)).map(lambda step: low * (high / low) ** (step / 32))


def phases(rng, shape, is_complex):
    return np.exp(2j * np.pi * rng.random(shape)) if is_complex else rng.choice([-1.0, 1.0], shape)


def _links(pattern, n, rng):
    """Where the entries off the diagonal are. Each row has some."""
    i, j = np.indices((n, n))
    ring = (j - i) % n == 1
    if pattern == "band":
        return (abs(i - j) <= 2) & (i != j)
    if pattern == "grid":
        return (abs(i - j) == 1) | (abs(i - j) == int(n**0.5))
    if pattern == "arrow":
        return (ring | (i == 0) | (j == 0)) & (i != j)
    return (ring | (rng.random((n, n)) < 3 / n)) & (i != j)


def _diffusion(pattern, n, kappa, rng):
    """I − sN for a stochastic N. Its inverse is dense, and κ∞ = (1 + s)/(1 − s)."""
    N = _links(pattern, n, rng) * rng.uniform(0.2, 1, (n, n))
    return np.eye(n) - (kappa - 1) / (kappa + 1) * N / N.sum(axis=1, keepdims=True)


def _rotated(n, kappa, rng):
    """Singular values from 1 to 1/κ between sparse rotations: indefinite, with no dominance."""
    A = np.diag(rng.permutation(np.geomspace(1, 1 / kappa, n)))
    for _ in range(3):
        for pair in rng.permutation(n)[: n - n % 2].reshape(-1, 2):
            angle = rng.uniform(-1, 1) * min(np.log(kappa) / 4, 1.5)
            A[pair] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] @ A[pair]
        A = A.T
    return A


PATTERNS = ("band", "grid", "arrow", "random", "rotated")


@st.composite
def matrices(draw, is_complex, *, kappa, spread=1.0, largest=24, patterns=PATTERNS):
    """A dense array with a sparse pattern, of order up to `largest`.

    Its condition number is up to about `kappa` before its rows are scaled by up to `spread`. In
    some, a part of `kappa` goes into scaling the columns.
    """
    n, pattern = draw(st.integers(4, largest)), draw(st.sampled_from(patterns))
    kappa, rng = draw(between(1.1, kappa)), draw(generators)
    columns = kappa ** draw(st.sampled_from([0, 0.3]))
    kappa /= columns
    A = _rotated(n, kappa, rng) if pattern == "rotated" else _diffusion(pattern, n, kappa, rng)
    rows = draw(between(1, spread)) ** rng.uniform(-0.5, 0.5, n) * phases(rng, n, is_complex)
    return rows[:, None] * A * columns ** rng.uniform(-0.5, 0.5, n) * phases(rng, n, is_complex)


@st.composite
def right_hand_sides(draw, A):
    """A random b, for which x is large, or the image of a random x."""
    rng, n = draw(generators), len(A)
    b = rng.uniform(0.1, 1, n) * phases(rng, n, np.iscomplexobj(A))
    return (A @ b if draw(st.booleans()) else b).astype(A.dtype)


def norm(v):
    return np.linalg.norm(np.asarray(v, complex), np.inf)


def longest_row(A):
    return int(np.count_nonzero(A, axis=1).max())


class Measures:
    """The inverse and the condition numbers, by their definitions."""

    def __init__(self, A):
        self.inverse = exact_solution(A, np.eye(len(A)))
        self.skeel = abs(self.inverse) @ abs(A)
        self.kappa = norm(A) * norm(self.inverse)
        self.cond2 = np.linalg.norm(self.skeel, 2)

    def cond(self, x):
        return norm(self.skeel @ abs(x)) / norm(x)


def paper_spai(A, eps, precision, **options):
    """P under the assumptions of the bounds: left side, no permutation and no caps."""
    fixed = {"max_growth_steps": None, "max_nnz": None, "scaling": "max", "permute": False}
    return SPAIPreconditioner(sp.csr_array(A), eps, precision=precision, **fixed | options)


def left_residual(P, A):
    """I − PA, exactly."""
    return exact_residual(A.T, P.T, np.eye(len(A))).T
