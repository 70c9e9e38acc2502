"""Forgotten boundary conditions, penalty rows and unused unknowns."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from spaiprec import IterativeRefinement, Status, gallery, ir_solve
from tests.reference.exact import exact_residual, exact_solution, forward_error
from tests.refinement.checks import assert_right, failure, relative_residual
from tests.refinement.networks import (
    enclosed_flow,
    floating,
    grid_edges,
    penalised,
    random_edges,
    truss,
)

KINDS = ["symmetric", "unsymmetric", "complex"]
PROMISES = [{}, {"rtol": 1e-4}, {"residual_precision": "double"}]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("options", [*PROMISES, {"working_precision": "single"}], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_floating_network_with_a_net_source_is_singular(kind, options, rng):
    for edges in grid_edges(40, 1), grid_edges(5, 3), random_edges(90, rng):
        result = failure(floating(edges, rng, kind), np.ones(edges.shape[1]), **options)
        assert result.status is Status.SINGULAR
        assert 'null_space="constant"' in result.message


@pytest.mark.parametrize("options", PROMISES[:2], ids=str)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_free_body_under_a_net_torque_is_singular(dtype, options):
    for seed in range(4):
        A, modes = truss(5, np.random.default_rng(seed))
        # Scaled, so that none of the usual suspects is a null vector.
        scale = np.random.default_rng(seed).choice([-1, 1], 50) * np.linspace(1, 2, 50)
        A = sp.csr_array(A.toarray() * scale * scale[::-1, None], dtype=dtype)
        result = failure(A, (scale[::-1] * modes[:, 2]).astype(dtype), **options)
        assert result.status is Status.SINGULAR
        assert "null_space" in result.message


def test_verdict_on_a_large_floating_body_takes_no_iteration(rng):
    result = failure(floating(grid_edges(30, 3), rng), np.ones(27_000))
    assert (result.status, result.iterations + result.check_iterations) == (Status.SINGULAR, 0)
    assert "100.0%" in result.message


@pytest.mark.parametrize("options", PROMISES[:2], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_floating_island_is_named_and_the_call_in_the_message_solves_it(kind, options, rng):
    A = sp.block_diag([gallery.poisson(5), floating(random_edges(20, rng), rng, kind)], "csr")
    result = failure(A, np.ones(145), **options)
    assert result.status is Status.SINGULAR
    assert "20 unknowns that are connected to unknown 125" in result.message
    b = A @ rng.standard_normal(145)
    assert relative_residual(A, ir_solve(A, b, null_space="constant", **options).x, b) <= 1e-4


@pytest.mark.parametrize("options", PROMISES[:2], ids=str)
def test_free_pressure_is_named(options, rng):
    A, pressure = enclosed_flow(6, rng)
    assert "null_space=(A.diagonal() == 0)" in failure(A, pressure, **options).message
    b = A @ rng.standard_normal(len(pressure))
    assert ir_solve(A, b, null_space=(A.diagonal() == 0), **options).converged


@pytest.mark.filterwarnings("ignore::spaiprec.ConvergenceWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_consistent_b_converges_and_is_told_that_no_digit_is_determined(kind, rng):
    converged = 0
    for _ in range(10):
        A = floating(grid_edges(6), rng, kind)
        b = A @ rng.standard_normal(36)
        result = ir_solve(A, b)
        assert "singular" in result.message and "null_space" in result.message
        assert relative_residual(A, result.x, b) < 1e-12
        assert relative_residual(A, ir_solve(A, b, rtol=1e-10).x, b) <= 1e-10
        if result.converged:  # the others are too close to singular for double-double to tell
            assert_right(A, b, result)
            assert result.condition >= 2.0**53
            converged += 1
    assert converged >= 5


@pytest.mark.filterwarnings("ignore::spaiprec.ConvergenceWarning")
def test_the_error_bound_holds_where_the_rounding_of_the_residuals_sets_the_error(rng):
    for _ in range(40):
        A = floating(grid_edges(6), rng, "complex")
        b = A @ rng.standard_normal(36)
        result = ir_solve(A, b)
        assert forward_error(A, b, result.x) <= result.forward_error


def test_useless_answer_is_kept_with_its_error():
    A, b = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]]), np.array([1.0, 0, 0])
    result = failure(A, b)
    assert result.status is Status.SINGULAR
    assert forward_error(A, b, result.x) <= result.forward_error < 1e-13


@pytest.mark.parametrize("everywhere", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_weakly_grounded_network_is_solved(kind, everywhere, rng):
    leaks = np.full(100, 2e-14) if everywhere else 2e-12 * (np.arange(100) == 7)
    A, b = floating(grid_edges(10), rng, kind) + sp.diags_array(leaks), np.ones(100)
    result = ir_solve(A, b)
    assert_right(A, b, result)
    assert "singular" not in result.message and 1e13 < result.condition < 2.0**53


@pytest.mark.parametrize("solver", [None, sla.bicgstab, sla.gmres])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("penalty", [1e6, 1e15, 1e30])
def test_penalty_rows_hide_no_other_row_from_rtol(penalty, kind, solver, rng):
    A, b = penalised(random_edges(80, rng), rng, penalty, kind)
    result = ir_solve(A, b, rtol=1e-8, solver=solver)
    assert result.converged and relative_residual(A, result.x, b) <= 1e-8
    assert forward_error(A, b, result.x) < 1e-5


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("options", PROMISES[1:], ids=str)
def test_start_that_has_only_the_boundary_values_is_no_answer(dtype, options, rng):
    A, b = (data.astype(dtype) for data in penalised(grid_edges(12), rng, 1e25))
    x0 = np.where(A.diagonal() > 1e20, exact_solution(A, b), 0)
    result = ir_solve(A, b, x0=x0, **options)
    r, sizes = exact_residual(A, result.x, b), abs(A).sum(axis=1)
    assert result.converged and np.linalg.norm(r / sizes) <= 1e-3 * np.linalg.norm(b / sizes)


def test_solver_that_sees_only_the_penalty_rows_is_no_success(rng):
    A, b = penalised(grid_edges(8), rng, 1e20)
    inverse = np.where(A.diagonal() > 1e10, 1 / A.diagonal(), 0)
    assert failure(A, b, rtol=1e-8, solver=lambda r: inverse * r).status is Status.STALLED


def test_ordinary_system_stops_as_soon_as_rtol_is_met(A, b):
    A, seen = sp.diags_array(np.geomspace(1, 100, len(b))) @ A, []
    lu = sla.splu(A.tocsc())
    ir_solve(A, b, rtol=1e-3, solver=lambda r: 0.6 * lu.solve(r), callback=seen.append)
    assert [relative_residual(A, x, b) <= 1e-3 for x in seen[-2:]] == [False, True]


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("factor", [1.0, -1e-12, 1j])
def test_unused_unknowns_are_zero_with_rtol(A, factor, shuffle, rng):
    n = A.shape[0]
    is_used = rng.random(n) > 0.1
    keep = sp.diags_array(1.0 * is_used)
    A = sp.csr_array(factor * keep @ A @ keep)[rng.permutation(n) if shuffle else np.arange(n)]
    refine = IterativeRefinement(A, rtol=1e-9)
    for trans, matrix in ("N", A), ("T", A.T):
        b = matrix @ rng.standard_normal(n)
        result = refine.solve(b, x0=np.ones(n), trans=trans)
        assert result.converged and relative_residual(matrix, result.x, b) <= 1e-9
        assert not result.x[abs(matrix).sum(axis=0) == 0].any()


def test_unused_unknown_needs_rtol_and_a_zero_in_b():
    A = sp.diags_array([2.0, 0.0, 3.0])
    assert "give rtol" in failure(A, [1, 0, 1]).message
    assert "row 1 is empty, and b is not zero" in failure(A, [1, 1, 1], rtol=1e-8).message
