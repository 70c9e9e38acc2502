"""Problems that are singular on purpose."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from spaiprec import (
    FSAIPreconditioner,
    IterativeRefinement,
    MixedPrecisionGMRES,
    Status,
    gallery,
    ir_solve,
)
from tests.refinement.checks import failure, relative_residual
from tests.refinement.networks import (
    bordered_solution,
    enclosed_flow,
    floating,
    grid_edges,
    random_edges,
    truss,
)

KINDS = ["symmetric", "unsymmetric", "complex", "complex unsymmetric"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_right(A, N, b, result):
    exact, u = bordered_solution(A, N, b)[0], np.finfo(result.x.dtype).eps / 2
    assert result.converged, result
    assert abs(result.x - exact).max() <= (result.forward_error + 2.0**-53) * abs(exact).max()
    assert result.forward_error <= 100 * u


def assert_meets(A, N, b, result, rtol):
    assert result.converged, result
    assert relative_residual(A, result.x, b) <= rtol
    u = np.finfo(result.x.dtype).eps
    assert np.all(abs(N.conj().T @ result.x) <= 100 * u * abs(N).sum(axis=0) * abs(result.x).max())


def share_in(message):
    percent, share = re.search(r"([\d.]+)%|share of (\S+)", message).groups()
    return float(percent) / 100 if percent else float(share)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("graph", ["line", "square", "cube", "random"])
def test_constant_null_space_gives_the_answer_of_mean_zero(graph, kind, rng):
    sizes = {"line": (60, 1), "square": (15, 2), "cube": (6, 3)}
    edges = grid_edges(*sizes[graph]) if graph in sizes else random_edges(200, rng)
    A, N = floating(edges, rng, kind), np.ones(edges.shape[1])
    b = A @ rng.standard_normal(len(N))
    assert_right(A, N, b, ir_solve(A, b, null_space="constant"))
    assert_meets(A, N, b, ir_solve(A, b, null_space=N, rtol=1e-9), 1e-9)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_large_system_is_solved_by_an_iterative_method(kind, rng):
    A, x = floating(grid_edges(22, 3), rng, kind), rng.standard_normal(22**3)
    result = ir_solve(A, A @ x, null_space="constant", fallback=False)
    assert result.converged
    assert abs(result.x - (x - x.mean())).max() < 1e-11


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("of_data", [np.float32, np.float64])
def test_single_working_precision_gets_its_last_digit(kind, of_data, rng):
    A = floating(grid_edges(12), rng, kind).astype(of_data)
    b = A @ rng.standard_normal(144).astype(of_data)
    result = ir_solve(A, b, null_space="constant", working_precision="single")
    assert result.x.dtype == np.float32
    assert_right(A, np.ones(144), b, result)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_constant_means_one_on_each_component_that_floats(kind, rng):
    blocks = [floating(random_edges(n, rng), rng, kind) for n in (30, 2, 50)]
    blocks += [sp.csr_array((1, 1)), gallery.poisson(3)]
    order = rng.permutation(110)
    A = sp.csr_array(sp.block_diag(blocks))[order][:, order]
    N = np.repeat(np.eye(5, 4), [30, 2, 50, 1, 27], axis=0)[order]
    b = A @ rng.standard_normal(110)
    for null_space in "constant", N, sp.csr_array(N), N @ (np.eye(4) + np.eye(4, k=1)):
        assert_right(A, N, b, ir_solve(A, b, null_space=null_space))
        assert_meets(A, N, b, ir_solve(A, b, null_space=null_space, rtol=1e-8), 1e-8)


@pytest.mark.parametrize("problem", [truss, enclosed_flow])
@pytest.mark.parametrize("units", [1.0, -1e-15, 1e12])
def test_free_body_and_enclosed_flow_are_solved(problem, units, rng):
    A, N = problem(7, rng)
    A = units * A
    b = A @ rng.standard_normal(A.shape[0])
    assert_right(A, N, b, ir_solve(A, b, null_space=N))
    assert_meets(A, N, b, ir_solve(A, b, null_space=N, rtol=1e-10), 1e-10)


def test_complex_null_vector_is_met_with_its_conjugate(rng):
    phases = np.exp(1j * rng.uniform(0, 6, 100))
    A = sp.diags_array(phases) @ floating(grid_edges(10), rng) @ sp.diags_array(phases.conj())
    b = A @ rng.standard_normal(100)
    assert_right(A, phases, b, ir_solve(A, b, null_space=phases))


def test_equation_that_is_not_redundant_is_not_given_up(rng):
    # A Markov chain that leaves all states but two for good: its left null vector is zero there.
    rates = sp.lil_array(sp.diags_array([1.0, 9.0], offsets=[-1, 1], shape=(200, 200)))
    rates[1, 2] = 0
    rates[3:, :] = rates[3:, :].toarray() * (np.arange(3, 200)[:, None] != 150)
    rates[150, 0] = 1e-3
    A = sp.csr_array(sp.diags_array(rates.sum(axis=1)) - rates)
    b = A @ rng.integers(-9, 9, 200)
    assert_meets(A, np.ones(200), b, ir_solve(A, b, null_space="constant", rtol=1e-9), 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("rtol", "extra"), [(None, 1.0), (None, 1e-9), (1e-8, 1.0), (1e-8, 1e-6)])
def test_inconsistent_b_gets_its_share_and_the_bordered_answer(kind, rtol, extra, rng):
    A = floating(grid_edges(10), rng, kind)
    b = A @ rng.standard_normal(100) + extra
    result = failure(A, b, null_space="constant", rtol=rtol)
    x, rest = bordered_solution(A, np.ones(100), b)
    assert result.status is Status.SINGULAR
    assert share_in(result.message) == pytest.approx(np.linalg.norm(rest) / np.linalg.norm(b), 0.06)
    assert abs(result.x - x).max() <= (1e-6 if rtol else 1e-14) * abs(x).max()


@pytest.mark.parametrize("kind", KINDS[:2])
def test_inconsistency_within_rtol_is_a_success(kind, rng):
    A = floating(grid_edges(10), rng, kind)
    b = A @ rng.standard_normal(100)
    b += 0.9e-4 * np.linalg.norm(b) / 10
    assert_meets(A, np.ones(100), b, ir_solve(A, b, null_space="constant", rtol=1e-4), 1e-4)


def test_b_with_its_mean_taken_off_is_consistent(rng):
    A, b = floating(grid_edges(10), rng), 100 + rng.standard_normal(100)
    assert ir_solve(A, b - b.mean(), null_space="constant").converged


def test_null_space_that_lacks_a_vector_is_no_success(rng):
    A, N = truss(5, rng)
    result = failure(A, rng.standard_normal(50), null_space=N[:, :2])
    assert result.status is Status.SINGULAR
    assert "null_space" in result.message


@pytest.mark.parametrize(
    "options",
    [
        lambda A: {"solver": sla.cg},
        lambda A: {"solver": sla.spsolve},
        lambda A: {"solver": MixedPrecisionGMRES(restart=64), "M": None},
        lambda A: {"solver": sla.aslinearoperator(np.linalg.pinv(A.toarray(), 1e-10))},
        lambda A: {"M": FSAIPreconditioner(A)},
        lambda A: {"fallback": False, "x0": np.full(64, 1e3)},
    ],
)
def test_null_space_goes_with_any_solver(options, rng):
    A = floating(grid_edges(8), rng)
    b = A @ rng.standard_normal(64)
    assert_right(A, np.ones(64), b, ir_solve(A, b, null_space="constant", **options(A)))


@pytest.mark.parametrize("kind", KINDS[:2])
def test_operator_takes_a_null_space(kind, rng):
    A = floating(grid_edges(8), rng, kind)
    b, operator = A @ rng.standard_normal(64), sla.aslinearoperator(A)
    assert_meets(A, np.ones(64), b, ir_solve(operator, b, null_space="constant", rtol=1e-9), 1e-9)
    assert failure(operator, b + 1, null_space="constant", rtol=1e-9).status is Status.SINGULAR


def test_start_that_meets_rtol_still_loses_its_mean(rng):
    A, x = floating(grid_edges(8), rng), 5 + rng.standard_normal(64)
    seen = []
    result = ir_solve(A, A @ x, x0=x, null_space="constant", rtol=1e-6)
    assert_meets(A, np.ones(64), A @ x, result, 1e-6)
    ir_solve(A, A @ x, null_space="constant", callback=seen.append)
    assert {iterate.shape for iterate in seen} == {(64,)}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("null_space", ["constant", np.ones(64)], ids=["constant", "vector"])
def test_columns_updates_and_adjoints_keep_the_null_space(kind, null_space, rng):
    refine = IterativeRefinement(floating(grid_edges(8), rng, kind), null_space=null_space)
    A, N = floating(grid_edges(8), rng, kind), np.ones(64)
    refine.update(A)
    for trans, matrix in ("N", A), ("T", A.T), ("H", A.conj().T):
        B = matrix @ rng.standard_normal((64, 2))
        result = refine.solve(B, trans=trans)
        assert result.converged
        for x, b in zip(result.x.T, B.T, strict=True):
            np.testing.assert_allclose(x, bordered_solution(matrix, N, b)[0], rtol=0, atol=1e-13)
    with pytest.raises(ValueError, match="does not map"):
        refine.update(A + sp.eye_array(64))


@pytest.mark.parametrize(
    ("null_space", "message"),
    [
        ("constants", "must be 'constant'"),
        (np.arange(25.0), "does not map the null vector to zero"),
        (np.c_[np.ones(25), np.arange(25)], "column 1 of null_space"),
        (np.ones((25, 2)), "Column 1 of null_space is zero, or a combination"),
        (np.zeros(25), "Column 0 of null_space is zero"),
        (np.ones(24), r"null_space has shape \(24,\)"),
        (np.full(25, np.nan), "null_space has a NaN"),
    ],
)
def test_what_is_no_null_space_is_refused(null_space, message, rng):
    with pytest.raises(ValueError, match=message):
        ir_solve(floating(grid_edges(5), rng), np.ones(25), null_space=null_space)


def test_regular_matrix_has_no_constant_null_space(A, b):
    with pytest.raises(ValueError, match="leave null_space out"):
        ir_solve(A, b, null_space="constant")


def test_transposed_solve_holds_the_same_unknown_as_the_factors_that_it_shares():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A = floating(random_edges(30, rng), rng, "unsymmetric")
        refine, b = IterativeRefinement(A, null_space="constant"), A.T @ rng.standard_normal(30)
        result = refine.solve(b, trans="T")
        assert_right(A.T, np.ones(30), b, result)
        assert result.steps <= 4
