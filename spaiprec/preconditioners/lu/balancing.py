"""The scaled and permuted matrix that an LU is computed for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix
from spaiprec.operators.matching import match
from spaiprec.operators.scaling import equilibrate, unit_rows
from spaiprec.precision import Array


class Balanced(NamedTuple):
    """B = (diag(2^row_powers)·A·diag(2^column_powers))[rows]. Each row's largest is in (½, 1]."""

    B: sp.csr_array
    rows: Array
    row_powers: Array
    column_powers: Array


def times_powers_of_two(x: Array, powers: Array) -> Array:
    """x·2^powers, entry by entry, also where a power alone is out of range."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        if x.dtype.kind == "c":
            return np.ldexp(x.real, powers) + 1j * np.ldexp(x.imag, powers)
        return np.ldexp(x, powers)


def keeps_rows(A: Matrix, threshold: float) -> bool:
    """Whether the diagonal is well clear of the pivot threshold. A matching would then only
    spoil a symmetric pattern."""
    return bool(((A.diagonal > 0) & (A.diagonal >= threshold**0.5 * A.row_largest)).all())


def balance(A: Matrix, threshold: float) -> Balanced | None:
    """Equilibrate A exactly, with large entries on the diagonal. None if no order fills it."""
    n, matching = A.shape[0], None
    if n == 0:
        return Balanced(A.tocsr(), *np.zeros((3, 0), np.int32))
    if not keeps_rows(A, threshold) and (matching := match(A)) is None:
        return None
    columns = np.rint(np.log2(equilibrate(A, matching).columns)).astype(np.int32)
    rows = np.frexp(unit_rows(A, np.ldexp(1.0, columns)))[1] - 1
    B = A.tocsr()
    B.data = times_powers_of_two(B.data, np.repeat(rows, A.row_lengths) + columns[B.indices])
    order = np.arange(n) if matching is None else matching.rows
    return Balanced(B[order], order, rows, columns)
