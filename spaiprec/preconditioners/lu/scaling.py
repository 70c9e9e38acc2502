"""A scaling under which the diagonal of a matrix makes good pivots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec._kernels.lu import passes
from spaiprec._runtime.layouts import Csr, pattern_of
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.operators.matching import Matching
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering import dense_from

# With a diagonal of about one, an entry above this would soon outweigh it by more than the pivot
# threshold allows.
_LARGEST_SCALED = 32.0
# A diagonal entry below this share of its row's largest only regularises a constraint.
_NEGLIGIBLE = 1e-3
# Scaled entries outside the diagonal blocks may be this large. Equilibration can square one, and it
# must still fit in single precision.
_LARGEST_COUPLING = 2.0**50
_BALANCING_SWEEPS, _LARGEST_BALANCED = 4, 256.0  # a few pivots may then have to be delayed
_MOST_SWEEPS = 12  # each halves the exponents that are left, so these cover the range of double
_TINY, _HUGE = 2.0**-1000, 2.0**1000  # the range of a scale


class Scales(NamedTuple):
    """Powers of two that leave no entry of diag(rows)·A·diag(columns) much above one.

    An unknown `is_weak` if its diagonal is no pivot until a neighbour has been eliminated.
    """

    rows: Array
    columns: Array
    is_weak: Array | None = None
    is_by_diagonal: bool = False  # whether every other diagonal entry is scaled to about one


def symmetric_scales(A: Matrix, workers: int) -> Scales | None:
    """None if the rows should be matched, since most pivots would have to be delayed."""
    if scales := _by_diagonal(A, workers, is_symmetric=True):
        return scales
    scales = equilibrate_symmetrically(A, workers)
    is_small = A.diagonal * scales.rows * scales.rows <= _NEGLIGIBLE
    return None if 2 * np.count_nonzero(is_small) > len(is_small) else scales


def unsymmetric_scales(A: Matrix, workers: int, start: Scales | None = None) -> Scales | None:
    """None if the rows should be matched first. `start` is for a matched matrix like this one."""
    if start is None and (scales := _by_diagonal(A, workers, is_symmetric=False)):
        return scales
    if not A.diagonal.all():
        return None
    scales = equilibrate(A, workers, None if start is None else start.columns)
    least = 1 / _LARGEST_SCALED if start is None else _NEGLIGIBLE
    if (A.diagonal * scales.rows * scales.columns).min() >= least:
        return scales
    return _balanced(A, workers)


@np.errstate(all="ignore")  # scales that overflow fail the last test
def _balanced(A: Matrix, workers: int) -> Scales | None:
    """Scales under which the diagonal is one, and each row is as large as its column.

    Fields in different units make a good diagonal look small. This keeps it, and with it the
    symmetry of the pattern, where a matching would be slow to find and would cause more fill.
    """
    rows = _inverse_root(A.diagonal)
    columns = rows.copy()
    for _ in range(_BALANCING_SWEEPS):
        across = rows * largest_in_rows(A.csr, columns, workers)
        down = columns * _largest_in_columns(A.csr, rows)
        # All lines move at once, so each goes half of the way that would balance it alone.
        change = _inverse_root(np.sqrt(across) / np.sqrt(down))
        if (change == 1).all():
            break
        rows, columns = rows * change, columns / change
    across = rows * largest_in_rows(A.csr, columns, workers)
    if not (across.max() <= _LARGEST_BALANCED and np.median(across) <= _LARGEST_SCALED):
        return None
    return equilibrate(A, workers, columns)


def matched_scales(A: Matrix, matching: Matching, workers: int) -> Scales:
    """The matching's own scales, unless they grow exponentially, as they can along a chain."""
    logs, sizes = matching.log_column_scale, np.abs(A.csr.data)
    low, high = logs.min(), logs.max()
    if high - low > min(2 * (np.log2(sizes.max()) - np.log2(sizes.min())) + 16, 1000):
        return equilibrate(A, workers)
    return equilibrate(A, workers, np.exp2(np.rint(logs - (low + high) / 2)))


def symmetric_matched_scales(matching: Matching) -> Scales:
    """The geometric mean of a matching's scales, which undoes any units of a symmetric A."""
    logs = np.clip((matching.log_row_scale + matching.log_column_scale) / 2, -500, 500)
    scale = np.exp2(np.floor(logs))
    return Scales(rows=scale, columns=scale)


def equilibrate(A: Matrix, workers: int, columns: Array | None = None) -> Scales:
    """Scales that make the largest entry of each line about one, starting from these `columns`."""
    largest = A.row_largest if columns is None else largest_in_rows(A.csr, columns, workers)
    rows = _reciprocal(largest)
    return Scales(rows=rows, columns=_reciprocal(_largest_in_columns(A.csr, rows)))


def equilibrate_symmetrically(A: Matrix, workers: int) -> Scales:
    """As `equilibrate`, with one scale for both sides, by Ruiz's iteration."""
    scale = _inverse_root(A.row_largest)
    for _ in range(_MOST_SWEEPS):
        change = _inverse_root(scale * largest_in_rows(A.csr, scale, workers))
        if (change == 1).all():
            break
        scale = np.minimum(scale * change, _HUGE)
    return Scales(rows=scale, columns=scale)


def couplings_fit(couplings: Csr | None, scales: Scales, workers: int) -> bool:
    """Whether the scales of the diagonal blocks keep the entries between those blocks in range."""
    if couplings is None:
        return True
    largest = largest_in_rows(couplings, scales.columns, workers)
    return bool((largest / _LARGEST_COUPLING <= 1 / scales.rows).all())


def magnifies_diagonal(A: Matrix, scales: Scales) -> bool:
    """Whether the scales follow a diagonal of which some nonzero entries are negligible.

    That is right if they stand for small units, as a viscosity may. But if the constraints alone
    determine those unknowns, such scales lose digits that the condition of A does not excuse.
    """
    return scales.is_by_diagonal and bool((_is_negligible(A) & (A.diagonal > 0)).any())


def _is_negligible(A: Matrix) -> Array:
    return A.diagonal <= _NEGLIGIBLE * A.row_largest


def _by_diagonal(A: Matrix, workers: int, *, is_symmetric: bool) -> Scales | None:
    """Scale the diagonal to about one, and constraints to entries of about one.

    None if that leaves large entries, or if the unknowns without a diagonal are no constraints.
    """
    is_zero = A.diagonal == 0
    if scales := _with_weak(A, is_zero, is_symmetric, workers):
        return scales
    is_small = _is_negligible(A)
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
    if (largest_in_rows(A.csr, columns, workers) > _LARGEST_SCALED / rows).any():
        return None
    return Scales(
        rows=rows, columns=columns, is_weak=is_weak if len(weak) else None, is_by_diagonal=True
    )


def _scale_constraints(A: Matrix, weak: Array, rows: Array, columns: Array, workers: int) -> bool:
    """Set the scales of the weak unknowns from their neighbours'. False if they have none.

    A second round takes multipliers such as a mean pressure, which act on constraints only.
    """
    for _ in range(2):
        across = largest_in_rows(A.csr, columns, workers)[weak]
        down = across if columns is rows else _largest_in_columns(A.csr, rows)[weak]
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


def largest_in_rows(A: Csr, column_scale: Array, workers: int) -> Array:
    largest = np.empty(A.rows)
    passes.largest_in_lines(team(workers, len(A.data)), A, column_scale, True, largest)
    return largest


def _largest_in_columns(A: Csr, row_scale: Array) -> Array:
    largest = np.empty(A.columns)
    passes.largest_in_lines(team(1, 0), A, row_scale, False, largest)
    return largest


def _reciprocal(sizes: Array) -> Array:
    """The powers of two that bring these sizes between ½ and 1."""
    return np.ldexp(1.0, -np.frexp(np.minimum(np.maximum(sizes, _TINY), _HUGE))[1])


def _inverse_root(sizes: Array) -> Array:
    """The powers of two whose squares bring these sizes between ½ and 2."""
    return np.ldexp(1.0, -(np.frexp(np.maximum(sizes, _TINY))[1] >> 1))
