from typing import Any, NamedTuple

import numpy as np

from tests.runtime.probes import first_value


class Holder(NamedTuple):
    values: Any
    first_spare: Any
    second_spare: Any


def test_tuples_that_differ_in_an_early_field_get_their_own_code():
    spare = np.zeros(1)
    unsigned, signed = (Holder(np.array([-1]).astype(t), spare, spare) for t in ("u2", "i2"))
    found = [first_value(holder) for holder in [unsigned, signed] * 2000]
    assert found == [65535, -1] * 2000
