"""With SPAIPREC_CHECK_BOUNDS, every way of overrunning an array raises and writes nothing."""

import numba
import pytest

from tests.processes import script

PLANTED = """
import numpy as np
from spaiprec._kernels.operators.vectors import dot
from spaiprec._runtime.threads import team
from tests.runtime import probes

def outcome(kernel, *arguments):
    try:
        kernel(*arguments)
    except IndexError as error:
        return str(error)

# The arrays are neighbours, so each overrun lands in memory that the kernel may touch otherwise.
memory = np.zeros(96)
x, y = memory[:32], memory[32:64]
for way in range(5):
    assert outcome(probes.reach, team(1, 0), x, y, way, 31) is None, way
    for at in 32, -40:
        memory[:] = 0
        assert "array number 1, of 256 bytes" in outcome(probes.reach, team(1, 0), x, y, way, at)
        assert not memory[32:].any(), way

# A real kernel on two threads, with too few sums for its blocks.
long = np.ones(2**17)
assert dot(team(2, 2**17), long, long, np.zeros(64)) == 2**17
assert "reached byte 511" in outcome(dot, team(2, 2**17), long, long, np.zeros(63))
print("caught")
"""


@pytest.mark.skipif(numba.version_info.short < (0, 62), reason="needs LLVM's opaque pointers")
def test_planted_overruns_are_caught():
    assert script(PLANTED, env={"SPAIPREC_CHECK_BOUNDS": "1"}).stdout == "caught\n"
