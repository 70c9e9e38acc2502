"""All that comes before the arithmetic of an LU: a scaling, an order, and what they will cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from spaiprec.inputs import Matrix
from spaiprec.operators.singular import SingularError
from spaiprec.precision import DOUBLE, Array, DType
from spaiprec.preconditioners.lu.balancing import Balanced, balance, balance_symmetrically
from spaiprec.preconditioners.lu.delays import delay_weak
from spaiprec.preconditioners.lu.dissection import has_metis, nested_dissection
from spaiprec.preconditioners.lu.ordering import (
    Elimination,
    dense_from,
    minimum_degree,
    order_by_degree,
    symmetric_graph,
)
from spaiprec.preconditioners.lu.superlu import superlu
from spaiprec.preconditioners.lu.symbolic import Analysis, analyse

# The diagonal stays the pivot down to this share of the largest candidate. That keeps the planned
# fill, and refinement repairs what the growth costs.
DIAGONAL_THRESHOLD = 0.001

_SAMPLE = 2500  # unknowns: even their dense LU takes only seconds
_TOLERATED_FILL = 1.25  # of the sample, against its plan
_MOST_PRODUCTS = 3e8  # in forming the pattern of AᵀA
# METIS takes as long as this many of an LU's operations, for each vertex and for each edge.
_METIS_A_VERTEX, _METIS_AN_EDGE = 2e5, 2e4
# Of minimum degree's operations, dissection saves about this share on a large mesh; and it may
# leave as little as this share of the entries.
_SAVED_OPERATIONS, _LEAST_ENTRIES = 0.5, 0.5


class LUPlan(NamedTuple):
    """A matrix that is ready to be factored, with the entries of L and U and the real operations.

    With `ordering` "colamd" the pivots may be anywhere, SuperLU does the ordering, and the counts
    allow for that. With the others they are exact while the pivots stay on the diagonal.
    """

    balanced: Balanced
    dtype: DType  # of A, as it was given
    ordering: str
    analysis: Analysis | None  # None with "colamd"
    entries: float
    operations: float


def plan_lu(A: Matrix, most_entries: float = math.inf) -> LUPlan | None:
    """The plan that is quickest from here to the factors, or None if they pass `most_entries`.

    Raises SingularError if A is singular by its pattern.
    """
    for balanced in _balancings(A):
        if _keeps_diagonal_pivots(A, balanced):
            found = _cheapest_order(balanced, most_entries, A.is_complex)
            return None if found is None else _plan(A, balanced, *found)
    bound = _fill_for_any_pivots(A, most_entries)
    if bound is None:
        return None
    return LUPlan(
        balanced=balanced,
        dtype=A.dtype,
        ordering="colamd",
        analysis=None,
        entries=bound.entries,
        operations=bound.operations * (4 if A.is_complex else 1),
    )


def plan_dissection(A: Matrix) -> LUPlan:
    """The plan with nested dissection, whatever it costs."""
    for balanced in _balancings(A):
        if _keeps_diagonal_pivots(A, balanced):
            break
    graph = symmetric_graph(balanced.B)
    analysis = _finished(balanced.B, balanced.is_weak, graph, nested_dissection(graph))
    return _plan(A, balanced, "nested_dissection", analysis)


def _plan(A: Matrix, balanced: Balanced, ordering: str, analysis: Analysis) -> LUPlan:
    return LUPlan(
        balanced=balanced,
        dtype=A.dtype,
        ordering=ordering,
        analysis=analysis,
        entries=analysis.entries,
        operations=analysis.operations * (4 if A.is_complex else 1),
    )


def _balancings(A: Matrix) -> Iterator[Balanced]:
    """The cheap one first. It also keeps a symmetric pattern, which a matching would spoil."""
    if (symmetric := balance_symmetrically(A)) is not None:
        yield symmetric
    yield balance(A, DIAGONAL_THRESHOLD)


def _finished(B: sp.csr_array, is_weak: Array, graph: sp.csr_array, order: Array) -> Analysis:
    return analyse(graph, delay_weak(B, order, is_weak) if is_weak.any() else order)


def _cheapest_order(
    balanced: Balanced, most_entries: float, is_complex: bool
) -> tuple[str, Analysis] | None:
    """Minimum degree takes a tenth of METIS's time, so it goes first, and shows what is to gain."""
    graph, can_dissect = symmetric_graph(balanced.B), has_metis()
    first = order_by_degree(graph, most_entries / _LEAST_ENTRIES if can_dissect else most_entries)
    if first is None:
        return None
    finished = partial(_finished, balanced.B, balanced.is_weak, graph)
    ordering, best = "minimum_degree", finished(first.order)
    gain = _SAVED_OPERATIONS * best.operations * (4 if is_complex else 1)
    price = _METIS_A_VERTEX * graph.shape[0] + _METIS_AN_EDGE * graph.nnz
    if can_dissect and (gain > price or best.entries > most_entries):
        second = finished(nested_dissection(graph))
        if second.operations < best.operations:
            ordering, best = "nested_dissection", second
    return (ordering, best) if best.entries <= most_entries else None


def _fill_for_any_pivots(A: Matrix, most_entries: float) -> Elimination | None:
    """The fill of AᵀA bounds that of an LU with any pivots (George and Ng)."""
    if np.square(A.row_lengths, dtype=float).sum() > _MOST_PRODUCTS:
        return None
    pattern = A.tocsr().astype(bool)
    return minimum_degree(sp.csr_array(pattern.T @ pattern), most_entries)


def _keeps_diagonal_pivots(A: Matrix, balanced: Balanced) -> bool:
    """Whether the planned fill will hold: by dominance, or as tried on a sample."""
    if (A.diagonal >= 0.499 * A.row_sums).all():
        return True
    near = _sample(balanced)
    if len(near) == 0:
        return False
    sample = balanced.B[near][:, near]
    graph = symmetric_graph(sample)
    first = order_by_degree(graph)
    if first is None:
        return False
    planned = _finished(sample, balanced.is_weak[near], graph, first.order)
    ordered = sample[planned.order][:, planned.order]
    try:
        lu = superlu(ordered, DOUBLE.for_data(A.is_complex), threshold=DIAGONAL_THRESHOLD)
    except SingularError:
        return False
    return bool(lu.L.nnz + lu.U.nnz - len(near) <= _TOLERATED_FILL * planned.entries)


def _sample(balanced: Balanced) -> Array:
    """The unknowns nearest to the middle one."""
    B, n = balanced.B, balanced.B.shape[0]
    if n <= _SAMPLE:
        return np.arange(n)
    graph = sp.csr_array((np.ones(B.nnz), B.indices, B.indptr), shape=B.shape)
    is_dense = np.diff(B.indptr) > dense_from(n)
    if is_dense.any():  # through it, everything is near
        graph = sp.diags_array(1.0 * ~is_dense) @ graph @ sp.diags_array(1.0 * ~is_dense)
    # A row that holds a boundary value leads nowhere, so start from one of the usual length.
    lengths = np.diff(graph.indptr)
    usual = np.flatnonzero(lengths >= lengths.mean())
    start = usual[len(usual) // 2]
    near = breadth_first_order(graph, start, directed=True, return_predecessors=False)
    near = np.sort(near[:_SAMPLE])
    # Constraints that have lost some of their unknowns could make the sample singular.
    is_cut = np.diff(B[near][:, near].indptr) < np.diff(B.indptr)[near]
    return near[~(is_cut & balanced.is_weak[near])]
