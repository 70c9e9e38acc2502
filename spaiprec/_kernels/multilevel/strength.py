"""Which neighbours each node depends on strongly: along those, smooth errors vary slowly.

The result S keeps the order of A's rows. A node without any strong
neighbour is *isolated*: the smoother alone deals with it.
"""

from __future__ import annotations

import math
from typing import Any

from spaiprec._kernels.multilevel.rows import Parts, Rows
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import run, task
from spaiprec.precision import Array

DOMINANT = 0.2  # a row whose couplings sum to less than this share of its diagonal is isolated


@part
def _signed_row(row: int, A: Rows, inverse: Any, share: float, S: Rows, slack: Any, at: int) -> int:
    factor = -inverse[row]
    largest, total, pull = 0.0, 0.0, 0.0
    for p in range(A.begin[row], A.end[row]):
        coupling = (factor * A.data[p]).real  # −1 on the diagonal
        largest = coupling if coupling > largest else largest
        pull += coupling + abs(coupling)
        total += coupling
    # The weak couplings move to the diagonal, but never so that it falls below the strong ones.
    slack[row] = (abs(total) - total) / 2
    if pull > 2 * DOMINANT:
        for p in range(A.begin[row], A.end[row]):
            coupling = (factor * A.data[p]).real
            S.indices[at], S.data[at] = A.indices[p], coupling
            at += coupling >= share * largest
    return at


@part
def _signed_part(
    me: int, _: int, A: Rows, inverse: Any, share: float, parts: Parts, S: Rows, slack: Any
) -> None:
    at = parts.places[me]
    for row in range(parts.rows[me], parts.rows[me + 1]):
        S.begin[row] = at
        at = S.end[row] = _signed_row(row, A, inverse, share, S, slack, at)


@kernel
def signed_strength(
    team: Array, A: Rows, inverse: Array, share: float, parts: Parts, S: Rows, slack: Array
) -> None:
    """For a scalar matrix whose smooth vectors are nearly constant. `inverse` is 1/diagonal.

    S holds each −a_ij/a_ii that is at least `share` of the largest in its row, and `slack` the
    row's sum over a_ii, where that is positive.
    """
    run(team, task(_signed_part, (A, inverse, share, parts, S, slack)), parts.number, 1)


@part
def _norm_row(row: int, A: Rows, weights: Any, share: float, S: Rows, at: int, node: Any) -> int:
    m, first, largest, total = len(node), A.begin[row], 0.0, 0.0
    for p in range(first, A.end[row]):
        column, squares = A.indices[p], 0.0
        for i in range(m):
            of_row = 0.0
            for j in range(m):
                entry = A.data[(p * m + i) * m + j] * weights[column * m + j]
                of_row += (entry * entry.conjugate()).real
            squares += of_row * weights[row * m + i] * weights[row * m + i]
        size = math.sqrt(squares / m) * (column != row)
        S.data[at + p - first] = size
        largest, total = size if size > largest else largest, total + size
    end = at
    if total > DOMINANT:
        for p in range(first, A.end[row]):
            size = S.data[at + p - first]
            S.indices[end], S.data[end] = A.indices[p], size
            end += size >= share * largest
    return end


@part
def _norm_part(
    me: int, _: int, A: Rows, weights: Any, share: float, parts: Parts, S: Rows, node: Any
) -> None:
    at = parts.places[me]
    for row in range(parts.rows[me], parts.rows[me + 1]):
        S.begin[row] = at
        at = S.end[row] = _norm_row(row, A, weights, share, S, at, node)


@kernel
def norm_strength(
    team: Array, A: Rows, weights: Array, share: float, parts: Parts, S: Rows, node: Any
) -> None:
    """For any matrix: by the norms of its blocks, once `weights` scale it to a unit diagonal.

    `node` is a tuple as long as a block is high.
    """
    run(team, task(_norm_part, (A, weights, share, parts, S, node)), parts.number, 1)
