"""Factors with threshold pivoting, in any format."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.lu import solve as kernels
from spaiprec._kernels.lu.solve import Factors, Triangle
from spaiprec._runtime.threads import aside
from spaiprec.precision import HALF, SINGLE, Array, Format
from spaiprec.preconditioners.lu.balancing import Balanced
from spaiprec.preconditioners.lu.errors import out_of_memory, overflow, zero_pivot
from spaiprec.preconditioners.lu.ordering import inverse_order
from spaiprec.preconditioners.lu.rounded import rounded_lu
from spaiprec.preconditioners.lu.superlu import superlu

# Half factors 2^12·B, near a tenth of its largest number, so that little underflows (Higham,
# Pranesh and Zounon). If the entries then grow out of range, it tries the lower powers.
_HALF_LIFTS = (12, 6, 0)
# Even a dense LU of fewer rows is over before anyone could wish to interrupt it.
_INTERRUPTIBLE_FROM = 2000


class ColumnFactors(NamedTuple):
    """The factors of 2^lift·B, column by column. Their pivots may be anywhere."""

    triangles: Factors
    lift: int

    @property
    def entries(self) -> int:
        return len(self.triangles.L.data) + len(self.triangles.U.data) - self.triangles.n

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.triangles.L, *self.triangles.U))

    def substitute(self, x: Array, y: Array, transpose: bool, *, lifted: bool = False) -> None:
        """y = B⁻¹·x or B⁻ᵀ·x, in the vectors' format. With `lifted`, B stands for 2^lift·B."""
        root = 1.0 if lifted else 2.0 ** (self.lift // 2)
        # Half of the lift on each side keeps a half vector in range.
        lifts = (root, root) if x.dtype == HALF.carrier else (1.0, root * root)
        solve = kernels.solve_transposed if transpose else kernels.solve
        solve(self.triangles, x, y, np.empty_like(y), *lifts)


def factor(
    balanced: Balanced, order: Array, format: Format, *, threshold: float, columns: str = "NATURAL"
) -> ColumnFactors:
    """Factor with threshold pivoting. The options are those of `superlu`."""
    B = balanced.B
    n = B.shape[0]
    if format.digits < SINGLE.digits or n == 0:
        F, lift = _rounded(_permuted(B, order), format, threshold)
    else:
        with np.errstate(under="ignore"):
            rounded = sp.csr_array((B.data.astype(format.dtype), B.indices, B.indptr), B.shape)
        job = partial(_by_superlu, _permuted(rounded, order), format, threshold, columns)
        F, lift = aside(job) if n >= _INTERRUPTIBLE_FROM else job(), 0
    F = F._replace(rows=balanced.rows[order[F.rows]], columns=order[F.columns])
    return ColumnFactors(triangles=F, lift=lift)


def _permuted(B: sp.csr_array, order: Array) -> sp.csc_array:
    """B[order][:, order]. The conversion sorts the indices on its way."""
    C = B[order]
    columns = inverse_order(order).astype(C.indices.dtype)[C.indices]
    return sp.csr_array((C.data, columns, C.indptr), B.shape).tocsc()


def _by_superlu(C: sp.csc_array, format: Format, threshold: float, columns: str) -> Factors:
    """Our own copy of the factors: SuperLU's can neither be pickled nor leave their thread."""
    lu = superlu(C, format, threshold=threshold, columns=columns)
    n = C.shape[0]
    try:
        L, U = lu.L, lu.U
    except MemoryError as error:
        raise out_of_memory(n, format) from error
    triangles = []
    for T, diagonal_at in (L, L.indptr[:-1]), (U, U.indptr[1:] - 1):
        if not np.isfinite(T.data).all():
            raise overflow(format)
        if (T.indices[diagonal_at] != np.arange(n)).any():
            T.sort_indices()
        triangles.append(Triangle(T.indptr.astype(np.int64), T.indices, T.data))
    return Factors(n, inverse_order(lu.perm_r), inverse_order(lu.perm_c), *triangles)


def _rounded(C: sp.csc_array, format: Format, threshold: float) -> tuple[Factors, int]:
    for lift in _HALF_LIFTS if format == HALF else (0,):
        try:
            with np.errstate(under="ignore"):
                return rounded_lu(C * 2.0**lift, format, threshold), lift
        except ZeroDivisionError:
            raise zero_pivot(format) from None
        except OverflowError:
            continue
    raise overflow(format)
