"""What a double precision LU would cost, found without computing it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from spaiprec.inputs import Matrix, as_matrix
from spaiprec.operators.matching import match
from spaiprec.precision import DOUBLE
from spaiprec.preconditioners.lu.balancing import balance, keeps_rows
from spaiprec.preconditioners.lu.ordering import Elimination, minimum_degree
from spaiprec.preconditioners.lu.preconditioner import THRESHOLDS
from spaiprec.preconditioners.lu.superlu import SingularError, superlu

_THRESHOLD = THRESHOLDS[DOUBLE.name]
_SAMPLE = 2500  # unknowns: even their dense LU takes only seconds
_TOLERATED_FILL = 1.25  # of the sample, against its plan
_MOST_PRODUCTS = 3e8  # in forming the pattern of AᵀA


class LUCost(NamedTuple):
    """The entries of L and U, and the real floating-point operations, with this ordering."""

    entries: float
    operations: float
    ordering: str


def estimate_lu(A: Matrix, most_entries: float) -> LUCost:
    """The cost of ``LUPreconditioner(A, precision="double", ordering=cost.ordering)``.

    Minimum degree counts the fill of A + Aᵀ, which bounds that of the LU while the pivots stay
    on the diagonal. If they leave it in a sample of A, the choice is COLAMD instead, with the
    fill of AᵀA, which allows for any pivots (George and Ng).

    The counts are inf once the entries pass `most_entries`. They are zero for a matrix that is
    singular by its pattern, which is refused before any work.
    """
    B = A.tocsr()
    if not keeps_rows(A, _THRESHOLD):
        matching = match(A)
        if matching is None:
            return LUCost(0.0, 0.0, "minimum_degree")
        B = B[matching.rows]
    ordering, plan = "minimum_degree", minimum_degree(B, most_entries)
    is_dominant = (A.diagonal >= 0.499 * A.row_sums).all()
    if plan and not is_dominant and not _follows_its_plan(_sample(B)):
        ordering, plan = "colamd", _with_any_pivots(A, most_entries)
    if plan is None:
        return LUCost(math.inf, math.inf, ordering)
    return LUCost(plan.entries, plan.operations * (4 if A.is_complex else 1), ordering)


def _sample(B: sp.csr_array) -> sp.csr_array:
    """The equations and unknowns nearest to the middle one."""
    graph = sp.csr_array((np.ones(B.nnz), B.indices, B.indptr), shape=B.shape)
    near = np.sort(breadth_first_order(graph, B.shape[0] // 2, False, False)[:_SAMPLE])
    return B[near][:, near]


def _follows_its_plan(sample: sp.csr_array) -> bool:
    format = DOUBLE.for_data(sample.dtype.kind == "c")
    try:
        B = balance(as_matrix(sample), _THRESHOLD).B
        if (plan := minimum_degree(B)) is None:
            return False
        lu = superlu(B[plan.order][:, plan.order], format, threshold=_THRESHOLD)
    except SingularError:
        return False
    return bool(lu.L.nnz + lu.U.nnz - sample.shape[0] <= _TOLERATED_FILL * plan.entries)


def _with_any_pivots(A: Matrix, most_entries: float) -> Elimination | None:
    if np.square(A.row_lengths, dtype=float).sum() > _MOST_PRODUCTS:
        return None
    pattern = A.tocsr().astype(bool)
    return minimum_degree(sp.csr_array(pattern.T @ pattern), most_entries)
