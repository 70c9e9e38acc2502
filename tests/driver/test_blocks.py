"""Later solves on one set-up, and blocks of columns: how little they cost, and what they keep."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import (
    IterativeRefinement,
    LUPreconditioner,
    MultilevelPreconditioner,
    SolveError,
    Status,
    factorized,
    gallery,
    ir_solve,
    spsolve,
)
from spaiprec.driver.columns import Columns
from tests.properties.systems import Measures
from tests.reference.exact import Solution, componentwise_error, exact_solution
from tests.refinement.checks import U, assert_right, relative_residual

ROD = gallery.poisson(500, dimensions=1) + sp.eye_array(500) / 100


@pytest.fixture
def substitutions(monkeypatch):
    """The number of columns in each pass over the factors."""
    passes, substitute = [], LUPreconditioner.substitute

    def counted(self, B, *arguments):
        passes.append(B.size // len(B))
        return substitute(self, B, *arguments)

    monkeypatch.setattr(LUPreconditioner, "substitute", counted)
    return passes


@pytest.mark.parametrize("trans", ["N", "T"])
@pytest.mark.parametrize(("options", "passes"), [({}, 2), ({"rtol": 1e-9}, 1)], ids=str)
def test_a_later_solve_is_two_substitutions_or_with_rtol_one(options, passes, trans, substitutions):
    inverse, b = factorized(ROD, **options), np.cos(np.arange(500))
    for _ in range(50):
        inverse(b, trans)
    substitutions.clear()
    x = inverse(b + 1, trans)
    assert substitutions == [1] * passes
    assert Solution(ROD, b + 1).error(x) <= (1e-7 if options else 100 * U)


def test_columns_pass_over_the_factors_together(substitutions):
    B = np.eye(500, 100)
    X = spsolve(ROD, B)
    assert len(substitutions) < 10
    for j in 0, 57, 99:
        assert Solution(ROD, B[:, j]).error(X[:, j]) <= 100 * U
        assert componentwise_error(ROD, X[:, j], B[:, j]) <= 8 * U


def test_an_iterative_method_solves_its_probe_once():
    A, b = gallery.poisson(60, dimensions=2), np.cos(np.arange(3600))
    refine = IterativeRefinement(A, M=MultilevelPreconditioner(A))
    first, second = refine.solve(b), refine.solve(b)
    assert_right(A, b, second)
    assert second.check_iterations < 0.7 * first.check_iterations


@pytest.mark.parametrize("fallback", [True, False])
def test_factorized_takes_a_guess(A, b, fallback):
    exact = exact_solution(A, b)
    rough = factorized(A, rtol=1e-4, fallback=fallback)
    assert np.array_equal(rough(b, x0=exact + 1e-9), exact + 1e-9)
    for guess in exact + 1e-9, np.zeros(len(b)), np.full(len(b), 1e200):
        assert Solution(A, b).error(factorized(A, fallback=fallback)(b, x0=guess)) <= 100 * U


def test_each_column_of_a_block_has_its_own_condition_and_history():
    A = sp.block_diag([gallery.poisson(40, dimensions=1), sp.eye_array(3)], format="csr")
    B = np.c_[np.ones(43), np.eye(43)[-1], np.zeros(43), np.cos(3 * np.arange(43))]
    result, measures = ir_solve(A, B), Measures(A.toarray())
    for j in 0, 1, 3:
        assert 0.05 < result.condition[j] / measures.cond(result.x[:, j]) < 20
        last = [step for step in result.history if step.column == j][-1]
        assert last.residual == pytest.approx(relative_residual(A, result.x[:, j], B[:, j]), 1e-6)


def test_a_failure_in_a_block_comes_with_the_results_of_all_columns():
    B = np.c_[np.ones(500), np.full(500, 1e308), np.arange(500)]
    with pytest.raises(SolveError, match="Column 1") as caught:
        spsolve(ROD, B)
    result = caught.value.result
    assert list(result.status) == [Status.CONVERGED, Status.OVERFLOW, Status.CONVERGED]
    assert Solution(ROD, B[:, 2]).error(result.x[:, 2]) <= result.forward_error[2]


@pytest.mark.parametrize("fallback", [True, False])
def test_threads_share_one_object_at_a_size_that_reaches_the_threaded_kernels(fallback):
    A = gallery.poisson(130, dimensions=2) + sp.eye_array(16_900) / 16
    X = np.random.default_rng(0).integers(-99, 99, (16_900, 36)) * 1.0
    inverse, B = factorized(A, workers=2, fallback=fallback), A @ X
    chosen = [*range(12), slice(12, 30), slice(30, 36)]
    with ThreadPoolExecutor(4) as pool:
        for j, x in zip(chosen, pool.map(lambda j: inverse(B[:, j]), chosen), strict=True):
            assert abs(x - X[:, j]).max() <= 100 * U * 99


def test_a_loop_checks_each_b_however_many_went_well():
    inverse, b = factorized(ROD), np.cos(np.arange(500))
    for _ in range(3):
        inverse(b)
    with pytest.raises(ValueError, match="NaN at index 7"):
        inverse(np.where(np.arange(500) == 7, np.nan, b))
    for other in 1e-200 * b, 0 * b + np.eye(500)[0], 1j * b, b.astype("f4"), np.arange(500), b:
        before = other.copy()
        for x in inverse(other), inverse(other):
            assert Solution(ROD, other).error(x) <= 100 * U and np.array_equal(other, before)
    assert not inverse(0 * b).any()


@pytest.mark.filterwarnings("error")
def test_probe_that_was_solved_for_a_complex_b_serves_a_real_one():
    A, b = gallery.poisson(20, dimensions=2), np.ones(400)
    refine = IterativeRefinement(A, M=MultilevelPreconditioner(A))
    for side in 1j * b, b:
        assert_right(A, side, refine.solve(side))


def test_leading_zero_columns_are_passed_over_once(monkeypatch):
    searches, search = [], Columns._open_columns
    monkeypatch.setattr(
        Columns,
        "_open_columns",
        lambda *given, **more: searches.append(1) or search(*given, **more),
    )
    B = np.eye(500, 52, k=50)
    X = spsolve(ROD, B)
    assert np.allclose(X, np.linalg.solve(ROD.toarray(), B), rtol=0, atol=1e-13)
    assert len(searches) <= 2
