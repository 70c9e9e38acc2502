"""`IterativeRefinement` and `ir_solve`."""

from __future__ import annotations

import contextlib
import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from spaiprec._runtime import deadline
from spaiprec._runtime.threads import resolve_workers
from spaiprec.driver.call import Call
from spaiprec.driver.columns import Columns, Solved
from spaiprec.driver.set_up import Options, checked_inner_rtol
from spaiprec.driver.system import System
from spaiprec.inputs import (
    Matrix,
    MatrixLike,
    Operator,
    as_operator,
    as_vectors,
    check_choice,
    check_count,
    check_tolerance,
)
from spaiprec.operators.kind import Kind
from spaiprec.precision import (
    DOUBLE,
    QUAD,
    SINGLE,
    Array,
    DType,
    Format,
    Precision,
    data_format,
    resolve,
)
from spaiprec.preconditioners.multilevel.preconditioner import checked_modes
from spaiprec.progress import progress_bar, reports_progress
from spaiprec.refinement.request import Componentwise, Request
from spaiprec.refinement.result import ConvergenceWarning, RefinementResult
from spaiprec.refinement.singular.null_space import NullSpaceLike, checked_null_space
from spaiprec.strategy.choices import Choices, SolverLike

DEFAULT_MAX_STEPS = 100

Trans = Literal["N", "T", "H"]

_NO_OPERATOR = (
    "An IterativeRefinement is not an operator: its solve returns a result with a status. "
    "Use spaiprec.factorized(A), which is a LinearOperator for the inverse of A."
)


class IterativeRefinement:
    """Iterative refinement, set up once for many right-hand sides and for a matrix that drifts.

    The arguments are those of `ir_solve`. It keeps a copy of A, and remembers which method worked.
    It expects several solves, so it may spend more on its set-up than `ir_solve` would.
    It can be copied and pickled, if its `solver`, `M` and `callback` can. A pickle holds the matrix
    and the options, and is set up again when it is loaded.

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

    _is_kept, _is_drop_in = True, False
    _shared_deadline: float | None = None
    _columns = 4  # the right-hand sides to expect, since a set-up is kept in order to be used again

    @reports_progress
    def __init__(
        self,
        A: MatrixLike,
        solver: SolverLike = None,
        *,
        M: MatrixLike = "auto",
        null_space: NullSpaceLike | None = None,
        near_null_space: ArrayLike | None = None,
        working_precision: Precision | None = None,
        residual_precision: Precision | None = None,
        rtol: float | None = None,
        componentwise: bool = False,
        inner_rtol: float | None = None,
        max_steps: int = DEFAULT_MAX_STEPS,
        max_time: float | None = None,
        max_memory: float | None = None,
        fallback: bool = True,
        callback: Callable[[Array], object] | None = None,
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, but got a {type(callback).__name__}.")
        if isinstance(solver, IterativeRefinement):
            raise TypeError(_NO_OPERATOR)
        self._options = Options(
            working=_optional(working_precision, "working_precision", SINGLE, DOUBLE),
            residuals=_optional(residual_precision, "residual_precision", SINGLE, DOUBLE, QUAD),
            rtol=None if rtol is None else check_tolerance(rtol, "rtol"),
            componentwise=_checked_componentwise(componentwise),
            max_steps=check_count(max_steps, "max_steps", 0),
            max_time=_optional_limit(max_time, "max_time"),
            callback=callback,
            wants_condition=not self._is_drop_in,
            may_be_single=self._is_drop_in and _fits_single(A),
        )
        if not self._is_kept:
            self._shared_deadline = self._deadline()
        threads = resolve_workers(workers)
        checked = self._admit(A, threads)
        choices = Choices(
            solver=solver,
            M=M,
            inner_rtol=checked_inner_rtol(inner_rtol),
            fallback=fallback,
            workers=threads,
            max_memory=_optional_limit(max_memory, "max_memory"),
            near_null_space=_checked_modes(near_null_space, checked),
            progress=progress,
            rtol=self._options.rtol,
            columns=self._columns,
        )
        self._null_space = copy.deepcopy(null_space)  # `update` checks it against each matrix
        self._asked_workers, self._is_updated = workers, False
        self._system = self._new_system(checked, Kind.of(A), choices)

    def _deadline(self) -> float:
        """`max_time` holds for each set-up and each solve, unless the object serves one call."""
        if self._shared_deadline is not None:
            return self._shared_deadline
        return deadline.after(self._options.max_time)

    def _new_system(
        self, A: Operator, kind: Kind, choices: Choices, before: System | None = None
    ) -> System:
        null_space = None
        if self._null_space is not None:
            null_space = checked_null_space(A, self._null_space)
        system = System(A, kind, choices, null_space, has_rtol=self._options.rtol is not None)
        # A set-up that runs out of time is left to the solves, which have a status to say so.
        with contextlib.suppress(deadline.OutOfTimeError), deadline.until(self._deadline()):
            system.prepare(before)
        return system

    def _admit(self, A: MatrixLike, workers: int) -> Operator:
        A = as_operator(A, "A", workers, copy=self._is_kept)
        if not isinstance(A, Matrix) and self._options.rtol is None:
            raise ValueError(
                "A is a LinearOperator, so residuals cannot be formed in higher precision and "
                "the last digit cannot be promised. Give rtol=, or pass a sparse matrix."
            )
        if not isinstance(A, Matrix) and self._options.componentwise is not Componentwise.NO:
            raise ValueError("componentwise=True needs the entries of A, not a LinearOperator.")
        self._options.formats(A, np.dtype(np.float32))
        return A

    def solve(
        self, b: ArrayLike, x0: ArrayLike | None = None, *, trans: Trans = "N"
    ) -> RefinementResult:
        """Solve for `b`, of shape (n,) or (n, k), from the start `x0` if that is given.

        With `trans` "T" or "H" the system is Aᵀx = b or Aᴴx = b. It shares the preconditioner or
        the factors with A, and has the same promise.
        """
        return _announced(self._solve(b, x0, trans))

    def _solve(self, b: ArrayLike, x0: ArrayLike | None, trans: Trans = "N") -> RefinementResult:
        return self._solved(b, x0, trans, wants_results=True).result()

    def _solved(
        self, b: ArrayLike, x0: ArrayLike | None, trans: Trans, wants_results: bool
    ) -> Solved:
        system, options = self._system, self._options
        b, x0, dtype = _checked_vectors(system, b, x0)
        if trans != "N":
            check_choice(trans, "trans", ("N", "T", "H"))
            system = system.transposed()
        is_complex = b.dtype.kind == "c"
        if conjugates := trans == "H" and is_complex:  # Aᴴx = b is Aᵀ·conj(x) = conj(b)
            b, x0 = b.conj(), None if x0 is None else x0.conj()
            if callback := options.callback:
                options = replace(options, callback=lambda x: callback(x.conj()))
        if (request := system.requests.get((dtype, is_complex))) is None:
            request = system.requests[dtype, is_complex] = self._request(system, dtype, is_complex)
        call = Call(system=system, options=options, request=request, deadline=self._deadline())
        B = b[:, None] if b.ndim == 1 else b
        with progress_bar(system.choices.progress, "Refinement", None, "step") as advance:
            columns = Columns(call, B, None if x0 is None else x0.reshape(B.shape), advance)
            columns.solve(wants_results)
        return Solved(columns=columns, is_vector=b.ndim == 1, conjugates=conjugates)

    def _request(self, system: System, b_dtype: DType, is_complex: bool) -> Request:
        options, choices = self._options, system.choices
        working, residuals = options.formats(system.A, b_dtype)
        return Request(
            working=working.for_data(is_complex),
            residuals=residuals,
            matrix_format=data_format(np.dtype(system.A.dtype)),
            b_format=data_format(b_dtype),
            rtol=options.rtol,
            componentwise=options.componentwise,
            max_steps=options.max_steps,
            max_time=options.max_time,
            max_memory=choices.max_memory,
            has_entries=isinstance(system.A, Matrix),
            has_solver=choices.solver is not None,
            has_M=not isinstance(choices.M, str),
            has_null_space=system.null_space is not None,
            fallback=choices.fallback,
        )

    def update(self, A_new: MatrixLike) -> None:
        """Go on with new values, and perhaps a new pattern, of a matrix of the same shape.

        The library's own choice is made again, and keeps its set-up while that is cheaper than a
        new one. An `M` that is one of our preconditioners follows the matrix too, in a copy. Any
        other `M`, and any `solver`, stays as it is, which may cost steps but never accuracy. If
        this raises, the old matrix is still in use.
        """
        old = self._system
        A = self._admit(A_new, old.choices.workers)
        if A.shape != old.A.shape:
            raise ValueError(f"A_new has shape {A.shape}, but A has shape {old.A.shape}.")
        _checked_modes(old.choices.near_null_space, A)
        self._system = self._new_system(A, Kind.of(A_new), old.choices, before=old)
        self._is_updated = True

    @property
    def shape(self) -> tuple[int, int]:
        """That of A."""
        return self._system.A.shape

    def matvec(self, *_: object) -> NoReturn:
        # With this and a shape, SciPy takes it for an operator, and so the caller gets the advice.
        raise TypeError(_NO_OPERATOR)

    __matmul__ = matvec

    def __copy__(self) -> IterativeRefinement:
        """The set-up is shared: `update` replaces it, and changes nothing in it."""
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __getstate__(self) -> dict[str, object]:
        system = self._system
        return {
            # In double: duplicates were summed there, so the entries may not fit A's own dtype.
            "A": system.A.tocsr() if isinstance(system.A, Matrix) else system.A,
            "dtype": system.A.dtype,
            "kind": system.kind,
            "choices": system.choices,
            "options": self._options,
            "null_space": self._null_space,
            "workers": self._asked_workers,
            "is_updated": self._is_updated,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._options, self._null_space = state["options"], state["null_space"]
        self._asked_workers, self._is_updated = state["workers"], state["is_updated"]
        choices = replace(state["choices"], workers=resolve_workers(self._asked_workers))
        A, kind = as_operator(state["A"], "A", choices.workers), state["kind"]
        if isinstance(A, Matrix):
            A = replace(A, dtype=state.get("dtype", A.dtype))
        if not isinstance(kind, Kind):  # the release before pickled an empty matrix of that kind
            kind = Kind.of(kind)
        self._system = self._new_system(A, kind, choices)
        if self._is_updated and not isinstance(choices.M, str):
            # The caller's M is still that of the first matrix.
            self._system = self._new_system(A, kind, choices, before=self._system)


class _OneSolve(IterativeRefinement):
    _is_kept = False

    def __init__(self, columns: int, *arguments: Any, **options: Any) -> None:
        self._columns = columns
        super().__init__(*arguments, **options)


def ir_solve(
    A: MatrixLike,
    b: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    solver: SolverLike = None,
    M: MatrixLike = "auto",
    null_space: NullSpaceLike | None = None,
    near_null_space: ArrayLike | None = None,
    working_precision: Precision | None = None,
    residual_precision: Precision | None = None,
    rtol: float | None = None,
    componentwise: bool = False,
    inner_rtol: float | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    max_time: float | None = None,
    max_memory: float | None = None,
    fallback: bool = True,
    callback: Callable[[Array], object] | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> RefinementResult:
    """Solve Ax = b by iterative refinement: to the last digit, or with the reason why not.

    ``converged`` promises, with u the unit roundoff of the working precision:

    - by default, ``‖x − x*‖∞ ≤ 100u·‖x*‖∞``;
    - with `rtol`, ``‖b − Ax‖₂ ≤ rtol·‖b‖₂`` for the true residual, which is quicker. Rows of
      huge scale, such as penalties, are not allowed to hide the others;
    - with residuals in the working precision, a backward error of at most ``4(q + 1)u``, for q
      entries in the longest row.

    If A is singular up to the rounding of its entries and b is inconsistent, the status is
    ``SINGULAR``, however exactly the stored matrix was solved.

    Without a `solver` and an `M`, the library chooses. It factors a small A at once. On any other
    it tries what is cheap, measures the rate of convergence, and changes to another method when
    that would finish sooner: an incomplete factorisation, a SPAI, multigrid, a saddle point
    preconditioner or an LU.
    ``result.stages`` and ``result.choice`` say what it did, and why.

    Parameters
    ----------
    A : sparse matrix, array or LinearOperator
        Square. A ``LinearOperator`` needs `rtol`.
    b : array of shape (n,) or (n, k)
    x0 : array of the shape of b, optional
        The start. By default Mb, or zero without a preconditioner.
    solver : optional
        What solves Ad = r in each step: an object with ``solve(r)``, a ``LinearOperator``, a
        callable of ``(A, r)``, or a callable of ``r``. It returns ``d`` or ``(d, info)``, and gets
        ``rtol`` and ``M`` if it names them. By default the library chooses.
    M : "auto", None, matrix or LinearOperator
        The preconditioner. "auto" leaves it to the library, which builds one if the solver takes
        one.
    null_space : "constant", vector or array of shape (n, k), optional
        For a singular A: columns N that span its null space. "constant" stands for a constant on
        each connected component that floats. The answer is the x with Nᴴx = 0, and the promises
        refer to the bordered system ``[A N; Nᴴ 0]·[x; λ] = [b; 0]``. If Nλ is more than rounding
        and more than `rtol` allows, b is inconsistent and the status is ``SINGULAR``.
    near_null_space : vector or array of shape (n, k), optional
        Vectors that A would map to zero without its boundary conditions, such as the rigid-body
        modes of an elastic body. They go to any multilevel preconditioner that the library builds.
    working_precision : str or dtype, optional
        u, "single" or "double". By default that of the data.
    residual_precision : str or dtype, optional
        u_r, "single", "double" or "quad". By default about the square of u.
    rtol : float, optional
        Stop at this relative residual. Empty rows with a zero in b are then allowed, and unknowns
        that no equation uses are zero.
    componentwise : bool
        Promise also a componentwise backward error, ``maxᵢ |b − Ax|ᵢ / (|A||x| + |b|)ᵢ``, of at
        most 8u. That makes the small entries of x as good as those that an LU usually gives.
    inner_rtol : float, optional
        τ, the inner solver's tolerance. Our GMRES applies it to the preconditioned residual.
    max_steps : int
        The most refinement steps for one right-hand side.
    max_time : float, optional
        Seconds, after which the status is ``OUT_OF_TIME``, with the best x so far.
    max_memory : float, optional
        Bytes beyond A and b. By default, what the process can get. The library leaves out methods
        that need more, and if the others fail, the status is ``OUT_OF_MEMORY``.
    fallback : bool
        Whether the library may choose an LU of A, first or last. With False it never does.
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
    columns = 1
    if len(shape) == 2 and shape[0] == shape[1]:
        checked = as_vectors(b, shape[0], "b")[0]  # fail before the set-up, not after it
        columns = max(1, checked[:1].size)
    refine = _OneSolve(
        columns,
        A,
        solver,
        M=M,
        null_space=null_space,
        near_null_space=near_null_space,
        working_precision=working_precision,
        residual_precision=residual_precision,
        rtol=rtol,
        componentwise=componentwise,
        inner_rtol=inner_rtol,
        max_steps=max_steps,
        max_time=max_time,
        max_memory=max_memory,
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


def _checked_componentwise(given: bool | Componentwise) -> Componentwise:
    if isinstance(given, Componentwise):
        return given
    is_asked = check_choice(given, "componentwise", (False, True))
    return Componentwise.REQUIRED if is_asked else Componentwise.NO


def _fits_single(A: MatrixLike) -> bool:
    dtype = getattr(A, "dtype", None)
    return isinstance(dtype, np.dtype) and np.can_cast(dtype, np.complex64)


def _optional_limit(limit: float | None, name: str) -> float | None:
    return None if limit is None or limit == math.inf else check_tolerance(limit, name)


def _checked_modes(modes: ArrayLike | None, A: Operator) -> Array | None:
    """A copy, as columns. They are checked whether or not a hierarchy will be built."""
    if modes is None:
        return None
    if not isinstance(A, Matrix):
        raise ValueError("near_null_space needs the entries of A, not a LinearOperator.")
    return checked_modes(modes, A)


def _checked_vectors(
    system: System, b: ArrayLike, x0: ArrayLike | None
) -> tuple[Array, Array | None, DType]:
    """b and x0 in double, complex if any of the data is; and b's own dtype."""
    A, N = system.A, system.null_space.N if system.null_space else None
    b, dtype = as_vectors(b, A.shape[0], "b")
    if x0 is not None:
        x0 = as_vectors(x0, A.shape[0], "x0")[0]
        if x0.size != b.size:
            raise ValueError(f"x0 has shape {x0.shape}, but b has shape {b.shape}.")
    kinds = {np.dtype(data.dtype).kind for data in (A, N, b, x0) if data is not None}
    wide = DOUBLE.for_data("c" in kinds).dtype
    return b.astype(wide, copy=False), None if x0 is None else x0.astype(wide), dtype
