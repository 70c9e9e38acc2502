import numpy as np
import pytest

from spaiprec._kernels.operators import vectors as kernels
from spaiprec.inputs import read_only
from spaiprec.operators import vectors
from spaiprec.precision import HALF
from tests.formats import distinct
from tests.kernels.arrays import (
    ALONE,
    assert_agrees,
    format_named,
    from_kernel,
    noise,
    random_vector,
    to_kernel,
    wide,
)
from tests.reference import vectors as twin
from tests.reference.rounding import rounded

each_format = pytest.mark.parametrize(
    "format",
    [format_named(f.u_g, f.is_complex) for f in distinct("u_g")],
    ids=lambda f: f.dtype.name,
)


@each_format
@pytest.mark.parametrize("n", [1, 17, 2048, 5 * 2048 - 3])
def test_dot_adds_in_the_documented_order(format, n):
    rng = np.random.default_rng(n)
    x, y = random_vector(rng, n, format), random_vector(rng, n, format)
    sums = vectors.block_sums(format, n)
    ours = kernels.dot(ALONE, to_kernel(x, format), to_kernel(y, format), sums)
    assert_agrees(ours, twin.dot(x, y), format, slack=100)


def test_a_long_half_precision_sum_does_not_stagnate():
    n = 100_000
    x = to_kernel(np.full(n, 0.1), HALF)
    assert kernels.dot(ALONE, x, x, vectors.block_sums(HALF, n)) == pytest.approx(1000, rel=0.02)


@each_format
def test_scale_rounds_the_diagonal_and_then_the_product(format):
    rng, n = np.random.default_rng(0), 2048 + 21
    x, d = random_vector(rng, n, format), noise(rng, n)
    out = vectors.zeros(format, n)
    kernels.scale(ALONE, to_kernel(x, format), d, out)
    assert_agrees(from_kernel(out, n), x * rounded(d, format.dtype), format)


@each_format
@pytest.mark.parametrize("entries", [1, 2048 + 21])
def test_narrow_and_widen_scale_in_double(format, entries):
    rng, n = np.random.default_rng(0), 2048 + 21
    x, d = 1e200 * noise(rng, n, format.is_complex), rng.uniform(1, 2, entries)
    y, back = vectors.zeros(format, n), np.empty_like(x)
    kernels.narrow(ALONE, read_only(x), vectors.diagonal(d), 1e-200, y)
    assert_agrees(from_kernel(y, n), rounded(x * d * 1e-200, format.dtype), format)
    kernels.widen(ALONE, y, vectors.diagonal(d), 1e200, back)
    assert_agrees(back, wide(from_kernel(y, n)) * d * 1e200, format)
