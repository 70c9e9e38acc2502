"""Other people's code calling ours: adjoints, Newton solvers, workers and foreign matrices."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.optimize import newton_krylov, root

import spaiprec
from spaiprec import IterativeRefinement, SPAIPreconditioner, factorized, gallery, ir_solve
from tests.refinement.checks import assert_right, relative_residual
from tests.refinement.networks import enclosed_flow, floating, grid_edges

PRECONDITIONERS = [name for name in spaiprec.__all__ if name.endswith("Preconditioner")]


@pytest.mark.parametrize(
    "options",
    [
        lambda A: {},
        lambda A: {"M": SPAIPreconditioner(A)},
        lambda A: {"M": None, "solver": sla.bicgstab},
        lambda A: {"solver": sla.splu(A.tocsc())},
        lambda A: {"solver": factorized(A)},
    ],
)
@pytest.mark.parametrize("factor", [1.0, 1 + 0.3j])
def test_transposed_and_adjoint_solves_keep_the_promise(A, b, factor, options):
    A, b = sp.csr_array(factor * A + sp.eye_array(len(b))), b + 1j * b[::-1]
    refine = IterativeRefinement(A, **options(A))
    for trans, matrix in ("T", A.T), ("H", A.conj().T), ("N", A):
        assert_right(matrix, b, refine.solve(b, trans=trans))


def test_adjoint_solve_takes_a_start_and_shows_its_own_iterates(A, b):
    A, seen = (1 + 1j) * A, []
    refine = IterativeRefinement(A, rtol=1e-10, callback=seen.append)
    x = refine.solve(b, trans="H").x
    assert relative_residual(A.conj().T, x, b) <= 1e-10 and np.array_equal(seen[-1], x)
    assert refine.solve(b, x, trans="H").steps == 0
    with pytest.raises(ValueError, match="trans must be one of"):
        refine.solve(b, trans="C")


def test_adjoint_solve_follows_an_update(A, b):
    refine = IterativeRefinement(A)
    refine.solve(b, trans="T")
    refine.update(A_new := A + sp.eye_array(len(b), k=1) / 8)
    assert_right(A_new.T, b, refine.solve(b, trans="T"))


def test_adjoint_solve_of_an_operator_uses_its_adjoint(A, b):
    result = IterativeRefinement(sla.aslinearoperator(A), rtol=1e-9).solve(b, trans="T")
    assert result.converged and relative_residual(A.T, result.x, b) <= 1e-9


@pytest.mark.parametrize("name", [*PRECONDITIONERS, "factorized"])
def test_newton_solvers_take_every_preconditioner(name):
    A = gallery.poisson(6)
    if name == "SaddlePointPreconditioner":
        A = enclosed_flow(5, np.random.default_rng(0))[0][:-1, :-1]
    M, start = getattr(spaiprec, name)(A), np.zeros(A.shape[0])
    before = M @ np.ones(len(start))

    def residual(u):
        return A @ u + 0.01 * np.sin(u) - 1

    found = root(residual, start, method="krylov", options={"jac_options": {"inner_M": M}})
    for u in found.x, newton_krylov(residual, start, inner_M=M):
        assert abs(residual(u)).max() < 1e-5
    assert np.array_equal(M @ np.ones(len(start)), before)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda A, refine: sla.eigsh(A, 1, sigma=0, OPinv=refine),
        lambda A, refine: sla.onenormest(refine),
        lambda A, refine: sla.cg(A, np.ones(27), M=refine),
        lambda A, refine: ir_solve(A, np.ones(27), M=refine),
        lambda A, refine: ir_solve(A, np.ones(27), solver=refine),
        lambda A, refine: refine @ np.ones(27),
    ],
)
def test_refinement_in_the_place_of_an_operator_points_to_factorized(misuse):
    A = gallery.poisson(3)
    with pytest.raises(TypeError, match=r"Use spaiprec\.factorized\(A\)"):
        misuse(A, IterativeRefinement(A))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))]
)
@pytest.mark.parametrize(
    "options",
    [
        lambda A: {},
        lambda A: {"M": SPAIPreconditioner(A), "rtol": 1e-9},
        lambda A: {"solver": sla.bicgstab, "working_precision": "single"},
    ],
)
def test_a_copy_solves_alike_and_goes_its_own_way(A, b, clone, options):
    refine = IterativeRefinement(A, **options(A))
    refine.update(2 * A)
    x = refine.solve(b).x
    twin = clone(refine)
    result = twin.solve(b)
    assert result.converged and result.x.dtype == x.dtype
    np.testing.assert_allclose(result.x, x, atol=1e-7)
    twin.update(4 * A)
    assert np.array_equal(refine.solve(b).x, x)
    np.testing.assert_allclose(twin.solve(b).x, x / 2, atol=1e-6)


def test_solvers_go_to_a_spawned_worker():
    A = floating(grid_edges(5), np.random.default_rng(0)).astype(np.float32)
    x = np.arange(-12, 13, dtype=np.float32)
    refine, inverse = (f(A, null_space="constant") for f in (IterativeRefinement, factorized))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result, answer = (pool.submit(f, A @ x).result() for f in (refine.solve, inverse))
    assert result.converged and answer.dtype == np.float32
    np.testing.assert_allclose([result.x, answer], [x, x], atol=1e-4)


@pytest.mark.parametrize("format", ["coo", "gcxs", "dok"])
def test_pydata_sparse_is_taken_wherever_a_matrix_is(A, b, format):
    sparse = pytest.importorskip("sparse")
    theirs, exact = sparse.COO.from_scipy_sparse(A).asformat(format), ir_solve(A, b).x
    assert np.array_equal(ir_solve(theirs, sparse.COO.from_numpy(b)).x, exact)
    assert np.array_equal(factorized(theirs)(b), exact)
    assert np.array_equal(SPAIPreconditioner(theirs) @ b, SPAIPreconditioner(A) @ b)
    assert np.array_equal(spaiprec.gmres(theirs, b)[0], spaiprec.gmres(A, b)[0])
    x = spaiprec.spsolve(theirs, sparse.COO.from_numpy(np.c_[b, 0 * b]).asformat(format))
    assert type(x) is type(theirs) and np.array_equal(x.todense(), np.c_[exact, 0 * b])


def test_pydata_sparse_with_another_fill_value_is_refused():
    sparse = pytest.importorskip("sparse")
    with pytest.raises(ValueError, match="fill value 1"):
        ir_solve(sparse.eye(3) + 1, np.ones(3))
