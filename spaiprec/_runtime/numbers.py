"""Numbers that round after every operation, one at a time or `LANES` at once.

`get(a, i)` and `get_lanes(a, i)` read numbers in the format of the array `a`, and `put` writes
them. `+ − × ÷` then work as usual. Two precisions never mix unless `like` converts one, so a
kernel that compiles really runs in the precision that it names. Lanes are explicit vectors, which
makes the order of a sum, and so the result, the same on every processor.

Each operation is defined and described in `codegen/numbers.py`.
"""

from types import ModuleType

from spaiprec._runtime.declarations import intrinsics


@intrinsics
def _numbers() -> ModuleType:
    import spaiprec._runtime.codegen.numbers as module

    return module


get = _numbers.get
get_lanes = _numbers.get_lanes
gather = _numbers.gather
put = _numbers.put
scatter = _numbers.scatter

zero = _numbers.zero
zero_lanes = _numbers.zero_lanes
like = _numbers.like
plain = _numbers.plain

abs2 = _numbers.abs2
add_product = _numbers.add_product
conj = _numbers.conj
lane_sum = _numbers.lane_sum
phase = _numbers.phase
sqrt = _numbers.sqrt
