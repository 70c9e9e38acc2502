"""Other people's solvers, in each of the forms that `ir_solve` takes."""

from __future__ import annotations

import copy
import inspect
import logging
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, SuperLU

from spaiprec.inputs import Matrix, MatrixLike, Operator
from spaiprec.operators.preconditioner import AnyPreconditioner, is_complex
from spaiprec.operators.scaled_inverse import is_foreign, is_native
from spaiprec.operators.solver import Budget, Correction, Method
from spaiprec.operators.vectors import largest, power_of_two
from spaiprec.precision import DOUBLE, SINGLE, Array, DType, Format
from spaiprec.solvers.inner_gmres import default_tolerance

logger = logging.getLogger(__name__)

_ABOUT_DTYPES = re.compile(r"dtype|\bcast\b|data type|float(32|64)|complex", re.IGNORECASE)


class ForeignSolver:
    """What can be learnt of a solver without calling it."""

    def __init__(self, solver: Any) -> None:
        self.given, self.takes_matrix, self.requires_M = solver, False, False
        self.parameters: set[str] = set()
        self.bound: set[str] = set()
        if isinstance(solver, type):
            raise TypeError(f"solver is the class {solver.__name__}. Pass an instance of it.")
        if callable(getattr(solver, "solve", None)):
            self.call = solver.solve
        elif isinstance(solver, LinearOperator):
            self.call = solver.matvec
        elif callable(solver):
            self.call = solver
            self._read_signature()
        else:
            raise TypeError(
                "solver must have a solve(r) method, be a LinearOperator, or be callable as "
                f"solver(A, r) or solver(r), but got a {type(solver).__name__}."
            )
        self.function = solver
        while isinstance(self.function, partial):
            self.bound |= set(self.function.keywords)
            self.function = self.function.func
        self.name = getattr(self.function, "__name__", type(self.function).__name__)

    def _read_signature(self) -> None:
        try:
            parameters = inspect.signature(self.call).parameters.values()
        except (TypeError, ValueError):  # compiled code often has none; it is then a function of r
            return
        required = [p for p in parameters if p.default is p.empty]
        positional = [p.name for p in required if p.kind <= p.POSITIONAL_OR_KEYWORD]
        self.takes_matrix = len(positional) > 1 and set(positional[2:]) <= {"M", "rtol"}
        self.requires_M = "M" in [p.name for p in required[1 + self.takes_matrix :]]
        keywords = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        self.parameters = {p.name for p in parameters if p.kind in keywords}

    def leaves_open(self, name: str) -> bool:
        """Whether it names this parameter, and the caller has not already chosen its value."""
        return name in self.parameters and name not in self.bound

    @property
    def needs_symmetry(self) -> bool:
        return self.name in ("cg", "minres")

    def transposed(self) -> ForeignSolver:
        """The solver for Aᵀ. One that is handed the matrix serves as it is."""
        if self.takes_matrix:
            return self
        other = copy.copy(self)
        if "trans" in self.parameters or _solve_takes_trans(self.given):
            other.call = partial(self.call, trans="T")
        elif isinstance(self.given, LinearOperator):
            other.call = self.given.T.matvec
        else:
            raise ValueError(
                f"The solver {self.name} only solves with A itself. For trans, give one that takes "
                "(A, r) or has a parameter trans, or leave out solver."
            )
        return other

    def method(
        self, A: Operator, lent: MatrixLike, M: AnyPreconditioner, inner_rtol: float | None
    ) -> Method:
        """`lent` is the matrix to hand to a solver that takes one."""
        given = M.tocsr().copy() if isinstance(M, Matrix) else M
        options = {"M": given} if M is not None or self.requires_M else {}
        call = partial(self.call, *([lent] if self.takes_matrix else []), **options)
        complex_system = is_complex(A, M)

        def new_solver(working: Format, workers: int, budget: Budget) -> _Adapter:
            return _Adapter(self, call, working.for_data(complex_system), inner_rtol)

        name = self.name if M is None else f"{self.name} with {type(M).__name__}"
        return Method(
            name=name, new_solver=new_solver, M=M, is_complex=complex_system, is_thread_safe=False
        )


def _solve_takes_trans(solver: object) -> bool:
    solve = getattr(solver, "solve", None)
    if inspect.ismethod(solve):
        return "trans" in inspect.signature(solve).parameters
    return isinstance(solver, SuperLU)


def taking_double(M: AnyPreconditioner) -> AnyPreconditioner:
    """M; or, if it is an operator that refuses vectors wider than single, M after rounding them."""
    if not is_foreign(M) or np.dtype(M.dtype).char not in "fF":
        return M
    try:
        M.matvec(np.zeros(M.shape[0], np.result_type(M.dtype, np.float64)))
    except (TypeError, ValueError) as error:
        if not _ABOUT_DTYPES.search(str(error)):
            raise
        logger.debug("M refused double (%s); it gets single.", error)
        products = (partial(_in_single, product, M.dtype) for product in (M.matvec, M.rmatvec))
        return LinearOperator(M.shape, *products, dtype=M.dtype)
    return M


def _in_single(product: Callable[[Array], Array], dtype: DType, v: Array) -> Array:
    unit = power_of_two(largest(v))
    result = product((v / unit).astype(dtype))
    return unit * np.asarray(result, np.result_type(dtype, v.dtype))


class _Adapter:
    def __init__(
        self, solver: ForeignSolver, call: Callable[..., Any], format: Format, rtol: float | None
    ) -> None:
        self.solver, self.call, self.format, self.rtol = solver, call, format, rtol
        self.format_known, self.iterations = False, 0

    @property
    def roundoff(self) -> float:
        given = self.solver.given
        return (given.built_in if is_native(given) else self.format).unit_roundoff

    def _count(self, _: object) -> None:
        self.iterations += 1

    def _options(self, needed: float) -> dict[str, Any]:
        solver, options = self.solver, dict[str, Any]()
        if "rtol" in solver.parameters and (self.rtol or solver.leaves_open("rtol")):
            options["rtol"] = self.rtol or max(default_tolerance(self.format.unit_roundoff), needed)
        module = getattr(solver.function, "__module__", None) or ""
        if module.startswith(("scipy.", "spaiprec.")) and solver.leaves_open("callback"):
            options["callback"] = self._count
            if solver.leaves_open("callback_type"):
                options["callback_type"] = "pr_norm"
        return options

    def _call(self, r: Array, needed: float) -> Array:
        """The solver gets r in its format, and in two parts if only r is complex."""
        if r.dtype.kind == "c" and not self.format.is_complex:
            d = np.empty_like(r)
            d.real, d.imag = self._call(r.real, needed), self._call(r.imag, needed)
            return d
        answer = self.call(r.astype(self.format.dtype), **self._options(needed))
        # A solver's own verdict is dropped: the residual will show what d is worth.
        d = np.asarray(answer[0] if isinstance(answer, tuple) and np.ndim(answer[0]) else answer)
        if d.dtype.kind in "OSU" or d.size != len(r):
            raise ValueError(
                f"The solver must return d or (d, info), with d of shape {r.shape}, "
                f"but returned a {type(answer).__name__} that gives shape {d.shape}."
            )
        d = d.real if r.dtype.kind != "c" else d
        return d.astype(r.dtype).reshape(r.shape)

    def _first_call(self, r: Array, needed: float) -> Array:
        """A function does not say which dtype it takes, so offer others if it refuses one."""
        *earlier, last = _formats_to_offer(self.format, self.solver.takes_matrix)
        self.format_known = True
        for format in earlier:
            self.format = format
            try:
                return self._call(r, needed)
            except (TypeError, ValueError) as error:
                if not _ABOUT_DTYPES.search(str(error)):
                    raise
                logger.debug("The solver refused %s (%s).", format.dtype, error)
        self.format = last
        return self._call(r, needed)

    def solve(self, r: Array, needed: float) -> Correction:
        self.iterations = 0
        try:
            d = self._call(r, needed) if self.format_known else self._first_call(r, needed)
        except OverflowError:
            if not is_native(self.solver.given):
                raise
            return Correction(np.full_like(r, math.inf))  # refinement makes a status of it
        return Correction(d, self.iterations or 1)


def _formats_to_offer(first: Format, takes_matrix: bool) -> list[Format]:
    """Both precisions. A solver that is not handed the matrix may also be that of a real one."""
    other = DOUBLE if first.name == SINGLE.name else SINGLE
    formats = [first, other.for_data(first.is_complex)]
    if first.is_complex and not takes_matrix:
        formats += [format.for_data(False) for format in formats]
    return formats
