"""The product of a sliced matrix with several vectors, in one pass over the matrix."""

from __future__ import annotations

from typing import Any

from spaiprec._kernels.operators.sliced import Sliced, multiply_block
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK
from spaiprec._runtime.parallel import run, shifted, task
from spaiprec.precision import Array


@part
def _multiply_each(
    start: int, stop: int, S: Sliced, X: Any, Y: Any, sizes: tuple[int, ...], factor: float
) -> None:
    count, x_length, y_length = sizes
    for j in range(count):
        multiply_block(start, stop, S, shifted(X, j * x_length), shifted(Y, j * y_length), factor)


@kernel
def multiply(team: Array, S: Sliced, X: Array, Y: Array, factor: float) -> None:
    """`sliced.multiply` for each row of X and Y, of which only Y need be padded.

    A block of S stays in the cache while all the vectors use it.
    """
    sizes = len(X), X.shape[1], Y.shape[1]
    run(team, task(_multiply_each, (S, X, Y, sizes, factor)), S.rows, BLOCK)
