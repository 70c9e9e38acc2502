"""Diagonal scalings, and the choice of one for a matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix
from spaiprec.operators.matching import Matching, match
from spaiprec.operators.sparse import row_squares, scaled
from spaiprec.operators.vectors import ONE, power_of_two
from spaiprec.precision import Array

ONE_SCALE_SPREAD = 2**8  # in single precision, rows whose sizes lie this close can share a scale

_ROUNDS, _SWEEPS = 3, 40
_WORK = 30_000_000  # entries visited in a round, which shortens it for a large matrix
_SETTLED = 0.05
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
    n, indices, sizes = A.shape[0], A.csr.indices, np.abs(A.csr.data)
    logs = np.zeros(n)
    # Along a chain the matching's scales can grow exponentially, far past what the entries explain.
    spread = np.log2(sizes.max()) - np.log2(sizes.min())
    if matching is not None and np.ptp(matching.log_column_scale) <= 2 * spread + 16:
        logs = matching.log_column_scale
    columns = _centred(logs)
    for _ in range(_ROUNDS):  # each forms the squares anew, which keeps them in range
        entries = sizes * columns[indices] * np.repeat(unit_rows(A, columns), A.row_lengths)
        squares = sp.csr_array((np.maximum(entries**2, 1e-100), indices, A.csr.indptr), A.shape)
        weights, is_settled = _sweep(squares)
        columns = _centred(np.log2(columns) + np.log2(weights) / 2)
        if is_settled:
            break
    return Scaling(unit_rows(A, columns), columns)


def _sweep(squares: sp.csr_array) -> tuple[Array, bool]:
    """Column weights under which, with rows of unit sum, the columns sum to about one too."""
    weights, transpose = np.ones(squares.shape[0]), squares.T
    for _ in range(min(_SWEEPS, max(3, _WORK // squares.nnz))):
        sums = weights * (transpose @ (1 / (squares @ weights)))
        if np.abs(np.log2(sums)).max() < _SETTLED:
            return weights, True
        weights = np.clip(weights / sums, 1e-60, 1e60)
    return weights, False


def balancing_columns(A: Matrix) -> Array:
    """A column scale under which A's condition number says what its values alone cause."""
    return ONE if _is_dominant(A) else equilibrate(A, match(A)).columns


def _is_dominant(A: Matrix) -> bool:
    return bool((A.diagonal >= 0.99 * A.row_largest).all())


def _centred(logs: Array) -> Array:
    middle = (logs.max() + logs.min()) / 2
    return np.exp2(np.clip(logs - middle, -_LOG_RANGE, _LOG_RANGE))


def one_sided(A: Matrix, spread: float) -> Scaling:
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
    plain = one_sided(A, spread)._replace(matched=matched)
    if not two_sided:
        return plain
    both = equilibrate(A, matching)._replace(matched=matched)
    if scaling == "equilibrate":
        return both
    gain = _start_quality(A, both, workers) - _start_quality(A, plain, workers)
    return both if gain > 0.02 else plain
