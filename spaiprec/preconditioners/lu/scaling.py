"""The symmetry of a matrix, and a scaling under which its diagonal makes good pivots."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.lu import passes
from spaiprec._runtime.layouts import pattern_of
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.operators.matching import Matching
from spaiprec.precision import Array, data_format
from spaiprec.preconditioners.lu.ordering import dense_from

# An assembly leaves an entry and its mirror image up to so many roundings of their rows apart.
_ROUNDINGS = 64
# With a diagonal of about one, an entry above this would soon outweigh it by more than the pivot
# threshold allows.
_LARGEST_SCALED = 32.0
# A diagonal entry below this share of its row's largest only regularises a constraint.
_NEGLIGIBLE = 1e-3
_MOST_SWEEPS = 12  # each halves the exponents that are left, so these cover the range of double
_TINY, _HUGE = 2.0**-1000, 2.0**1000  # the range of a scale


class Symmetry(Enum):
    NONE = "unsymmetric"
    HERMITIAN = "Hermitian"  # or real and symmetric
    COMPLEX = "complex symmetric"


class Scales(NamedTuple):
    """Powers of two that leave no entry of diag(rows)·A·diag(columns) much above one.

    An unknown `is_weak` if its diagonal is no pivot until a neighbour has been eliminated.
    """

    rows: Array
    columns: Array
    is_weak: Array | None = None


def find_symmetry(A: Matrix) -> Symmetry:
    """Unlike `is_hermitian`, this compares each entry: the factors will read one triangle alone."""
    roots, is_zero = np.sqrt(A.diagonal), A.diagonal == 0
    if is_zero.any():  # a constraint is measured against the pivot that elimination will give it
        roots[is_zero] = _largest(A, ~is_zero / (roots + is_zero), True, 1)[is_zero]
    slack = _ROUNDINGS * data_format(A.dtype).unit_roundoff
    yardsticks = passes.Yardsticks(slack, roots, np.empty_like(roots), np.empty_like(roots))
    is_symmetric, is_hermitian = passes.asymmetry(A.csr, yardsticks, A.csr.indptr.astype(np.int64))
    if is_hermitian:
        return Symmetry.HERMITIAN
    return Symmetry.COMPLEX if is_symmetric else Symmetry.NONE


def symmetric_scales(A: Matrix, workers: int) -> Scales | None:
    """None if the rows should be matched, since most pivots would have to be delayed."""
    if scales := _by_diagonal(A, True, workers):
        return scales
    scales = equilibrated(A, True, workers)
    is_small = A.diagonal * scales.rows * scales.rows <= _NEGLIGIBLE
    return None if 2 * np.count_nonzero(is_small) > len(is_small) else scales


def unsymmetric_scales(A: Matrix, workers: int, start: Scales | None = None) -> Scales | None:
    """None if the rows should be matched first. `start` is for a matched matrix like this one."""
    if start is None and (scales := _by_diagonal(A, False, workers)):
        return scales
    if not A.diagonal.all():
        return None
    scales = equilibrated(A, False, workers, None if start is None else start.columns)
    least = 1 / _LARGEST_SCALED if start is None else _NEGLIGIBLE
    return scales if (A.diagonal * scales.rows * scales.columns).min() >= least else None


def matched_scales(A: Matrix, matching: Matching, workers: int) -> Scales:
    """The matching's own scales, unless they grow exponentially, as they can along a chain."""
    logs, sizes = matching.log_column_scale, np.abs(A.csr.data)
    low, high = logs.min(), logs.max()
    if high - low > min(2 * (np.log2(sizes.max()) - np.log2(sizes.min())) + 16, 1000):
        return equilibrated(A, False, workers)
    return equilibrated(A, False, workers, np.exp2(np.rint(logs - (low + high) / 2)))


def symmetric_matched_scales(matching: Matching) -> Scales:
    """The geometric mean of a matching's scales, which undoes any units of a symmetric A."""
    logs = np.clip((matching.log_row_scale + matching.log_column_scale) / 2, -500, 500)
    scale = np.exp2(np.floor(logs))
    return Scales(rows=scale, columns=scale)


def equilibrated(
    A: Matrix, is_symmetric: bool, workers: int, columns: Array | None = None
) -> Scales:
    """Scales that make the largest entry of each line about one, starting from these `columns`."""
    if not is_symmetric:
        largest = A.row_largest if columns is None else _largest(A, columns, True, workers)
        rows = _reciprocal(largest)
        return Scales(rows=rows, columns=_reciprocal(_largest(A, rows, False, workers)))
    scale = _inverse_root(A.row_largest)
    for _ in range(_MOST_SWEEPS):
        change = _inverse_root(scale * _largest(A, scale, True, workers))
        if (change == 1).all():
            break
        scale = np.minimum(scale * change, _HUGE)
    return Scales(rows=scale, columns=scale)


def _by_diagonal(A: Matrix, is_symmetric: bool, workers: int) -> Scales | None:
    """Scale the diagonal to about one, and constraints to entries of about one.

    None if that leaves large entries, or if the unknowns without a diagonal are no constraints.
    """
    is_zero = A.diagonal == 0
    if scales := _with_weak(A, is_zero, is_symmetric, workers):
        return scales
    is_small = A.diagonal <= _NEGLIGIBLE * A.row_largest
    return _with_weak(A, is_small, is_symmetric, workers) if (is_small != is_zero).any() else None


def _with_weak(A: Matrix, is_weak: Array, is_symmetric: bool, workers: int) -> Scales | None:
    rows = columns = _inverse_root(A.diagonal)
    weak = is_weak.nonzero()[0].astype(np.int64, copy=False)
    if 2 * len(weak) > len(is_weak):
        return None
    if len(weak):
        # Elimination fills a weak diagonal from an entry and its mirror image.
        if not (is_symmetric or passes.have_mirrors(pattern_of(A.csr), weak)):
            return None
        rows[weak] = 0
        columns = rows if is_symmetric else rows.copy()
        if not _scale_constraints(A, weak, rows, columns, workers):
            return None
    if (_largest(A, columns, True, workers) > _LARGEST_SCALED / rows).any():
        return None
    return Scales(rows=rows, columns=columns, is_weak=is_weak if len(weak) else None)


def _scale_constraints(A: Matrix, weak: Array, rows: Array, columns: Array, workers: int) -> bool:
    """Set the scales of the weak unknowns from their neighbours'. False if they have none.

    A second round takes multipliers such as a mean pressure, which act on constraints only.
    """
    for _ in range(2):
        across = _largest(A, columns, True, workers)[weak]
        down = across if columns is rows else _largest(A, rows, False, workers)[weak]
        # A dense line adds up as elimination goes on, and must not outweigh the pivots.
        lengths = A.row_lengths[weak]
        terms = np.where(lengths > dense_from(len(rows)), lengths, 1)
        is_known = (across > 0) & (down > 0)
        rows[weak[is_known]] = _reciprocal(across * terms)[is_known]
        columns[weak[is_known]] = _reciprocal(down * terms)[is_known]
        weak = weak[~is_known]
        if len(weak) == 0:
            return True
    return False


def _largest(A: Matrix, scale: Array, of_rows: bool, workers: int) -> Array:
    largest = np.empty(len(scale))
    passes.largest_in_lines(team(workers if of_rows else 1, A.nnz), A.csr, scale, of_rows, largest)
    return largest


def _reciprocal(sizes: Array) -> Array:
    """The powers of two that bring these sizes between ½ and 1."""
    return np.ldexp(1.0, -np.frexp(np.minimum(np.maximum(sizes, _TINY), _HUGE))[1])


def _inverse_root(sizes: Array) -> Array:
    """The powers of two whose squares bring these sizes between ½ and 2."""
    return np.ldexp(1.0, -(np.frexp(np.maximum(sizes, _TINY))[1] >> 1))
