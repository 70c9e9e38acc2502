"""Whether some order of the rows fills the diagonal, and which equations are at fault if not."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.operators import transversal as kernels
from spaiprec._runtime.layouts import Pattern, pattern_of
from spaiprec.inputs import Matrix, from_arrays
from spaiprec.operators.singular import Deficiency, SingularPatternError
from spaiprec.precision import Array

_SHORT_ROWS = (0, 1, 2, 4, 8)  # entries


def maximum_transversal(A: Pattern) -> tuple[Array, Array]:
    """The row of each column and the column of each row, or −1, in a largest matching.

    The search starts from the diagonal, so a full one is kept.
    """
    row_of, column_of = np.full((2, A.rows), kernels.FREE, np.int64)
    search = kernels.Search(row_of, column_of, *np.empty((3, A.rows), np.int64))
    is_first = True
    while kernels.extend_matching(A, search, is_first) and column_of.min() < 0:
        is_first = False
    return row_of, column_of


def check_pattern(A: Matrix) -> None:
    """Raises SingularPatternError if A is singular by its pattern."""
    if deficiency := find_deficiency(A):
        raise SingularPatternError(deficiency)


def find_deficiency(A: Matrix) -> Deficiency | None:
    """What makes A singular by its pattern, or None if it is not."""
    if A.diagonal.all() or (maximum_transversal(pattern_of(A.csr))[0] >= 0).all():
        return None
    rows = sp.csr_array((np.ones(A.nnz), A.csr.indices, A.csr.indptr), shape=A.shape)
    equations, their_unknowns = _few_crowded_rows(rows)
    unknowns, their_equations = _few_crowded_rows(sp.csr_array(rows.T))
    if len(equations) <= len(unknowns):
        return Deficiency(equations=equations, unknowns=their_unknowns)
    return Deficiency(equations=their_equations, unknowns=unknowns)


def _few_crowded_rows(A: sp.csr_array) -> tuple[Array, Array]:
    """A small set of rows that hold too few columns can only have short rows, so try those."""
    lengths = np.diff(A.indptr)
    found = (_crowded_rows(A, lengths <= most) for most in (*_SHORT_ROWS, lengths.max()))
    return next(filter(None, found))


def _crowded_rows(A: sp.csr_array, is_eligible: Array) -> tuple[Array, Array] | None:
    """Eligible rows that hold one column fewer than there are of them, and those columns.

    They are what alternating paths reach from an unmatched row (Dulmage and Mendelsohn).
    """
    from scipy.sparse.csgraph import breadth_first_order  # only now: it is slow to import

    if not is_eligible.any():
        return None
    A = sp.csr_array(sp.diags_array(1.0 * is_eligible) @ A)
    A.eliminate_zeros()
    pattern = pattern_of(from_arrays(A.shape, A.indptr, A.indices, A.data))
    row_of, column_of = maximum_transversal(pattern)
    free = np.flatnonzero(is_eligible & (column_of < 0))
    if len(free) == 0:
        return None
    # No path from an unmatched row meets an unmatched column, so those may lead anywhere.
    partners = np.maximum(row_of[A.indices], 0).astype(pattern.indices.dtype)
    paths = sp.csr_array((A.data, partners, pattern.indptr.copy()), shape=A.shape)
    rows = breadth_first_order(paths, free[0], return_predecessors=False)
    return np.sort(rows), np.sort(column_of[rows[1:]])
