"""Factors for the rows of a matrix, from a spanning forest of its strongest couplings.

The forest grows as in Kruskal's method. Each row holds its parent, and its factor over the
parent's. A root is its own parent.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import Csr
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array


class Forest(NamedTuple):
    parent: Any
    factor: Any


@part
def _mirror(A: Csr, row: int, column: int) -> float:
    """The real part of the entry (column, row), or zero."""
    low, high = A.indptr[column] + 0, A.indptr[column + 1] + 0
    while low < high:
        middle = (low + high) // 2
        if A.indices[middle] == row:
            return A.data[middle].real
        low, high = (middle + 1, high) if A.indices[middle] < row else (low, middle)
    return 0.0


@part
def _root(F: Forest, row: int) -> tuple[int, float]:
    """The root of a row's tree, and the row's factor over the root's. The path is halved."""
    at, factor = row + 0, 1.0
    while F.parent[at] != at:
        above = F.parent[at]
        F.factor[at] *= F.factor[above]
        F.parent[at] = F.parent[above]
        factor *= F.factor[at]
        at = F.parent[at] + 0
    return at, factor


@part
def _join_row(row: int, A: Csr, weights: Any, share: float, ratios: bool, F: Forest) -> None:
    largest = 0.0
    for p in range(A.indptr[row], A.indptr[row + 1]):
        size = abs(A.data[p].real) * weights[A.indices[p]] * (A.indices[p] != row)
        largest = size if size > largest else largest
    root, own = _root(F, row)
    for p in range(A.indptr[row], A.indptr[row + 1]):
        column, entry = A.indices[p], A.data[p].real
        if entry == 0 or abs(entry) * weights[column] < share * largest:
            continue
        other, theirs = _root(F, column)
        if other == root:
            continue
        back = _mirror(A, row, column) if ratios else -abs(entry)
        if back == 0:
            continue
        link = own * (entry / back) / theirs  # the other root's factor over ours
        if root < other:  # A tree hangs from its first row.
            F.parent[other], F.factor[other] = root, link
        else:
            F.parent[root], F.factor[root] = other, 1 / link
            root, own = other, own / link


@kernel
def join(matrix: Csr, weights: Array, share: float, ratios: bool, forest: Forest) -> int:
    """Join trees along the couplings whose real part, times the weight of their column, is at
    least `share` of the largest in their row. Returns the number of trees.

    Along each edge f_i·a_ij = f_j·a_ji with `ratios`. Without, f is a sign, and f_i·a_ij·f_j < 0.
    Afterwards each row's parent is its root.
    """
    A, scale, F = pointers((matrix, weights, forest))
    for row in range(A.rows):
        _join_row(row, A, scale, share, ratios, F)
    trees = 0
    for row in range(A.rows):
        F.parent[row], F.factor[row] = _root(F, row)
        trees += F.parent[row] == row
    return trees
