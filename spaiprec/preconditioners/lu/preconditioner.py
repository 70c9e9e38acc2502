"""A sparse LU in any precision: the baseline that an approximate inverse is compared with."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import reverse_cuthill_mckee

from spaiprec._runtime.threads import resolve_workers
from spaiprec.inputs import MatrixLike, as_matrix, as_vectors, check_choice
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.operators.singular import SingularError
from spaiprec.precision import (
    DOUBLE,
    HALF,
    SINGLE,
    Array,
    DType,
    Format,
    Precision,
    RangeError,
    data_format,
    resolve,
)
from spaiprec.preconditioners.lu.balancing import Balanced, balance, times_powers_of_two
from spaiprec.preconditioners.lu.dissection import nested_dissection, require_metis
from spaiprec.preconditioners.lu.factors import ColumnFactors, factor
from spaiprec.preconditioners.lu.ordering import minimum_degree, symmetric_graph
from spaiprec.preconditioners.lu.plan import DIAGONAL_THRESHOLD, LUPlan, plan_dissection
from spaiprec.preconditioners.lu.superlu import out_of_memory, superlu
from spaiprec.preconditioners.lu.supernodal import PanelFactors, factor_on_diagonal

_ORDERINGS = ("minimum_degree", "colamd", "rcm", "natural")

# The diagonal stays the pivot down to this share of the largest candidate. That keeps the fill
# which the ordering planned, for a growth that only the finer formats can afford.
THRESHOLDS = {"half": 0.5, "bfloat16": 0.5, "single": 0.1, "double": 0.001}

# The usual threshold of sparse direct solvers, for when diagonal pivots were not enough.
_SAFER_THRESHOLD = 0.1
# Entries. SuperLU makes fewer in a few milliseconds, and spares the compiling of our own kernels.
_PANELS_FROM = 100_000

AnyFactors: TypeAlias = "ColumnFactors | PanelFactors"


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
    ordering : {"minimum_degree", "nested_dissection", "colamd", "rcm", "natural", "least_fill"}
        The order of elimination. "colamd" orders the columns and pivots on the largest entry.
        The others order A + Aᵀ and prefer the diagonal as the pivot. "nested_dissection" needs
        `pymetis`, and suits large meshes, flows and waves. In single and double it scales A
        symmetrically and, while the pivots can stay on the diagonal, factors on all cores.
        "least_fill" factors with the other four and keeps the fewest entries, so it takes as long
        as all of them together.

    Raises
    ------
    numpy.linalg.LinAlgError
        If A is singular by its pattern, or a pivot is exactly zero in `precision`.
    OverflowError
        If the factors do not fit the range of `precision`.
    MemoryError
        If the factors do not fit in memory.
    ImportError
        If `ordering` is "nested_dissection" and `pymetis` is not installed.

    Examples
    --------
    >>> import numpy as np
    >>> from spaiprec import LUPreconditioner, gallery
    >>> A, b = gallery.convection(5), np.ones(125)
    >>> M = LUPreconditioner(A, precision="half")
    >>> bool(1e-6 < np.abs(b - A @ M.solve(b)).max() < 0.1)
    True
    """

    is_complete = True
    _details = ""  # for the label, where the library chose them

    def __init__(
        self, A: MatrixLike, *, precision: Precision = "single", ordering: str = "minimum_degree"
    ) -> None:
        built_in = resolve(precision, "precision")
        check_choice(ordering, "ordering", (*_ORDERINGS, "nested_dissection", "least_fill"))
        if ordering == "nested_dissection":
            require_metis()
        A = as_matrix(A)
        format = built_in.for_data(A.is_complex)
        # The short formats cannot afford the growth that comes with diagonal pivots.
        if ordering == "nested_dissection" and format.digits >= SINGLE.digits:
            plan = plan_dissection(A)
            balanced = plan.balanced
            factors, _ = _follow(plan, format, pivot_more=False, workers=resolve_workers(None))
        else:
            balanced = balance(A, THRESHOLDS[format.name])
            if ordering == "least_fill":
                ordering, factors = _least_fill(balanced, format)
            else:
                factors = _factor(balanced, format, ordering)
        self._adopt(balanced, A.dtype, format, ordering, factors)

    def _adopt(
        self, balanced: Balanced, dtype: DType, format: Format, ordering: str, factors: AnyFactors
    ) -> None:
        self._factors, self._format, self.ordering = factors, format, ordering
        self._powers = [balanced.row_powers, balanced.column_powers]
        rows, columns = (np.ldexp(1.0, p) if len(p) else np.ones(1) for p in self._powers)
        dtype = data_format(dtype, format.dtype).dtype
        super().__init__(len(balanced.rows), dtype, format.for_data(False), (rows, columns), 1)

    @property
    def nnz(self) -> int:
        """The entries of L + U. The unit diagonal of L is not counted."""
        return self._factors.entries

    @property
    def label(self) -> str:
        return f"{self.built_in} LU{self._details}"

    @property
    def cost(self) -> int:
        return self.nnz

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release pickled these under other names.
        renamed = ("_row_scale", "_column_scale", "_built_in", "_ordering")
        state = {k[1:] if k in renamed else k: v for k, v in state.items()}
        if "_lift" in state:
            state["_factors"] = ColumnFactors(triangles=state["_factors"], lift=state.pop("_lift"))
        super().__setstate__(state)

    def solve(self, r: ArrayLike, *, trans: str = "N") -> Array:
        """Solve A·d = r, with both substitutions in the precision of the factors.

        Parameters
        ----------
        r : array of shape (n,) or (n, k)
            Of any dtype and size: it is scaled into the format's range, and then rounded.
        trans : {"N", "T", "H"}
            Solve with A itself, with its transpose, or with its conjugate transpose.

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
        check_choice(trans, "trans", ("N", "T", "H"))
        given, dtype = as_vectors(r, self.shape[0], "r")
        if trans == "H":
            return self.solve(given.conj().astype(dtype), trans="T").conj()
        solve = partial(self._solve, transpose=trans == "T")
        result = np.zeros(given.shape, data_format(self.dtype, dtype).dtype)
        columns = [(given, result)] if given.ndim == 1 else zip(given.T, result.T, strict=True)
        for b, d in columns:
            apart = b.dtype.kind == "c" and not self._format.is_complex
            with np.errstate(over="ignore", under="ignore", invalid="ignore"):
                d[:] = solve(b.real) + 1j * solve(b.imag) if apart else solve(b)
        if not np.isfinite(result).all():
            raise RangeError(f"The solution of A·d = r overflows {result.dtype}. Scale r down.")
        return result

    def _solve(self, r: Array, transpose: bool) -> Array:
        if not r.any():
            return r
        format = self._format
        rows, columns = self._powers[::-1] if transpose else self._powers
        size = int((np.frexp(np.abs(r))[1] + rows)[r != 0].max())
        # Half's range is so short that a large solution needs a smaller right-hand side.
        for power in (6, 0, -6) if format == HALF else (0,):
            b = (
                times_powers_of_two(r, rows + power - size)
                .astype(format.dtype)
                .view(format.carrier)
            )
            d = np.empty_like(b)
            self._factors.substitute(b, d, transpose, lifted=True)
            d = d.view(format.dtype).astype(DOUBLE.for_data(format.is_complex).dtype)
            if np.isfinite(d).all():
                return times_powers_of_two(d, columns + self._factors.lift + size - power)
        raise RangeError(
            f"The triangular solves overflow in {format}: A is too close to singular for it. "
            "Use a format of wider range, or apply the factors with M @ r."
        )

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        self._factors.substitute(x, y, transpose)

    def __repr__(self) -> str:
        n = self.shape[0]
        return (
            f"<{n}x{n} LUPreconditioner: {self.nnz} entries in {self._format}, "
            f"ordering={self.ordering!r}>"
        )


def lu_from_plan(
    plan: LUPlan, precision: Format, *, pivot_more: bool = False, workers: int | None = None
) -> LUPreconditioner:
    """Factor in single or double, without ordering again.

    The pivots stay on the diagonal while they are not tiny. With `pivot_more` they leave it
    sooner: the factors are more accurate, but may hold far more entries than planned.
    """
    format = precision.for_data(plan.dtype.kind == "c")
    factors, pivots = _follow(plan, format, pivot_more=pivot_more, workers=resolve_workers(workers))
    M = LUPreconditioner.__new__(LUPreconditioner)
    M._adopt(plan.balanced, plan.dtype, format, plan.ordering, factors)
    M._details = f" ({plan.ordering.replace('_', ' ')}, {pivots})"
    return M


def _follow(
    plan: LUPlan, format: Format, *, pivot_more: bool, workers: int
) -> tuple[AnyFactors, str]:
    """The factors of a plan, and in words where their pivots are."""
    balanced, analysis = plan.balanced, plan.analysis
    if analysis is None:
        return _factor(balanced, format, "colamd"), "partial pivoting"
    if pivot_more:
        factors = factor(balanced, analysis.order, format, threshold=_SAFER_THRESHOLD)
        return factors, "threshold pivoting"
    if plan.entries >= _PANELS_FROM:
        try:
            panels = factor_on_diagonal(balanced, analysis, format, workers)
        except MemoryError as error:
            raise out_of_memory(len(analysis.order), format) from error
        if panels is not None:
            return panels, "diagonal pivots"
    factors = factor(balanced, analysis.order, format, threshold=DIAGONAL_THRESHOLD)
    return factors, "diagonal pivots where safe"


def _least_fill(balanced: Balanced, format: Format) -> tuple[str, ColumnFactors]:
    """The sparsest factors. Rounding may break down in one order, and not in another."""
    best, fewest = None, math.inf
    for ordering in _ORDERINGS:
        try:
            factors = _factor(balanced, format, ordering)
        except (SingularError, RangeError) as error:
            failure = error
            continue
        if factors.entries < fewest:
            best, fewest = (ordering, factors), factors.entries
    if best is None:
        raise failure
    return best


def _factor(balanced: Balanced, format: Format, ordering: str) -> ColumnFactors:
    order = _order(balanced.B, format, ordering) if len(balanced.rows) else np.arange(0)
    if ordering == "colamd":
        return factor(balanced, order, format, threshold=1.0, columns="COLAMD")
    return factor(balanced, order, format, threshold=THRESHOLDS[format.name])


def _order(B: sp.csr_array, format: Format, ordering: str) -> Array:
    if ordering == "minimum_degree" and (plan := minimum_degree(B)):
        return plan.order
    if ordering == "nested_dissection":
        return nested_dissection(symmetric_graph(B))
    if ordering == "rcm":
        return reverse_cuthill_mckee(symmetric_graph(B), symmetric_mode=True).astype(np.intp)
    if ordering == "colamd" and format.digits < SINGLE.digits:
        # SciPy gives this order only together with factors.
        return np.argsort(superlu(B, DOUBLE, threshold=1.0, columns="COLAMD").perm_c)
    return np.arange(B.shape[0])
