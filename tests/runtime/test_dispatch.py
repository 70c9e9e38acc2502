import sys
from typing import Any, NamedTuple

import numpy as np
import pytest
from numba.core.errors import NumbaError

from tests.runtime.probes import corner, echo, first_value, refuse


class Holder(NamedTuple):
    values: Any
    first_spare: Any
    second_spare: Any


def test_tuples_that_differ_in_an_early_field_get_their_own_code():
    spare = np.zeros(1)
    unsigned, signed = (Holder(np.array([-1]).astype(t), spare, spare) for t in ("u2", "i2"))
    found = [first_value(holder) for holder in [unsigned, signed] * 2000]
    assert found == [65535, -1] * 2000


def test_scalars_of_every_class_arrive_whole_in_one_signature():
    expected = (True, -(2**40), 0.375, 1.5 - 2j, None)
    for given in (
        expected,
        (np.True_, np.int64(-(2**40)), np.float32(0.375), np.complex64(1.5 - 2j)),
        (True, -(2**40), np.float64(0.375), np.complex128(1.5 - 2j)),
    ):
        result = echo(*given)
        assert result == expected and list(map(type, result)) == list(map(type, expected))
    assert echo(False, np.uint8(200), number=1j, real=0.5) == (False, 200, 0.5, 1j, None)
    assert len(echo.addresses) == 1


def test_arrays_keep_their_shape_and_strides_and_may_be_read_only():
    matrix = np.arange(24.0).reshape(4, 6)
    frozen = matrix.copy()
    frozen.flags.writeable = False
    for view in matrix, frozen, matrix.T, matrix[::-2, 1:5:3]:
        assert corner(view) == (view[-1, -1], view.size)
    assert len(corner.addresses) == 2


def test_what_a_kernel_cannot_take_is_refused():
    with pytest.raises(TypeError, match="got a list"):
        corner([[1.0]])
    with pytest.raises(TypeError, match="missing"):
        corner()
    with pytest.raises(OverflowError):
        echo(True, 2**64, 0.0, 0j)
    corner(np.ones((1, 1)))
    with pytest.raises(NumbaError):
        corner(np.ones((1, 1), np.dtype(float).newbyteorder()))


def test_an_exception_in_a_kernel_is_not_lost():
    assert refuse(False) is None
    with pytest.raises(RuntimeError, match="refuse"):
        refuse(True)


def test_calls_leak_no_references():
    matrix = np.ones((1, 1))
    corner(matrix)
    before = sys.getrefcount(matrix), sys.getallocatedblocks()
    for _ in range(5000):
        corner(matrix)
    assert sys.getrefcount(matrix) == before[0] and sys.getallocatedblocks() < before[1] + 1000
