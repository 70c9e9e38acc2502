"""The last gate, the cap on what `null_space` excuses, and messages that name the fault."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from spaiprec import SPAIPreconditioner, Status, gallery, ir_solve
from spaiprec.refinement import stopping
from spaiprec.refinement.outcomes import Met
from spaiprec.solvers import inner_gmres
from tests.refinement.checks import assert_right, failure, relative_residual
from tests.refinement.networks import floating, grid_edges, penalised

PROMISES = [{}, {"rtol": 1e-8}, {"residual_precision": "double"}]


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def rod(n):
    return sp.csr_array(grid_edges(n, 1).T @ grid_edges(n, 1))


@pytest.mark.parametrize("options", PROMISES, ids=str)
@pytest.mark.parametrize("null_space", [None, "constant"])
@pytest.mark.parametrize("kind", ["symmetric", "unsymmetric", "complex"])
@pytest.mark.parametrize("penalty", [1e10, 1e30])
def test_penalty_does_not_hide_a_source_in_a_part_that_floats(
    penalty, kind, null_space, options, rng
):
    held, b = penalised(grid_edges(6), rng, penalty, kind)
    A = sp.block_diag([held, floating(grid_edges(6), rng, kind)], format="csr")
    result = failure(A, np.r_[b, np.ones(36)], null_space=null_space, **options)
    assert result.status is Status.SINGULAR


@pytest.mark.parametrize("options", PROMISES, ids=str)
def test_balanced_part_beside_a_penalty_is_solved(options, rng):
    (held, b), free = penalised(grid_edges(6), rng, 1e30), floating(grid_edges(6), rng)
    x = rng.standard_normal(36)
    A = sp.block_diag([held, free], format="csr")
    result = ir_solve(A, np.r_[b, free @ x], null_space="constant", **options)
    assert result.converged and abs(result.x[36:] - (x - x.mean())).max() < 1e-5


@pytest.mark.parametrize("rtol", [None, 1e-8])
@pytest.mark.parametrize("offset", [0.3, 1e-3])
def test_null_space_excuses_no_more_than_its_cap_however_large_x_is(offset, rtol):
    b = np.cos(np.pi * (np.arange(5000) + 0.5) / 5000) + offset
    result = failure(rod(5000).astype("float32"), b, null_space="constant", rtol=rtol)
    assert result.status is Status.SINGULAR and "inconsistent" in result.message


@pytest.mark.parametrize("rtol", [None, 1e-8])
def test_message_gives_the_true_residual_and_what_was_excused(rtol):
    A, b = rod(50).astype("float32"), np.cos(np.pi * (np.arange(50) + 0.5) / 50) + 1e-5
    result = ir_solve(A, b, null_space="constant", rtol=rtol)
    told = re.search(r"residual is (\S+)\. A share of (\S+) of b", result.message).groups()
    assert result.converged and "at most 2e-04" in result.message
    assert [*map(float, told)] == pytest.approx([relative_residual(A, result.x, b)] * 2, rel=0.05)


@pytest.mark.parametrize("options", PROMISES, ids=str)
@pytest.mark.parametrize("null_space", [None, "constant"])
def test_gate_stops_what_a_faulty_stopping_rule_lets_through(null_space, options, monkeypatch):
    def accept_anything(rule, iterate, *_):
        rule.forward_error = 0.0
        return Met() if iterate.size else None

    for rule in stopping.StoppingRule.__subclasses__():
        monkeypatch.setattr(rule, "judge", accept_anything)
    A = rod(20) if null_space else rod(20) + sp.eye_array(20)

    def rough(A, r):
        return 0.9 * np.linalg.solve(A.toarray(), r)

    result = failure(A, A @ np.arange(20.0) ** 2, solver=rough, null_space=null_space, **options)
    assert "failed the last check" in result.message


@pytest.mark.parametrize(
    "options", [*PROMISES, {"fallback": False}, {"solver": sla.gmres}], ids=str
)
@pytest.mark.parametrize("transpose", [False, True])
def test_constraint_given_twice_is_named(transpose, options):
    twice = sp.csr_array(([1.0, 2.0], ([0, 1], [7, 7])), shape=(2, 27))
    others = sp.eye_array(2, 27)
    A = sp.block_array([[gallery.poisson(3), others.T], [twice, None]], format="csr")
    result = failure(A.T if transpose else A, np.ones(29), **options)
    assert result.status is Status.SINGULAR and "(27, 28)" in result.message


def test_consistent_system_that_is_singular_by_pattern_meets_rtol():
    twice = sp.csr_array(([1.0, 2.0], ([0, 1], [7, 7])), shape=(2, 27))
    A = sp.block_array([[gallery.poisson(3), twice.T], [twice, None]], format="csr")
    b = A @ np.arange(29.0)
    assert relative_residual(A, ir_solve(A, b, rtol=1e-8).x, b) <= 1e-8


@pytest.mark.parametrize("grid", [(17, 3), (100, 2)], ids=str)
def test_iterates_that_drift_along_a_null_vector_do_not_keep_rtol_out_of_reach(grid):
    L = gallery.poisson(grid[0], dimensions=grid[1])
    A = sp.lil_array(L + sp.eye_array(L.shape[0]) / 100)
    A[[5, 9]] = 0
    A[5, 100], A[9, 100] = 1, 2
    b = A @ np.random.default_rng(0).normal(size=A.shape[0])
    result = ir_solve(A.tocsr(), b, rtol=1e-8)
    assert result.converged and relative_residual(A, result.x, b) <= 1e-8


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_matrix_that_single_precision_made_singular_says_so(dtype):
    exact = np.array([[1, 1], [1, 1 + 1e-10]])
    assert "float32" in failure(exact.astype(dtype), [1, 2]).message
    assert "float32" not in failure(np.ones((2, 2)), [1, 2]).message
    assert_right(exact, [1, 2], ir_solve(exact, [1, 2]))


@pytest.mark.parametrize("bits", [170, 350, 500])
@pytest.mark.parametrize("seed", range(4))
def test_units_of_the_unknowns_may_span_hundreds_of_orders(bits, seed):
    rng = np.random.default_rng(seed)
    B = 8 * np.eye(12) + rng.integers(-1, 2, (12, 12)) * (rng.random((12, 12)) < 0.2)
    units, z = 2.0 ** rng.integers(-bits, bits, 12), rng.integers(1, 1000, 12)
    A = sp.csr_array(3 * B * units)
    assert_right(A, B @ z, ir_solve(A, B @ z))


def test_running_out_of_memory_is_not_called_a_weak_preconditioner(A, b, monkeypatch):
    def no_room(*_):
        raise MemoryError

    monkeypatch.setattr(inner_gmres, "GmresCycle", no_room)
    result = failure(A, b, M=SPAIPreconditioner(A))
    assert result.status is Status.OUT_OF_MEMORY
    assert "GMRES" in result.message and "weak" not in result.message


ADVICE_AGAINST = {
    "rtol": "give rtol",
    "null_space": "pass null_space|vectors as null_space",
    "solver": "solver=|Try a stronger M",
    "residual_precision": "Raise residual_precision",
}


@pytest.mark.parametrize(
    "options",
    [
        {"rtol": 1e-8},
        {"rtol": 1e-8, "fallback": False},
        {"rtol": 1e-8, "null_space": np.r_[np.ones(9), np.zeros(3)]},
        {"null_space": np.r_[np.ones(9), np.zeros(3)]},
        {"residual_precision": "quad"},
        {"solver": lambda r: 0.01 * r, "rtol": 1e-8},
        {"solver": lambda r: 0.01 * r},
    ],
    ids=lambda options: "-".join(options),
)
def test_no_message_advises_an_option_that_was_given(options, rng):
    for rest in np.ones((3, 3)), np.arange(1, 10).reshape(3, 3) / 10, np.triu(np.ones((3, 3)), 1):
        A = sp.block_diag([floating(grid_edges(3), rng), rest], format="csr")
        message = failure(A, rng.standard_normal(12), **options).message
        for name in options.keys() & ADVICE_AGAINST.keys():
            assert not re.search(ADVICE_AGAINST[name], message)


def test_a_message_with_two_findings_gives_each_piece_of_advice_once():
    message = failure(np.array([[2, 1e-20], [1, 3e-20]]), np.array([2.0, 1.0])).message
    assert "But A is singular up to rounding" in message and message.count("splu") == 1
