"""The condition numbers that the bounds are stated in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from spaiprec.analysis.estimators import magnitude_norm, weighted_norm
from spaiprec.analysis.inverse import Inverse, Singular, iteration
from spaiprec.inputs import Matrix, as_matrix, as_preconditioner, as_vector, check_choice
from spaiprec.operators import vectors
from spaiprec.precision import Array

_EXACT_UP_TO = 2500  # the order of a dense inverse that takes about a second
_EXACT_WITHIN = 1e-3  # an inverse with a larger error gives only an estimate


@dataclass(frozen=True)
class ConditionNumber:
    """A condition number, and how it was found. ``float()`` gives its value.

    Attributes
    ----------
    value : float
        It is ``inf`` for a matrix that is singular, or that double precision cannot tell from one.
    exact : bool
        True if it comes from the whole inverse, and False if it is an estimate.

    Examples
    --------
    >>> from spaiprec.analysis import kappa_inf
    >>> print(kappa_inf([[1.0, 0.0], [0.0, 250.0]]))
    2.5e+02 (exact)
    """

    value: float
    exact: bool

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return f"{self.value:.1e} ({'exact' if self.exact else 'estimated'})"


class Conditioning:
    """The condition numbers of one matrix, from one factorisation.

    If A is singular, `inverse` is None and `why_singular` says how that is known.
    """

    def __init__(self, A: Matrix, exact: bool | None) -> None:
        self.dense = _is_dense(A, exact)
        # No condition number depends on A's size, so take the one that is farthest from overflow.
        self.unit = vectors.power_of_two(vectors.largest(A.row_largest))
        A = as_matrix(A.tocsr() / self.unit)
        self.A, self.magnitudes, self.ones = A, abs(A.tocsr()), np.ones(A.shape[0])
        self.inverse: Inverse | None = None
        self.why_singular: str | None = None
        try:
            self.inverse = Inverse(A, self.dense)
        except Singular as reason:
            self.why_singular = str(reason)

    def _labelled(self, value: float) -> ConditionNumber:
        accurate = self.inverse is None or self.inverse.solve_error <= _EXACT_WITHIN
        return ConditionNumber(math.inf if math.isnan(value) else value, self.dense and accurate)

    def _inverse_norm(self, weights: Array) -> float:
        """‖|A⁻¹|·weights‖∞."""
        if self.inverse is None:
            return math.inf
        with np.errstate(over="ignore", invalid="ignore"):
            if self.dense:
                return float((self.inverse.magnitudes @ weights).max())
            return weighted_norm(self.inverse.solve, weights, self.inverse.dtype)

    def kappa_inf(self) -> ConditionNumber:
        return self._labelled(float(self.A.row_sums.max()) * self._inverse_norm(self.ones))

    def cond(self, x: Array) -> ConditionNumber:
        return self._labelled(self._inverse_norm(self.magnitudes @ (abs(x) / vectors.largest(x))))

    def cond2_transpose(self) -> ConditionNumber:
        inverse, G = self.inverse, self.magnitudes.T
        if inverse is None:
            return self._labelled(math.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.dense:
                return self._labelled(_two_norm(G @ inverse.magnitudes.T))
            return self._labelled(magnitude_norm(G, lambda v, flag: inverse.solve(v, not flag)))


def _is_dense(A: Matrix, exact: bool | None) -> bool:
    if A.shape[0] == 0:
        raise ValueError("A has shape (0, 0), so it has no condition number.")
    check_choice(exact, "exact", (True, False, None))
    return A.shape[0] <= _EXACT_UP_TO if exact is None else bool(exact)


def _with_unit_rows(A: Matrix) -> Matrix:
    """A with its rows scaled alike, exactly, so that its inverse does not leave the range."""
    B, powers = A.tocsr().copy(), np.frexp(A.row_largest)[1].clip(-1022, 1022)
    B.data *= np.repeat(np.ldexp(1.0, -powers), A.row_lengths)
    return as_matrix(B)


def _two_norm(B: Array) -> float:
    """‖B‖₂, from the largest eigenvalue of BᵀB, which costs a fraction of an SVD."""
    unit = float(B.max())
    if not unit < math.inf:
        return math.inf
    B = B / unit
    return unit * math.sqrt(np.linalg.eigvalsh(B.T @ B)[-1])


def _operator_kappa(B: LinearOperator) -> ConditionNumber:
    ones = np.ones(B.shape[0])
    norm = weighted_norm(lambda v, adjoint: (B.H if adjoint else B) @ v, ones, B.dtype)
    try:
        return ConditionNumber(norm * weighted_norm(iteration(B, B.H), ones, B.dtype), False)
    except Singular:
        return ConditionNumber(math.inf, False)


def kappa_inf(A: Any, *, M: Any = None, exact: bool | None = None) -> ConditionNumber:
    """κ∞(A) = ‖A‖∞‖A⁻¹‖∞, or κ∞(MA) for a left preconditioner M.

    Parameters
    ----------
    A : sparse or dense matrix
    M : sparse matrix, array or LinearOperator, optional
        The paper's P.
    exact : bool, optional
        True forms the dense inverse. False estimates the norm from a few solves, with nothing
        dense. By default, matrices up to order 2500 are exact.

    Returns
    -------
    ConditionNumber

    Raises
    ------
    numpy.linalg.LinAlgError
        If A is too large to factorise, and the iterative solver fails on it.

    Examples
    --------
    >>> from spaiprec import SPAIPreconditioner, gallery
    >>> from spaiprec.analysis import kappa_inf
    >>> A = gallery.poisson(10, dimensions=2)
    >>> print(kappa_inf(A))
    7.0e+01 (exact)
    >>> kappa_inf(A, M=SPAIPreconditioner(A, 0.1)).value < 10
    True
    """
    A = as_matrix(A)
    M = as_preconditioner(M, A.shape[0], 1)
    if hasattr(M, "tocsr"):
        A = as_matrix(M.tocsr() @ A.tocsr(), "MA")
    elif M is not None and _is_dense(A, exact):
        A = as_matrix(M @ A.tocsr().toarray(), "MA")
    elif M is not None:
        return _operator_kappa(M @ aslinearoperator(A.tocsr()))
    return Conditioning(A, exact).kappa_inf()


def cond(A: Any, x: Any = None, *, exact: bool | None = None) -> ConditionNumber:
    """Skeel's ``cond(A, x) = ‖|A⁻¹||A||x|‖∞ / ‖x‖∞``, which no scaling of the rows changes.

    Parameters
    ----------
    A : sparse or dense matrix
    x : array, optional
        The solution. Without it, this is ``cond(A) = ‖|A⁻¹||A|‖∞``, the worst case over all x.
    exact : bool, optional
        As for `kappa_inf`.

    Returns
    -------
    ConditionNumber

    Examples
    --------
    >>> from spaiprec.analysis import cond
    >>> float(cond([[1.0, 0.0], [0.0, 1e9]], [1.0, 2.0]))
    1.0
    """
    A = as_matrix(A)
    x = np.ones(A.shape[0]) if x is None else as_vector(x, A.shape[0], "x")[0]
    if len(x) and not x.any():
        raise ValueError("x is zero, so cond(A, x) is undefined. Leave x out to get cond(A).")
    return Conditioning(_with_unit_rows(A), exact).cond(x)


def cond2_transpose(A: Any, *, exact: bool | None = None) -> ConditionNumber:
    """``cond₂(Aᵀ) = ‖|Aᵀ||A⁻ᵀ|‖₂``, which says how coarse u_f may be for a given ε.

    The factors are in the order that the paper's analysis needs and its table of matrices uses.
    Its section on notation has them the other way round. No scaling of A's rows changes this one.

    Parameters
    ----------
    A : sparse or dense matrix
        A itself, not its transpose.
    exact : bool, optional
        As for `kappa_inf`.

    Returns
    -------
    ConditionNumber

    Examples
    --------
    >>> from spaiprec import gallery
    >>> from spaiprec.analysis import cond2_transpose
    >>> print(cond2_transpose(gallery.poisson(10, dimensions=2)))
    4.8e+01 (exact)
    """
    return Conditioning(_with_unit_rows(as_matrix(A)), exact).cond2_transpose()
