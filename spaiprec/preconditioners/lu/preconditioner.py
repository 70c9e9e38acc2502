"""A sparse LU in any precision: the baseline that an approximate inverse is compared with."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spaiprec._runtime.threads import resolve_workers
from spaiprec.inputs import Matrix, MatrixLike, as_matrix, as_vectors, check_choice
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
    format_of,
    resolve,
)
from spaiprec.preconditioners.lu import by_columns
from spaiprec.preconditioners.lu.analysis import Analysis, analysed
from spaiprec.preconditioners.lu.balancing import times_powers_of_two
from spaiprec.preconditioners.lu.factors import ColumnFactors
from spaiprec.preconditioners.lu.front_factors import FrontFactors
from spaiprec.preconditioners.lu.multifrontal import (
    factor,
    factor_for_refinement,
    factor_in_given_units,
)
from spaiprec.preconditioners.lu.supernodal import PanelFactors
from spaiprec.preconditioners.reuse import Updatable
from spaiprec.progress import reports_progress

_MULTIFRONTAL = ("auto", "minimum_degree", "nested_dissection")
_ORDERINGS = (*_MULTIFRONTAL, "colamd", "rcm", "natural", "least_fill")


class LUPreconditioner(Updatable):
    """The inverse of A through sparse LU factors, computed and stored in low precision.

    In single and double these are the factors of `splu`, made and applied on all cores. In half and
    bfloat16 a sparse elimination rounds every operation to that format. A is first scaled by powers
    of two, and if its diagonal is weak, its rows are permuted to put large entries there.

    ``M @ v`` widens the factors and works in the precision of `v`, so ``ir_solve(A, b, M=M)`` is
    LU-GMRES-IR. `solve` works in the factors' precision, so ``ir_solve(A, b, solver=M)`` is
    standard iterative refinement.

    Parameters
    ----------
    A : sparse or dense matrix
        Square and finite.
    precision : str or dtype
        u_f: "half", "bfloat16", "single" or "double".
    ordering : str
        The order of elimination. "auto" takes "minimum_degree" or "nested_dissection", whichever
        is quicker from here to the factors. "colamd" orders the columns and pivots on the largest
        entry; "rcm" and "natural" prefer the diagonal. "least_fill" factors with these three and
        with minimum degree, and keeps the fewest entries. In single and double, these last four
        choices are factored by SuperLU, on one core.
    workers : int, optional
        The number of threads. It does not change the results.
    progress : bool
        Show a progress bar, unless the factors are made column by column. Needs tqdm.

    Raises
    ------
    numpy.linalg.LinAlgError
        If A is singular by its pattern, or a pivot is exactly zero in `precision`.
    OverflowError
        If the factors do not fit the range of `precision`.
    MemoryError
        If the factors do not fit in memory.

    Notes
    -----
    `update` factors anew. It keeps the analysis while the new entries fit in the factors' pattern.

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
    _factors: FrontFactors | ColumnFactors
    # Older pickles lack these.
    _details = ""  # for the label
    _asked_ordering = "auto"
    _analysis: Analysis | None = None

    @reports_progress
    def __init__(
        self,
        A: MatrixLike,
        *,
        precision: Precision = "single",
        ordering: str = "auto",
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        self.built_in, self._workers = resolve(precision, "precision"), workers
        self._asked_ordering = check_choice(ordering, "ordering", _ORDERINGS)
        self._refit(as_matrix(A, "A", resolve_workers(workers)), progress)

    def _refit(self, A: Matrix, progress: bool) -> None:
        format, threads = self.built_in.for_data(A.is_complex), resolve_workers(self._workers)
        if self._asked_ordering in _MULTIFRONTAL and format.digits >= SINGLE.digits:
            if self._analysis is None:
                analysis = analysed(A, threads, self._asked_ordering)
            else:
                analysis = self._analysis.updated(A, threads)
            factors = factor_in_given_units(analysis, format, workers=threads, progress=progress)
            self._adopt_fronts(analysis, factors)
        else:
            balanced, self.ordering, self._factors = by_columns.factor_in_order(
                A, format, self._asked_ordering
            )
            self._powers = [balanced.row_powers, balanced.column_powers]
            self._adopt(A.dtype, format, *(np.ldexp(1.0, powers) for powers in self._powers))
        self._details = ""

    def _adopt_fronts(self, analysis: Analysis, factors: FrontFactors) -> None:
        self._factors, self._analysis, self.ordering = factors, analysis, analysis.ordering
        self._adopt(analysis.A.dtype, factors.format, *factors.scales)

    def _adopt(self, dtype: DType, format: Format, rows: Array, columns: Array) -> None:
        self._format, dtype = format, data_format(dtype, format.dtype).dtype
        scales = (rows, columns) if len(rows) else (np.ones(1), np.ones(1))
        super().__init__(len(rows), dtype, format.for_data(False), scales, self._workers)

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

    @property
    def nbytes(self) -> int:
        """The memory that the factors take."""
        return self._factors.nbytes

    def __getstate__(self) -> dict[str, Any]:
        """Without the analysis, which holds A."""
        return super().__getstate__() | {"_analysis": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release pickled these under other names.
        renamed = ("_row_scale", "_column_scale", "_built_in", "_ordering")
        state = {k[1:] if k in renamed else k: v for k, v in state.items()}
        if "_lift" in state:
            state["_factors"] = ColumnFactors(triangles=state["_factors"], lift=state.pop("_lift"))
        if isinstance(state["_factors"], PanelFactors):
            state["_factors"] = state["_factors"].by_columns()
        super().__setstate__({"_asked_ordering": state["ordering"]} | state)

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
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            result = self.substitute(given, trans).astype(
                data_format(self.dtype, dtype).dtype, copy=False
            )
        if not np.isfinite(result).all():
            raise RangeError(f"The solution of A·d = r overflows {result.dtype}. Scale r down.")
        return result

    def substitute(self, B: Array, trans: str = "N", workers: int | None = None) -> Array:
        """As `solve`, but with no checks, and with B and the result in double."""
        if trans == "H":
            return self.substitute(B.conj(), "T", workers).conj()
        if isinstance(self._factors, FrontFactors):
            return self._factors.solve(B, trans == "T", workers or self._threads)
        solve = partial(self._solve_by_columns, self._factors, transpose=trans == "T")
        result = np.zeros(B.shape, np.result_type(B.dtype, self.dtype))
        for b, d in [(B, result)] if B.ndim == 1 else zip(B.T, result.T, strict=True):
            apart = b.dtype.kind == "c" and not self._format.is_complex
            with np.errstate(over="ignore", under="ignore", invalid="ignore"):
                d[:] = solve(b.real) + 1j * solve(b.imag) if apart else solve(b)
        return result

    def _solve_by_columns(self, factors: ColumnFactors, r: Array, transpose: bool) -> Array:
        if not r.any():
            return r
        format = self._format
        rows, columns = self._powers[::-1] if transpose else self._powers
        size = int((np.frexp(np.abs(r))[1] + rows)[r != 0].max())
        # Half's range is so short that a large solution needs a smaller right-hand side.
        for power in (6, 0, -6) if format == HALF else (0,):
            scaled = times_powers_of_two(r, rows + power - size)
            b = scaled.astype(format.dtype).view(format.carrier)
            d = np.empty_like(b)
            factors.substitute(b, d, transpose, lifted=True)
            d = d.view(format.dtype).astype(DOUBLE.for_data(format.is_complex).dtype)
            if np.isfinite(d).all():
                return times_powers_of_two(d, columns + factors.lift + size - power)
        raise RangeError(
            f"The triangular solves overflow in {format}: A is too close to singular for it. "
            "Use a format of wider range, or apply the factors with M @ r."
        )

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        if isinstance(self._factors, FrontFactors):
            self._factors.substitute(x, y, transpose, workers)
        else:
            self._factors.substitute(x, y, transpose)

    def _apply_block(self, V: Array, transpose: bool) -> Array:
        if not isinstance(self._factors, FrontFactors):
            return super()._apply_block(V, transpose)
        format = format_of(V)
        wide = V.astype(DOUBLE.for_data(format.is_complex).dtype, copy=False)
        return self._factors.solve(wide, transpose, self._threads, format)

    def __repr__(self) -> str:
        n = self.shape[0]
        return (
            f"<{n}x{n} LUPreconditioner: {self.nnz} entries in {self._format}, "
            f"ordering={self.ordering!r}>"
        )


def lu_from_analysis(
    analysis: Analysis,
    precision: Format,
    *,
    careful: bool = False,
    bears_growth: bool = False,
    workers: int | None = None,
    progress: bool = False,
    max_memory: float | None = None,
) -> LUPreconditioner:
    """Factor in single or double, without ordering again.

    With `careful` the pivots are larger: the factors are more accurate, but may hold far more
    entries than the analysis counted. With `bears_growth`, factors that have grown are kept as long
    as they give any digit, for a caller that has a cheaper remedy than careful pivots.
    """
    threads = resolve_workers(workers)
    factored = partial(
        factor,
        precision=precision,
        workers=threads,
        careful=careful,
        progress=progress,
        max_memory=max_memory,
    )
    if bears_growth:
        factored = partial(factored, most_loss=1.0)
    if careful:
        analysis, factors = factor_for_refinement(analysis, factored, threads)
    else:
        factors = factored(analysis)
    M = LUPreconditioner.__new__(LUPreconditioner)
    M._workers, M._asked_ordering = workers, analysis.asked_ordering
    M._adopt_fronts(analysis, factors)
    M._details = ", careful pivots" if careful else ""
    return M
