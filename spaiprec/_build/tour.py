"""A tour of the public calls. The build compiles whatever kernels it reaches.

A new kernel needs nothing here if a call below reaches it. If only a new method or a new structure
of A does, add that. `.ci/built` names any kernel that is not reached, and solves other systems to
find the signatures that are missing.
"""

from __future__ import annotations

import contextlib
import pickle
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import spaiprec
from spaiprec import MixedPrecisionGMRES, ir_solve
from spaiprec._build import systems
from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel import hierarchy

_DTYPES: tuple[type, ...] = (np.float32, np.float64, np.complex64, np.complex128)
_TRANSPOSITIONS: Any = "NNNTH"  # a solver that is used again may change its method
_FEW = 3  # iterations, where only their kernels matter
_LONG = 72  # the side of a grid on which a given M gets a short recurrence
_LARGE = 145  # and of one on which threads start, and alike rows share the lanes
_TURN = 1 + 0.25j  # makes a Hermitian matrix complex symmetric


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
    """In an order in which neighbours have kernels in common."""
    visits = (
        plain_calls,
        singular_systems,
        factorisations,
        krylov_methods,
        approximate_inverses,
        incomplete_factors,
        scalar_levels,
        saddle_points,
        pairs,
        plane_bodies,
        triples,
        solids,
        frames,
        other_nodes,
    )
    # Two workers start at opposite ends, and so do not wait for the kernels that all fields share.
    return [Leg(visit, float) for visit in visits] + [Leg(visit, complex) for visit in visits[::-1]]


def _over(field: type, *matrices: sp.csr_array) -> Iterator[sp.csr_array]:
    """Each real matrix over this field. Complex data takes two ways, as it is Hermitian or not."""
    for A in matrices:
        yield A.astype(field)
        if field is complex:
            yield _TURN * A


def _in_single(A: sp.csr_array) -> sp.csr_array:
    return A.astype(np.complex64 if A.dtype.kind == "c" else np.float32)


def _vector(A: Any, dtype: Any, *columns: int) -> Array:
    return np.random.default_rng(0).standard_normal((A.shape[0], *columns)).astype(dtype)


def _use(build: Callable[..., Any], A: sp.csr_array, **options: Any) -> Any:
    """Do what a caller can do with any preconditioner. Only single data is applied in single."""
    M = build(_in_single(A), **options)
    for dtype in _DTYPES:
        for operator in M, M.H:
            operator @ _vector(A, dtype)
            operator @ _vector(A, dtype, 2)
    pickle.loads(pickle.dumps(M))
    if hasattr(M, "update"):
        M.update(sp.csr_array(A + sp.diags_array(A.diagonal() / 8)))
    return M


def _solve(A: sp.csr_array, b: Array, **options: Any) -> None:
    """Machine code that loads and runs must also be right."""
    x = ir_solve(A, b, **options).x
    scale = abs(A).sum(axis=1).max() * np.abs(x).max() + np.abs(b).max()
    if not np.abs(b - A @ x).max() <= 100 * np.finfo(x.dtype).eps * scale:
        raise ArithmeticError("The compiled kernels gave a wrong solution.")


def plain_calls(field: type) -> None:
    for double in _over(field, systems.rough(12), systems.rough(12, wind=1.0)):
        for A in double, _in_single(double):
            for dtype in _DTYPES:
                b = _vector(A, dtype)
                _solve(A, b)
                ir_solve(A, b, rtol=1e-4, x0=b)
                spaiprec.spsolve(A, _vector(A, dtype, 2))
                solve = spaiprec.factorized(A)
                for trans in _TRANSPOSITIONS:
                    solve(b, trans)
    for A in _over(field, systems.shifted(systems.rough(_LARGE), 10)):
        _solve(A, _vector(A, field), workers=2)


def singular_systems(field: type) -> None:
    for A in _over(field, systems.floating()):
        b = A @ _vector(A, field)
        ir_solve(A, b, null_space="constant")
        ir_solve(A, b, null_space=np.ones(len(b)), rtol=1e-6)
        ir_solve(A, b + 1)
    ir_solve(np.array([[1, 1, 1], [1, 0, 0], [1, 0, 0]], field), np.ones(3))


def factorisations(field: type) -> None:
    matrices = [
        systems.rough(),
        systems.rough(wind=1.0),
        systems.stokes(),
        systems.stokes(wind=1.0),
        systems.constrained(),
        systems.shifted(systems.grid(), -1.1),
        systems.without_diagonal(systems.rough()),
        systems.triangular(),
        spaiprec.gallery.poisson(12),
    ]
    for A in _over(field, *matrices):
        _solve(A, _vector(A, field))
        for precision in "single", "double":
            M = _use(spaiprec.LUPreconditioner, A, precision=precision)
            ir_solve(A, _vector(A, field), solver=M)
        for data in A, _in_single(A):
            lu = spaiprec.splu(data)
            lu.solve(_vector(A, field, 3))
            lu.slogdet()
            lu.update(data + sp.eye_array(A.shape[0], k=A.shape[0] // 2, dtype=data.dtype) / 1000)
    careful = MixedPrecisionGMRES(precision="double", matvec_precision="quad")  # a last resort
    for trans in _TRANSPOSITIONS:
        spaiprec.IterativeRefinement(A, careful, M=M).solve(_vector(A, field), trans=trans)
    nodes = sp.kron(systems.grid(), np.eye(2) + 1, format="csr").astype(field)
    spaiprec.LUPreconditioner(nodes, ordering="nested_dissection")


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
    for A in _over(field, systems.grid(_LONG), systems.grid(_LONG, 1.0)):
        levels = spaiprec.MultilevelPreconditioner(A)
        for levels.needs_double in False, True:
            _solve(A, _vector(A, field), M=levels)


def approximate_inverses(field: type) -> None:
    spai, fsai = spaiprec.SPAIPreconditioner, spaiprec.FSAIPreconditioner
    small, large = systems.rough().astype(field), systems.grid(_LARGE).astype(field)
    for build in spai, fsai:
        _use(build, small).tocsr()
        build(large, max_growth_steps=1)
    spai(systems.without_diagonal(small))
    spai(small, precision="double").H @ _vector(small, field)  # the plain call's last resort


def incomplete_factors(field: type) -> None:
    ilu = spaiprec.ILUPreconditioner
    for A in _over(field, systems.rough(), systems.rough(wind=1.0), systems.with_nodes(3, 3)[0]):
        for storage in ("half", "single") if field is float else ("single",):
            _use(ilu, A, storage=storage)
        ilu(A, precision="double").H @ _vector(A, field)
    ilu(systems.shifted(systems.rough(_LARGE), 1.0).astype(field))


@contextlib.contextmanager
def _levels_in_half() -> Iterator[None]:
    """A hierarchy is narrowed only if it is large, and such systems would take too long here."""
    usual, hierarchy._HALF_FROM = hierarchy._HALF_FROM, 0
    try:
        yield
    finally:
        hierarchy._HALF_FROM = usual


def _levels(field: type, matrix: sp.csr_array, **options: Any) -> None:
    for A in _over(field, matrix):
        _use(spaiprec.MultilevelPreconditioner, A, **options)
    if field is float:
        with _levels_in_half():
            _use(spaiprec.MultilevelPreconditioner, matrix, **options)


def scalar_levels(field: type) -> None:
    grid = systems.grid(30)
    for A in grid, systems.rough(30, wind=1.0), systems.rough(30, decades=8.0):
        _levels(field, A)
    for keeps_symmetry in False, True:
        _levels(field, systems.in_disguise(grid, keeps_symmetry))
    _levels(field, grid, smoother="ilu")
    _use(spaiprec.MultilevelPreconditioner, grid.astype(field), smoother="fsai")


def saddle_points(field: type) -> None:
    flow = systems.stokes()
    others = systems.stokes(wind=1.0), systems.stokes(mass=True), systems.bordered(flow)
    for A in _over(field, flow, *others):
        _use(spaiprec.SaddlePointPreconditioner, A)


def _block_levels(field: type, *shapes: tuple[int, int]) -> None:
    """A block's size is part of a kernel's type: the unknowns of a node, and the modes."""
    for size, count in shapes:
        A, modes = systems.with_nodes(size, count)
        _levels(field, A, near_null_space=modes, smoother="diagonal")


def pairs(field: type) -> None:
    _block_levels(field, (2, 2))
    A, modes = systems.with_nodes(2, 2)
    for smoother in "ilu", "fsai":
        _use(
            spaiprec.MultilevelPreconditioner,
            A.astype(field),
            near_null_space=modes,
            smoother=smoother,
        )


def plane_bodies(field: type) -> None:
    _block_levels(field, (2, 3))


def triples(field: type) -> None:
    _block_levels(field, (3, 3))


def solids(field: type) -> None:
    _block_levels(field, (3, 6))


def frames(field: type) -> None:
    _block_levels(field, (6, 6))


def other_nodes(field: type) -> None:
    _block_levels(field, (4, 4), (5, 5))
