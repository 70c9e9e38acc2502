import ml_dtypes
import numpy as np
import pytest

from spaiprec.precision import FORMATS, HALF, QUAD, STORABLE, data_format, format_of, resolve
from tests.formats import ROUNDOFF


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("half", [np.float16, "float16"]),
        ("bfloat16", [ml_dtypes.bfloat16, np.dtype(ml_dtypes.bfloat16)]),
        ("single", [np.float32, np.dtype("f4"), np.complex64]),
        ("double", [np.float64, float, "float64", complex]),
    ],
)
def test_a_precision_is_a_name_or_a_dtype(name, spellings):
    for spelling in name, *spellings:
        format = resolve(spelling, "precision")
        assert (format.name, format.is_complex) == (name, False)


@pytest.mark.parametrize("bad", ["triple", "", "f4,,", None, 32, [], int, np.uint16, np.int16])
def test_an_unknown_precision_names_the_argument_and_the_choices(bad):
    with pytest.raises(ValueError, match=r"storage=.* is not a known precision.*'bfloat16'"):
        resolve(bad, "storage")


def test_quad_serves_only_where_it_is_offered():
    assert resolve("quad", "residual_precision", (*STORABLE, QUAD)) is QUAD
    with pytest.raises(ValueError, match="precision='quad' is not offered"):
        resolve("quad", "precision")


@pytest.mark.parametrize("format", STORABLE, ids=str)
def test_the_roundoff_and_the_range_are_those_of_the_dtype(format):
    number, u = format.dtype.type, format.unit_roundoff
    assert u == ROUNDOFF[format.name]
    assert number(1) + number(u) == 1 < number(1) + number(2 * u)
    with np.errstate(over="ignore"):
        assert float(number(format.largest)) < np.inf
        assert np.isinf(number(format.largest) * number(1 + 2 * u))


def test_an_array_or_a_kernels_view_of_it_tells_its_format():
    for format in FORMATS:
        array = np.zeros(2, format.dtype)
        assert format_of(array) is format_of(array.view(format.carrier)) is format


def test_complex_data_has_no_sixteen_bit_format():
    with pytest.raises(ValueError, match="Complex data has no half format"):
        HALF.for_data(True)


@pytest.mark.parametrize(
    ("given", "held"),
    [("f2", "f4"), ("f4", "f4"), ("f4 f8", "f8"), ("i1", "f8"), ("?", "f8"), ("c8 f8", "c16")],
)
def test_data_is_single_only_if_all_of_it_is(given, held):
    assert data_format(*map(np.dtype, given.split())).dtype == held
