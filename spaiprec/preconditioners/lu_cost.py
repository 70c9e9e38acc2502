"""What a double precision LU would cost, found without computing it."""

from __future__ import annotations

import math
from typing import NamedTuple

from spaiprec.inputs import Matrix
from spaiprec.preconditioners.matching import match
from spaiprec.preconditioners.ordering import minimum_degree


class LUCost(NamedTuple):
    """The entries of L and U, and the real floating-point operations, with this ordering."""

    entries: float
    operations: float
    ordering: str


def estimate_lu(A: Matrix, most_entries: float) -> LUCost:
    """The cost of ``LUPreconditioner(A, precision="double", ordering=cost.ordering)``.

    The counts are an upper bound if the pivots stay on the matched diagonal, and exact if the
    pattern is also symmetric. Both are inf once the entries pass `most_entries`, and zero for a
    matrix that is singular by its pattern, which is refused before any work.
    """
    ordering, B = "minimum_degree", A.tocsr()
    if (A.diagonal < A.row_largest).any() or A.empty_line():
        matching = match(A)
        if matching is None:
            return LUCost(0.0, 0.0, ordering)
        B = B[matching.rows]
    plan = minimum_degree(B, most_entries)
    if plan is None:
        return LUCost(math.inf, math.inf, ordering)
    return LUCost(plan.entries, plan.operations * (4 if A.is_complex else 1), ordering)
