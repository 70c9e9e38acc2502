"""Refinement around other people's solvers, and `check_solver`."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse.linalg as sla

import spaiprec
from spaiprec import (
    FSAIPreconditioner,
    LUPreconditioner,
    SPAIPreconditioner,
    Status,
    check_solver,
    gallery,
    ir_solve,
    read_matrix,
)
from tests.refinement.checks import assert_right, failure


def single_lu(A):
    return sla.splu(A.astype(np.float32).tocsc())


def hierarchy(A):
    return pytest.importorskip("pyamg").ruge_stuben_solver(A)


def as_lambda(A):
    lu = single_lu(A)
    return lambda r: lu.solve(r)


GOOD = {
    "bicgstab": lambda A: sla.bicgstab,
    "gmres": lambda A: sla.gmres,
    "our gmres": lambda A: spaiprec.gmres,
    "partial": lambda A: partial(sla.bicgstab, A),
    "single splu": single_lu,
    "spilu": lambda A: sla.spilu(A.tocsc(), fill_factor=100),
    "factorized": lambda A: sla.factorized(A.tocsc()),
    "spsolve": lambda A: sla.spsolve,
    "pyamg": hierarchy,
    "lambda": as_lambda,
    "operator": lambda A: sla.LinearOperator(A.shape, sla.splu(A.tocsc()).solve),
    "our lu": LUPreconditioner,
}
BAD = {
    "zeros": np.zeros_like,
    "noise": lambda r, rng=np.random.default_rng(0): rng.standard_normal(len(r)),  # noqa: B008
    "tiny": lambda r: 1e-20 * r,
    "claims success": lambda A, r: (r, 0),
}


@pytest.mark.parametrize("name", GOOD)
def test_refinement_gives_every_digit_around(A, b, name):
    solver = GOOD[name](A)
    assert check_solver(solver, A).satisfied
    assert_right(A, b, ir_solve(A, b, solver=solver))


@pytest.mark.parametrize("name", GOOD)
def test_refinement_solves_a_reservoir_model_around(matrix_dir, name):
    A = read_matrix(matrix_dir / "sherman4.mtx.gz")
    b = np.ones(A.shape[0])
    assert_right(A, b, ir_solve(A, b, solver=GOOD[name](A)))


@pytest.mark.parametrize("name", BAD)
def test_useless_solver_fails_and_the_check_says_so_beforehand(A, b, name):
    assert not check_solver(BAD[name], A).satisfied
    result = failure(A, b, solver=BAD[name])
    assert (result.status, result.forward_error) == (Status.STALLED, np.inf)
    assert result.steps < 10
    assert np.linalg.norm(b - A @ result.x) <= np.linalg.norm(b)


def test_check_measures_a_planted_error(A):
    lu = sla.splu(A.tocsc())
    check = check_solver(lambda r: 0.75 * lu.solve(r), A)
    assert check.forward_error == pytest.approx(0.25)
    assert 0.01 < check.backward_error < 0.25
    assert not check_solver(lambda r: 0.4 * lu.solve(r), A).satisfied
    assert check_solver(lambda r: r * np.nan, A).forward_error == np.inf


def test_solver_sees_a_unit_residual_in_the_working_precision(A, b):
    lu, seen = sla.splu(A.tocsc()), []
    ir_solve(
        A, 1e-20 * b, solver=lambda r: seen.append(r) or lu.solve(r), working_precision="single"
    )
    assert {r.dtype for r in seen} == {np.dtype(np.float32)}
    assert all(0.5 <= abs(r).max() <= 1 for r in seen)


def test_real_solver_serves_a_complex_right_hand_side(A, b):
    assert_right(A, b + 1j * b[::-1], ir_solve(A, b + 1j * b[::-1], solver=single_lu(A)))


def test_rtol_and_preconditioner_go_only_to_callables_that_name_them(A, b):
    lu, seen = sla.splu(A.tocsc()), []

    def names_both(A, r, rtol=None, M=None):
        seen.append((rtol, type(M)))
        return lu.solve(r)

    def names_neither(A, r, **options):
        seen.append(options)
        return lu.solve(r)

    for solver, expected in [
        (names_both, (1e-3, SPAIPreconditioner)),
        (partial(names_both, M="mine"), (1e-3, str)),
        (names_neither, {}),
    ]:
        seen.clear()
        ir_solve(A, b, solver=solver, inner_rtol=1e-3)
        assert seen and all(arguments == expected for arguments in seen)
    for solver in names_neither, lu:
        with pytest.raises(TypeError, match="cannot take a preconditioner"):
            ir_solve(A, b, solver=solver, M=SPAIPreconditioner(A))


@pytest.mark.parametrize("solver", [sla.cg, sla.minres])
def test_symmetric_solvers_get_a_symmetric_preconditioner(b, solver):
    A = gallery.poisson(7)
    result = ir_solve(A, b, solver=solver)
    assert_right(A, b, result)
    assert FSAIPreconditioner.__name__ in result.stages[0]
    assert result.iterations > 3 * result.steps


def test_a_solvers_own_exception_is_not_swallowed(A, b):
    calls = []

    def broken(r):
        calls.append(r)
        raise ValueError("out of licences")

    with pytest.raises(ValueError, match="out of licences"):
        ir_solve(A, b, solver=broken)
    assert len(calls) == 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "solver", [None, sla.bicgstab, spaiprec.MixedPrecisionGMRES(precision="single")]
)
def test_preconditioner_that_takes_only_single_precision_serves(A, b, solver, dtype):
    A, b = A.astype(dtype), b.astype(dtype)
    M = sla.LinearOperator(A.shape, sla.spilu(A.astype(np.float32).tocsc()).solve, dtype=np.float32)
    assert_right(A, b, ir_solve(A, b, solver=solver, M=M), u=np.finfo(dtype).eps / 2)


def test_single_precision_gmres_gives_an_operator_single_vectors_from_the_start(A, b):
    seen = set()
    M = sla.LinearOperator(A.shape, lambda v: seen.add(v.dtype.name) or v, dtype=float)
    assert_right(A, b, ir_solve(A, b, solver=spaiprec.MixedPrecisionGMRES(precision="single"), M=M))
    assert seen == {"float32"}


@pytest.mark.parametrize("M", ["auto", None])
def test_solver_may_require_its_preconditioner_and_tolerance(A, b, M):
    def solver(A, r, M, rtol):
        return sla.bicgstab(A, r, M=M, rtol=rtol)

    assert_right(A, b, ir_solve(A, b, solver=solver, M=M))


def test_iterations_of_our_gmres_are_counted_through_a_partial(A, b):
    result = ir_solve(A, b, solver=partial(spaiprec.gmres, precision="single"))
    assert_right(A, b, result)
    assert result.iterations > 10 * result.steps


def test_minres_on_an_indefinite_matrix_is_told_the_way_out():
    A, b = gallery.poisson(6), np.ones(216)
    A.setdiag(-0.3)
    with pytest.raises(np.linalg.LinAlgError, match="M=None"):
        ir_solve(A, b, solver=sla.minres)
    assert_right(A, b, ir_solve(A, b, solver=sla.minres, M=None))


@pytest.mark.parametrize(
    "factor", [spaiprec.splu, single_lu, lambda A: sla.splu(A.tocsc()).solve], ids=range(3)
)
def test_the_factors_of_a_real_matrix_serve_when_it_turns_complex(factor):
    A, b = gallery.convection(4), np.exp(1j * np.arange(64))
    refine = spaiprec.IterativeRefinement(A, solver=factor(A))
    refine.update(A * (1 + 0.01j))
    assert_right(A * (1 + 0.01j), b, refine.solve(b))


@pytest.mark.parametrize("solver", [None, sla.bicgstab])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_real_operator_as_m_serves_when_the_matrix_turns_complex(dtype, solver):
    A, b = gallery.convection(4), np.exp(1j * np.arange(64))
    ilu = sla.spilu(A.astype(dtype).tocsc())
    M = sla.LinearOperator(A.shape, ilu.solve, partial(ilu.solve, trans="T"), dtype=dtype)
    refine = spaiprec.IterativeRefinement(A, solver, M=M)
    for new in A * (1 + 0.1j), A * (1 + 0.2j), A:
        refine.update(new)
        assert_right(new, b, refine.solve(b))
        assert_right(new.T, b, refine.solve(b, trans="T"))
