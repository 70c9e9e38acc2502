"""Test data, and its way to and from the kernels."""

import numpy as np
import scipy.sparse as sp

from spaiprec import precision
from spaiprec._runtime import threads
from spaiprec.operators import vectors
from tests.reference.rounding import rounded

ALONE = threads.team(1, 0)


def format_named(name, is_complex=False):
    return next(f for f in precision.FORMATS if (f.name, f.is_complex) == (name, is_complex))


def noise(rng, shape, is_complex=False):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def random_vector(rng, n, format):
    return rounded(noise(rng, n, format.is_complex), format.dtype)


def random_matrix(n, per_row=4, *, is_complex=False, diagonal=0.0, columns=None, seed=0):
    """Scattered entries, a varying number a row, and a random multiple of `diagonal`."""
    rng, shape = np.random.default_rng(seed), (n, columns or n)
    places = [rng.integers(size, size=n * per_row) for size in shape]
    A = sp.csr_array((noise(rng, n * per_row, is_complex), places), shape=shape)
    if diagonal:
        A = sp.csr_array(A + sp.diags_array(diagonal * rng.uniform(1, 2, n)))
    A.sum_duplicates()
    return A


def to_kernel(values, format):
    x = vectors.zeros(format, len(values))
    x.view(format.dtype)[: len(values)] = values
    return x


def from_kernel(x, n):
    """The values of a kernel vector, whose padding must still be zero."""
    values = x.view(precision.format_of(x).dtype)
    assert not wide(values[n:]).any()
    return values[:n]


def wide(x):
    x = np.asarray(x)
    return x.astype(complex if x.dtype.kind == "c" else float)


def assert_agrees(ours, twin, format, slack=16):
    """Real results are equal. NumPy may fuse a complex product, so those only come close."""
    ours, twin = wide(ours), wide(twin)
    allowed = slack * format.unit_roundoff * np.abs(twin).max(initial=0) * format.is_complex
    np.testing.assert_allclose(ours, twin, rtol=0, atol=allowed, equal_nan=False)
