"""Sorting the unknowns into the two blocks and the border, and cutting A accordingly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix, as_matrix
from spaiprec.precision import Array
from spaiprec.preconditioners.saddle_point.border import MOST_BORDERED, dense_lines
from spaiprec.preconditioners.saddle_point.schur import Blocks


class StructureError(ValueError):
    """The matrix lacks the saddle point structure that the block preconditioner needs."""


class Partition(NamedTuple):
    """The indices of the unknowns of each kind."""

    first: Array
    second: Array
    border: Array


def partition(A: Matrix, constraints: Array, workers: int) -> tuple[Partition, Blocks]:
    """Dense lines go to the border, and so do constraints that act on other constraints only."""
    if line := A.empty_line():
        raise StructureError(f"A is singular: {line} is empty.")
    is_bordered = dense_lines(A)
    if (is_bordered | constraints).all() or (is_bordered | ~constraints).all():
        is_bordered[:] = False  # a block is left empty: then it is itself only a few lines
    lacks_diagonal = ~constraints & ~is_bordered & (A.diagonal == 0)
    if lacks_diagonal.any():
        raise StructureError(
            f"Row {np.argmax(lacks_diagonal)} of A has a zero diagonal, but is not among the "
            "constraints. The first block must be definite, or nearly so."
        )
    parts, blocks = _cut(A, constraints, is_bordered, workers)
    is_paired = np.diff(blocks.B.astype(bool).multiply(blocks.G.astype(bool).T).tocsr().indptr) > 0
    loose = parts.second[~is_paired & (A.diagonal[parts.second] == 0)]
    if len(loose) == 0:
        return parts, blocks
    if len(loose) + len(parts.border) > MOST_BORDERED or len(loose) == len(parts.second):
        raise StructureError(
            f"{len(loose)} constraints, of which row {loose[0]} is the first, have a zero "
            "diagonal and act on no unknown of the first block. Use LUPreconditioner."
        )
    is_bordered[loose] = True
    return _cut(A, constraints, is_bordered, workers)


def _cut(
    A: Matrix, constraints: Array, is_bordered: Array, workers: int
) -> tuple[Partition, Blocks]:
    first = np.flatnonzero(~constraints & ~is_bordered)
    second = np.flatnonzero(constraints & ~is_bordered)
    upper, lower = A.tocsr()[first], A.tocsr()[second]
    blocks = Blocks(
        F=as_matrix(upper[:, first], workers=workers),
        G=upper[:, second],
        B=lower[:, first],
        C=lower[:, second],
    )
    return Partition(first=first, second=second, border=np.flatnonzero(is_bordered)), blocks
