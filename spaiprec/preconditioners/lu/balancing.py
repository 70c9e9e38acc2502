"""The scaled and permuted matrix that is factored column by column."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix
from spaiprec.operators.scaling import equilibrate, unit_rows
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.blocks import match_rows


class Balanced(NamedTuple):
    """B = (diag(2^row_powers)·A·diag(2^column_powers))[rows], with entries up to about one."""

    B: sp.csr_array
    rows: Array
    row_powers: Array
    column_powers: Array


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
        return _unpermuted(A.tocsr(), np.zeros(0, np.int32), np.zeros(0, np.int32))
    matching = None if _keeps_rows(A, threshold) else match_rows(A)
    columns = np.rint(np.log2(equilibrate(A, matching).columns)).astype(np.int32)
    rows = np.frexp(unit_rows(A, np.ldexp(1.0, columns)))[1] - 1
    balanced = _unpermuted(_scaled(A, rows, columns), rows, columns)
    if matching is None:
        return balanced
    return balanced._replace(B=balanced.B[matching.rows], rows=matching.rows)


def _scaled(A: Matrix, rows: Array, columns: Array) -> sp.csr_array:
    B = A.tocsr()
    B.data = times_powers_of_two(B.data, np.repeat(rows, A.row_lengths) + columns[B.indices])
    return B


def _unpermuted(B: sp.csr_array, rows: Array, columns: Array) -> Balanced:
    return Balanced(B=B, rows=np.arange(len(rows)), row_powers=rows, column_powers=columns)
