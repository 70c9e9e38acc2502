"""What makes a hierarchy right, on generated meshes and coefficients."""

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

from spaiprec import MultilevelPreconditioner
from spaiprec.operators import vectors
from spaiprec.precision import DOUBLE
from spaiprec.preconditioners.multilevel import diagonal, rows
from spaiprec.preconditioners.multilevel.coarsening import Aggregation, Classical
from spaiprec.preconditioners.multilevel.galerkin import coarse_grid
from tests.kernels.multilevel.grids import assert_close, dense, grid_of, settings_for
from tests.preconditioners.multilevel.problems import elasticity, gradient
from tests.properties.harness import for_all
from tests.reference import multilevel as twin

KINDS = ["network", "plate", "solid"]


def floating(draw, kind):
    """A semidefinite matrix, its null vectors, and the unknowns of one node."""
    if kind == "network":
        random = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
        G = gradient(draw(st.sampled_from([(400,), (23, 17), (8, 7, 6), (5, 4, 4, 4)])))
        conductances = 10 ** (draw(st.floats(0, 6)) * random.random(G.shape[0]))
        G = G[:, random.permutation(G.shape[1])]
        return sp.csr_array(G.T @ sp.diags_array(conductances) @ G), np.ones((G.shape[1], 1)), 1
    sides = [(8, 20), (6, 12)] if kind == "plate" else [(4, 9), (3, 4), (2, 4)]
    A, modes = elasticity(*(draw(st.integers(*side)) for side in sides), clamped=False)
    return 10.0 ** draw(st.integers(-12, 12)) * A, modes, len(sides)


def grounded(draw, kind):
    A, modes, size = floating(draw, kind)
    held = np.arange(A.shape[0]) < 10 * size
    return sp.csr_array(A + sp.diags_array(held * A.diagonal())), modes


def descent(A, modes, size):
    """For two levels: the matrix, its modes, P, the coarse matrix and the coarse modes."""
    grid, settings = grid_of(A, size), settings_for(A / A.diagonal().max())
    coarsening = Aggregation(modes) if size > 1 else Classical()
    for _ in range(2):
        P = coarsening.interpolation(grid, diagonal.fit(grid, size > 1, settings), 1.0, settings)
        coarse = coarse_grid(grid, P, rows.adjoint(P, 2), np.inf, 2)
        coarse_modes = coarsening.modes if size > 1 else np.ones((P.columns, 1))
        yield dense(grid.A), modes, dense(P).astype(float), dense(coarse.A), coarse_modes
        if coarse.A.rows < 6:
            return
        grid, modes = coarse, coarse_modes


@for_all(KINDS, cases=8)
def test_each_coarse_matrix_is_the_galerkin_product(draw, kind):
    for A, _, P, coarse, _ in descent(*floating(draw, kind)):
        assert (np.abs(coarse - P.T @ A @ P) <= 1e-13 * (abs(P.T) @ abs(A) @ abs(P)) + 1e-300).all()


@for_all(KINDS, cases=8)
def test_interpolation_reproduces_the_null_space(draw, kind):
    for _, modes, P, _, coarse_modes in descent(*floating(draw, kind)):
        assert_close(P @ coarse_modes, modes, 1e-5)


def preconditioned(draw, kind):
    """A definite matrix, and its cycle with the smoother that `kind` names."""
    problem, smoother = kind.split(" with ")
    A, modes = grounded(draw, "network" if problem == "complex network" else problem)
    if problem == "complex network":
        twist = sp.triu(A, 1).multiply(np.exp(0.3j))
        A = sp.csr_array(twist + twist.conj().T + sp.diags_array(A.diagonal()))
    return A, MultilevelPreconditioner(A, near_null_space=modes, smoother=smoother)


SMOOTHERS = ["diagonal", "spai", "fsai", "ilu"]
CYCLES = [f"{kind} with {name}" for kind in [*KINDS, "complex network"] for name in SMOOTHERS]


@for_all(CYCLES, cases=3)
def test_the_cycle_is_linear_hermitian_definite_and_reduces_every_error(draw, kind):
    A, M = preconditioned(draw, kind)
    L, combination = np.linalg.cholesky(A.toarray()), np.cos(np.arange(A.shape[0]))
    ML = M @ L
    product = L.conj().T @ ML
    assert M.is_hermitian
    assert_close(M @ (L @ combination), ML @ combination, 1e-9)
    assert_close(product, product.conj().T, 1e-9)
    values = np.linalg.eigvalsh(product)
    assert 0 < values[0] <= values[-1] < 2


def smoother_of(summary):
    """A level's smoother as a dense matrix, for the unscaled level."""
    n, roots = len(summary.smoother), np.sqrt(summary.smoother.real)
    if summary.stronger is None:
        return np.diag(summary.smoother)
    (units, S), between = vectors.zeros(DOUBLE, 2, n, n), vectors.zeros(DOUBLE, n)
    units[:, :n] = np.eye(n)
    for unit, column in zip(units, S, strict=True):
        summary.stronger.S.combine(unit, column, unit, (1.0, 0.0), between, 1)
    return roots[:, None] * S[:, :n].T * roots


@for_all([kind for kind in CYCLES if "complex" not in kind], cases=3)
def test_the_cycle_agrees_with_its_reference_implementation(draw, kind):
    A, M = preconditioned(draw, kind)
    levels = [
        (dense(level.P).astype(float), smoother_of(level.summary), stage.smoother.weights)
        for level, stage in zip(M._state.hierarchy.levels, M._cycle.stages, strict=True)
    ]
    b = A @ np.random.default_rng(0).standard_normal(A.shape[0])
    expected = twin.cycle(A.toarray(), levels, b)
    difference = M @ b - expected
    assert levels
    assert difference @ A @ difference <= 1e-8 * (expected @ A @ expected)
