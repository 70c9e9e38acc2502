"""The scaled and permuted matrix that an LU is computed for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.lu import delays as kernels
from spaiprec.inputs import Matrix
from spaiprec.operators.matching import Matching, match
from spaiprec.operators.scaling import equilibrate, unit_rows
from spaiprec.operators.transversal import check_pattern
from spaiprec.operators.vectors import largest
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering import dense_from
from spaiprec.preconditioners.lu.symbolic import graph_pattern

# After a symmetric scaling the diagonal is about one. An entry above this would soon outweigh it
# by more than the pivot threshold allows.
_LARGEST_SCALED = 32.0
# A diagonal entry below this share of its row's largest only regularises a constraint.
_NEGLIGIBLE = 1e-3


class Balanced(NamedTuple):
    """B = (diag(2^row_powers)·A·diag(2^column_powers))[rows], whose entries are at most about one.

    An unknown `is_weak` if its diagonal is no pivot until a neighbour has been eliminated.
    """

    B: sp.csr_array
    rows: Array
    row_powers: Array
    column_powers: Array
    is_weak: Array


def times_powers_of_two(x: Array, powers: Array) -> Array:
    """x·2^powers, entry by entry, also where a power alone is out of range."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        if x.dtype.kind == "c":
            result = np.empty_like(x)
            np.ldexp(x.real, powers, out=result.real)
            np.ldexp(x.imag, powers, out=result.imag)
            return result
        return np.ldexp(x, powers)


def _keeps_rows(A: Matrix, threshold: float) -> bool:
    """Whether the diagonal is well clear of the pivot threshold. A matching would then only
    spoil a symmetric pattern."""
    return bool(((A.diagonal > 0) & (A.diagonal >= threshold**0.5 * A.row_largest)).all())


def balance(A: Matrix, threshold: float) -> Balanced:
    """Equilibrate A exactly, with large entries on the diagonal. Each row's largest is in (½, 1].

    Raises SingularError if no order of the rows fills the diagonal.
    """
    n = A.shape[0]
    if n == 0:
        return _unpermuted(
            A.tocsr(), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, bool)
        )
    matching = None if _keeps_rows(A, threshold) else _matching(A)
    columns = np.rint(np.log2(equilibrate(A, matching).columns)).astype(np.int32)
    rows = np.frexp(unit_rows(A, np.ldexp(1.0, columns)))[1] - 1
    balanced = _unpermuted(_scaled(A, rows, columns), rows, columns, np.zeros(n, bool))
    if matching is None:
        return balanced
    return balanced._replace(B=balanced.B[matching.rows], rows=matching.rows)


def _matching(A: Matrix) -> Matching:
    matching = match(A)
    if matching is None:
        check_pattern(A)
    assert matching is not None
    return matching


def balance_symmetrically(A: Matrix) -> Balanced | None:
    """Scale A's diagonal to about one, and constraints to entries of about one. No row moves.

    None if that leaves large entries, or if the unknowns without a diagonal are no constraints.
    """
    if A.shape[0] == 0:
        return None
    is_zero, is_small = A.diagonal == 0, A.diagonal <= _NEGLIGIBLE * A.row_largest
    balanced = _with_weak(A, is_zero)
    if balanced is None and (is_small != is_zero).any():
        return _with_weak(A, is_small)
    return balanced


def _with_weak(A: Matrix, is_weak: Array) -> Balanced | None:
    rows = -(np.frexp(A.diagonal)[1] // 2)
    columns = rows.copy()
    if is_weak.any() and not _scale_constraints(A, is_weak, rows, columns):
        return None
    B = _scaled(A, rows, columns)
    return _unpermuted(B, rows, columns, is_weak) if largest(B.data) <= _LARGEST_SCALED else None


def _scale_constraints(A: Matrix, is_weak: Array, rows: Array, columns: Array) -> bool:
    """Set the powers of the weak unknowns from their neighbours'. False if they have none.

    A second round takes multipliers such as a mean pressure, which act on constraints only.
    """
    weak, is_known, entries = np.flatnonzero(is_weak), ~is_weak, A.tocsr()
    if 2 * len(weak) > len(is_weak):
        return False
    across, down = abs(entries[weak]), abs(entries[:, weak].T.tocsr())
    # Elimination fills a weak diagonal from an entry across and its mirror image.
    mirrored = sp.csr_array(across.astype(bool).multiply(down.astype(bool)))
    for _ in range(2):
        is_next = ~is_known[weak] & (mirrored @ is_known)
        if not is_next.any():
            break
        for own, other, lines in (rows, columns, across), (columns, rows, down):
            sizes = lines.data * np.where(is_known, np.ldexp(1.0, other), 0)[lines.indices]
            # One more zero gives an empty last line something to reduce.
            sizes = np.maximum.reduceat(np.append(sizes, 0), lines.indptr[:-1])
            # A dense line adds up as elimination goes on. Were it ever the pivot, all would fill.
            lengths = np.diff(lines.indptr)
            sizes *= np.where(lengths > dense_from(len(is_weak)), lengths, 1)
            own[weak[is_next]] = -np.frexp(sizes[is_next])[1]
        is_known[weak[is_next]] = True
    if not is_known.all():
        return False
    # SuperLU is not safe on a matrix that is singular by its pattern.
    if not kernels.pair_greedily(graph_pattern(mirrored), is_weak.astype(np.int8)):
        _matching(A)
    return True


def _scaled(A: Matrix, rows: Array, columns: Array) -> sp.csr_array:
    B = A.tocsr()
    B.data = times_powers_of_two(B.data, np.repeat(rows, A.row_lengths) + columns[B.indices])
    return B


def _unpermuted(B: sp.csr_array, rows: Array, columns: Array, is_weak: Array) -> Balanced:
    return Balanced(
        B=B, rows=np.arange(len(rows)), row_powers=rows, column_powers=columns, is_weak=is_weak
    )
