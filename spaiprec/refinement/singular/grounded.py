"""Methods for the bordered system, made from any methods for the grounded matrix G.

To solve Ad + Nμ = r and Nᴴd = s: choose μ so that r − Nμ is in the range of A. The pinned equations
are then redundant, so y = G⁻¹(r − Nμ) meets them too. Last, add to y the null vector that gives
Nᴴd = s. For a Hermitian A that is one solve and two projections. Otherwise the left null vectors
are not known, and stand-ins for them cost a solve each, once.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix, Operator
from spaiprec.operators import vectors
from spaiprec.operators.solver import Budget, Correction, Method, Solver
from spaiprec.precision import Array, Format
from spaiprec.refinement.evidence import Evidence
from spaiprec.refinement.inner import solve_scaled
from spaiprec.refinement.methods import Methods
from spaiprec.refinement.singular.border import Border

_SMALL_DEFECT = 0.1  # of r: more than this in the pinned equations is never left to a later step


class Grounded:
    """`for_grounded` has the methods for G. If they all fail for a matrix whose left null vectors
    are not known, a pin may have missed them, and `last_resort` gives methods for the system
    itself."""

    def __init__(
        self,
        A: Operator,
        border: Border,
        pins: Array,
        for_grounded: Methods,
        last_resort: Callable[[], Methods] | None,
    ) -> None:
        self.pinned, self.for_grounded = _Pinned(A, border, pins), for_grounded
        self.last_resort = None if border.null_space.is_left else last_resort
        self.direct: Methods | None = None
        self.lock = threading.Lock()

    def first(self, evidence: Evidence) -> Method | None:
        return self._next(self.for_grounded.first, evidence)

    def after(self, method: Method, evidence: Evidence) -> Method | None:
        if (own := grounded_method(method)) is None:
            return self._direct().after(method, evidence)
        return self._next(partial(self.for_grounded.after, own), evidence)

    def is_last(self, method: Method) -> bool:
        if (own := grounded_method(method)) is None:
            return self._direct().is_last(method)
        return self.last_resort is None and self.for_grounded.is_last(own)

    def _direct(self) -> Methods:
        with self.lock:
            if self.direct is None:
                assert self.last_resort is not None
                self.direct = self.last_resort()
            return self.direct

    def _next(
        self, choose: Callable[[Evidence], Method | None], evidence: Evidence
    ) -> Method | None:
        # With a last resort, that G is singular says nothing yet about the system.
        method = choose(evidence.copy() if self.last_resort else evidence)
        if method is None:
            return self._direct().first(evidence) if self.last_resort else None
        return self.bordered(method)

    def bordered(self, method: Method) -> Method:
        """A method for the bordered system, from one for G."""
        is_complex = method.is_complex or self.pinned.Q.dtype.kind == "c"
        new_solver = _Solvers(self.pinned, method)
        return replace(
            method, new_solver=new_solver, solve_block=None, M=None, is_complex=is_complex
        )


def grounded_method(method: Method) -> Method | None:
    """The method for G that is inside one of `Grounded`, unless that is of the last resort."""
    return method.new_solver.method if isinstance(method.new_solver, _Solvers) else None


class _Pinned:
    """What all methods share."""

    def __init__(self, A: Operator, border: Border, pins: Array) -> None:
        self.A, self.border, self.pins, self.null_space = A, border, pins, border.null_space
        self.Q = self.null_space.Q
        self.Q_adjoint = self.Q.conj().T
        self.rows = A.tocsr()[pins] if isinstance(A, Matrix) else None

    def defect(self, r: Array, y: Array) -> Array:
        """r − Ay in the pinned equations."""
        if self.rows is not None:
            return np.asarray(r[self.pins] - self.rows @ y)
        assert not isinstance(self.A, Matrix)
        return np.asarray((r - np.ravel(self.A.matvec(y)))[self.pins])

    def each(
        self, apply: Callable[[Array], Array], columns: sp.csr_array, pattern: sp.csr_array
    ) -> sp.csr_array:
        """A linear map on each column. One call serves columns on components of their own, whose
        results fall into the rows that `pattern` gives them."""
        count = columns.shape[1]
        if self.null_space.is_disjoint:
            values = apply(columns @ np.ones(count))[np.diff(pattern.indptr) > 0]
            return sp.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)
        return sp.csr_array(np.column_stack([apply(column) for column in columns.toarray().T]))

    def inverse(self, small: sp.csr_array) -> sp.csr_array:
        """Of a k×k matrix. If that is singular, so is the system, and refinement will say so."""
        values = np.nan_to_num(small.diagonal() if self.null_space.is_disjoint else small.toarray())
        if values.ndim == 2:
            return sp.csr_array(np.linalg.pinv(values))
        return sp.diags_array(1 / np.where(values == 0, np.inf, values), format="csr")


class _Basis(NamedTuple):
    """Vectors, and the matrix that turns what they have to cancel into their coefficients."""

    vectors: sp.csr_array
    coefficients: sp.csr_array


class _Solvers:
    """The `new_solver` of one method. It keeps the extra solves, which no b has a part in."""

    def __init__(self, pinned: _Pinned, method: Method) -> None:
        self.pinned, self.method = pinned, method
        self.known: dict[tuple[str, Format], _Basis] = {}
        self.lock = threading.Lock()

    def __call__(self, working: Format, workers: int, budget: Budget) -> Solver:
        return _BorderedSolver(self, working, workers, budget)

    def solve(self, solver: Solver, r: Array, needed: float) -> Correction:
        """G⁻¹r, with zeros for the pinned unknowns and without their equations."""
        r = r.copy()
        r[self.pinned.pins] = 0
        found = solve_scaled(lambda unit: solver.solve(unit, needed), r, self.method.is_complex)
        found.d[self.pinned.pins] = 0
        return found

    def basis(self, side: str, working: Format, workers: int, budget: Budget) -> _Basis:
        def solve(r: Array) -> Array:
            own = Budget(self.method.iterations, 8, budget.stop)
            r = r.astype(complex if self.method.is_complex else r.dtype)
            return self.solve(self.method.new_solver(working, workers, own), r, 0.0).d

        with self.lock:
            if (side, working) not in self.known:
                find = self._responses if side == "left" else self._null_vectors
                self.known[side, working] = find(solve)
            return self.known[side, working]

    def _responses(self, solve: Callable[[Array], Array]) -> _Basis:
        """G⁻¹Q, with which to cancel a defect in the pinned equations."""
        pinned, Q = self.pinned, self.pinned.Q
        Z = pinned.each(solve, Q, Q)
        if pinned.rows is not None:
            return _Basis(Z, pinned.inverse(Q[pinned.pins] - pinned.rows @ Z))
        defects = map(pinned.defect, Q.toarray().T, Z.toarray().T)
        return _Basis(Z, pinned.inverse(sp.csr_array(np.column_stack(list(defects)))))

    def _null_vectors(self, solve: Callable[[Array], Array]) -> _Basis:
        """The null vectors that are one on a pin, for the transposed system, where N is not."""
        pinned, (n, k) = self.pinned, self.pinned.Q.shape

        def null_vector(on_pins: Array) -> Array:
            A = pinned.A
            return on_pins - solve(A.tocsr() @ on_pins if isinstance(A, Matrix) else A @ on_pins)

        E = sp.csr_array((np.ones(k), (pinned.pins, np.arange(k))), shape=(n, k))
        R = pinned.each(null_vector, E, pinned.Q)
        return _Basis(R, pinned.inverse(pinned.Q_adjoint @ R))


class _BorderedSolver:
    def __init__(self, solvers: _Solvers, working: Format, workers: int, budget: Budget) -> None:
        self.pinned = solvers.pinned
        solver = solvers.method.new_solver(working, workers, budget)
        self.roundoff = solver.roundoff
        self.solve_grounded = partial(solvers.solve, solver)
        self.basis = partial(solvers.basis, working=working, workers=workers, budget=budget)

    def solve(self, r: Array, needed: float) -> Correction:
        border, T_inverse = self.pinned.border, self.pinned.null_space.T_inverse
        r, s = np.split(r, [border.n])
        with np.errstate(all="ignore"):  # an overflow is for refinement to see
            found, multipliers = self._particular(r, needed)
            d = self._with_coordinates(found.d, T_inverse.conj().T @ (s / border.row_scales))
            return found._replace(d=np.concatenate([d, T_inverse @ multipliers / border.scale]))

    def _particular(self, r: Array, needed: float) -> tuple[Correction, Array]:
        """Some y, and the ν, with Ay + Qν = r."""
        pinned = self.pinned
        if pinned.null_space.is_left or len(pinned.pins) == 0:
            multipliers = pinned.Q_adjoint @ r
            return self.solve_grounded(r - pinned.Q @ multipliers, needed), multipliers
        found = self.solve_grounded(r, needed)
        defect = pinned.defect(r, found.d)
        # A consistent r leaves a defect only as large as the solve's error. That needs no ν.
        harmless = min(_SMALL_DEFECT, needed**0.5) * vectors.norm(r)
        if found.gave_up or vectors.norm(defect) <= harmless:
            return found, np.zeros_like(defect)
        Z, coefficients = self.basis("left")
        multipliers = coefficients @ defect
        return found._replace(d=found.d - Z @ multipliers), multipliers

    def _with_coordinates(self, y: Array, coordinates: Array) -> Array:
        """y plus the null vector that makes Qᴴy these coordinates."""
        pinned = self.pinned
        missing = coordinates - pinned.Q_adjoint @ y
        if pinned.null_space.is_right or len(pinned.pins) == 0:
            return np.asarray(y + pinned.Q @ missing)
        R, coefficients = self.basis("right")
        return np.asarray(y + R @ (coefficients @ missing))
