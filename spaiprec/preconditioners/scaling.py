"""Diagonal scalings, and the choice of one for a matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators import row_squares, scaled
from spaiprec.precision import Array
from spaiprec.preconditioners.matching import Matching, match
from spaiprec.vectors import ONE, power_of_two

_SWEEPS = 10
_LOG_RANGE = 500  # keeps a scale, and a product of two, inside the range of double


class Scaling(NamedTuple):
    """The matrix to invert is diag(rows)·A·diag(columns). A scale has n entries, or one for all.

    Row k of the inverse starts from row `matched[k]` of A, or from row k if that is None. This is
    all that a permutation changes, so none is ever applied.
    """

    rows: Array
    columns: Array
    matched: Array | None = None


def _row_largest(A: Matrix, columns: Array) -> Array:
    if len(columns) == 1:
        return A.row_largest * columns[0]
    return np.maximum.reduceat(np.abs(A.csr.data) * columns[A.csr.indices], A.csr.indptr[:-1])


def unit_rows(A: Matrix, columns: Array = ONE) -> Array:
    """The row scale that makes each row's largest entry one, given the column scale."""
    return 1 / np.maximum(_row_largest(A, columns), np.finfo(float).tiny)


def equilibrate(A: Matrix, matching: Matching | None = None) -> Scaling:
    """Scale both sides, so that all rows and columns have about the same 2-norm.

    Sinkhorn's sweeps converge slowly, so a matching's scaling, where there is one, gives them a
    head start. A must have no empty row or column.
    """
    n, indices = A.shape[0], A.csr.indices
    logs = np.zeros(n) if matching is None else matching.log_column_scale
    sizes = np.abs(A.csr.data)
    columns = _centred(logs)
    for _ in range(_SWEEPS):
        entries = sizes * columns[indices] * np.repeat(unit_rows(A, columns), A.row_lengths)
        entries /= np.repeat(_norms(np.add.reduceat(entries**2, A.csr.indptr[:-1])), A.row_lengths)
        columns = _centred(np.log2(columns / _norms(np.bincount(indices, entries**2, n))))
    return Scaling(unit_rows(A, columns), columns)


def balancing_columns(A: Matrix) -> Array:
    """A column scale under which A's condition number says what its values alone cause."""
    return ONE if _is_dominant(A) else equilibrate(A, match(A)).columns


def _is_dominant(A: Matrix) -> bool:
    return bool((A.diagonal >= 0.99 * A.row_largest).all())


def _norms(squares: Array) -> Array:
    return np.sqrt(np.maximum(squares, 1e-200))


def _centred(logs: Array) -> Array:
    middle = (logs.max() + logs.min()) / 2
    return np.exp2(np.clip(logs - middle, -_LOG_RANGE, _LOG_RANGE))


def _one_sided(A: Matrix, spread: float) -> Scaling:
    """Row scaling leaves PA as it is. So if the rows' sizes lie within `spread`, one power of two
    does for all, which saves a pass over the vector in each product."""
    low, high = A.row_largest.min(), A.row_largest.max()
    if high / spread <= low:
        return Scaling(np.array([1 / power_of_two(np.sqrt(low) * np.sqrt(high))]), ONE)
    return Scaling(unit_rows(A), ONE)


def _start_quality(A: Matrix, scaling: Scaling, workers: int) -> float:
    """The mean log of the share that the starting entry has of its row's norm. Zero is best."""
    n = A.shape[0]
    rows = np.arange(n) if scaling.matched is None else scaling.matched
    entries = np.abs(np.asarray(A.tocsr()[rows, np.arange(n)]).ravel())
    entries = entries * np.broadcast_to(scaling.rows, n)[rows] * scaling.columns
    norms = np.sqrt(row_squares(scaled(A.csr, scaling.rows, scaling.columns), workers))
    return float(np.log(np.maximum(entries / norms[rows], 1e-8)).mean())


def choose_scaling(
    A: Matrix, scaling: str | None, permute: bool | str, spread: float, workers: int
) -> Scaling:
    """The scaling and the matching that these options ask for. A has no empty row or column."""
    if A.shape[0] == 0:
        return Scaling(ONE, ONE)
    dominant = _is_dominant(A)
    wants_match = permute is True or (permute == "auto" and not dominant)
    two_sided = scaling == "equilibrate" or (scaling == "auto" and not dominant)
    matching = match(A) if wants_match or two_sided else None
    matched = matching.rows if matching and wants_match else None
    if matched is not None and (matched == np.arange(len(matched))).all():
        matched = None
    if scaling is None:
        return Scaling(ONE, ONE, matched)
    if scaling == "max":
        return Scaling(unit_rows(A), ONE, matched)
    plain = _one_sided(A, spread)._replace(matched=matched)
    if not two_sided:
        return plain
    both = equilibrate(A, matching)._replace(matched=matched)
    if scaling == "equilibrate":
        return both
    gain = _start_quality(A, both, workers) - _start_quality(A, plain, workers)
    return both if gain > 0.02 else plain
