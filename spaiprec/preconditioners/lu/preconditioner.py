"""A sparse LU in any precision: the baseline that an approximate inverse is compared with."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from spaiprec._kernels.lu import solve as kernels
from spaiprec._kernels.lu.solve import Factors, Triangle
from spaiprec.inputs import MatrixLike, as_matrix, as_vectors, check_choice
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.precision import (
    DOUBLE,
    HALF,
    SINGLE,
    Array,
    Format,
    Precision,
    RangeError,
    data_format,
    resolve,
)
from spaiprec.preconditioners.lu.balancing import balance, times_powers_of_two
from spaiprec.preconditioners.lu.ordering import minimum_degree, symmetric_graph
from spaiprec.preconditioners.lu.rounded import rounded_lu

_ORDERINGS = ("minimum_degree", "colamd", "rcm", "natural")

# The diagonal stays the pivot down to this share of the largest candidate. That keeps the fill
# which the ordering planned, for a growth that only the finer formats can afford.
THRESHOLDS = {"half": 0.5, "bfloat16": 0.5, "single": 0.1, "double": 0.001}

# Half factors 2^12·B, near a tenth of its largest number, so that little underflows (Higham,
# Pranesh and Zounon). If the entries then grow out of range, it tries the lower powers.
_HALF_LIFTS = (12, 6, 0)


class SingularError(np.linalg.LinAlgError):
    """The matrix has no LU factorisation in the precision asked for."""


class LUPreconditioner(ScaledInverse):
    """The inverse of A through sparse LU factors, computed and stored in low precision.

    A is first equilibrated by powers of two, and if its diagonal is weak, its rows are permuted
    to put large entries there. SuperLU factors it in single and double. In half and bfloat16 a
    sparse elimination rounds every operation to that format.

    ``M @ v`` widens the factors and works in the precision of `v`, so ``ir_solve(A, b, M=M)`` is
    LU-GMRES-IR. `solve` works in the factors' precision, so ``ir_solve(A, b, solver=M)`` is
    standard iterative refinement.

    Parameters
    ----------
    A : sparse or dense matrix
        Square and finite.
    precision : str or dtype
        u_f: "half", "bfloat16", "single" or "double".
    ordering : {"minimum_degree", "colamd", "rcm", "natural", "least_fill"}
        The order of elimination. "colamd" orders the columns and pivots on the largest entry.
        The others order A + Aᵀ and prefer the diagonal as the pivot. "least_fill" factors with
        all four and keeps the fewest entries, so it takes as long as all of them together.

    Raises
    ------
    numpy.linalg.LinAlgError
        If A is singular by its pattern, or a pivot is exactly zero in `precision`.
    OverflowError
        If the factors do not fit the range of `precision`.

    Examples
    --------
    >>> import numpy as np
    >>> from spaiprec import LUPreconditioner, gallery
    >>> A, b = gallery.convection(5), np.ones(125)
    >>> M = LUPreconditioner(A, precision="half")
    >>> bool(1e-6 < np.abs(b - A @ M.solve(b)).max() < 0.1)
    True
    """

    def __init__(
        self, A: MatrixLike, *, precision: Precision = "single", ordering: str = "minimum_degree"
    ) -> None:
        built_in = resolve(precision, "precision")
        check_choice(ordering, "ordering", (*_ORDERINGS, "least_fill"))
        A = as_matrix(A)
        self._format = built_in.for_data(A.is_complex)
        balanced = balance(A, THRESHOLDS[built_in.name])
        if balanced is None:
            line = A.empty_line()
            cause = f"{line} is empty" if line else "no order of its rows fills the diagonal"
            raise SingularError(f"A is singular whatever its values: {cause}.")
        B, matched, *self._powers = balanced
        if ordering == "least_fill":
            self.ordering, factors, self._lift = _least_fill(B, self._format)
        else:
            self.ordering, (factors, self._lift) = ordering, _factor(B, self._format, ordering)
        self._factors = factors._replace(rows=matched[factors.rows])
        rows, columns = (np.ldexp(1.0, p) if len(p) else np.ones(1) for p in self._powers)
        dtype = data_format(A.dtype, self._format.dtype).dtype
        super().__init__(A.shape[0], dtype, built_in, (rows, columns), 1)

    @property
    def nnz(self) -> int:
        """The entries of L + U. The unit diagonal of L is not counted."""
        return _entries(self._factors)

    @property
    def label(self) -> str:
        return f"{self.built_in} LU"

    @property
    def cost(self) -> int:
        return self.nnz

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release pickled these under other names.
        renamed = ("_row_scale", "_column_scale", "_built_in", "_ordering")
        super().__setstate__({k[1:] if k in renamed else k: v for k, v in state.items()})

    def solve(self, r: ArrayLike) -> Array:
        """Solve A·d = r, with both substitutions in the precision of the factors.

        Parameters
        ----------
        r : array of shape (n,) or (n, k)
            Of any dtype and size: it is scaled into the format's range, and then rounded.

        Returns
        -------
        d : array
            In the wider of the dtypes of `r` and of this operator.

        Examples
        --------
        >>> from spaiprec import LUPreconditioner
        >>> LUPreconditioner([[2, 1], [0, 4]], precision="half").solve([3e9, 0]).round(-7)
        array([1.5e+09, 0.0e+00])
        """
        given, dtype = as_vectors(r, self.shape[0], "r")
        result = np.zeros(given.shape, data_format(self.dtype, dtype).dtype)
        columns = [(given, result)] if given.ndim == 1 else zip(given.T, result.T, strict=True)
        for b, d in columns:
            apart = b.dtype.kind == "c" and not self._format.is_complex
            with np.errstate(over="ignore", under="ignore", invalid="ignore"):
                d[:] = self._solve(b.real) + 1j * self._solve(b.imag) if apart else self._solve(b)
        if not np.isfinite(result).all():
            raise RangeError(f"The solution of A·d = r overflows {result.dtype}. Scale r down.")
        return result

    def _solve(self, r: Array) -> Array:
        if not r.any():
            return r
        format, (rows, columns) = self._format, self._powers
        size = int((np.frexp(np.abs(r))[1] + rows)[r != 0].max())
        # Half's range is so short that a large solution needs a smaller right-hand side.
        for power in (6, 0, -6) if format == HALF else (0,):
            b = (
                times_powers_of_two(r, rows + power - size)
                .astype(format.dtype)
                .view(format.carrier)
            )
            d = np.empty_like(b)
            kernels.solve(self._factors, b, d, np.empty_like(b), 1.0, 1.0)
            d = d.view(format.dtype).astype(DOUBLE.for_data(format.is_complex).dtype)
            if np.isfinite(d).all():
                return times_powers_of_two(d, columns + self._lift + size - power)
        raise RangeError(
            f"The triangular solves overflow in {format}: A is too close to singular for it. "
            "Use a format of wider range, or apply the factors with M @ r."
        )

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        solve = kernels.solve_transposed if transpose else kernels.solve
        root = 2.0 ** (self._lift // 2)  # half on each side keeps a half vector in range
        lifts = (root, root) if x.dtype == HALF.carrier else (1.0, root * root)
        solve(self._factors, x, y, np.empty_like(y), *lifts)

    def __repr__(self) -> str:
        n = self.shape[0]
        return (
            f"<{n}x{n} LUPreconditioner: {self.nnz} entries in {self._format}, "
            f"ordering={self.ordering!r}>"
        )


def _entries(factors: Factors) -> int:
    return len(factors.L.data) + len(factors.U.data) - factors.n


def _least_fill(B: sp.csr_array, format: Format) -> tuple[str, Factors, int]:
    """The sparsest factors. Rounding may break down in one order, and not in another."""
    best, fewest = None, math.inf
    for ordering in _ORDERINGS:
        try:
            factors, lift = _factor(B, format, ordering)
        except (SingularError, RangeError) as error:
            failure = error
            continue
        if _entries(factors) < fewest:
            best, fewest = (ordering, factors, lift), _entries(factors)
    if best is None:
        raise failure
    return best


def _factor(B: sp.csr_array, format: Format, ordering: str) -> tuple[Factors, int]:
    """The factors of 2^lift·B, and the lift."""
    order = _order(B, format, ordering) if B.shape[0] else np.arange(0)
    C = B[order][:, order]
    if format.digits >= SINGLE.digits and B.shape[0]:
        F, lift = _from_superlu(superlu(C, format, ordering), format), 0
    else:
        F, lift = _rounded(sp.csc_array(C), format, _threshold(format, ordering))
    return F._replace(rows=order[F.rows], columns=order[F.columns]), lift


def _order(B: sp.csr_array, format: Format, ordering: str) -> Array:
    if ordering == "minimum_degree" and (plan := minimum_degree(B)):
        return plan.order
    if ordering == "rcm":
        return reverse_cuthill_mckee(symmetric_graph(B), symmetric_mode=True).astype(np.intp)
    if ordering == "colamd" and format.digits < SINGLE.digits:
        # SciPy gives this order only together with factors.
        return np.argsort(superlu(B, DOUBLE, ordering).perm_c)
    return np.arange(B.shape[0])


def _threshold(format: Format, ordering: str) -> float:
    return 1.0 if ordering == "colamd" else THRESHOLDS[format.name]


def superlu(C: sp.csr_array, format: Format, ordering: str) -> SuperLU:
    """SuperLU's factors of a matrix that is already in order, unless that is left to COLAMD."""
    with np.errstate(under="ignore"):
        C = sp.csc_array(C, dtype=format.dtype)
    C.indices, C.indptr = C.indices.astype(np.intc), C.indptr.astype(np.intc)
    columns = "COLAMD" if ordering == "colamd" else "NATURAL"
    try:
        # Relaxed supernodes store zeros: in our orders, enough to take ten times as long.
        return splu(C, columns, _threshold(format, ordering), relax=1)
    except RuntimeError as error:
        if "singular" in str(error):
            raise _zero_pivot(format) from error
        raise


def _from_superlu(lu: SuperLU, format: Format) -> Factors:
    triangles = []
    for T in lu.L, lu.U:
        if not np.isfinite(T.data).all():
            raise _overflow(format)
        T.sort_indices()
        triangles.append(Triangle(T.indptr.astype(np.int64), T.indices, T.data))
    return Factors(lu.shape[0], np.argsort(lu.perm_r), np.argsort(lu.perm_c), *triangles)


def _rounded(C: sp.csc_array, format: Format, threshold: float) -> tuple[Factors, int]:
    for lift in _HALF_LIFTS if format == HALF else (0,):
        try:
            with np.errstate(under="ignore"):
                return rounded_lu(C * 2.0**lift, format, threshold), lift
        except ZeroDivisionError:
            raise _zero_pivot(format) from None
        except OverflowError:
            continue
    raise _overflow(format)


def _zero_pivot(format: Format) -> SingularError:
    advice = "" if format.name == DOUBLE.name else " If only nearly so, use a finer precision."
    return SingularError(f"A is singular in {format} precision: a pivot is exactly zero.{advice}")


def _overflow(format: Format) -> RangeError:
    return RangeError(
        f"The LU factors overflow in {format}, even after scaling. "
        "Use a format of wider range, or another ordering."
    )
