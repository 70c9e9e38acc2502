"""No false success, and a failure says why."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, splu

from spaiprec import LUPreconditioner, MixedPrecisionGMRES, Status, gallery, ir_solve, read_matrix
from tests.processes import python
from tests.reference.exact import forward_error
from tests.refinement.checks import assert_right, failure, relative_residual
from tests.refinement.sweep import (
    generate,
    judge,
    lopsided,
    penalised,
    rotations,
    singular_up_to_rounding,
)

# In these, bad scaling gives a useless start a tiny backward error.
MISLEADING_STARTS = [851, 1609, 2308, 3058]
# Here the method that verified x is too weak to bound cond(A, x).
NEEDS_A_STRONGER_METHOD = [631]


def test_sweep_breaks_no_promise():
    cases = [generate(seed) for seed in [*range(300), *MISLEADING_STARTS]]
    outcomes = [judge(case) for case in cases]
    assert [
        f"{c.label}: {fault}" for c, (_, fault) in zip(cases, outcomes, strict=True) if fault
    ] == []
    assert 100 < sum(result.converged for result, _ in outcomes) < 250


def test_block_that_is_tiny_in_b_but_not_in_x_breaks_no_promise():
    outcomes = [judge(lopsided(seed)) for seed in range(200)]
    assert [(seed, fault) for seed, (_, fault) in enumerate(outcomes) if fault] == []
    assert sum(result.converged for result, _ in outcomes) > 100


@pytest.mark.parametrize("family", [singular_up_to_rounding, penalised])
def test_sweep_shows_no_useless_success(family):
    cases = [family(seed) for seed in [*range(90), *NEEDS_A_STRONGER_METHOD]]
    outcomes = [judge(case) for case in cases]
    assert [(c.label, fault) for c, (_, fault) in zip(cases, outcomes, strict=True) if fault] == []
    assert sum(result.converged for result, _ in outcomes) > 15


def test_sweep_of_combined_troubles_reaches_every_method_and_breaks_no_promise():
    """In a process of its own, whose crash fails the test. Its exit code counts the faults."""
    families = "combined", "large_and_ill_conditioned", "large_and_floating", "large_and_penalised"
    report = python("-m", "tests.benchmarks.honesty", *families, "--share", "0.1").stdout
    reached = report.partition("The successes came from")[2]
    solvers = "CG", "BiCGStab", "GMRES"
    for name in *solvers, " LU", "SPAI", "FSAI", "ILU", "Cholesky", "multilevel", "saddle point":
        assert name in reached


def test_sweep_of_many_right_hand_sides_breaks_no_bound():
    report = python(
        "-m", "tests.benchmarks.honesty", "many_solves", "mixed_block", "--share", "0.1"
    )
    assert "mixed_block" in report.stdout


def test_small_backward_error_of_a_huge_x_is_no_success_if_no_method_can_check_it():
    case = singular_up_to_rounding(37)  # a free truss, with residuals in the working precision
    result, fault = judge(case._replace(options=case.options | {"fallback": False}))
    assert fault is None and not result.converged
    assert "missing boundary condition" in result.message


def test_correction_that_is_huge_where_x_was_tiny_is_not_trusted_blindly():
    A, b = sp.csr_array([[1, 0, 0], [0, 1, 1], [0, 1, 1 + 2.0**-47]]), np.array([1, 1e-9, 2e-9])
    result = ir_solve(A, b, working_precision="single")
    assert_right(A, b, result, u=2.0**-24)


@pytest.mark.parametrize("orders", [10, 20, 40])
@pytest.mark.parametrize("seed", range(3))
def test_wildly_scaled_columns_do_not_keep_an_easy_system_from_being_verified(orders, seed):
    T = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
    columns = 10 ** np.random.default_rng(seed).uniform(-orders, orders, 50)
    A, b = sp.csr_array(T @ sp.diags_array(columns)), np.ones(50)
    assert_right(A, b, ir_solve(A, b))


def with_singular_values(sigma):
    rng = np.random.default_rng(0)
    U, V = (rotations(rng, len(sigma), 8) for _ in range(2))
    return sp.csr_array((U * sigma) @ V.T), rng.standard_normal(len(sigma))


@pytest.mark.parametrize("seed", range(6))
def test_small_correction_is_not_taken_for_a_small_error(seed):
    # GMRES meets τ long before it has noticed the one tiny eigenvalue.
    rng = np.random.default_rng(seed)
    Q = rotations(rng, 40, 8)
    A = sp.csr_array((Q * np.r_[np.linspace(0.5, 1, 39), 1e-14]) @ Q.T)
    solver, b = MixedPrecisionGMRES(restart=40), A @ rng.standard_normal(40)
    assert_right(A, b, ir_solve(A, b, solver=solver, M=None, inner_rtol=1e-8))


def neumann(m):
    A = gallery.poisson(m, dimensions=2)
    return sp.csr_array(A - sp.diags_array(A.sum(axis=1)))


def equal_rows(m):
    return gallery.swirl(m)[np.r_[:5, 6, 6 : m**3]]


@pytest.mark.parametrize("options", [{}, {"fallback": False}, {"rtol": 1e-8}])
@pytest.mark.parametrize("A", [neumann(20), neumann(80), equal_rows(7)], ids=lambda A: A.shape[0])
def test_inconsistent_singular_system_is_called_singular(A, options):
    result = failure(A, np.random.default_rng(0).random(A.shape[0]), **options)
    assert (result.status, result.forward_error) == (Status.SINGULAR, np.inf)
    assert "singular" in result.message


def test_consistent_singular_system_meets_rtol_but_gets_no_forward_error():
    A = neumann(12)
    b = A @ np.arange(144.0) ** 2
    assert failure(A, b).status is Status.SINGULAR
    assert failure(A, b, x0=np.arange(144.0) ** 2).status is Status.SINGULAR
    result = ir_solve(A, b, rtol=1e-10)
    assert (result.converged, result.forward_error) == (True, np.inf)
    assert relative_residual(A, result.x, b) <= 1e-10


def test_huge_iterate_does_not_pass_for_a_small_backward_error():
    failure(neumann(12) / 3, np.ones(144), residual_precision="double")
    nearly_consistent = np.r_[1, np.zeros(14), -0.7]
    result = failure(neumann(4), nearly_consistent, residual_precision="double")
    assert result.status is Status.SINGULAR


def test_start_so_large_that_it_swallows_b_does_not_meet_rtol():
    A = np.array([[0.1, -0.1], [-0.3, 0.3]])
    failure(A, [1.0, 0.0], x0=np.full(2, 1e60 / 3), rtol=1e-8)


@pytest.mark.parametrize("line", ["row", "column"])
@pytest.mark.parametrize("solver", [None, MixedPrecisionGMRES()])
def test_empty_row_or_column_is_named(A, b, line, solver):
    keep = sp.diags_array(1.0 * (np.arange(len(b)) != 17))
    result = failure(keep @ A if line == "row" else A @ keep, b, solver=solver)
    assert result.status is Status.SINGULAR
    assert f"{line} 17" in result.message
    assert "rtol" not in result.message


def test_single_lu_past_its_limit_is_called_ill_conditioned():
    A, b = with_singular_values(np.geomspace(1, 1e-12, 40))
    result = failure(A, b, solver=splu(A.astype(np.float32).tocsc()))
    assert result.status is Status.ILL_CONDITIONED
    assert_right(A, b, ir_solve(A, b))


def test_rtol_below_the_rounding_of_x_is_explained(A, b):
    result = failure(A, b, rtol=1e-12, working_precision="single")
    assert result.status is Status.ILL_CONDITIONED
    assert "working_precision" in result.message
    assert forward_error(A, b, result.x) < 1e-6


def test_rtol_below_the_rounding_of_x_is_explained_for_an_operator(A, b):
    result = failure(aslinearoperator(A), b, rtol=1e-12, working_precision="single")
    assert result.status is Status.ILL_CONDITIONED
    assert "working_precision" in result.message


@pytest.mark.parametrize("name", ["impcol_a", "1138_bus", "saylr1"])
def test_rtol_that_the_rounded_solution_meets_is_not_called_out_of_reach(matrix_dir, name):
    A = read_matrix(matrix_dir / f"{name}.mtx.gz")
    b = np.ones(A.shape[0])
    for margin in 1.1, 2, 5:
        rtol = margin * relative_residual(A, ir_solve(A, b).x, b)
        assert relative_residual(A, ir_solve(A, b, rtol=rtol).x, b) <= rtol


def test_subnormal_answer_is_an_overflow_and_not_a_spent_budget(A, b):
    result = failure(A, 3e-310 * b)
    assert (result.status, result.steps < 10) == (Status.OVERFLOW, True)


@pytest.mark.parametrize("n", [200, 1100])
def test_overflow_in_the_triangular_solves_is_a_status(n):
    A = sp.diags_array([1.0, -2.0], offsets=[0, 1], shape=(n, n))
    result = failure(A, np.ones(n), solver=LUPreconditioner(A) if n == 200 else None)
    assert result.status in (Status.OVERFLOW, Status.SINGULAR)


@pytest.mark.parametrize(("of_A", "of_b"), [(1e-200, 1e200), (1e200, 1e-200), (1e160, 1e-160)])
def test_answer_out_of_range_is_an_overflow(A, b, of_A, of_b):
    result = failure(of_A * A, of_b * b)
    assert (result.status, len(result.stages)) == (Status.OVERFLOW, 1)


def test_solver_that_returns_nan_is_an_overflow(A, b):
    assert failure(A, b, solver=lambda r: r * np.nan).status is Status.OVERFLOW


def test_spent_budget_returns_the_best_iterate(A, b):
    lu, factors, seen = splu(A.tocsc()), iter([0.9, 0.9, -3.0]), []
    result = failure(
        A, b, solver=lambda r: next(factors) * lu.solve(r), max_steps=3, callback=seen.append
    )
    assert (result.status, result.steps) == (Status.MAX_STEPS, 3)
    assert "max_steps" in result.message
    np.testing.assert_array_equal(result.x, seen[1])


@pytest.mark.parametrize("seed", range(12))
def test_unknowns_in_wild_units_do_not_keep_a_sparse_x_from_being_verified(seed):
    rng = np.random.default_rng(seed)
    A = np.triu(rng.standard_normal((8, 8)) * (rng.random((8, 8)) < 0.4), 1) + np.eye(8)
    A, b = A * 10.0 ** rng.uniform(-100, 100, 8), np.eye(8)[0]
    assert_right(A, b, ir_solve(A, b))
