"""A⁻¹ for the condition numbers: by a dense LU, a sparse LU, or iteration, as its size allows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import get_lapack_funcs, lu_solve
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, splu

from spaiprec import vectors
from spaiprec.inputs import Matrix, as_matrix
from spaiprec.operators import residual
from spaiprec.precision import DOUBLE, QUAD, Array
from spaiprec.preconditioners.matching import match
from spaiprec.preconditioners.rows import dense_from
from spaiprec.preconditioners.spai import SPAIPreconditioner
from spaiprec.solvers.gmres import gmres

# solve(b, adjoint) gives A⁻¹b or A⁻ᴴb.
Solve: TypeAlias = Callable[[Array, bool], Array]

_LOG_RANGE = 500  # keeps a scale, and a product of two, inside the range of double
_LU_WORK = 3e10  # operations of an envelope LU, past which no sparse LU is tried
_RTOL = 1e-6  # far below the share, 1/√n, that a random vector has of a null space
_RESTART, _CYCLES = 60, 50


class Singular(Exception):
    """The matrix has no inverse. The message says how that is known."""


class Inverse:
    """The inverse of a matrix whose entries are at most of order one.

    `solve_error` is the relative error that one solve was seen to have.
    """

    def __init__(self, A: Matrix, dense: bool) -> None:
        self.shape, self.dtype = A.shape, A.csr.data.dtype
        self._rows, self._columns = _balancing(A)
        B = as_matrix(sp.diags_array(self._rows) @ A.tocsr() @ sp.diags_array(self._columns))
        if dense or envelope_work(B) <= _LU_WORK:
            self._solve = _dense_lu(B) if dense else _sparse_lu(B)
            self.solve_error = _solve_error(B, self._solve)
        else:
            self._solve = _iteration(B)
            self.solve_error = np.nan
        if self.solve_error > 0.25:
            raise Singular("it is singular to double precision, even after scaling")

    def solve(self, b: Array, adjoint: bool = False) -> Array:
        before, after = (self._rows, self._columns)[:: -1 if adjoint else 1]
        return after * self._solve((before * b).astype(self.dtype), adjoint)

    @cached_property
    def magnitudes(self) -> Array:
        """|A⁻¹|, dense."""
        return self._columns[:, None] * np.abs(self._solve(np.diag(self._rows), False))


def _balancing(A: Matrix) -> tuple[Array, Array]:
    """Powers of two for the rows and the columns, so that bad scaling costs no accuracy."""
    if line := A.empty_line():
        raise Singular(f"{line} is empty")
    matching = match(A)
    if matching is None:
        raise Singular("its pattern is singular, whatever the values")
    for lines, B in ("row", A.tocsr()), ("column", A.tocsr().T):
        if (np.abs(B.sum(axis=1)) <= DOUBLE.unit_roundoff * abs(B).sum(axis=1)).all():
            raise Singular(f"every {lines} sums to zero")
    logs = matching.log_row_scale, matching.log_column_scale
    rows, columns = (np.exp2(np.rint(log).clip(-_LOG_RANGE, _LOG_RANGE)) for log in logs)
    return rows, columns


def envelope_work(A: Matrix) -> float:
    """The operations of an LU within the envelope of the RCM order, with dense rows last.

    It takes O(nnz) to find, and a fill-reducing order does about as well or much better.
    """
    n, graph = A.shape[0], abs(A.tocsr())
    graph = sp.csr_array(graph + graph.T + sp.eye_array(n))
    sparse = np.flatnonzero(np.diff(graph.indptr) <= dense_from(A.csr))
    if len(sparse) == 0:
        return float(n) ** 3
    graph = graph[sparse][:, sparse]
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    graph = graph[order][:, order]
    widths = np.arange(len(sparse)) - np.minimum.reduceat(graph.indices, graph.indptr[:-1])
    border = float(n - len(sparse))
    return float(((widths + border) ** 2).sum()) + border**3


def _dense_lu(A: Matrix) -> Solve:
    # lu_factor would report a zero pivot only by a warning.
    lu, pivots, info = get_lapack_funcs("getrf", (A.csr.data,))(A.tocsr().toarray())
    if info:
        raise Singular("elimination met a zero pivot")
    return lambda b, adjoint: lu_solve((lu, pivots), b, 2 * adjoint, check_finite=False)


def _sparse_lu(A: Matrix) -> Solve:
    try:
        factors = splu(A.tocsr().tocsc())
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        raise Singular("elimination met a zero pivot") from error
    return lambda b, adjoint: factors.solve(b, "H" if adjoint else "N")


def _solve_error(A: Matrix, solve: Solve) -> float:
    """The relative size of one refinement step. For a singular matrix it is about one."""
    b = np.random.default_rng(0).standard_normal(A.shape[0]).astype(A.csr.data.dtype)
    x = solve(b, False)
    error = vectors.largest(solve(residual(A.csr, x, b, QUAD, 1), False)) / vectors.largest(x)
    return error if np.isfinite(error) else np.inf


def _iteration(A: Matrix) -> Solve:
    M = SPAIPreconditioner(A)
    systems = (A, M), (as_matrix(A.tocsr().conj().T), M.H)
    return lambda b, adjoint: iterate(*systems[adjoint], b)


def iterate(A: Any, M: Any, b: Array) -> Array:
    x, info = gmres(A, b, M=M, rtol=_RTOL, restart=_RESTART, maxiter=_CYCLES)
    if info:
        raise LinAlgError("GMRES did not converge.")
    return x


def operator_solve(A: LinearOperator) -> Solve:
    return lambda b, adjoint: partial(iterate, A.H if adjoint else A, None)(b)
