"""`IterativeRefinement` and `ir_solve`."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from spaiprec._runtime.threads import resolve_workers
from spaiprec.driver.columns import solve_columns
from spaiprec.driver.set_up import Options, SetUp, checked_inner_rtol
from spaiprec.inputs import (
    Matrix,
    MatrixLike,
    Operator,
    as_operator,
    as_vectors,
    check_count,
    check_tolerance,
)
from spaiprec.precision import DOUBLE, QUAD, SINGLE, Array, DType, Format, Precision, resolve
from spaiprec.refinement.result import ConvergenceWarning, RefinementResult, stacked
from spaiprec.strategy.choices import Choices, SolverLike

DEFAULT_MAX_STEPS = 100


class IterativeRefinement:
    """Iterative refinement, set up once for many right-hand sides and for a matrix that drifts.

    The arguments are those of `ir_solve`. It keeps a copy of A, and remembers which method worked.

    Examples
    --------
    >>> import numpy as np
    >>> from spaiprec import IterativeRefinement, gallery
    >>> A = gallery.convection(8)
    >>> refine = IterativeRefinement(A, rtol=1e-10)
    >>> refine.solve(np.ones(512)).converged
    True
    >>> refine.update(1.01 * A)
    >>> refine.solve(np.eye(512, 3)).x.shape
    (512, 3)
    """

    _keeps_copy = True

    def __init__(
        self,
        A: MatrixLike,
        solver: SolverLike = None,
        *,
        M: MatrixLike = "auto",
        working_precision: Precision | None = None,
        residual_precision: Precision | None = None,
        rtol: float | None = None,
        inner_rtol: float | None = None,
        max_steps: int = DEFAULT_MAX_STEPS,
        fallback: bool = True,
        callback: Callable[[Array], object] | None = None,
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, but got a {type(callback).__name__}.")
        self._options = Options(
            working=_optional(working_precision, "working_precision", SINGLE, DOUBLE),
            residuals=_optional(residual_precision, "residual_precision", SINGLE, DOUBLE, QUAD),
            rtol=None if rtol is None else check_tolerance(rtol, "rtol"),
            max_steps=check_count(max_steps, "max_steps", 0),
            callback=callback,
        )
        choices = Choices(
            solver=solver,
            M=M,
            inner_rtol=checked_inner_rtol(inner_rtol),
            fallback=fallback,
            workers=resolve_workers(workers),
            progress=progress,
        )
        checked = self._admit(A, choices.workers)
        self._set_up = SetUp(checked, A, choices)

    def _admit(self, A: MatrixLike, workers: int) -> Operator:
        A = as_operator(A, "A", workers, copy=self._keeps_copy)
        if not isinstance(A, Matrix) and self._options.rtol is None:
            raise ValueError(
                "A is a LinearOperator, so residuals cannot be formed in higher precision and "
                "the last digit cannot be promised. Give rtol=, or pass a sparse matrix."
            )
        self._options.formats(A, np.dtype(np.float32))
        return A

    def solve(self, b: ArrayLike, x0: ArrayLike | None = None) -> RefinementResult:
        """Solve for `b`, of shape (n,) or (n, k), from the start `x0` if that is given."""
        return _announced(self._solve(b, x0))

    def _solve(self, b: ArrayLike, x0: ArrayLike | None) -> RefinementResult:
        set_up = self._set_up
        b, x0, dtype = _checked_vectors(set_up.A, b, x0)
        working, residuals = self._options.formats(set_up.A, dtype)
        B = b[:, None] if b.ndim == 1 else b
        X0 = None if x0 is None else x0.reshape(B.shape)
        working = working.for_data(b.dtype.kind == "c")
        results = solve_columns(set_up, self._options, B, X0, working, residuals)
        return results[0] if b.ndim == 1 else stacked(results, len(b), working.dtype)

    def update(self, A_new: MatrixLike) -> None:
        """Go on with new values, and perhaps a new pattern, of a matrix of the same shape.

        An `M` that is a SPAI or an FSAI keeps its pattern and recomputes its values, in a copy if
        you passed it. Any other `M`, and any `solver`, stays as it is, which may cost steps but
        never accuracy. If this raises, the old matrix is still in use.
        """
        old = self._set_up
        A = self._admit(A_new, old.choices.workers)
        if A.shape != old.A.shape:
            raise ValueError(f"A_new has shape {A.shape}, but A has shape {old.A.shape}.")
        self._set_up = old.updated(A, A_new)


class _OneSolve(IterativeRefinement):
    _keeps_copy = False


def ir_solve(
    A: MatrixLike,
    b: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    solver: SolverLike = None,
    M: MatrixLike = "auto",
    working_precision: Precision | None = None,
    residual_precision: Precision | None = None,
    rtol: float | None = None,
    inner_rtol: float | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    fallback: bool = True,
    callback: Callable[[Array], object] | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> RefinementResult:
    """Solve Ax = b by iterative refinement: to the last digit, or with the reason why not.

    ``converged`` promises, with u the unit roundoff of the working precision:

    - by default, ``‖x − x*‖∞ ≤ 100u·‖x*‖∞``;
    - with `rtol`, ``‖b − Ax‖₂ ≤ rtol·‖b‖₂`` for the true residual, which is quicker;
    - with residuals in the working precision, a backward error of at most ``4(q + 1)u``, for q
      entries in the longest row.

    Parameters
    ----------
    A : sparse matrix, array or LinearOperator
        Square. A ``LinearOperator`` needs `rtol`.
    b : array of shape (n,) or (n, k)
    x0 : array of the shape of b, optional
        The start. By default Mb, or zero without an M.
    solver : optional
        What solves Ad = r in each step: an object with ``solve(r)``, a ``LinearOperator``, a
        callable of ``(A, r)``, or a callable of ``r``. It returns ``d`` or ``(d, info)``, and gets
        ``rtol`` and ``M`` if it names them. By default the library chooses, and escalates when
        progress stalls.
    M : "auto", None, matrix or LinearOperator
        The preconditioner. "auto" builds one if the solver takes one.
    working_precision : str or dtype, optional
        u, "single" or "double". By default that of the data.
    residual_precision : str or dtype, optional
        u_r, "single", "double" or "quad". By default about the square of u.
    rtol : float, optional
    inner_rtol : float, optional
        τ, the inner solver's tolerance. Our GMRES applies it to the preconditioned residual.
    max_steps : int
    fallback : bool
        Whether the automatic strategy may end with a double precision LU, if that is affordable.
    callback : callable, optional
        Called with x after each step; for a 2-D `b`, with the column being solved.
    workers : int, optional
        Threads. By default, the cores that this process may use.
    progress : bool
        Show progress bars. Needs tqdm.

    Returns
    -------
    RefinementResult
        It prints as a report, and unpacks as ``x, info``.

    Warns
    -----
    ConvergenceWarning
        If it did not converge.

    Examples
    --------
    >>> import numpy as np
    >>> from spaiprec import gallery, ir_solve
    >>> result = ir_solve(gallery.convection(10), np.ones(1000))
    >>> result.converged, result.forward_error < 1.2e-14
    (True, True)
    """
    shape: tuple[int, ...] = getattr(A, "shape", ())
    if len(shape) == 2 and shape[0] == shape[1]:
        as_vectors(b, shape[0], "b")  # fail before the set-up, not after it
    refine = _OneSolve(
        A,
        solver,
        M=M,
        working_precision=working_precision,
        residual_precision=residual_precision,
        rtol=rtol,
        inner_rtol=inner_rtol,
        max_steps=max_steps,
        fallback=fallback,
        callback=callback,
        workers=workers,
        progress=progress,
    )
    return _announced(refine._solve(b, x0))


def _announced(result: RefinementResult) -> RefinementResult:
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result


def _optional(precision: Precision | None, name: str, *offered: Format) -> Format | None:
    return None if precision is None else resolve(precision, name, offered)


def _checked_vectors(
    A: Operator, b: ArrayLike, x0: ArrayLike | None
) -> tuple[Array, Array | None, DType]:
    """b and x0 in double, complex if any of the three is; and b's own dtype."""
    b, dtype = as_vectors(b, A.shape[0], "b")
    if x0 is not None:
        x0 = as_vectors(x0, A.shape[0], "x0")[0]
        if x0.size != b.size:
            raise ValueError(f"x0 has shape {x0.shape}, but b has shape {b.shape}.")
    kinds = {np.dtype(data.dtype).kind for data in (A, b, x0) if data is not None}
    wide = DOUBLE.for_data("c" in kinds).dtype
    return b.astype(wide, copy=False), None if x0 is None else x0.astype(wide), dtype
