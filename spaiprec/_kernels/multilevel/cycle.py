"""The one pass that a cycle is made of."""

from __future__ import annotations

from typing import Any

from spaiprec._kernels.operators.sliced import WINDOW, Sliced, multiply_block
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import get_lanes, put
from spaiprec._runtime.parallel import run, task
from spaiprec.precision import Array


@part
def _combine_block(
    start: int, stop: int, S: Sliced, x: Any, y: Any, u: Any, v: Any, factors: Any
) -> None:
    of_product, of_u, of_v = factors
    multiply_block(start, stop, S, x, y, of_product)
    if of_u != 0:  # while this stretch of y is still in the nearest cache
        for i in range(start, stop, LANES):
            put(y, i, get_lanes(y, i) + (get_lanes(u, i) * of_u + get_lanes(v, i) * of_v))


@kernel
def combine(team: Array, S: Sliced, x: Array, y: Array, u: Array, v: Array, factors: Any) -> None:
    """y = α·S·x + β·u + γ·v for factors (α, β, γ). With β = 0, neither u nor v is read.

    y, u and v are padded, and y is none of the others.
    """
    run(team, task(_combine_block, (S, x, y, u, v, factors)), S.rows, WINDOW)
