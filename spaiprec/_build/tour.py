"""A tour of the public calls. The build compiles whatever kernels it reaches.

A new kernel needs nothing here if a call below reaches it. If only a new method or a new structure
of A does, add that. `.ci/built` names any kernel that is not reached, and solves other systems to
find the signatures that are missing.
"""

from __future__ import annotations

import contextlib
import pickle
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import spaiprec
from spaiprec import MixedPrecisionGMRES, ir_solve
from spaiprec._build import systems
from spaiprec.precision import Array

_TRANSPOSITIONS: Any = "NNNTH"  # a solver that is used again may change its method
_DTYPES: tuple[type, ...] = (np.float32, np.float64, np.complex64, np.complex128)
_FEW = 3  # iterations or steps, where only their kernels matter
_LONG = 72  # the side of a grid on which a given M gets a short recurrence


@dataclass(frozen=True)
class Leg:
    visit: Callable[[type], None]
    field: type  # float or complex

    def __str__(self) -> str:
        return f"{self.visit.__name__} {self.field.__name__}"

    def walk(self) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.visit(self.field)


def legs() -> list[Leg]:
    """Neighbours share kernels."""
    visits = (
        *(plain_calls, singular_systems, factorisations, krylov_methods, approximate_inverses),
        *(incomplete_factors, saddle_points, scalar_levels, plane_levels, solid_levels),
    )
    return [Leg(visit, field) for field in (float, complex) for visit in visits]


def _vector(A: Any, dtype: Any, *columns: int) -> Array:
    values = np.random.default_rng(0).standard_normal((A.shape[0], *columns))
    return values.astype(dtype)


def _in_single(A: sp.csr_array) -> sp.csr_array:
    return A.astype(np.complex64 if A.dtype.kind == "c" else np.float32)


def _apply(M: Any, A: sp.csr_array) -> None:
    """What a caller can do with any preconditioner."""
    for dtype in _DTYPES:
        for operator in M, M.H:
            operator @ _vector(A, dtype)
            operator @ _vector(A, dtype, 2)
    ir_solve(A, _vector(A, A.dtype), M=M, rtol=0.1, max_steps=1)
    pickle.loads(pickle.dumps(M))
    if hasattr(M, "update"):
        M.update(sp.csr_array(A + sp.diags_array(A.diagonal() / 8)))


def _check(A: sp.csr_array, x: Array, b: Array) -> None:
    """Machine code that loads and runs must also be right."""
    scale = abs(A).sum(axis=1).max() * np.abs(x).max() + np.abs(b).max()
    if not np.abs(b - A @ x).max() <= 100 * np.finfo(x.dtype).eps * scale:
        raise ArithmeticError("The compiled kernels gave a wrong solution.")


def plain_calls(field: type) -> None:
    for double in systems.rough().astype(field), systems.rough(wind=1.0).astype(field):
        for A in double, _in_single(double):
            for dtype in _DTYPES:
                b = _vector(A, dtype)
                _check(A, ir_solve(A, b).x, b)
                ir_solve(A, b, rtol=1e-4, x0=b)
                spaiprec.spsolve(A, _vector(A, dtype, 2))
                solve = spaiprec.factorized(A)
                for trans in _TRANSPOSITIONS:
                    solve(b, trans)
                solve(_vector(A, dtype, 20))
    large = systems.shifted(systems.rough(160), 10).astype(field)
    b = _vector(large, field)
    _check(large, ir_solve(large, b, workers=2).x, b)


def singular_systems(field: type) -> None:
    A = systems.floating().astype(field)
    b = A @ _vector(A, field)
    ir_solve(A, b, null_space="constant")
    ir_solve(A, b, null_space=np.ones(len(b)), rtol=1e-6)
    ir_solve(A, b + 1)
    twice = sp.csr_array(np.array([[1, 1, 1], [1, 0, 0], [1, 0, 0]], field))
    ir_solve(twice, np.ones(3))


def factorisations(field: type) -> None:
    matrices = [
        systems.rough(),
        systems.rough(wind=1.0),
        systems.stokes(),
        systems.shifted(systems.grid(), -1.1),
        systems.without_diagonal(systems.rough()),
        systems.triangular(),
        systems.elastic(8, 8, 8),
    ]
    for A in (A.astype(field) for A in matrices):
        b = _vector(A, field)
        _check(A, ir_solve(A, b).x, b)
        for precision in "single", "double":
            M = spaiprec.LUPreconditioner(A, precision=precision)
            _apply(M, A)
            ir_solve(A, b, solver=M)


def krylov_methods(field: type) -> None:
    A = systems.rough(wind=1.0).astype(field)
    for data in A, _in_single(A), aslinearoperator(A):
        for dtype in _DTYPES:
            for M in None, sp.eye_array(A.shape[0]):
                spaiprec.gmres(data, _vector(A, dtype), restart=_FEW, maxiter=2, M=M)
            ir_solve(data, _vector(A, dtype), M=None, rtol=0.1, max_steps=1)
    for products in "single", "double":
        solver = MixedPrecisionGMRES(precision="single", matvec_precision=products)
        ir_solve(A, _vector(A, field), solver=solver, M=None, rtol=0.1, max_steps=1)
    for A in systems.grid(_LONG), systems.grid(_LONG, 1.0):
        A = A.astype(field)
        M = spaiprec.MultilevelPreconditioner(A)
        for M.needs_double in False, True:
            for dtype in field, complex:
                ir_solve(A, _vector(A, dtype), M=M)


def approximate_inverses(field: type) -> None:
    spai, fsai = spaiprec.SPAIPreconditioner, spaiprec.FSAIPreconditioner
    for A in systems.grid(_LONG).astype(field), systems.rough().astype(field):
        for M in spai(A), fsai(A):
            _apply(M, A)
            M.tocsr()
        # As the plain call builds them.
        storage = "bfloat16" if field is float else "single"
        _apply(spai(A, pattern=A, max_growth_steps=0, storage=storage), A)
        spai(A, 0.2, precision="double") @ _vector(A, field)
    spai(systems.without_diagonal(systems.rough()).astype(field))
    hub = systems.with_hub().astype(field)
    spaiprec.gmres(hub, _vector(hub, field), restart=_FEW, maxiter=1)
    spaiprec.gmres(_in_single(hub), _vector(hub, np.float32), restart=_FEW, maxiter=1)


def incomplete_factors(field: type) -> None:
    for A in systems.rough(), systems.rough(wind=1.0), systems.grid(_LONG), systems.elastic(12, 12):
        A = A.astype(field)
        _apply(spaiprec.ILUPreconditioner(A), A)


def saddle_points(field: type) -> None:
    flow = systems.stokes()
    for A in flow, systems.stokes(wind=1.0), systems.stokes(mass=True), systems.bordered(flow):
        A = A.astype(field)
        _apply(spaiprec.SaddlePointPreconditioner(A), A)


def _levels(field: type, *matrices: sp.csr_array) -> None:
    for A in (A.astype(field) for A in matrices):
        _apply(spaiprec.MultilevelPreconditioner(A), A)


def scalar_levels(field: type) -> None:
    _levels(field, systems.grid(40), systems.rough(40, wind=1.0), systems.rough(40, decades=8.0))


def plane_levels(field: type) -> None:
    _levels(field, systems.elastic(40, 40), systems.elastic(300, 6))


def solid_levels(field: type) -> None:
    _levels(field, systems.elastic(11, 11, 11), systems.elastic(150, 3, 3))
