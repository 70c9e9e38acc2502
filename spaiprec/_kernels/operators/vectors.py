"""Dense vector operations. Every vector is padded with zeros to a multiple of `LANES`.

A sum is formed lane by lane in each block, then across the lanes, then pairwise across the blocks
in the scratch array `sums`. That order is fixed, and keeps even a half precision sum accurate.
"""

from __future__ import annotations

from typing import Any

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, LANES, Diagonal
from spaiprec._runtime.numbers import conj, get, get_lanes, lane_sum, like, plain, put, zero_lanes
from spaiprec._runtime.parallel import pointers, run, task
from spaiprec.precision import Array


@part
def total(sums: Any, size: int) -> Any:
    """Add up the blocks' sums for a vector of this size."""
    count = (size + BLOCK - 1) // BLOCK
    while count > 1:
        rest = (count + 1) // 2
        for i in range(count - rest):
            put(sums, i, get(sums, i) + get(sums, rest + i))
        count = rest
    return get(sums, 0)


@part
def dot_block(start: int, stop: int, x: Any, y: Any, sums: Any) -> None:
    partial = zero_lanes(x)
    for i in range(start, stop, LANES):
        partial += conj(get_lanes(x, i)) * get_lanes(y, i)
    put(sums, start // BLOCK, lane_sum(partial))


@kernel
def dot(team: Array, x: Array, y: Array, sums: Array) -> Any:
    """xᴴy."""
    run(team, task(dot_block, (x, y, sums)), len(x), BLOCK)
    return plain(total(pointers(sums), len(x)))


@part
def _scale_block(start: int, stop: int, x: Any, d: Any, out: Any) -> None:
    whole = stop - (stop - start) % LANES
    for i in range(start, whole, LANES):
        put(out, i, get_lanes(x, i) * like(out, get_lanes(d, i)))
    for i in range(whole, stop):
        put(out, i, get(x, i) * like(out, get(d, i)))


@kernel
def scale(team: Array, x: Array, d: Array, out: Array) -> None:
    """out = x·d, entry by entry, in the precision of x and out. This needs no padding."""
    run(team, task(_scale_block, (x, d, out)), len(d), BLOCK)


@part
def _convert_block(start: int, stop: int, x: Any, out: Any) -> None:
    for i in range(start, stop, LANES):
        put(out, i, get_lanes(x, i))


@kernel
def convert(team: Array, x: Array, out: Array) -> None:
    """out = x, rounded to out's format."""
    run(team, task(_convert_block, (x, out)), len(x), BLOCK)


@part
def _narrow_block(start: int, stop: int, x: Any, d: Diagonal, factor: float, out: Any) -> None:
    whole = stop - (stop - start) % LANES
    for i in range(start, whole, LANES):
        lanes = get_lanes(x, i)
        put(out, i, (lanes * get_lanes(d.values, i) if d.mask else lanes * d.values[0]) * factor)
    for i in range(whole, stop):
        put(out, i, get(x, i) * d.values[i & d.mask] * factor)


@kernel
def narrow(team: Array, x: Array, d: Diagonal, factor: float, out: Array) -> None:
    """out = x·d·factor for doubles x, which need no padding, rounded to out's format."""
    run(team, task(_narrow_block, (x, d, factor, out)), len(x), BLOCK)


@part
def _widen_block(start: int, stop: int, x: Any, d: Diagonal, factor: float, out: Any) -> None:
    for i in range(start, stop):
        out[i] = plain(get(x, i)) * d.values[i & d.mask] * factor


@kernel
def widen(team: Array, x: Array, d: Diagonal, factor: float, out: Array) -> None:
    """out = x·d·factor for doubles out, which need no padding."""
    run(team, task(_widen_block, (x, d, factor, out)), len(out), BLOCK)
