"""Which neighbours each node depends on strongly: along those, smooth errors vary slowly.

The result S shares `begin` with A, and keeps the order of A's rows. A node without any strong
neighbour is *isolated*: the smoother alone deals with it.
"""

from __future__ import annotations

import math
from typing import Any

from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK
from spaiprec._runtime.parallel import run, task
from spaiprec.precision import Array

DOMINANT = 0.2  # a row whose couplings sum to less than this share of its diagonal is isolated


@part
def _signed_block(start: int, stop: int, A: Rows, inverse: Any, share: float, S: Rows) -> None:
    for row in range(start, stop):
        factor, begin = -inverse[row], A.begin[row]
        largest, total, pull = 0.0, 0.0, 0.0
        for p in range(begin, A.end[row]):
            coupling = (factor * A.data[p]).real  # −1 on the diagonal
            largest = max(largest, coupling)
            pull += max(coupling, 0.0)
            total += coupling
        at, strong = begin, 0.0
        if pull > DOMINANT:
            for p in range(begin, A.end[row]):
                coupling = (factor * A.data[p]).real
                is_strong = coupling >= share * largest
                S.indices[at], S.data[at] = A.indices[p], coupling
                strong += coupling * is_strong
                at += is_strong
            # The weak couplings move to the diagonal, but never so that the weights exceed one.
            unit = 1 / (strong + max(-total, 0.0))
            for p in range(begin, at):
                S.data[p] *= unit
        S.end[row] = at


@kernel
def signed_strength(team: Array, A: Rows, inverse: Array, share: float, S: Rows) -> None:
    """For a scalar matrix whose smooth vectors are nearly constant. `inverse` is 1/diagonal.

    A coupling is strong if −a_ij/a_ii is at least `share` of the largest in its row. S holds the
    weights by which a smooth vector's entry follows from those of its strong neighbours.
    """
    run(team, task(_signed_block, (A, inverse, share, S)), A.rows, BLOCK)


@part
def _norm_block(start: int, stop: int, A: Rows, inverse: Any, share: float, S: Rows) -> None:
    m = A.height
    for row in range(start, stop):
        begin, largest, total = A.begin[row], 0.0, 0.0
        for p in range(begin, A.end[row]):
            column, squares = A.indices[p], 0.0
            for i in range(m):
                for j in range(m):
                    entry = A.data[(p * m + i) * m + j]
                    left, right = entry * inverse[row * m + i], entry * inverse[column * m + j]
                    squares += abs((left * right.conjugate()).real)
            size = math.sqrt(squares / m) if column != row else 0.0
            S.data[p] = size
            largest, total = max(largest, size), total + size
        at = begin
        if total > DOMINANT:
            for p in range(begin, A.end[row]):
                size = S.data[p]
                S.indices[at], S.data[at] = A.indices[p], size
                at += size >= share * largest
        S.end[row] = at


@kernel
def norm_strength(team: Array, A: Rows, inverse: Array, share: float, S: Rows) -> None:
    """For any matrix: by the norms of its blocks, once it is scaled to a unit diagonal."""
    run(team, task(_norm_block, (A, inverse, share, S)), A.rows, BLOCK // 4)
