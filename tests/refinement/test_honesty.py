"""No false success, and a failure says why."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from spaiprec import MixedPrecisionGMRES, Status, gallery, ir_solve
from tests.reference.exact import forward_error
from tests.refinement.checks import assert_right, failure, relative_residual
from tests.refinement.sweep import generate, judge, rotations

# In these, bad scaling gives a useless start a tiny backward error.
MISLEADING_STARTS = [851, 1609, 2308, 3058]


def test_sweep_breaks_no_promise():
    cases = [generate(seed) for seed in [*range(300), *MISLEADING_STARTS]]
    outcomes = [judge(case) for case in cases]
    assert [
        f"{c.label}: {fault}" for c, (_, fault) in zip(cases, outcomes, strict=True) if fault
    ] == []
    assert 100 < sum(result.converged for result, _ in outcomes) < 250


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


@pytest.mark.parametrize("line", ["row", "column"])
@pytest.mark.parametrize("solver", [None, MixedPrecisionGMRES()])
def test_empty_row_or_column_is_named(A, b, line, solver):
    keep = sp.diags_array(1.0 * (np.arange(len(b)) != 17))
    result = failure(keep @ A if line == "row" else A @ keep, b, solver=solver)
    assert result.status is Status.SINGULAR
    assert f"{line} 17" in result.message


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
