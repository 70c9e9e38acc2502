"""The one pass that a cycle is made of: y = α·S·x + β·u + γ·v, for `factors` (α, β, γ).

y, u and v are padded, and y is none of the others. With β = 0, neither u nor v is read.
"""

from __future__ import annotations

from typing import Any

from spaiprec._kernels.multilevel.blocks import row_product
from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._kernels.operators.sliced import WINDOW, Sliced, multiply_block
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import get_lanes, put
from spaiprec._runtime.parallel import run, task
from spaiprec.precision import Array

_NODES = 8 * LANES  # that a thread claims at once


@part
def _add_vectors(start: int, stop: int, y: Any, u: Any, v: Any, factors: Any) -> None:
    """This follows the product at once, while its stretch of y is in the nearest cache."""
    if factors[1] != 0:
        for i in range(start, stop, LANES):
            terms = get_lanes(u, i) * factors[1] + get_lanes(v, i) * factors[2]
            put(y, i, get_lanes(y, i) + terms)


@part
def _combine_window(start: int, stop: int, S: Sliced, vectors: Any, factors: Any) -> None:
    x, y, u, v = vectors
    multiply_block(start, stop, S, x, y, factors[0])
    _add_vectors(start, stop, y, u, v, factors)


@kernel
def combine(team: Array, S: Sliced, x: Array, y: Array, u: Array, v: Array, factors: Any) -> None:
    run(team, task(_combine_window, (S, (x, y, u, v), factors)), S.rows, WINDOW)


@part
def _combine_nodes(start: int, stop: int, S: Rows, block: Any, vectors: Any, factors: Any) -> None:
    (x, y, u, v), (rows, columns) = vectors, block
    for row in range(start, stop):
        sums = row_product(S.data, S.indices, S.begin[row], S.end[row], x, rows, columns)
        put(y, row * len(rows), sums * factors[0])
    _add_vectors(start * len(rows), stop * len(rows), y, u, v, factors)


@kernel
def combine_blocks(
    team: Array, S: Rows, block: Any, x: Array, y: Array, u: Array, v: Array, factors: Any
) -> None:
    """`block` is a pair of tuples, as long as a block is high and wide."""
    run(team, task(_combine_nodes, (S, block, (x, y, u, v), factors)), S.rows, _NODES)
