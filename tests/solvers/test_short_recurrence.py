"""CG, COCG and BiCGStab as inner solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from spaiprec import FSAIPreconditioner, gallery, ir_solve
from spaiprec.inputs import as_matrix
from spaiprec.operators.solver import Budget
from spaiprec.precision import DOUBLE, SINGLE
from spaiprec.preconditioners.jacobi import Jacobi, JacobiWithConstant
from spaiprec.solvers.short_recurrence import short_recurrence_method
from tests.refinement.checks import relative_residual
from tests.strategy.systems import expander_laplacian, web


def correction(kind, A, M, r, needed=1e-10, iterations=1e4):
    method = short_recurrence_method(
        kind, as_matrix(A), M, SINGLE, inner_rtol=None, workers=1, iterations=iterations
    )
    return method.new_solver(DOUBLE, 1, Budget(iterations, 10, None)).solve(r, needed)


def jacobi(A, is_hermitian=True):
    return Jacobi(as_matrix(A), is_hermitian, 1)


@pytest.mark.parametrize("factor", [1, -1, 1e-15, -1e12])
@pytest.mark.parametrize("is_complex", [False, True])
def test_single_cg_goes_past_single_accuracy_in_the_iterations_of_double(factor, is_complex):
    A, rng = gallery.poisson(40, dimensions=2), np.random.default_rng(0)
    r = rng.uniform(-1, 1, 1600)
    if is_complex:
        phases = sp.diags_array(np.exp(1j * rng.uniform(0, 6, 1600)))
        A, r = sp.csr_array(phases.conj() @ A @ phases), r + 0j
    steps = []
    cg(A, r, rtol=1e-10, callback=steps.append)
    found = correction("CG", factor * A, jacobi(factor * A), r)
    assert not found.gave_up
    assert relative_residual(factor * A, found.d, r) <= 2e-10
    assert found.iterations <= 1.3 * len(steps)


def test_cocg_needs_fewer_products_than_bicgstab_on_a_damped_wave():
    A = sp.csr_array(gallery.poisson(20) - (0.3 - 0.1j) * sp.eye_array(8000))
    r = np.random.default_rng(0).uniform(-1, 1, 8000) + 0j
    found = correction("COCG", A, Jacobi(as_matrix(A), False, 1, is_complex_symmetric=True), r)
    assert not found.gave_up and relative_residual(A, found.d, r) <= 2e-10
    assert found.iterations < 2 * correction("BiCGStab", A, jacobi(A, False), r).iterations


@pytest.mark.parametrize("iterations", [20, 50, 120])
def test_cocg_that_gives_up_leaves_no_larger_residual(iterations):
    A = sp.csr_array(gallery.poisson(60, dimensions=2) - (1 - 1e-6j) * sp.eye_array(3600))
    r, M = np.eye(1, 3600, 77)[0] + 0j, Jacobi(as_matrix(A), False, 1, is_complex_symmetric=True)
    found = correction("COCG", A, M, r, iterations=iterations)
    assert found.gave_up and relative_residual(A, found.d, r) <= 1


@pytest.mark.parametrize("source", ["vortex", "plane wave", "two points"])
def test_cocg_solves_for_a_right_hand_side_that_is_orthogonal_to_its_conjugate(source):
    A = sp.csr_array(gallery.poisson(24, dimensions=2) + (1 + 1j) * sp.eye_array(576))
    x, y = np.indices((24, 24)).reshape(2, -1) - 11.5
    r = {
        "vortex": x + 1j * y,
        "plane wave": np.exp(2j * np.pi * x / 8),
        "two points": np.eye(1, 576, 100)[0] + 1j * np.eye(1, 576, 400)[0],
    }[source]
    M = Jacobi(as_matrix(A), False, 1, is_complex_symmetric=True)
    found = correction("COCG", A, M, r, iterations=60)
    assert not found.gave_up and relative_residual(A, found.d, r) <= 2e-10


def test_cg_notices_an_indefinite_matrix():
    A = sp.csr_array(gallery.poisson(40, dimensions=2) - sp.eye_array(1600))
    found = correction("CG", A, jacobi(A), np.random.default_rng(0).uniform(-1, 1, 1600))
    assert found.gave_up and found.iterations < 30
    assert np.isfinite(found.d).all()


def test_cg_hands_an_indefinite_matrix_over_to_gmres():
    definite = gallery.poisson(18)
    A, b = sp.csr_array(definite - 0.1 * sp.eye_array(18**3)), np.arange(18.0**3)
    result = ir_solve(A, b, M=FSAIPreconditioner(definite), rtol=1e-8)
    assert relative_residual(A, result.x, b) <= 1e-8
    assert "CG" in result.stages[0] and "GMRES" in result.stages[-1]


@pytest.mark.parametrize("kind", ["CG", "BiCGStab"])
def test_hopeless_rate_is_left_before_the_budget_is_spent(kind):
    A = gallery.poisson(3000, dimensions=1)
    found = correction(kind, A, jacobi(A), np.ones(3000), iterations=100)
    assert found.gave_up and found.iterations < 60


def test_hubs_cost_bicgstab_no_iterations():
    A, r = web(3000), np.ones(3000)
    found = correction("BiCGStab", A, jacobi(A, False), r, needed=1e-8)
    assert relative_residual(A, found.d, r) <= 1e-7
    assert found.iterations < 40


def test_coarse_constant_removes_the_tiny_eigenvalue_of_a_graph():
    A, r = expander_laplacian(20_000), np.eye(1, 20_000, 77)[0]
    plain = correction("CG", A, jacobi(A), r)
    found = correction("CG", A, JacobiWithConstant(as_matrix(A), 1), r)
    assert relative_residual(A, found.d, r) <= 1e-9
    assert found.iterations < 0.7 * plain.iterations
