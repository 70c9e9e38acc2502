"""One pass over a matrix that shows whether it equals its transpose, without forming that."""

from __future__ import annotations

from typing import Any

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, Csr
from spaiprec._runtime.parallel import run, task
from spaiprec.precision import Array


@part
def _skew_block(
    start: int, stop: int, A: Csr, u: Any, v: Any, conjugate: bool, skew: Any, squares: Any
) -> None:
    total, size = 0 * skew[0], 0.0
    for row in range(start, stop):
        forth = back = 0 * total
        for p in range(A.indptr[row], A.indptr[row + 1]):
            forth += A.data[p] * v[A.indices[p]]
            back += A.data[p] * u[A.indices[p]]
        forth, back = u[row] * forth, v[row] * (back.conjugate() if conjugate else back)
        total += forth - back
        size += (forth * forth.conjugate() + back * back.conjugate()).real
    skew[start // BLOCK], squares[start // BLOCK] = total, size


@kernel
def skewness(
    team: Array, A: Csr, u: Array, v: Array, conjugate: bool, skew: Array, squares: Array
) -> None:
    """For each block of rows, its share of uᵀ(A − Aᴴ)v and the squares of the terms in that.

    u and v are real. Without `conjugate`, Aᵀ takes the place of Aᴴ.
    """
    run(team, task(_skew_block, (A, u, v, conjugate, skew, squares)), A.rows, BLOCK)
