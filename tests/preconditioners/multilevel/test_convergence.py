"""The cycle makes SciPy's solvers converge quickly, whatever the traps in A."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import gmres, lobpcg

from spaiprec import MultilevelPreconditioner, ir_solve
from tests.refinement.networks import floating, grid_edges

from .problems import diffusion, elasticity, floating_pieces, iterations, transport


def count(A, b=None, **options):
    return iterations(A, MultilevelPreconditioner(A, **options), b)


def test_iterations_hardly_grow_with_the_grid():
    coarse, fine = (count(diffusion(side, side), np.ones(side**2)) for side in (40, 320))
    assert fine <= 1.5 * coarse <= 25


@pytest.mark.parametrize("shape", [(5000,), (70, 70), (17, 17, 17)])
def test_jumps_of_a_million_in_the_coefficient_do_no_harm(shape):
    assert count(diffusion(*shape, decades=6)) <= 20


@pytest.mark.parametrize("peclet", [0.1, 5, 1000])
def test_transport_converges_at_any_peclet_number(peclet):
    assert count(transport(70, peclet)) <= 25


def test_a_shuffled_numbering_does_no_harm():
    order = np.random.default_rng(0).permutation(70 * 70)
    assert count(diffusion(70, 70)[order][:, order]) <= 20


@pytest.mark.parametrize("unit", [1e-150, 1e-15, -1.0, -1e12, 1e100])
def test_units_and_sign_do_not_matter(unit):
    A, v = diffusion(40, 40, decades=1), np.random.default_rng(0).standard_normal(1600)
    M = MultilevelPreconditioner(unit * A)
    assert M.is_hermitian
    expected = MultilevelPreconditioner(A) @ v
    assert np.linalg.norm(unit * (M @ v) - expected) <= 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("unit", [1e-15, -1.0, 1e12])
@pytest.mark.parametrize("kind", ["penalty", "identity rows", "identity rows and columns"])
def test_boundary_rows_of_any_kind_leave_the_interior_well_preconditioned(kind, unit):
    A, fixed = unit * diffusion(50, 50, grounded=False), np.arange(2500) < 50
    interior, boundary = sp.diags_array(1.0 * ~fixed), sp.diags_array(1.0 * fixed)
    A = {
        "penalty": A + 1e30 * boundary,
        "identity rows": interior @ A + boundary,
        "identity rows and columns": interior @ A @ interior + boundary,
    }[kind]
    assert count(A, 1.0 * ~fixed) <= 18


@pytest.mark.parametrize("cells", [(60, 20), (24, 6, 6)])
def test_elasticity_converges_with_its_modes(cells):
    A, modes = elasticity(*cells)
    assert count(A, near_null_space=modes) <= 30


def test_complex_matrices_converge():
    A, phases = diffusion(50, 50), np.exp(2j * np.pi * np.random.default_rng(0).random(2500))
    assert count((1 + 2j) * A + 0.01j * sp.eye_array(2500)) <= 12
    gauge = sp.diags_array(phases)
    M = MultilevelPreconditioner(gauge @ A @ gauge.conj(), near_null_space=phases)
    assert M.is_hermitian
    assert iterations(gauge @ A @ gauge.conj(), M) <= 30


@pytest.mark.parametrize("kind", ["graph", "body", "small"])
def test_a_semidefinite_matrix_gets_a_moderate_and_definite_cycle(kind):
    A, modes = {
        "graph": lambda: (floating_pieces(), None),
        "body": lambda: elasticity(30, 20, clamped=False),
        "small": lambda: (diffusion(6, 6, grounded=False), None),
    }[kind]()
    M, n = MultilevelPreconditioner(A, near_null_space=modes), A.shape[0]
    assert M.is_hermitian
    assert iterations(A, M) <= 30
    for v in np.ones(n), *np.random.default_rng(0).standard_normal((3, n)):
        assert 0 < v @ (M @ v) < 1e3 * (v @ v)


def test_it_serves_lobpcg():
    A = diffusion(30, 30, grounded=False)
    start = np.random.default_rng(0).standard_normal((900, 3))
    M = MultilevelPreconditioner(A)
    values, _ = lobpcg(A, start, M=M, largest=False, tol=1e-7, maxiter=40)
    second = 2 - 2 * np.cos(np.pi / 30)
    assert values == pytest.approx([0, second, second], abs=1e-9)


def test_refinement_reaches_the_last_digit_with_it():
    A, x = diffusion(50, 50), np.random.default_rng(0).integers(1, 100, 2500).astype(float)
    result = ir_solve(A, A @ x, M=MultilevelPreconditioner(A))
    assert np.abs(result.x - x).max() <= np.spacing(100.0)


@pytest.mark.parametrize("kind", ["unsymmetric", "complex unsymmetric"])
def test_the_null_vector_of_an_unsymmetric_matrix_is_not_amplified(kind):
    rng = np.random.default_rng(0)
    A = floating(grid_edges(20), rng, kind)
    M, b = MultilevelPreconditioner(A), A @ rng.standard_normal(400)
    for _ in range(2):
        assert np.abs(M @ np.ones(400)).max() < 1e4
        x, _ = gmres(A, b, M=M, rtol=1e-10, restart=40, maxiter=1)
        assert np.linalg.norm(b - A @ x) < 1e-8 * np.linalg.norm(b)
        M.update(1.1 * A)
