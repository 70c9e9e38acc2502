"""A⁻¹ for the condition numbers: by a dense LU, a sparse LU, or iteration, as its size allows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import get_lapack_funcs, lu_solve

from spaiprec._runtime.threads import resolve_workers
from spaiprec.driver.api import IterativeRefinement
from spaiprec.inputs import Matrix, as_matrix
from spaiprec.operators import vectors
from spaiprec.operators.matching import match
from spaiprec.operators.singular import SingularError
from spaiprec.operators.sparse import true_residual
from spaiprec.precision import DOUBLE, QUAD, Array
from spaiprec.preconditioners.lu.analysis import Analysis, analyse
from spaiprec.preconditioners.lu.preconditioner import lu_from_analysis
from spaiprec.refinement.problem import infinity_norm
from spaiprec.refinement.result import Status

# solve(b, adjoint) gives A⁻¹b or A⁻ᴴb.
Solve: TypeAlias = Callable[[Array, bool], Array]

_LOG_RANGE = 1000  # keeps a scale inside the range of double
_LU_ENTRIES, _LU_OPERATIONS = 5e7, 2e10  # of a sparse LU that takes some seconds
_RTOL = 1e-6  # far below the share, 1/√n, that a vector has of a typical singular direction
_NULL_STEPS = 5  # enough to go from _RTOL to the roundoff
_TO_ROUNDING = "double precision cannot tell it from a singular matrix, even after scaling"


class Singular(Exception):
    """The matrix has no inverse. The message says how that is known."""


class Inverse:
    """The inverse of a matrix whose entries are at most of order one.

    `solve_error` is the relative error that one solve was seen to have, or NaN if unknown.
    """

    def __init__(self, A: Matrix, dense: bool) -> None:
        self.shape, self.dtype = A.shape, A.csr.data.dtype
        self._rows, self._columns = _balancing(A)
        B = as_matrix(sp.diags_array(self._rows) @ A.tocsr() @ sp.diags_array(self._columns))
        analysis = None if dense else _cheap_analysis(B)
        if dense or analysis:
            self._solve = _sparse_lu(analysis) if analysis else _dense_lu(B)
            self.solve_error = _solve_error(B, self._solve)
        else:
            self._solve = iteration(B, B.tocsr().conj().T)
            self.solve_error = np.nan
        if self.solve_error > 0.25:
            raise Singular(_TO_ROUNDING)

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
            raise Singular(f"every {lines} sums to zero, but for rounding")
    logs = matching.log_row_scale, matching.log_column_scale
    rows, columns = (np.exp2(np.rint(log).clip(-_LOG_RANGE, _LOG_RANGE)) for log in logs)
    return rows, columns


def _cheap_analysis(A: Matrix) -> Analysis | None:
    analysis = analyse(A, workers=resolve_workers(None), most_entries=_LU_ENTRIES)
    return analysis if analysis and analysis.operations <= _LU_OPERATIONS else None


def _dense_lu(A: Matrix) -> Solve:
    # lu_factor would report a zero pivot only by a warning.
    lu, pivots, info = get_lapack_funcs("getrf", (A.csr.data,))(A.tocsr().toarray())
    if info:
        raise Singular("elimination met a zero pivot")
    return lambda b, adjoint: lu_solve((lu, pivots), b, 2 * adjoint, check_finite=False)


def _sparse_lu(analysis: Analysis) -> Solve:
    try:
        M = lu_from_analysis(analysis, DOUBLE, careful=True)
    except SingularError as error:
        raise Singular("elimination met a zero pivot") from error
    return lambda b, adjoint: M.rmatvec(b) if adjoint else M.matvec(b)


def _solve_error(A: Matrix, solve: Solve) -> float:
    """The relative size of one refinement step. For a singular matrix it is about one."""
    b = _random(A.shape[0]).astype(A.csr.data.dtype)
    x = solve(b, False)
    error = vectors.largest(solve(true_residual(A, x, b, QUAD, 1), False)) / vectors.largest(x)
    return error if np.isfinite(error) else np.inf


def iteration(A: Any, adjoint: Any) -> Solve:
    """The automatic strategy for A and for its adjoint, which are matrices or operators."""
    solvers = [IterativeRefinement(B, rtol=_RTOL) for B in (A, adjoint)]

    def solve(b: Array, adjoint: bool) -> Array:
        result = solvers[adjoint]._solve(b, None)
        if result.status is Status.SINGULAR:
            raise Singular(_TO_ROUNDING)
        # Where rounding x keeps the residual above rtol, a backward stable x is all there is.
        if not (result.converged or result.backward_error < 100 * DOUBLE.unit_roundoff):
            raise LinAlgError(
                "No condition number can be estimated: the matrix is too large to factorise, and "
                f"the iterative solver ended as {result.status.name}. It may be singular. "
                "Analyse a coarser version of the problem, or see what ir_solve reports."
            )
        return result.x

    _look_for_null_vector(A, solve)
    return solve


def _look_for_null_vector(A: Any, solve: Solve) -> None:
    """Strip from a random vector all that solves can recover, and see if A annihilates the rest.

    These systems are consistent, so a singular A does not make the solver fail slowly.
    """
    w = _random(A.shape[0]).astype(np.result_type(A.dtype, float))
    format, norm = QUAD if isinstance(A, Matrix) else DOUBLE, infinity_norm(A)
    for _ in range(_NULL_STEPS):
        r = true_residual(A, w, np.zeros_like(w), format, 1)
        if vectors.largest(r) <= 16 * DOUBLE.unit_roundoff * norm * vectors.largest(w):
            raise Singular(_TO_ROUNDING)
        w = w + solve(r, False)
        if vectors.norm(w) < 1e-3:  # its share of a null space would be about 1
            return


def _random(n: int) -> Array:
    return np.random.default_rng(0).standard_normal(n)
