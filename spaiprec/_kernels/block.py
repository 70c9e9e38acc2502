"""The product of a sliced matrix with several vectors, in one pass over the matrix."""

from __future__ import annotations

from typing import Any

from spaiprec._kernels.compiler import kernel, part
from spaiprec._kernels.parallel import run, shifted, task
from spaiprec._kernels.sliced import Sliced, multiply_block
from spaiprec._kernels.vectors import BLOCK
from spaiprec.precision import Array


@part
def _multiply_each(
    start: int, stop: int, S: Sliced, X: Any, Y: Any, shape: tuple[int, int], factor: float
) -> None:
    count, length = shape
    for at in range(0, count * length, length):
        multiply_block(start, stop, S, shifted(X, at), shifted(Y, at), factor)


@kernel
def multiply(team: Array, S: Sliced, X: Array, Y: Array, factor: float) -> None:
    """`sliced.multiply` for each row of X and Y, which have the same shape.

    A block of S stays in the cache while all the vectors use it.
    """
    run(team, task(_multiply_each, (S, X, Y, Y.shape, factor)), S.rows, BLOCK)
