"""The passes of BiCGStab, fused so that an iteration reads each vector as seldom as it can."""

from __future__ import annotations

from typing import Any

from spaiprec._kernels.operators.sliced import Sliced, multiply_block
from spaiprec._kernels.operators.vectors import total
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, LANES
from spaiprec._runtime.numbers import conj, get_lanes, lane_sum, plain, put, zero_lanes
from spaiprec._runtime.parallel import pointers, run, shifted, task
from spaiprec.precision import Array

# The shadow vector is never stored: each block reads its own stretch of a small table.
_STRETCHES = 8191
SHADOW = _STRETCHES + BLOCK


@part
def _shadow_offset(start: int) -> int:
    return start // BLOCK * 1237 % _STRETCHES


@part
def _product_block(
    start: int, stop: int, A: Sliced, x: Any, y: Any, shadow: Any, s: Any, sums: Any, stride: int
) -> None:
    multiply_block(start, stop, A, x, y, 1.0)
    shadow = shifted(shadow, _shadow_offset(start) - start)
    shadow_y = y_s = y_y = shadow_s = zero_lanes(y)
    for i in range(start, stop, LANES):
        new, old, dual = get_lanes(y, i), get_lanes(s, i), conj(get_lanes(shadow, i))
        shadow_y += dual * new
        y_s += conj(new) * old
        y_y += conj(new) * new
        shadow_s += dual * old
    put(sums, start // BLOCK, lane_sum(shadow_y))
    put(sums, start // BLOCK + stride, lane_sum(y_s))
    put(sums, start // BLOCK + 2 * stride, lane_sum(y_y))
    put(sums, start // BLOCK + 3 * stride, lane_sum(shadow_s))


@kernel
def product(
    team: Array, A: Sliced, x: Array, y: Array, shadow: Array, s: Array, scratch: Array
) -> tuple[Any, Any, Any, Any]:
    """y = A·x. Returns shadowᴴy, yᴴs, yᴴy and shadowᴴs. `shadow` is the table."""
    sums, stride, n = pointers(scratch), scratch.shape[1], A.rows
    run(team, task(_product_block, (A, x, y, shadow, s, sums, stride)), n, BLOCK)
    return (
        plain(total(sums, n)),
        plain(total(shifted(sums, stride), n)),
        plain(total(shifted(sums, 2 * stride), n)),
        plain(total(shifted(sums, 3 * stride), n)),
    )


@part
def _half_step_block(start: int, stop: int, r: Any, v: Any, alpha: Any) -> None:
    for i in range(start, stop, LANES):
        put(r, i, get_lanes(r, i) - alpha * get_lanes(v, i))


@kernel
def half_step(team: Array, r: Array, v: Array, alpha: Any) -> None:
    """s = r − α·v, in place of r."""
    run(team, task(_half_step_block, (r, v, alpha)), len(r), BLOCK)


@part
def _full_step_block(start: int, stop: int, vectors: Any, scalars: Any, sums: Any) -> None:
    (y, r, p, v, t), (alpha, omega, beta) = vectors, scalars
    squares = zero_lanes(r)
    for i in range(start, stop, LANES):
        s, direction = get_lanes(r, i), get_lanes(p, i)
        rest = s - omega * get_lanes(t, i)
        put(y, i, get_lanes(y, i) + (alpha * direction + omega * s))
        put(r, i, rest)
        put(p, i, rest + beta * (direction - omega * get_lanes(v, i)))
        squares += conj(rest) * rest
    put(sums, start // BLOCK, lane_sum(squares))


@kernel
def full_step(team: Array, vectors: Any, scalars: Any, scratch: Array) -> float:
    """y += α·p + ω·s, r = s − ω·t and p = r + β·(p − ω·v). Returns ‖r‖₂²."""
    n = len(vectors[0])
    run(team, task(_full_step_block, (vectors, scalars, scratch)), n, BLOCK)
    return plain(total(pointers(scratch), n)).real
