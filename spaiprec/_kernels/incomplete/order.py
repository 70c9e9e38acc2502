"""Passes over the graph of A that find an order in which distant chunks of rows are uncoupled."""

from __future__ import annotations

from typing import Any

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import Pattern
from spaiprec._runtime.parallel import pointers, run, task
from spaiprec.precision import Array


@kernel
def breadth_first(
    A: Pattern, rows: Array, size: int, root: int, is_seen: Array, order: Array
) -> None:
    """List the nodes not yet seen, breadth first from `root` and then from the lowest one left.

    Node v has the unknowns from v·size on, and unknown k has the equation in row rows[k] of A.
    """
    indptr, indices, row_of, seen, queue = pointers((A.indptr, A.indices, rows, is_seen, order))
    count, lowest = 0, 0
    for visited in range(len(order)):
        if visited == count:
            while seen[root * size]:
                root, lowest = lowest, lowest + 1
            queue[count] = root
            count += 1
            for unknown in range(root * size, (root + 1) * size):
                seen[unknown] = 1
        for k in range(queue[visited] * size, (queue[visited] + 1) * size):
            for p in range(indptr[row_of[k]], indptr[row_of[k] + 1]):
                if not seen[indices[p]]:
                    node = indices[p] // size
                    queue[count] = node
                    count += 1
                    for unknown in range(node * size, (node + 1) * size):
                        seen[unknown] = 1


@part
def _count_piece(
    piece: int, _: int, A: Pattern, rows: Any, bounds: Any, piece_of: Any, counts: Any, width: int
) -> None:
    for k in range(bounds[piece], bounds[piece + 1]):
        inside = 0
        for p in range(A.indptr[rows[k]], A.indptr[rows[k] + 1]):
            other = piece_of[A.indices[p]]
            if other == piece:
                inside += 1
            else:
                counts[piece * width + other] += 1
        counts[piece * width + piece] += inside


@kernel
def count_couplings(
    team: Array, A: Pattern, rows: Array, bounds: Array, piece_of: Array, counts: Array
) -> None:
    """Add to counts[p, q] the entries that the rows of piece p have in the columns of piece q.

    Piece p has the rows rows[bounds[p]:bounds[p + 1]], and column j is in piece piece_of[j].
    """
    arguments = (A, rows, bounds, piece_of, counts, counts.shape[1])
    run(team, task(_count_piece, arguments), len(bounds) - 1, 1)
