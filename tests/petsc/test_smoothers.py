"""Both classes on the levels of PETSc's multigrid."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import gallery
from tests.petsc.launch import fact, fsai, spai, under, why_skipped
from tests.petsc.test_errors import assert_raised_on_all
from tests.petsc.test_fsai import network
from tests.petsc.test_solves import true_residual

pytestmark = pytest.mark.skipif(bool(why_skipped()), reason=why_skipped())

each_class = pytest.mark.parametrize("ours", [spai, fsai])
each_iteration = pytest.mark.parametrize("iteration", ["chebyshev", "richardson"])
STOPPING = {"ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-9, "ksp_max_it": 200}


def gamg(smoother):
    return STOPPING | {"pc_type": "gamg"} | under("mg_levels_", smoother)


@each_class
@each_iteration
def test_gamg_converges_though_ranks_own_no_rows(on_ranks, ours, iteration):
    A = gallery.poisson(20)
    options = gamg(ours() | {"ksp_type": iteration})
    results = on_ranks(4, "solve", A, options, sizes=[4000, 0, 4000, 0])
    assert true_residual(A, results) <= 2e-9
    _, iterations, view = results[0]
    assert iterations <= 20
    assert view.count("max_growth_steps 0") >= 2


@each_class
@each_iteration
def test_it_smooths_in_geometric_multigrid(on_ranks, ours, iteration):
    A = gallery.poisson(41, dimensions=2)
    line = sp.diags_array([0.5, 1, 0.5], offsets=[-1, 0, 1], shape=(41, 41)).tocsr()[:, 1::2]
    options = STOPPING | under("mg_levels_", ours() | {"ksp_type": iteration})
    results = on_ranks(2, "solve_on_two_grids", A, sp.kron(line, line, format="csr"), options)
    assert true_residual(A, results) <= 2e-9
    assert results[0][1] <= 15


def test_fsai_needs_fewer_cycles_than_the_default_smoother(on_ranks):
    A, iterations = network(20), []
    for smoother in {}, fsai():
        results = on_ranks(2, "solve", A, gamg(smoother) | {"ksp_type": "cg"})
        assert true_residual(A, results) <= 2e-9
        iterations.append(results[0][1])
    assert iterations[1] <= 0.8 * iterations[0]


@each_class
def test_long_rows_of_a_matrix_give_short_rows_of_a_smoother(build, ours):
    A = sp.csr_array(np.full((100, 100), 0.3) + 0.7 * np.eye(100))
    options = under("mg_levels_", ours(exact_below=0))
    _, view = build(2, A, options, prefix="mg_levels_")
    assert 100 < fact(view, "entries") <= 12 * 100


def test_richardson_is_damped_where_it_would_diverge(on_ranks):
    # Twenty unknowns that are all coupled are more than a row of the smoother can take in.
    A = sp.csr_array(sp.kron(sp.eye_array(60), np.full((20, 20), 0.09) + 0.91 * np.eye(20)))
    coarse = sp.csr_array(sp.eye_array(1200).tocsr()[:, ::100])
    options = STOPPING | {"ksp_type": "richardson"}
    options |= under("mg_levels_", fsai() | {"ksp_type": "richardson"})
    results = on_ranks(2, "solve_on_two_grids", A, coarse, options)
    assert true_residual(A, results) <= 2e-9
    damping = float(re.search(r"Richardson's iteration: (\S+)", results[0][2])[1])
    assert damping == pytest.approx(1.4 / (0.91 + 20 * 0.09), rel=0.1)


@pytest.mark.parametrize(
    "options", [spai(), fsai(), fsai(exact_below=0)], ids=["SPAI", "exact", "FSAI"]
)
def test_a_smoother_takes_the_empty_rows_that_aggregation_leaves(build, options):
    A = sp.block_diag([[[0]], 1e9 * gallery.poisson(3), [[0]]], format="csr")
    P, view = build(2, A, under("mg_levels_", options), prefix="mg_levels_")
    assert fact(view, "empty rows of A that were given a diagonal") == 2
    assert 0 < P[0, 0] <= np.abs(P[1:-1]).max()
    assert np.abs(np.linalg.eigvals((P @ A)[1:-1, 1:-1]) - 1).max() < 0.7


def test_fsai_refuses_to_smooth_an_unsymmetric_matrix(on_ranks):
    results = on_ranks(2, "outcomes", [gallery.convection(12)], gamg(fsai()))
    assert_raised_on_all([error for (error,) in results], ValueError, "not Hermitian")
