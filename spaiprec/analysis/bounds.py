"""The bounds of Carson and Khan, one function each.

P is the computed left preconditioner, n the order of A, and q the most entries in a row of A. A
precision is a name or a dtype, and a condition number is a float or a `ConditionNumber`.

The bounds on P share these assumptions. P is built for the left side, with the paper's scaling
("max") or none. No cap stops a row short of ε. Nothing overflows or underflows. And
u_f·cond₂(Aᵀ) ≲ ε, which lets every row reach ε.
"""

from __future__ import annotations

import math
from numbers import Real
from typing import SupportsFloat

from spaiprec.analysis.conditioning import ConditionNumber
from spaiprec.inputs import check_count, check_tolerance
from spaiprec.precision import DOUBLE, QUAD, SINGLE, STORABLE, Precision, resolve

__all__ = [
    "backward_contraction",
    "correction_error",
    "eps_window",
    "forward_contraction",
    "frobenius_residual",
    "gmres_backward_error",
    "infinity_residual",
    "inverse_distance",
    "limiting_backward_error",
    "limiting_forward_error",
    "lu_kappa_limit",
    "preconditioned_kappa",
    "row_residual",
    "storage_residual",
]


def _size(value: SupportsFloat, name: str) -> float:
    """A norm or a condition number, which is inf for a singular matrix."""
    if not (isinstance(value, Real | ConditionNumber) and float(value) > 0):
        raise ValueError(f"{name} must be a positive number, but got {value!r}.")
    return float(value)


def _working(precision: Precision) -> float:
    return resolve(precision, "working_precision", (SINGLE, DOUBLE)).unit_roundoff


def eps_window(
    cond2: SupportsFloat,
    kappa: SupportsFloat,
    *,
    precision: Precision,
    working_precision: Precision = "double",
) -> tuple[float, float]:
    """The two ends of u_f·cond₂(Aᵀ) ≲ ε ≲ (u·κ∞(A))^(-1/2).

    Above the lower end, every row of P reaches ε in precision u_f. Below the upper end,
    refinement converges, assuming u_g = u_p = u and the estimate `preconditioned_kappa`. Factors
    of n are dropped. The window is sufficient and not necessary, and it may be empty.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> bounds.eps_window(256, 2**20, precision="half", working_precision="single")
    (0.125, 4.0)
    """
    lowest = resolve(precision, "precision").unit_roundoff * _size(cond2, "cond2")
    return lowest, (_working(working_precision) * _size(kappa, "kappa")) ** -0.5


def row_residual(eps: float) -> float:
    """‖e_kᵀ − p_k·A‖₂ ≤ 2ε for every row p_k of P, under the module's assumptions.

    One ε is the stopping test, and the other covers the rounding in that test.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> bounds.row_residual(0.25)
    0.5
    """
    return 2 * check_tolerance(eps, "eps")


def storage_residual(eps: float) -> float:
    """‖(p̃_k − p_k)·A‖₂ ≤ ε/16: what ``storage="auto"`` adds to each row of I − PA.

    p_k is the row as it was computed in u_f, and p̃_k is the row as it is stored. This bound is
    ours and not the paper's, and needs none of the module's assumptions. It refers to the scaled
    matrix, as ε does. For FSAI it holds for the rows of G.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> bounds.storage_residual(0.25)
    0.015625
    """
    return check_tolerance(eps, "eps") / 16


def frobenius_residual(n: int, eps: float) -> float:
    """‖I − PA‖_F ≤ 2√n·ε, under the module's assumptions.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> bounds.frobenius_residual(100, 0.25)
    5.0
    """
    return math.sqrt(check_count(n, "n")) * row_residual(eps)


def infinity_residual(n: int, eps: float) -> float:
    """‖I − PA‖∞ ≤ 2√n·ε, under the module's assumptions.

    The paper has 2nε, by way of the Frobenius norm. But a row's 1-norm is at most √n times its
    2-norm, so `row_residual` gives this directly.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> bounds.infinity_residual(100, 0.25)
    5.0
    """
    return math.sqrt(check_count(n, "n")) * row_residual(eps)


def inverse_distance(n: int, eps: float) -> float:
    """‖P − A⁻¹‖∞ / ‖A⁻¹‖∞ ≤ 2nε, under the module's assumptions.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> bounds.inverse_distance(100, 0.001)
    0.2
    """
    return check_count(n, "n") * row_residual(eps)


def preconditioned_kappa(n: int, eps: float) -> float:
    """κ∞(PA) ≲ (1 + 2nε)², under the module's assumptions.

    This is an estimate and not a bound. It takes (I − E)⁻¹ for I + E, which needs 2nε ≪ 1.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> bounds.preconditioned_kappa(100, 0.25)
    2601.0
    """
    return (1 + inverse_distance(n, eps)) ** 2


def gmres_backward_error(
    kappa: SupportsFloat,
    *,
    precision: Precision,
    matvec_precision: Precision,
    inner_rtol: float = 0.0,
) -> float:
    """‖Pr − PAd̂‖∞ / (‖PA‖∞‖d̂‖∞ + ‖Pr‖∞) ≲ max(u_g + u_p·κ∞(A), τ).

    It assumes left-preconditioned GMRES with modified Gram-Schmidt and no restart, and that
    κ∞(P) ≈ κ∞(A). A factor that depends on n and on the number of iterations is dropped.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> f"{bounds.gmres_backward_error(1e6, precision='single', matvec_precision='double'):.0e}"
    '6e-08'
    """
    u_g = resolve(precision, "precision").unit_roundoff
    u_p = resolve(matvec_precision, "matvec_precision", (*STORABLE, QUAD)).unit_roundoff
    tau = check_tolerance(inner_rtol, "inner_rtol", zero=True)
    return max(u_g + u_p * _size(kappa, "kappa"), tau)


def correction_error(
    kappa: SupportsFloat,
    kappa_preconditioned: SupportsFloat,
    *,
    precision: Precision,
    matvec_precision: Precision,
    inner_rtol: float = 0.0,
) -> float:
    """‖d̂ − d‖∞ / ‖d‖∞ ≲ max(u_g + u_p·κ∞(A), τ)·κ∞(PA), for GMRES's solution d̂ of Ad = r.

    `check_solver` measures this θ. It has the assumptions of `gmres_backward_error`, and drops
    the same factor.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> formats = {"precision": "double", "matvec_precision": "double"}
    >>> f"{bounds.correction_error(1e6, 100, inner_rtol=1e-8, **formats):.0e}"
    '1e-06'
    """
    return _size(kappa_preconditioned, "kappa_preconditioned") * gmres_backward_error(
        kappa, precision=precision, matvec_precision=matvec_precision, inner_rtol=inner_rtol
    )


def forward_contraction(
    theta: float, u_s: float, cond: SupportsFloat, kappa: SupportsFloat, *, mu: float = 1.0
) -> float:
    """‖x − x̂ᵢ₊₁‖∞ ≲ φ·‖x − x̂ᵢ‖∞, with φ = 2u_s·min(cond(A), κ∞(A)·μ) + θ.

    It assumes a solver with ‖d̂ − d‖∞ ≤ θ‖d‖∞, and holds while φ < 1 until the error reaches
    `limiting_forward_error`. The first term is for rounding the residual to u_s. μ is
    ‖A(x − x̂ᵢ)‖∞ / (‖A‖∞‖x − x̂ᵢ‖∞), between 1/κ∞(A) and 1.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> bounds.forward_contraction(0.25, 2.0**-24, 2.0**20, 1e9)
    0.375
    """
    theta, u_s = check_tolerance(theta, "theta", zero=True), check_tolerance(u_s, "u_s")
    return 2 * u_s * min(_size(cond, "cond"), _size(kappa, "kappa") * _size(mu, "mu")) + theta


def backward_contraction(
    u_s: float, kappa: SupportsFloat, *, c1: float = 1.0, c2: float = 1.0
) -> float:
    """‖b − Ax̂ᵢ₊₁‖∞ ≲ φ·‖b − Ax̂ᵢ‖∞, with φ = (c₁·κ∞(A) + c₂)·u_s.

    It assumes a solver with ‖r − Ad̂‖∞ ≤ u_s(c₁‖A‖∞‖d̂‖∞ + c₂‖r‖∞), and holds while φ < 1 until
    the backward error reaches `limiting_backward_error`.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> bounds.backward_contraction(2.0**-11, 255)
    0.125
    """
    c1, c2 = check_tolerance(c1, "c1", zero=True), check_tolerance(c2, "c2", zero=True)
    return ((c1 * _size(kappa, "kappa") if c1 else 0.0) + c2) * check_tolerance(u_s, "u_s")


def limiting_forward_error(
    q: int, cond: SupportsFloat, *, working_precision: Precision, residual_precision: Precision
) -> float:
    """‖x − x̂‖∞ / ‖x‖∞ ≲ 4q·u_r·cond(A, x) + u, where refinement ends.

    It assumes that `forward_contraction` is well below one.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> formats = {"working_precision": "double", "residual_precision": "quad"}
    >>> f"{bounds.limiting_forward_error(7, 1e12, **formats):.1e}"
    '1.1e-16'
    """
    u_r = resolve(residual_precision, "residual_precision", (SINGLE, DOUBLE, QUAD)).unit_roundoff
    u = _working(working_precision)
    if u_r > u:
        raise ValueError("residual_precision must be at least as fine as working_precision.")
    return 4 * check_count(q, "q") * u_r * _size(cond, "cond") + u


def limiting_backward_error(q: int, *, working_precision: Precision) -> float:
    """‖b − Ax̂‖∞ / (‖A‖∞‖x̂‖∞ + ‖b‖∞) ≲ q·u, where refinement ends.

    It assumes that `backward_contraction` is well below one. u_r = u is enough.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> f"{bounds.limiting_backward_error(7, working_precision='single'):.1e}"
    '4.2e-07'
    """
    return check_count(q, "q") * _working(working_precision)


def lu_kappa_limit(
    *,
    precision: Precision,
    working_precision: Precision = "double",
    matvec_precision: Precision | None = None,
) -> float:
    """The κ∞(A) below which refinement with an LU in u_f reaches its limiting forward error.

    Without `matvec_precision` it is that of standard refinement, κ∞(A) ≪ 1/u_f. With it, it is
    that of LU-GMRES-IR with u_g = u: κ∞(A) ≪ u^(-1/3)·u_f^(-2/3) for u_p = u, and
    κ∞(A) ≪ u^(-1/2)/u_f for u_p = u². All assume modest growth in the LU, and none is necessary.

    Examples
    --------
    >>> from spaiprec.analysis import bounds
    >>> bounds.lu_kappa_limit(precision="half")
    2048.0
    >>> f"{bounds.lu_kappa_limit(precision='single', matvec_precision='quad'):.0e}"
    '2e+15'
    """
    u_f, u = resolve(precision, "precision").unit_roundoff, _working(working_precision)
    if matvec_precision is None:
        return 1 / u_f
    offered = [f for f in (SINGLE, DOUBLE, QUAD) if f.unit_roundoff <= u]
    if resolve(matvec_precision, "matvec_precision", offered).unit_roundoff == u:
        return u ** (-1 / 3) * u_f ** (-2 / 3)
    return u**-0.5 / u_f
