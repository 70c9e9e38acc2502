"""GMRES in mixed precision, called as SciPy's is."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from spaiprec._runtime.threads import resolve_workers
from spaiprec.inputs import (
    Matrix,
    MatrixLike,
    Operator,
    as_operator,
    as_preconditioner,
    as_vector,
    check_choice,
    check_count,
)
from spaiprec.operators import vectors
from spaiprec.operators.preconditioner import AnyPreconditioner
from spaiprec.operators.scaled_inverse import is_native
from spaiprec.operators.sparse import hides_residual, magnitude, true_residual
from spaiprec.precision import (
    DOUBLE,
    QUAD,
    SINGLE,
    STORABLE,
    Array,
    Format,
    Precision,
    data_format,
    resolve,
)
from spaiprec.solvers.cycle import GmresCycle
from spaiprec.solvers.system import Fold, ScaledSystem

Side = Literal["left", "right", "flexible"]
Callback = Callable[[Any], object]

DEFAULT_RESTART = 20
_SAFE_EXPONENT = 900  # of b; past it, a norm or a small fraction of one may leave the range
_CLOSE = 8  # times the tolerance


class MixedPrecisionGMRES:
    """Restarted GMRES with precisions of its own, to call like ``scipy.sparse.linalg.gmres``.

    Each restart recomputes the residual from A and b as given, so a single precision solver
    reaches double precision accuracy, and ``info == 0`` means that the true residual meets
    ``‖b − Ax‖₂ ≤ max(rtol·‖b‖₂, atol)``. The call takes the arguments of `gmres`.

    Parameters
    ----------
    precision : str or dtype, optional
        u_g, for the basis, the orthogonalisation and the rotations: "half", "bfloat16", "single"
        or "double". By default that of the data.
    matvec_precision : str or dtype, optional
        u_p, for the products with A and M. It may also be "quad". By default u_g. With someone
        else's ``LinearOperator`` it must be single or double.
    side : {"left", "right", "flexible"}
        Where M is applied. "flexible" lets M differ from one call to the next.
    restart : int, optional
        Iterations a cycle, 20 by default. The call's `restart` overrides it.
    workers : int, optional
        Threads. By default, the cores that this process may use.

    Examples
    --------
    >>> import numpy as np
    >>> from spaiprec import MixedPrecisionGMRES, gallery
    >>> A, b = gallery.convection(10), np.ones(1000)
    >>> x, info = MixedPrecisionGMRES(precision="single")(A, b, rtol=1e-12)
    >>> info, bool(np.linalg.norm(b - A @ x) <= 1e-12 * np.linalg.norm(b))
    (0, True)
    """

    def __init__(
        self,
        *misplaced: object,
        precision: Precision | None = None,
        matvec_precision: Precision | None = None,
        side: Side = "left",
        restart: float | None = None,
        workers: int | None = None,
        **unknown: object,
    ) -> None:
        if misplaced or unknown:
            what = "positional arguments" if misplaced else f"argument {next(iter(unknown))!r}"
            raise TypeError(
                f"MixedPrecisionGMRES() takes no {what}. Make the solver, then call it: "
                "x, info = MixedPrecisionGMRES(precision='single')(A, b, rtol=1e-8, M=M)"
            )
        self._precision = None if precision is None else resolve(precision, "precision")
        self._matvec_precision = None
        if matvec_precision is not None:
            offered = (*STORABLE, QUAD)
            self._matvec_precision = resolve(matvec_precision, "matvec_precision", offered)
        self._side = check_choice(side, "side", ("left", "right", "flexible"))
        self._restart = (
            None if restart is None else _checked_limit(restart, "restart", 1, sys.maxsize)
        )
        self._workers = None if workers is None else resolve_workers(workers)

    def _formats(self, data: Format) -> tuple[Format, Format]:
        """u_g and u_p for data of this format."""
        basis = self._precision or data
        products = self._matvec_precision or basis
        return basis.for_data(data.is_complex), products.for_data(data.is_complex)

    def __repr__(self) -> str:
        formats = {"precision": self._precision, "matvec_precision": self._matvec_precision}
        options: dict[str, object] = {
            name: format and format.name for name, format in formats.items()
        }
        options |= {"side": self._side, "restart": self._restart, "workers": self._workers}
        listed = ", ".join(f"{name}={value!r}" for name, value in options.items() if value)
        return f"MixedPrecisionGMRES({listed})"

    def __call__(
        self,
        A: MatrixLike,
        b: ArrayLike,
        x0: ArrayLike | None = None,
        *,
        rtol: float = 1e-5,
        atol: float = 0.0,
        restart: float | None = None,
        maxiter: float | None = None,
        M: MatrixLike = None,
        callback: Callback | None = None,
        callback_type: Literal["x", "pr_norm", "legacy"] | None = None,
    ) -> tuple[Array, int]:
        """Solve Ax = b. See `gmres`."""
        callback_type = _checked_callback_type(callback, callback_type)
        if isinstance(rtol, Real) and rtol < 0:  # for SciPy too, only atol then counts
            rtol = 0.0
        rtol, atol = _checked_tolerance(rtol, "rtol"), _checked_tolerance(atol, "atol")
        workers = resolve_workers(self._workers)
        A, psolve = as_operator(A, "A", workers), getattr(A, "psolve", None)
        n = A.shape[0]
        if M is None and psolve is not None:  # SciPy's older way to give a preconditioner
            M = LinearOperator(A.shape, psolve, dtype=A.dtype)
        M = as_preconditioner(M, n, workers)
        b, x, data = _checked_vectors(A, b, x0, M)
        restart = (self._restart or DEFAULT_RESTART) if restart is None else restart
        restart = min(_checked_limit(restart, "restart", 1, n), n)
        maxiter = 10 * n if maxiter is None else _checked_limit(maxiter, "maxiter", 0, sys.maxsize)

        basis, products = self._formats(data)
        if not b.any():
            return np.zeros(n, data.dtype), 0
        system = ScaledSystem(A, M, products, _fold(M, self._side, basis, products), workers)
        if isinstance(x0, str):
            x = _rounded(_start_from(M, b, products), data, "x0='Mb'")
        run = _Run(A, b, data, GmresCycle(system, basis, self._side), callback, callback_type)
        x, converged = run.solve(x, run.tolerance(rtol, atol), restart, maxiter)
        return x.astype(data.dtype), 0 if converged else max(maxiter, 1)


def gmres(
    A: MatrixLike,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    restart: float | None = None,
    maxiter: float | None = None,
    M: MatrixLike = None,
    callback: Callback | None = None,
    callback_type: Literal["x", "pr_norm", "legacy"] | None = None,
    precision: Precision | None = None,
    matvec_precision: Precision | None = None,
    side: Side = "left",
    workers: int | None = None,
) -> tuple[Array, int]:
    """Solve Ax = b by restarted GMRES: a stand-in for ``scipy.sparse.linalg.gmres``.

    It stops when the true residual meets ``‖b − Ax‖₂ ≤ max(rtol·‖b‖₂, atol)``.

    Parameters
    ----------
    A : sparse matrix, array or LinearOperator
    b : array of shape (n,) or (n, 1)
    x0 : array or "Mb", optional
        The start, zero by default.
    rtol, atol : float
    restart : int, optional
        Iterations a cycle, 20 by default. With ``np.inf`` it never restarts.
    maxiter : int, optional
        The most cycles, 10n by default.
    M : sparse matrix, array or LinearOperator, optional
        An approximate inverse of A.
    callback : callable, optional
    callback_type : {"x", "pr_norm", "legacy"}, optional
        "x" passes the iterate after each cycle. "pr_norm" passes the norm of the (preconditioned)
        residual over ‖b‖₂ after each iteration. So does "legacy", which also makes `maxiter` count
        iterations.
    precision, matvec_precision, side, workers
        As for `MixedPrecisionGMRES`.

    Returns
    -------
    x : ndarray
    info : int
        0 if the tolerance is met, and otherwise positive. Even then, x has no larger a residual
        than the start.

    Examples
    --------
    >>> import numpy as np
    >>> import spaiprec
    >>> A = spaiprec.gallery.convection(10)
    >>> x, info = spaiprec.gmres(A, np.ones(1000), rtol=1e-10, precision="single")
    >>> info
    0
    """
    solver = MixedPrecisionGMRES(
        precision=precision, matvec_precision=matvec_precision, side=side, workers=workers
    )
    callback_type = _checked_callback_type(callback, callback_type)
    return solver(
        A,
        b,
        x0,
        rtol=rtol,
        atol=atol,
        restart=restart,
        maxiter=maxiter,
        M=M,
        callback=callback,
        callback_type=callback_type,
    )


class _Point(NamedTuple):
    x: Array
    norm: float  # of its residual, as computed


class _Run:
    """The restarts of one call. Residuals and their norms are in units of 2^shift."""

    def __init__(
        self,
        A: Operator,
        b: Array,
        data: Format,
        cycle: GmresCycle,
        callback: Any,
        callback_type: str | None,
    ) -> None:
        self.A, self.b, self.data, self.cycle = A, b, data, cycle
        self.callback, self.callback_type = callback, callback_type
        size = vectors.exponent(vectors.largest(b.view(np.float64)))
        self.shift = size - min(max(size, -_SAFE_EXPONENT), _SAFE_EXPONENT)
        self.b_norm = vectors.norm(_shifted(b, -self.shift))

    def tolerance(self, rtol: float, atol: float) -> float:
        return max(atol * 2.0**-self.shift, rtol * self.b_norm)

    def _residual(self, x: Array, tolerance: float) -> tuple[Array, float]:
        """The residual and its norm. Rounding may put it on either side of the tolerance, so one
        that comes close is formed again in double-double. The norm is inf if that cannot tell."""
        A, workers = self.A, self.cycle.system.workers
        x, b = _shifted(x, -self.shift), _shifted(self.b, -self.shift)
        if not x.any():
            return b, self.b_norm
        r = true_residual(A, x, b, DOUBLE if isinstance(A, Matrix) else self.data, workers)
        if (norm := vectors.norm(r)) <= _CLOSE * tolerance and isinstance(A, Matrix):
            r = true_residual(A, x, b, QUAD, workers)
            is_hidden = hides_residual(A, x, self.b_norm, tolerance, workers)
            norm = math.inf if is_hidden else vectors.norm(r)
        return r, norm

    def _report(self, norm: float) -> None:
        self.callback(np.float64(norm / self.b_norm))

    def solve(self, x: Array, tolerance: float, restart: int, maxiter: int) -> tuple[Array, bool]:
        cycle, legacy = self.cycle, self.callback_type == "legacy"
        observe = self._report if legacy or self.callback_type == "pr_norm" else None
        (r, norm), spent, caution, ceiling = self._residual(x, tolerance), 0, 1.0, math.inf
        first = best = _Point(x, norm)
        while not norm <= tolerance and spent < maxiter:
            start = cycle.begin(r)
            if not 0 < start < ceiling:
                break
            # The cycle sees the preconditioned residual, so ask it for the same reduction.
            target = start * min(caution, tolerance / norm)
            outcome = cycle.run(
                target, min(restart, maxiter - spent) if legacy else restart, observe
            )
            spent += outcome.iterations if legacy else 1
            with np.errstate(all="ignore"):
                moved = x + _shifted(outcome.d, self.shift)
                moved = moved.astype(self.data.dtype, copy=False).astype(x.dtype, copy=False)
            if not vectors.largest(moved) < math.inf:
                break
            x, before = moved, norm
            r, norm = self._residual(x, tolerance)
            if norm < best.norm:
                best = _Point(x, norm)
            if self.callback_type == "x":
                self.callback(x.astype(self.data.dtype))
            # After a breakdown, go on only if the true or the preconditioned residual has fallen.
            ceiling = 0.9 * start if outcome.broke_down and not norm < 0.9 * before else math.inf
            passed = outcome.norm <= target
            caution = max(cycle.roundoff, caution / 4) if passed else min(1.0, 1.5 * caution)
        if norm <= tolerance:
            return x, True
        return self._no_worse(first, _Point(x, norm), best), False

    def _no_worse(self, first: _Point, *candidates: _Point) -> Array:
        """The first of the candidates whose residual is surely no larger than the start's.

        With M on the left, GMRES lowers some other norm. And on a singular matrix its iterates
        grow until the computed residual is all rounding.
        """
        for candidate in candidates:
            if candidate.x is first.x:
                break
            if candidate.norm <= first.norm and self._norm_at_most(candidate) <= first.norm:
                return candidate.x
        return first.x

    def _norm_at_most(self, point: _Point) -> float:
        A, workers = self.A, self.cycle.system.workers
        x, b = _shifted(point.x, -self.shift), _shifted(self.b, -self.shift)
        if isinstance(A, Matrix):
            rounding = QUAD.unit_roundoff * vectors.norm(magnitude(A, x, workers))
            return vectors.norm(true_residual(A, x, b, QUAD, workers)) + rounding
        # With random signs nothing cancels, so the product has about the size of |A||x|.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(x))
        size = vectors.norm(true_residual(A, signs * x, np.zeros_like(x), self.data, workers))
        return point.norm + 4 * self.data.unit_roundoff * size


def _fold(M: AnyPreconditioner, side: str, *formats: Format) -> Fold:
    """The scaling that leaves the method as it is; or both, if the other would leave the range."""
    if is_native(M):
        other = M.column_scale if side == "left" else M.row_scale
        if other.max() / math.sqrt(min(format.largest for format in formats)) > other.min():
            return "both"
    return "rows" if side == "left" else "columns"


def _shifted(x: Array, power: int) -> Array:
    return vectors.ldexp(x, power) if power else x


def _start_from(M: AnyPreconditioner, b: Array, products: Format) -> Array:
    """Mb. Someone else's operator gets b in u_p, as it gets every vector."""
    if M is None or isinstance(M, Matrix):
        return b if M is None else M.tocsr() @ b
    if is_native(M) or products.name != SINGLE.name:
        return np.asarray(M.matvec(b.copy()), b.dtype)
    size = vectors.exponent(vectors.largest(b))
    start = M.matvec(_shifted(b, -size).astype(products.dtype))
    return _shifted(np.asarray(start, b.dtype), size)


def _rounded(x: Array, data: Format, name: str) -> Array:
    """A start that the answer's format can hold, in double."""
    with np.errstate(all="ignore"):
        x = x.astype(data.dtype)
    if not np.isfinite(x).all():
        place = np.argmin(np.isfinite(x))
        raise ValueError(f"{name} is not finite in {data} precision at index {place}.")
    return x.astype(DOUBLE.for_data(data.is_complex).dtype, copy=False)


def _checked_callback_type(callback: Callback | None, callback_type: Any) -> Any:
    if callback_type not in (None, "x", "pr_norm", "legacy"):
        raise ValueError(f"Unknown callback_type: {callback_type!r}. Use 'x' or 'pr_norm'.")
    if callback is None:
        return None
    if callback_type is None:
        warnings.warn(
            "gmres called without specifying `callback_type`, which SciPy deprecates. "
            "Pass 'pr_norm', or 'legacy' to keep maxiter counting inner iterations.",
            DeprecationWarning,
            stacklevel=3,
        )
    return callback_type or "legacy"


def _checked_limit(value: Any, name: str, least: int, unlimited: int) -> int:
    """A count in any numeric type, such as 1e3. All from `unlimited` up stand for that."""
    number = np.asarray(value)
    if number.ndim == 0 and number.dtype.kind in "iuf":
        if value >= max(unlimited, least):
            return max(unlimited, least)
        if value >= least and value == int(value):
            return int(value)
    return check_count(value, name, least)


def _checked_tolerance(value: Any, name: str) -> float:
    if value is None or isinstance(value, str) or not value >= 0:
        raise ValueError(
            f"gmres called with invalid `{name}`={value}; it must be a real, non-negative number."
        )
    return float(value)


def _checked_vectors(
    A: MatrixLike, b: ArrayLike, x0: ArrayLike | None, M: AnyPreconditioner
) -> tuple[Array, Array, Format]:
    """b and the start, in double, and the format of the answer. "Mb" is left to the caller."""
    n = A.shape[0]
    b, dtype = as_vector(b, n, "b")
    data = data_format(dtype, dtype if A.dtype is None else A.dtype)
    if isinstance(x0, str):
        check_choice(x0, "x0", ("Mb",))
        x0 = None
    x = np.zeros(n) if x0 is None else as_vector(x0, n, "x0")[0]
    if x.dtype.kind == "c" or (M is not None and np.dtype(M.dtype).kind == "c"):
        data = data.for_data(True)
    wide = DOUBLE.for_data(data.is_complex).dtype
    return np.ascontiguousarray(b, wide), _rounded(x, data, "x0"), data
