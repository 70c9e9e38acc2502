"""Running the kernels with bounds checks, if SPAIPREC_CHECK_BOUNDS is set. This is for tests.

Kernels index raw pointers, so a pointer has to tell which array it came from. On entry each array
gets a row in a table, and the row's number goes into the unused top bits of its address. Every
load and store looks the row up. One that is out of bounds is diverted, and the call then raises.
"""

from __future__ import annotations

import os

import numpy as np

from spaiprec._runtime.loader import provided

ARE_CHECKED = os.environ.get("SPAIPREC_CHECK_BOUNDS", "") not in ("", "0")

TABLE = "spaiprec_bounds"
ROWS = 1024  # arrays in all the calls that run at one time. Row 0 holds the latest overrun.
# A row: the call that owns it, the array's address and size, its place among the call's arrays,
# and whether it was overrun, and at which byte.
OWNER, START, SIZE, PLACE, IS_OVERRUN, OFFSET = range(6)
ROW_WORDS = 8
_SPARE_ROWS = 256  # after the table, for diverted accesses

if ARE_CHECKED:
    _table = np.zeros((ROWS + _SPARE_ROWS, ROW_WORDS), np.int64)
    provided[TABLE] = _table.ctypes.data


def last_overrun() -> str:
    row = _table[0]
    return f"reached byte {row[OFFSET]} of its array number {row[PLACE]}, of {row[SIZE]} bytes"
