"""The elementary operations of each format."""

from fractions import Fraction

import numba
import numpy as np
import pytest

from spaiprec._kernels.operators.vectors import convert
from spaiprec.precision import BFLOAT16, DOUBLE, HALF, QUAD, SINGLE
from tests.kernels.arrays import ALONE, from_kernel, noise, to_kernel, wide
from tests.processes import python
from tests.reference.rounding import fractions, is_normalised, nearest
from tests.runtime import probes

sixteen_bits = pytest.mark.parametrize("format", [HALF, BFLOAT16], ids=str)
both_ways = pytest.mark.parametrize("probe", ["in_lanes", "one_by_one"])


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def every_value(format):
    return np.arange(2**16, dtype=np.uint16).view(format.dtype)


def edge_values(format):
    infinity = int(np.array(np.inf, format.dtype).view(np.uint16))
    one, normal = (
        int(np.array(x, format.dtype).view(np.uint16)) for x in (1, format.smallest_normal)
    )
    bits = np.array([0, 1, 3, normal - 1, normal, one + 1, infinity - 1, infinity, 0x7FFF])
    return np.concatenate([bits, bits + 0x8000]).astype(np.uint16).view(format.dtype)


def expected(x, y):
    return np.concatenate([x + y, x - y, x * y, x / y, x * y + x])


def operate(probe, x, y, format):
    out = to_kernel(np.zeros(5 * len(x), format.dtype), format)
    getattr(probes, probe)(to_kernel(x, format), to_kernel(y, format), out)
    return out.view(format.dtype)


def converted(values, source, target):
    out = to_kernel(np.zeros(len(values), target.dtype), target)
    convert(ALONE, to_kernel(values, source), out)
    return from_kernel(out, len(values))


def assert_same_bits(ours, theirs):
    """All NaNs count as one."""
    assert ours.dtype == theirs.dtype
    is_nan, bits = np.isnan(theirs), f"u{ours.itemsize}"
    np.testing.assert_array_equal(np.isnan(ours), is_nan)
    np.testing.assert_array_equal(ours.view(bits)[~is_nan], theirs.view(bits)[~is_nan])


@sixteen_bits
@both_ways
def test_sixteen_bit_operations_match_numpy_bit_for_bit(format, probe):
    x, rng = every_value(format), np.random.default_rng(0)
    partners = [np.full(len(x), edge, format.dtype) for edge in edge_values(format)]
    partners += [rng.permutation(x) for _ in range(4)] + [np.roll(x, by) for by in (0, 1, 700)]
    for y in partners:
        assert_same_bits(operate(probe, x, y, format), expected(x, y))
        assert_same_bits(operate(probe, y, x, format), expected(y, x))


@sixteen_bits
def test_every_sixteen_bit_root_matches_numpy(format):
    x = every_value(format)
    out = to_kernel(x, format)
    probes.roots(to_kernel(x, format), out)
    assert_same_bits(out.view(format.dtype), np.sqrt(x))


@sixteen_bits
@pytest.mark.parametrize("other", [SINGLE, DOUBLE], ids=str)
def test_every_sixteen_bit_value_widens_exactly(format, other):
    x = every_value(format)
    assert_same_bits(converted(x, format, other), x.astype(other.dtype))


@sixteen_bits
@pytest.mark.parametrize("other", [SINGLE, DOUBLE], ids=str)
def test_narrowing_rounds_once_at_and_beside_every_tie(format, other):
    values = wide(every_value(format))
    values = np.unique(values[np.isfinite(values)])
    beyond = 2 * values[-1] - values[-2]
    values = np.concatenate([[-beyond], values, [beyond]])
    ties = ((values[1:] + values[:-1]) / 2).astype(other.dtype)
    beside = [np.nextafter(ties, other.dtype.type(end)) for end in (-np.inf, np.inf)]
    extremes = np.array([0, 5e-324, 1e-45, 3.4e38, 1e300, np.inf, np.nan])
    x = np.concatenate([values, ties, *beside, extremes, -extremes]).astype(other.dtype)
    ours = converted(x, other, format)
    assert_same_bits(ours, nearest(wide(x), format.dtype))
    if (format, other) != (BFLOAT16, DOUBLE):
        assert_same_bits(ours, x.astype(format.dtype))


def test_a_single_precision_product_is_rounded_before_it_is_added():
    x, y = noise(np.random.default_rng(1), (2, 1024)).astype(np.float32)
    assert_same_bits(operate("in_lanes", x, y, SINGLE), expected(x, y))


@pytest.mark.parametrize("size", [1e-30, 1.0, 1e30])
def test_complex_division_survives_squares_that_leave_the_range(size):
    x, y = (size * noise(np.random.default_rng(2), (2, 256), True)).astype(np.complex64)
    quotients = operate("in_lanes", x, y, SINGLE.for_data(True))[3 * 256 : 4 * 256]
    np.testing.assert_allclose(quotients, wide(x) / wide(y), rtol=8 * SINGLE.unit_roundoff)


def random_pairs(rng, n):
    pairs = np.zeros(n, QUAD.dtype)
    pairs["high"] = noise(rng, n) * 2.0 ** rng.integers(-40, 40, n)
    pairs["low"] = np.spacing(pairs["high"]) * rng.uniform(-0.5, 0.5, n)
    return pairs


@both_ways
def test_double_double_operations_keep_about_106_bits(probe):
    rng, n = np.random.default_rng(3), 512
    x, y = random_pairs(rng, n), random_pairs(rng, n)
    y[:128] = x[:128]  # the high parts cancel
    y["low"][:128] *= rng.uniform(-1, 1, 128)
    ours = operate(probe, x, y, QUAD)[: 4 * n]
    exact = expected(np.array(fractions(x)), np.array(fractions(y)))[: 4 * n]
    errors = np.abs(np.array(fractions(ours)) - exact) / np.abs(exact)
    assert errors.max() <= Fraction(16, 2**106)
    assert is_normalised(ours)


def test_double_double_holds_a_double_exactly_and_rounds_to_the_nearest():
    x = random_pairs(np.random.default_rng(4), 64)
    assert converted(x, QUAD, DOUBLE).tolist() == [float(value) for value in fractions(x)]
    out = to_kernel(x, QUAD)
    convert(ALONE, to_kernel(x["high"], DOUBLE), out)
    assert fractions(out) == x["high"].tolist()


def test_two_precisions_do_not_mix_without_a_conversion():
    x, y = np.zeros(16, np.float32), np.zeros(16)
    with pytest.raises(numba.TypingError):
        probes.one_by_one(x, y, np.zeros(80))


def test_a_processor_without_half_conversions_or_fma_gives_the_same_bits():
    chosen = "half or (in_lanes and (double_double or bfloat16))"
    arguments = ("-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k")
    done = python(*arguments, f"({chosen}) and not processor", env={"NUMBA_CPU_NAME": "generic"})
    assert "9 passed" in done.stdout
