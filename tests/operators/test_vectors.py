import math

import numpy as np
import pytest

from spaiprec.operators import vectors
from spaiprec.precision import FORMATS, HALF

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("format", FORMATS, ids=lambda f: f"{f}-{f.is_complex}")
def test_kernel_vectors_are_zero_aligned_and_padded(format):
    V = vectors.zeros(format, 3, 17)
    assert (V.shape, V.dtype, V.ctypes.data % 64) == ((3, 32), format.carrier, 0)
    assert not any(V.tobytes())


@pytest.mark.parametrize("size", [5e-324, 1e-300, 1e-160, 1.0, 1e160, 3e307])
@pytest.mark.parametrize("unit", [1, 1j])
def test_the_norm_neither_overflows_nor_underflows(size, unit):
    assert math.isclose(vectors.norm(size * np.array([3.0, -4 * unit])), 5 * size, rel_tol=1e-15)


@pytest.mark.parametrize("measure", [vectors.norm, vectors.largest])
def test_sizes_of_empty_zero_and_broken_vectors_are_honest(measure):
    assert measure(np.zeros(0)) == measure(np.zeros(3)) == 0
    assert measure(np.array([1, -np.inf])) == np.inf
    assert math.isnan(measure(np.array([1, np.nan, 2])))


def test_a_power_of_two_and_its_reciprocal_are_both_normal():
    sizes = [0, np.nan, np.inf, 1, 3.9, 0.3, 5e-324, 1.7e308]
    expected = [1, 1, 1, 1, 2, 0.25, 2.0**-1022, 2.0**1022]
    assert [vectors.power_of_two(size) for size in sizes] == expected


def test_ldexp_reaches_across_the_whole_range():
    x = np.array([2.0**-1000 * (1 + 3j)])
    assert vectors.ldexp(x, 2000).tolist() == [2.0**1000 * (1 + 3j)]
    assert vectors.ldexp(x, -2000).tolist() == [0]


@pytest.mark.parametrize("size", [1e-300, 1.0, 1e300])
@pytest.mark.parametrize("scale", [np.array([3.0]), np.linspace(1, 5, 20)], ids=["one", "each"])
def test_any_vector_goes_through_half_precision_and_back(size, scale):
    x, y = size * np.linspace(1, 2, 20), vectors.zeros(HALF, 20)
    unit = vectors.narrowed(x, scale, y, 1)
    assert 1 <= y.view(np.float16).max() <= 2
    np.testing.assert_allclose(vectors.widened(y, 20, 1 / scale, unit, 1), x, rtol=2.0**-11)
