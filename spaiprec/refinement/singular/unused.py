"""Unused unknowns: empty rows and columns, which are consistent where b is zero."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.precision import Array
from spaiprec.refinement.singular.pins import with_entries


class Unused(NamedTuple):
    filled: Matrix  # A, with an equation x_j = 0 in each empty row
    rows: Array
    columns: Array


def find_unused(A: Matrix) -> Unused | None:
    """None if no row is empty, or if the empty rows are too few to hold the empty columns."""
    if A.diagonal.all():
        return None
    no_row = A.row_lengths == 0
    if not no_row.any():
        return None
    no_column = np.bincount(A.csr.indices, minlength=A.shape[1]) == 0
    if no_column.sum() > no_row.sum():
        return None
    # An empty row takes its own unknown, unless an empty column elsewhere needs it.
    targets, strays = np.arange(A.shape[0]), np.flatnonzero(no_column & ~no_row)
    targets[np.flatnonzero(no_row & ~no_column)[: len(strays)]] = strays
    rows = np.flatnonzero(no_row)
    filled = with_entries(A, A.tocsr(), rows, targets[rows])
    return Unused(filled=filled, rows=rows, columns=np.flatnonzero(no_column))
