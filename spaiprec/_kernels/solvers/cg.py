"""The passes of conjugate gradients, each fused with the sums that it can give for free.

With `is_bilinear`, every xᴴy below but the norms is xᵀy, as for a complex symmetric matrix.
"""

from __future__ import annotations

from typing import Any

from spaiprec._kernels.operators.sliced import Sliced, multiply_block
from spaiprec._kernels.operators.vectors import total
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, LANES
from spaiprec._runtime.numbers import conj, get_lanes, lane_sum, plain, put, zero_lanes
from spaiprec._runtime.parallel import pointers, run, shifted, task
from spaiprec.precision import Array


@part
def _left(x: Any, is_bilinear: bool) -> Any:
    """The left factor of an inner product."""
    return x if is_bilinear else conj(x)


@part
def _product_block(
    start: int, stop: int, A: Sliced, p: Any, q: Any, is_bilinear: bool, sums: Any
) -> None:
    multiply_block(start, stop, A, p, q, 1.0)
    curvature = zero_lanes(p)
    for i in range(start, stop, LANES):
        curvature += _left(get_lanes(p, i), is_bilinear) * get_lanes(q, i)
    put(sums, start // BLOCK, lane_sum(curvature))


@kernel
def product(team: Array, A: Sliced, p: Array, q: Array, is_bilinear: bool, sums: Array) -> Any:
    """q = A·p. Returns the curvature pᴴq."""
    run(team, task(_product_block, (A, p, q, is_bilinear, sums)), A.rows, BLOCK)
    return plain(total(pointers(sums), A.rows))


@part
def _step_block(
    start: int, stop: int, vectors: Any, alpha: Any, is_bilinear: bool, sums: Any, stride: int
) -> None:
    y, r, p, q = vectors
    r_r = y_y = q_r = zero_lanes(r)
    for i in range(start, stop, LANES):
        image = get_lanes(q, i)
        moved, rest = get_lanes(y, i) + alpha * get_lanes(p, i), get_lanes(r, i) - alpha * image
        put(y, i, moved)
        put(r, i, rest)
        r_r += conj(rest) * rest
        y_y += conj(moved) * moved
        q_r += _left(image, is_bilinear) * rest
    put(sums, start // BLOCK, lane_sum(r_r))
    put(sums, start // BLOCK + stride, lane_sum(y_y))
    put(sums, start // BLOCK + 2 * stride, lane_sum(q_r))


@kernel
def step(
    team: Array, vectors: Any, alpha: Any, is_bilinear: bool, scratch: Array
) -> tuple[float, float, Any]:
    """y += α·p and r −= α·q, for `vectors` (y, r, p, q). Returns ‖r‖₂², ‖y‖₂² and qᴴr."""
    sums, stride, n = pointers(scratch), scratch.shape[1], len(vectors[0])
    run(team, task(_step_block, (vectors, alpha, is_bilinear, sums, stride)), n, BLOCK)
    return (
        plain(total(sums, n)).real,
        plain(total(shifted(sums, stride), n)).real,
        plain(total(shifted(sums, 2 * stride), n)),
    )


@part
def _turn_block(
    start: int, stop: int, p: Any, z: Any, r: Any, beta: Any, is_bilinear: bool, sums: Any
) -> None:
    slope = zero_lanes(p)
    for i in range(start, stop, LANES):
        direction = get_lanes(z, i) + beta * get_lanes(p, i)
        put(p, i, direction)
        slope += _left(direction, is_bilinear) * get_lanes(r, i)
    put(sums, start // BLOCK, lane_sum(slope))


@kernel
def turn(
    team: Array, p: Array, z: Array, r: Array, beta: Any, is_bilinear: bool, sums: Array
) -> Any:
    """p = z + β·p. Returns the slope pᴴr."""
    run(team, task(_turn_block, (p, z, r, beta, is_bilinear, sums)), len(p), BLOCK)
    return plain(total(pointers(sums), len(p)))
