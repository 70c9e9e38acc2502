"""The LU of the paper's experiments: column by column, in any format and in a named order."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix
from spaiprec.operators.singular import SingularError
from spaiprec.precision import DOUBLE, SINGLE, Array, Format, RangeError
from spaiprec.preconditioners.lu.balancing import Balanced, balance
from spaiprec.preconditioners.lu.factors import ColumnFactors, factor
from spaiprec.preconditioners.lu.ordering import adjacency, classical_order, fill_reducing_order
from spaiprec.preconditioners.lu.superlu import superlu

_ORDERINGS = ("minimum_degree", "colamd", "rcm", "natural")

# The diagonal stays the pivot down to this share of the largest candidate. That keeps the fill
# which the ordering planned, for a growth that only the finer formats can afford.
THRESHOLDS = {"half": 0.5, "bfloat16": 0.5, "single": 0.1, "double": 0.001}


def factor_in_order(
    A: Matrix, format: Format, ordering: str
) -> tuple[Balanced, str, ColumnFactors]:
    """The scaled matrix, the ordering that was taken, and the factors."""
    balanced = balance(A, THRESHOLDS[format.name])
    if ordering == "least_fill":
        return balanced, *_least_fill(balanced, format)
    ordering = "minimum_degree" if ordering == "auto" else ordering
    return balanced, ordering, _factor(balanced, format, ordering)


def _least_fill(balanced: Balanced, format: Format) -> tuple[str, ColumnFactors]:
    """The sparsest factors. Rounding may break down in one order, and not in another."""
    best, fewest = None, math.inf
    for ordering in _ORDERINGS:
        try:
            factors = _factor(balanced, format, ordering)
        except (SingularError, RangeError) as error:
            failure = error
            continue
        if factors.entries < fewest:
            best, fewest = (ordering, factors), factors.entries
    if best is None:
        raise failure
    return best


def _factor(balanced: Balanced, format: Format, ordering: str) -> ColumnFactors:
    order = _order(balanced.B, format, ordering) if len(balanced.rows) else np.arange(0)
    if ordering == "colamd":
        return factor(balanced, order, format, threshold=1.0, columns="COLAMD")
    return factor(balanced, order, format, threshold=THRESHOLDS[format.name])


def _symmetric_graph(B: sp.csr_array) -> sp.csr_array:
    """The pattern of B + Bᵀ without the diagonal. The order of its entries settles ties."""
    rows = np.repeat(np.arange(B.shape[0], dtype=B.indices.dtype), np.diff(B.indptr))
    edges = sp.csr_array((rows != B.indices, B.indices, B.indptr), shape=B.shape)
    return sp.csr_array(edges + edges.T)


def _order(B: sp.csr_array, format: Format, ordering: str) -> Array:
    if ordering == "minimum_degree":
        graph = _symmetric_graph(B)
        return classical_order(adjacency(graph.indptr, graph.indices)).astype(np.intp)
    if ordering == "nested_dissection" and (
        found := fill_reducing_order(B.indptr, B.indices, method=ordering)
    ):
        return found.order.astype(np.intp)
    if ordering == "rcm":
        from scipy.sparse.csgraph import reverse_cuthill_mckee  # only now: it is slow to import

        return reverse_cuthill_mckee(_symmetric_graph(B), symmetric_mode=True).astype(np.intp)
    if ordering == "colamd" and format.digits < SINGLE.digits:
        # SciPy gives this order only together with factors.
        return np.argsort(superlu(B, DOUBLE, threshold=1.0, columns="COLAMD").perm_c)
    return np.arange(B.shape[0])
