"""A guess at the size of an LU's factors, without ordering A."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.preconditioners.lu.ordering import fill_reducing_order
from spaiprec.strategy.growth import Growth

# A separator of s vertices costs this many entries for each s², and operations for each s³: it is
# tied to the separators around it too. Fitted to grids and finite elements in 2D and 3D.
_ENTRIES, _OPERATIONS = 8.0, 12.0
# Of the unknowns in a layer of quadratic elements, a separator needs only those on its faces.
_ON_FACES = 0.6
_SAMPLED_UP_TO = 300_000  # unknowns; the ball of a larger graph would take long to factor
_LEAST_SHARE = 0.07  # the most that a sample may correct


class Fill(NamedTuple):
    entries: float  # of L and U
    operations: float  # in the numbers of A, real or complex


def guess_fill(A: Matrix, growth: Growth, *, is_network: bool, is_high_order: bool) -> Fill:
    """Within a factor of three on meshes and networks, and too high on other graphs."""
    guess = _as_mesh(A, growth)
    # Near a vertex an expander looks like a tree too.
    if is_network and not growth.is_expander and A.shape[0] < _SAMPLED_UP_TO:
        return _corrected(guess, A, growth)
    if is_high_order and not growth.is_expander:
        return Fill(max(_ON_FACES**2 * guess.entries, A.nnz), _ON_FACES**3 * guess.operations)
    return guess


def _as_mesh(A: Matrix, growth: Growth) -> Fill:
    """What nested dissection would leave of a mesh that grows as A's graph does."""
    n = A.shape[0]
    mesh = _dissected(n, n / growth.diameter, growth.dimension)
    border = 2 * min(growth.hubs, 100) * n  # a hub's row and column fill in, or else stay sparse
    return Fill(
        entries=min(max(mesh.entries + border, A.nnz), float(n) ** 2),
        operations=min(mesh.operations, 2 / 3 * float(n) ** 3),
    )


def _corrected(guess: Fill, A: Matrix, growth: Growth) -> Fill:
    """The guess, scaled by how far off it is on the ball of vertices that it came from.

    A power grid or a circuit grows like a solid, but is nearly a tree and hardly fills in.
    """
    ball = np.sort(growth.ball)
    edges = A.tocsr()[ball][:, ball]
    ordering = fill_reducing_order(edges.indptr, edges.indices, method="minimum_degree")
    assert ordering is not None
    found = ordering.entries + len(ball)
    diameter = growth.diameter * (len(ball) / A.shape[0]) ** (1 / growth.dimension)
    expected = _dissected(len(ball), len(ball) / diameter, growth.dimension).entries
    share = min(max(2 * (found - edges.nnz) / expected, _LEAST_SHARE), 1.0)
    return Fill(max(share * guess.entries, A.nnz), share**1.5 * guess.operations)


def _dissected(n: float, separator: float, dimension: float) -> Fill:
    """Cut n vertices in two, and each half again, until a piece is no larger than its cut."""
    pieces, entries, operations = 1, 0.0, 0.0
    while pieces == 1 or n / pieces > 4 * separator > 0:
        entries += _ENTRIES * pieces * separator**2
        operations += _OPERATIONS * pieces * separator**3
        pieces, separator = 2 * pieces, separator / 2 ** (1 - 1 / dimension)
    return Fill(entries, operations)
