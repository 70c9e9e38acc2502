"""`splu`: the direct solver by itself, with SciPy's interface."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from spaiprec._runtime.threads import resolve_workers
from spaiprec.driver.drop_in import SolveError
from spaiprec.inputs import MatrixLike, as_matrix, as_vectors, check_choice
from spaiprec.operators.singular import SingularError
from spaiprec.operators.symmetry import is_hermitian
from spaiprec.precision import DOUBLE, Array, RangeError
from spaiprec.preconditioners.lu import explicit, inertia
from spaiprec.preconditioners.lu.analysis import Analysis, Form, analysed
from spaiprec.preconditioners.lu.front_factors import FrontFactors
from spaiprec.preconditioners.lu.ordering import inverse_order
from spaiprec.preconditioners.lu.stable import StableSolver, UnstableError
from spaiprec.preconditioners.lu.symmetry import Symmetry
from spaiprec.progress import reports_progress
from spaiprec.refinement.result import RefinementResult, Status


def splu(
    A: MatrixLike,
    permc_spec: str | None = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: dict[str, Any] | None = None,
    *,
    workers: int | None = None,
    progress: bool = False,
) -> Factorization:
    """Factor a square matrix, in its own precision. A drop-in for SciPy's ``splu``.

    A symmetric or Hermitian matrix is recognised, and factored as L·D·Lᴴ in half the time and
    memory. Each solve is backward stable: ``‖b − Ax‖∞`` is a small multiple of ``u·‖A‖∞‖x‖∞``.
    Nothing is promised of the error in x, so A may be nearly singular, as in shift-invert.

    Parameters
    ----------
    A : sparse or dense matrix
        Square and finite, in any sparse format. It is copied.
    permc_spec, diag_pivot_thresh, relax, panel_size, options
        SciPy's hints to SuperLU. They are ignored.
    workers : int, optional
        The number of threads. It does not change the results.
    progress : bool
        Show a progress bar. Needs tqdm.

    Returns
    -------
    Factorization

    Raises
    ------
    SolveError
        If A is singular by its pattern, or elimination leaves a row or a column of zeros.
    MemoryError
        If the factors would not fit, before they are allocated.

    Examples
    --------
    >>> import numpy as np
    >>> from spaiprec import gallery, splu
    >>> A = gallery.poisson(10)
    >>> lu = splu(A)
    >>> np.allclose(A @ lu.solve(np.ones(1000)), 1)
    True
    >>> lu.inertia()
    (1000, 0, 0)
    """
    return Factorization(A, workers=workers, progress=progress)


class Factorization(LinearOperator):
    """What `splu` returns: a ``LinearOperator`` for A⁻¹, which can be pickled.

    Attributes
    ----------
    L, U : csc_array
        Triangular factors with ``Pr·A·Pc = L·U``, where L has a unit diagonal. They are formed when
        first asked for, which can take a second factorisation.
    perm_r, perm_c : ndarray
        Row i of A is row ``perm_r[i]`` of L·U, and column j is column ``perm_c[j]``.
    nnz : int
        The entries of both triangular factors, as they are solved with.
    """

    @reports_progress
    def __init__(
        self, A: MatrixLike, *, workers: int | None = None, progress: bool = False
    ) -> None:
        self._workers, self._threads = workers, resolve_workers(workers)
        matrix = as_matrix(A, "A", self._threads, copy=True)
        with _as_solve_errors():
            self._adopt(StableSolver(analysed(matrix, self._threads), self._threads, progress))

    def _adopt(self, solver: StableSolver) -> None:
        self._solver = solver
        for name in "_plain", "_triangles", "_hermitian", "_log_determinant":
            self.__dict__.pop(name, None)
        super().__init__(solver.analysis.A.dtype, solver.analysis.A.shape)

    @reports_progress
    def update(self, A_new: MatrixLike, *, progress: bool = False) -> None:
        """Factor a new matrix of the same shape, in place.

        The ordering and the analysis are kept as long as the entries of `A_new` fit in the pattern
        of the factors. If this fails, nothing has changed.

        Examples
        --------
        >>> from spaiprec import splu
        >>> lu = splu([[2.0, 1.0], [1.0, 2.0]])
        >>> lu.update([[4.0, 0.0], [0.0, 2.0]])
        >>> lu.solve([1, 1])
        array([0.25, 0.5 ])
        """
        threads = self._threads
        A = as_matrix(A_new, "A_new", threads, copy=True)
        if A.shape != self.shape:
            raise ValueError(
                f"A_new has shape {A.shape}, but the factors have shape {self.shape}. "
                "Call splu again."
            )
        with _as_solve_errors():
            self._adopt(StableSolver(self._solver.analysis.updated(A, threads), threads, progress))

    def solve(self, rhs: ArrayLike, trans: str = "N") -> Array:
        """Solve A·x = rhs, for a vector or for each column of a matrix.

        Parameters
        ----------
        rhs : array of shape (n,) or (n, k)
            Real if A is, as SciPy demands. Columns are much cheaper together than one by one.
        trans : {"N", "T", "H"}
            Solve with A itself, with its transpose, or with its conjugate transpose.

        Returns
        -------
        x : ndarray
            Of A's dtype.

        Examples
        --------
        >>> from spaiprec import splu
        >>> splu([[2.0, 1.0], [0.0, 4.0]]).solve([2, 5], "T")
        array([1., 1.])
        """
        if trans != "N":
            check_choice(
                trans.upper() if isinstance(trans, str) else trans, "trans", ("N", "T", "H")
            )
        if self.dtype.kind != "c" and np.iscomplexobj(rhs):
            raise TypeError("rhs is complex, but A is real. Use lu @ rhs, or factor a complex A.")
        return self._solve(self._in_double(rhs), trans.upper())

    def _in_double(self, rhs: Any) -> Array:
        """The usual array is not searched for a NaN, since that would show in the solution."""
        is_usual = type(rhs) is np.ndarray and rhs.dtype.char in "dD" and rhs.dtype.isnative
        if is_usual and rhs.ndim in (1, 2) and len(rhs) == self.shape[0]:
            return rhs
        return as_vectors(rhs, self.shape[0], "rhs")[0]

    def _solve(self, b: Array, trans: str) -> Array:
        is_adjoint = trans == "H" and self.dtype.kind == "c"
        try:
            x = self._solver.solve(b.conj() if is_adjoint else b, trans != "N", self._threads)
        except RangeError as error:
            as_vectors(b, self.shape[0], "rhs")
            raise _failure(Status.OVERFLOW, error) from error
        except SingularError as error:
            raise _failure(Status.SINGULAR, error) from error
        except UnstableError as error:
            raise _failure(Status.STALLED, error) from error
        return x.conj() if is_adjoint else x

    def _times_vectors(self, v: Any, trans: str) -> Array:
        v, n = np.asarray(v), self.shape[0]
        # Recent SciPy passes a batch of vectors along the last axis.
        columns = v.reshape(n) if v.size == n else v.reshape(-1, n).T
        return self._solve(self._in_double(columns), trans).T.reshape(v.shape)

    def _times_columns(self, V: Any, trans: str) -> Array:
        V = np.moveaxis(V.toarray() if sp.issparse(V) else np.asarray(V), -2, 0)
        columns = V.reshape(len(V), math.prod(V.shape[1:]))
        return np.moveaxis(self._solve(self._in_double(columns), trans).reshape(V.shape), 0, -2)

    def _matvec(self, v: Any) -> Array:
        return self._times_vectors(v, "N")

    def _rmatvec(self, v: Any) -> Array:
        return self._times_vectors(v, "H")

    def _matmat(self, V: Any) -> Array:
        return self._times_columns(V, "N")

    def _rmatmat(self, V: Any) -> Array:
        return self._times_columns(V, "H")

    def slogdet(self) -> tuple[Any, Any]:
        """The sign of the determinant and the logarithm of its absolute value, as NumPy's.

        Examples
        --------
        >>> from spaiprec import splu
        >>> sign, logabsdet = splu([[0.0, 2.0], [3.0, 1.0]]).slogdet()
        >>> float(sign), round(float(logabsdet), 4)
        (-1.0, 1.7918)
        """
        sign, logarithm = self._log_determinant
        return self.dtype.type(sign), np.finfo(self.dtype).dtype.type(logarithm)

    def inertia(self) -> tuple[int, int, int]:
        """The numbers of positive, negative and zero eigenvalues of a Hermitian A.

        They are those of D in L·D·Lᴴ. If A is nearly singular, it is scaled to entries of about one
        and factored again with small shifts. An eigenvalue below 8·u·‖A‖∞ then counts as zero.

        Raises
        ------
        ValueError
            If A is not Hermitian, up to rounding.

        Examples
        --------
        >>> from spaiprec import splu
        >>> splu([[0.0, 2.0], [2.0, 0.0]]).inertia()
        (1, 1, 0)
        """
        if inertia.is_far_from_singular(self._hermitian, self._threads):
            counts = inertia.signs_of_pivots(self._hermitian)
        else:
            with _as_solve_errors():
                counts = inertia.inertia_by_shifts(self._hermitian_analysis(), self._threads)
        return counts.positive, counts.negative, counts.zero

    def cholesky(self) -> tuple[sp.csc_array, Array]:
        """A lower triangular L and an order with ``L·Lᴴ = A[order][:, order]``.

        Raises
        ------
        ValueError
            If A is not Hermitian, up to rounding.
        numpy.linalg.LinAlgError
            If A is not positive definite.

        Examples
        --------
        >>> from spaiprec import gallery, splu
        >>> A = gallery.poisson(4)
        >>> L, order = splu(A).cholesky()
        >>> bool(abs(L @ L.T - A[order][:, order]).max() < 1e-12)
        True
        """
        values = explicit.Pivots(self._hermitian).eigenvalues()
        if wrong := int((values <= 0).sum()):
            raise np.linalg.LinAlgError(
                f"A has no Cholesky factor, since it is not positive definite: {wrong} of its "
                f"{len(values)} eigenvalues are not positive."
            )
        return explicit.cholesky_factor(self._hermitian), inverse_order(self._hermitian.steps[0])

    @cached_property
    def _log_determinant(self) -> tuple[complex, float]:
        with _as_solve_errors():
            return explicit.log_determinant(self._solver.accurate_factors(self._threads))

    @cached_property
    def _hermitian(self) -> FrontFactors:
        """The factors L·D·Lᴴ. A matrix that was factored in another way gets them now."""
        analysis = self._solver.analysis
        if analysis.symmetry is Symmetry.HERMITIAN and analysis.blocks.inner is analysis.A:
            return self._solver.factors
        with _as_solve_errors():
            return StableSolver(self._hermitian_analysis(), self._threads).factors

    def _hermitian_analysis(self) -> Analysis:
        analysis = self._solver.analysis
        if not is_hermitian(analysis.A, self._threads):
            raise ValueError(
                "A is not Hermitian, so it has neither an inertia nor a Cholesky factor. "
                "If it should be, factor (A + A.conj().T) / 2."
            )
        A = analysis.A.tocsr()
        mean = as_matrix((A / 2 + A.conj().T / 2).astype(self.dtype))
        return analysed(mean, self._threads, form=Form.SYMMETRIC)

    @cached_property
    def _plain(self) -> FrontFactors:
        """Factors that are two triangles: without blocks outside them, and without 2×2 pivots."""
        T = self._solver.factors.triangles
        if T.stage_count <= 1 and not T.below.any() and self._solver.is_stable:
            return self._solver.factors
        analysis = analysed(self._solver.analysis.A, self._threads, form=Form.TRIANGLES)
        with _as_solve_errors():
            equilibrated = analysis.equilibrated(self._threads)
            return StableSolver(equilibrated, self._threads, careful=True).factors

    @cached_property
    def _triangles(self) -> tuple[sp.csc_array, sp.csc_array]:
        return explicit.triangular_factors(self._plain)

    @property
    def L(self) -> sp.csc_array:
        return self._triangles[0]

    @property
    def U(self) -> sp.csc_array:
        return self._triangles[1]

    @property
    def perm_r(self) -> Array:
        return self._plain.steps[0].copy()

    @property
    def perm_c(self) -> Array:
        return self._plain.steps[1].copy()

    @property
    def nnz(self) -> int:
        return self._solver.factors.entries + self.shape[0]

    def __getstate__(self) -> dict[str, Any]:
        return {"_solver": self._solver, "_workers": self._workers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._workers, self._threads = state["_workers"], resolve_workers(state["_workers"])
        self._adopt(state["_solver"])

    def __repr__(self) -> str:
        n, analysis = self.shape[0], self._solver.analysis
        return f"<{n}x{n} Factorization of {self.dtype}: {self.nnz} entries, {analysis.ordering}>"


@contextmanager
def _as_solve_errors() -> Iterator[None]:
    try:
        yield
    except SingularError as error:
        raise _failure(Status.SINGULAR, error) from error
    except RangeError as error:
        raise _failure(Status.OVERFLOW, error) from error


def _failure(status: Status, cause: Exception) -> SolveError:
    result = RefinementResult(
        x=np.empty(0, DOUBLE.dtype),
        status=status,
        message=str(cause),
        history=[],
        stages=["LU"],
        backward_error=math.inf,
        forward_error=math.inf,
    )
    return SolveError(result)
