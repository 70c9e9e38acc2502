"""Scaling A for an incomplete factorisation, and matching its rows if the diagonal is weak.

Without pivoting, a scaling changes only which entries look small, and which fit a narrow format.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.operators import csr as kernels
from spaiprec._runtime.layouts import Csr
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.operators.matching import match
from spaiprec.operators.scaling import Scaling, equilibrate, unit_rows
from spaiprec.operators.sparse import row_squares, scaled, transposed
from spaiprec.operators.symmetry import is_hermitian
from spaiprec.precision import DOUBLE, Array

_STRONG = 0.2  # a diagonal entry of this share of its row's largest needs no further look
_SWEEPS = 3  # enough to find the units of the unknowns; more gain no iterations
_WEAK = 1e-3  # a diagonal entry under this share of its balanced row calls for a matching
_MATCHED_UP_TO = 100_000  # entries; the matching of a smaller matrix takes a few milliseconds


class Problem(NamedTuple):
    """What is factorised: A, scaled and matched."""

    A: Csr
    transpose: Csr  # A itself if it is Hermitian
    scaling: Scaling
    sign: float  # of the diagonal if A is Hermitian and may be definite, and else zero

    @property
    def is_hermitian(self) -> bool:
        return self.sign != 0


def problems(A: Matrix, hermitian: bool | None, workers: int) -> Iterator[Problem]:
    """One or two scaled forms of A. The cheaper comes first, and is used if it needs no shift.

    `hermitian` is None unless the caller knows. A has no empty row or column.
    """
    if A.diagonal.all() and (is_hermitian(A, workers) if hermitian is None else hermitian):
        scale = 1 / np.sqrt(A.diagonal)
        if sign := _definite_sign(A, scale, workers):
            yield Problem(A=A.csr, transpose=A.csr, scaling=Scaling(scale, scale), sign=sign)
            return
    transpose = transposed(scaled(A.csr), DOUBLE.for_data(A.is_complex), workers)
    if quick := _without_matching(A, transpose, workers):
        yield Problem(A=A.csr, transpose=transpose, scaling=quick, sign=0.0)
    if not (A.diagonal >= A.row_largest).all() or not quick:
        yield Problem(A=A.csr, transpose=transpose, scaling=_with_matching(A), sign=0.0)


def _definite_sign(A: Matrix, scale: Array, workers: int) -> float:
    """The sign that the diagonal shares, or zero if the entries show that A is not definite."""
    diagonal = A.tocsr().diagonal().real
    if not (diagonal.min() > 0 or diagonal.max() < 0):
        return 0.0
    # With a unit diagonal, no entry of a definite matrix exceeds one.
    squares = row_squares(scaled(A.csr, scale, scale), workers)
    return float(np.sign(diagonal[0])) if (squares <= 1.001 * A.row_lengths).all() else 0.0


def _without_matching(A: Matrix, transpose: Csr, workers: int) -> Scaling | None:
    """A matching takes longer than the factorisation, so a fair diagonal is tried as it is."""
    if (A.diagonal >= _STRONG * A.row_largest).all():
        rows = unit_rows(A)
        return Scaling(rows, 1 / (rows * A.diagonal))
    if A.nnz <= _MATCHED_UP_TO or not A.diagonal.all():
        return None
    with np.errstate(all="ignore"):
        balanced = _balanced(A, transpose, workers)
        shares = balanced.rows * A.diagonal * balanced.columns
    is_fair = (shares >= _WEAK).all() and np.isfinite(shares).all()
    return _with_unit_pivots(balanced, shares) if is_fair else None


def _with_matching(A: Matrix) -> Scaling:
    matching, own = match(A), np.arange(A.shape[0])
    scaling = equilibrate(A, matching)
    if matching is None:
        return scaling
    pivots = np.abs(np.asarray(A.tocsr()[matching.rows, own]).ravel())
    if not np.array_equal(matching.rows, own):
        scaling = scaling._replace(matched=matching.rows)
    return _with_unit_pivots(scaling, scaling.rows[matching.rows] * pivots * scaling.columns)


def _balanced(A: Matrix, transpose: Csr, workers: int) -> Scaling:
    """A few of Sinkhorn's sweeps, after which the rows and columns of |A| sum to about one."""
    rows, columns = 1 / A.row_sums, np.empty(A.shape[0])
    for _ in range(_SWEEPS):
        _invert_sums(transpose, rows, columns, workers)
        _invert_sums(A.csr, columns, rows, workers)
    return Scaling(rows, columns)


def _invert_sums(A: Csr, weights: Array, out: Array, workers: int) -> None:
    kernels.magnitude(team(workers, len(A.data)), A, weights, out)
    np.reciprocal(out, out=out)


def _with_unit_pivots(scaling: Scaling, pivots: Array) -> Scaling:
    """Share out between its row and its column what each scaled pivot lacks of one."""
    factors = 1 / np.sqrt(np.maximum(pivots, _WEAK))
    rows = scaling.rows.copy()
    rows[slice(None) if scaling.matched is None else scaling.matched] *= factors
    return Scaling(rows, scaling.columns * factors, scaling.matched)
