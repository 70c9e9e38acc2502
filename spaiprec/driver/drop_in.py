"""`spsolve` and `factorized`, called as SciPy's are."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from spaiprec.driver.api import IterativeRefinement, Trans
from spaiprec.driver.routine import Routine
from spaiprec.inputs import MatrixLike, as_vectors, from_pydata, is_pydata
from spaiprec.precision import Array, DType
from spaiprec.refinement.request import Componentwise
from spaiprec.refinement.result import ConvergenceWarning, RefinementResult

_DENSE_ENTRIES = 2**22  # of a sparse b that are made dense at a time


class SolveError(np.linalg.LinAlgError, RuntimeError):
    """A solve that returns a plain array has failed.

    It is a ``RuntimeError`` too, since that is what SciPy's ``factorized`` raises.

    Attributes
    ----------
    result : RefinementResult
        The status, the message and the best iterate. For a sparse b, it covers only the nonzero
        columns that were being solved for.
    """

    def __init__(self, result: RefinementResult) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return self.result.message


class _Quiet(IterativeRefinement):
    """It raises where `solve` would warn, and spends nothing on a `condition` that nobody sees."""

    _is_drop_in = True
    _routines: Mapping[str, Routine | None] = MappingProxyType({})  # by `trans`

    def __init__(self, A: MatrixLike, **options: Any) -> None:
        if options.get("rtol") is None:
            options.setdefault("componentwise", Componentwise.WANTED)
        super().__init__(A, **options)

    def answer(self, b: ArrayLike, x0: ArrayLike | None = None, trans: Trans = "N") -> Array:
        is_plain = x0 is None and isinstance(trans, str)
        routine = self._routines.get(trans) if is_plain else None
        if routine and (x := routine.solve(b)) is not None:
            return x
        solved = self._solved(b, x0, trans, wants_results=False)
        if is_plain and self._is_kept:
            self._routines = {**self._routines, trans: Routine.of(solved, b)}
        request, results = solved.columns.call.request, solved.columns.results.values()
        if not all(result.converged for result in results):
            raise SolveError(solved.result())
        for result in results:
            if not request.is_met_in_every_row(result.componentwise_error):
                warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
                break
        return solved.x()

    def answer_dtype(self) -> DType:
        """For a real b that is no wider than A."""
        return self.answer(np.zeros((self.shape[0], 0), np.float32)).dtype


class _Once(_Quiet):
    _is_kept = False

    def __init__(self, columns: int, A: MatrixLike, **options: Any) -> None:
        self._columns = max(1, columns)
        super().__init__(A, **options)


class _Kept(_Quiet):
    _columns = 20  # an eigensolver or a time loop solves at least so often


def spsolve(
    A: MatrixLike,
    b: MatrixLike,
    permc_spec: str | None = None,
    use_umfpack: bool = True,
    **options: Any,
) -> MatrixLike:
    """Solve Ax = b to the last digit: a stand-in for ``scipy.sparse.linalg.spsolve``.

    Parameters
    ----------
    A : sparse matrix or array
    b : array or sparse matrix, of shape (n,) or (n, k)
    permc_spec, use_umfpack
        Ignored.
    **options
        Those of `ir_solve`, such as `rtol` and `null_space`. Unless `rtol` is given,
        `componentwise` is on, so the small entries of x are right too.

    Returns
    -------
    x : ndarray or sparse matrix
        Of shape (n,) if b has one column. Otherwise of the shape of b, and sparse if b is.

    Raises
    ------
    SolveError
        If the promise of `ir_solve` does not hold, as for a singular A.

    Warns
    -----
    ConvergenceWarning
        If x is right normwise, but the componentwise promise, which was not asked for by name, is
        out of reach: as when it needs an LU that does not fit.

    Examples
    --------
    >>> import numpy as np
    >>> from spaiprec import gallery, spsolve
    >>> A = gallery.convection(8)
    >>> np.allclose(spsolve(A, A @ np.ones(512)), 1)
    True
    """
    if is_pydata(b):
        x = spsolve(A, from_pydata(b, "b"), **options)
        return type(b).from_scipy_sparse(x) if sp.issparse(x) else x
    A, x0 = from_pydata(A, "A"), options.pop("x0", None)
    is_sparse = sp.issparse(b) and b.ndim == 2 and b.shape[1] != 1
    shape: tuple[int, ...] = getattr(A, "shape", ())
    columns = 1
    if len(shape) == 2 and shape[0] == shape[1]:  # fail before the set-up, not after it
        if not is_sparse:
            columns = as_vectors(b, shape[0], "b")[0][:1].size
        elif b.shape[0] != shape[0]:
            raise ValueError(f"b has shape {b.shape}, but A has shape {shape}.")
        else:
            columns = min(b.nnz, b.shape[1])
    refine = _Once(columns, A, **options)
    if not is_sparse:
        x = refine.answer(b, x0)
        return x.ravel() if x.shape[1:] == (1,) else x
    is_compressed = sp.issparse(A) and A.format in ("csr", "csc")
    return (type(A) if is_compressed else sp.csc_array)(_solve_sparse(refine, b, x0))


def _solve_sparse(refine: _Quiet, b: MatrixLike, x0: MatrixLike) -> sp.csc_array:
    """A few columns at a time, so that a sparse x needs no dense one."""
    b, n = sp.csc_array(b), b.shape[0]
    if not np.isfinite(b.data).all():
        entries = b.tocoo()
        place = np.argmin(np.isfinite(entries.data))
        where = f"row {entries.row[place]}, column {entries.col[place]}"
        raise ValueError(f"b has a NaN or an inf at {where}.")
    if x0 is not None:
        x0 = as_vectors(x0, n, "x0")[0]
        if x0.shape != b.shape:
            raise ValueError(f"x0 has shape {x0.shape}, but b has shape {b.shape}.")
    used = np.flatnonzero(np.diff(b.indptr))
    blocks = []
    for columns in np.array_split(used, n * len(used) // _DENSE_ENTRIES + 1):
        dense = b[:, columns].toarray(order="F")
        blocks.append(sp.csc_array(refine.answer(dense, None if x0 is None else x0[:, columns])))
    x = sp.hstack(blocks, format="csc")
    pointers = x.indptr[np.searchsorted(used, np.arange(b.shape[1] + 1))]
    return sp.csc_array((x.data, x.indices, pointers), shape=b.shape)


class Inverse(LinearOperator):
    """A⁻¹, as `factorized` returns it."""

    def __init__(self, refine: _Quiet) -> None:
        super().__init__(refine.answer_dtype(), refine.shape)
        self._refine = refine

    def solve(self, rhs: ArrayLike, trans: Trans = "N", *, x0: ArrayLike | None = None) -> Array:
        """A⁻¹b, A⁻ᵀb or A⁻ᴴb, in the shape of the right-hand side. `x0` is a guess at it."""
        return self._refine.answer(rhs, x0, trans)

    __call__ = solve

    def _matvec(self, b: Array) -> Array:
        return self._along(b, "N", _vector_axis(b, self.shape[0]))

    def _rmatvec(self, b: Array) -> Array:
        return self._along(b, "H", _vector_axis(b, self.shape[0]))

    def _matmat(self, b: Array) -> Array:
        return self._along(b, "N", -2)

    def _rmatmat(self, b: Array) -> Array:
        return self._along(b, "H", -2)

    def _along(self, b: Array, trans: Trans, axis: int) -> Array:
        """Solve for each vector that lies along this axis."""
        if b.ndim <= 2 and axis % b.ndim == 0:
            return self.solve(b, trans)
        b = np.moveaxis(np.asarray(b), axis, 0)
        x = self.solve(b.reshape(len(b), math.prod(b.shape[1:])), trans)
        return np.moveaxis(x.reshape(b.shape), 0, axis)


def _vector_axis(b: Array, n: int) -> int:
    """SciPy passes one vector, perhaps as a column. From 1.18 it passes batches by rows too."""
    return 0 if b.shape == (n, 1) else -1


def factorized(A: MatrixLike, **options: Any) -> Inverse:
    """Set up once for many solves: a stand-in for ``scipy.sparse.linalg.factorized``.

    Parameters
    ----------
    A : sparse matrix or array
        It is copied.
    **options
        Those of `IterativeRefinement`. As in `spsolve`, `componentwise` is on by default.

    Returns
    -------
    LinearOperator
        A⁻¹. Call it as ``inverse(b)``, ``inverse(b, trans="T")`` or ``inverse(b, x0=guess)``, or
        use ``inverse @ b`` and ``inverse.H``. Each solve keeps the promise of `spsolve`, or raises
        `SolveError`. It counts its solves, and sets up a stronger method once that would have paid.

    Examples
    --------
    >>> import numpy as np
    >>> from spaiprec import factorized, gallery
    >>> A, x = gallery.convection(8), np.arange(512.0)
    >>> inverse = factorized(A)
    >>> np.allclose(inverse(A @ x), x), np.allclose(inverse.T @ (A.T @ x), x)
    (True, True)
    """
    shape: tuple[int, ...] = getattr(A, "shape", ())
    if len(shape) == 2 and shape[0] != shape[1]:
        raise ValueError(f"factorized can only factor square matrices, but A has shape {shape}.")
    return Inverse(_Kept(A, **options))
