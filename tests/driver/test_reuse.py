"""Many right-hand sides, updates, and what there is to see."""

import dataclasses
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, splu

import spaiprec
from spaiprec import (
    IterativeRefinement,
    MixedPrecisionGMRES,
    SPAIPreconditioner,
    Status,
    gallery,
    ir_solve,
)
from tests.reference.exact import forward_error
from tests.refinement.checks import U, assert_right, failure, relative_residual


def test_each_column_has_its_own_status_and_errors(A, b):
    B = np.column_stack([b, 0 * b, 1e-100 * b[::-1], np.eye(len(b))[3]])
    result = ir_solve(A, B)
    assert result.converged is True
    assert list(result.status) == [Status.CONVERGED] * 4
    assert result.backward_error.shape == result.forward_error.shape == (4,)
    assert not result.x[:, 1].any()
    for j in 0, 2, 3:
        assert forward_error(A, B[:, j], result.x[:, j]) <= result.forward_error[j] <= 100 * U


@pytest.mark.parametrize("k", [0, 1])
def test_answer_has_the_shape_of_b(A, k):
    assert ir_solve(A, np.ones((A.shape[0], k))).x.shape == (A.shape[0], k)


def test_one_failed_column_is_named_and_spares_the_others(A, b):
    result = failure(1e-200 * A, np.column_stack([b, 1e200 * b, b]))
    assert list(result.status) == [Status.CONVERGED, Status.OVERFLOW, Status.CONVERGED]
    assert "Column 1" in result.message


def test_columns_solved_side_by_side_do_not_depend_on_the_threads():
    A = gallery.swirl(28)
    B = np.random.default_rng(0).standard_normal((A.shape[0], 6))
    alone, shared = (ir_solve(A, B, workers=workers) for workers in (1, 2))
    np.testing.assert_array_equal(alone.x, shared.x)
    assert all(relative_residual(A, shared.x[:, j], B[:, j]) < 1e-14 for j in range(6))


def test_one_set_up_serves_several_threads(A, b):
    refine = IterativeRefinement(A)
    with ThreadPoolExecutor(4) as pool:
        for k, result in enumerate(pool.map(refine.solve, [np.roll(b, k) for k in range(8)])):
            assert_right(A, np.roll(b, k), result)


@pytest.mark.parametrize(
    "options",
    [
        lambda A: {},
        lambda A: {"solver": MixedPrecisionGMRES()},
        lambda A: {"M": SPAIPreconditioner(A)},
        lambda A: {"solver": splu(A.tocsc())},
    ],
)
def test_update_solves_with_the_new_matrix(A, b, options):
    refine = IterativeRefinement(A, **options(A))
    A_new = 1.1 * A + 0.01 * sp.eye_array(len(b), k=9)
    refine.update(A_new)
    assert_right(A_new, b, refine.solve(b))


def test_update_recomputes_a_given_preconditioner_in_a_copy(A, b):
    M, weights = SPAIPreconditioner(A), np.random.default_rng(0).uniform(1, 1000, len(b))
    before, refine = M @ b, IterativeRefinement(A, M=M, rtol=1e-8)
    iterations = refine.solve(b).iterations
    refine.update(sp.diags_array(weights) @ A)
    assert refine.solve(weights * b).iterations < 1.5 * iterations
    np.testing.assert_array_equal(M @ b, before)


def test_failed_update_leaves_the_old_matrix_even_if_that_was_overwritten(A, b):
    old, refine = A.copy(), IterativeRefinement(A)
    A.data[5] = np.nan
    for bad, words in (A, "NaN"), (sp.eye_array(3), "shape"):
        with pytest.raises(ValueError, match=words):
            refine.update(bad)
    assert_right(old, b, refine.solve(b))


def test_update_recovers_from_a_singular_matrix(A, b):
    refine = IterativeRefinement(sp.csr_array(A.shape))
    refine.update(A)
    assert_right(A, b, refine.solve(b))


def test_progress_is_shown_only_when_asked_for(A, b, capsys):
    pytest.importorskip("tqdm")
    ir_solve(A, b)
    assert capsys.readouterr() == ("", "")
    ir_solve(A, b, solver=spaiprec.gmres, progress=True)
    shown = capsys.readouterr().err
    assert "SPAI" in shown and "Refinement" in shown


def test_missing_tqdm_gets_the_install_command(A, b, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        ir_solve(A, b, M=None, progress=True)


def test_plot_shows_the_history(A, b):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = ir_solve(A, b)
    line = result.plot(ax=figure.subplots()).lines[0]
    assert list(line.get_ydata()[1:]) == [step.residual for step in result.history]


@pytest.mark.parametrize("given", [False, True])
def test_update_may_go_from_a_matrix_to_an_operator_and_back(A, b, given):
    refine = IterativeRefinement(A, M=SPAIPreconditioner(A) if given else "auto", rtol=1e-10)
    for factor, kind in enumerate([aslinearoperator, aslinearoperator, sp.csr_array], 2):
        refine.update(kind(factor * A))
        assert relative_residual(factor * A, refine.solve(b).x, b) <= 1.01e-10


def test_a_thread_may_change_the_method_just_before_another_reconsiders_it():
    A, b = gallery.convection(6), np.ones(216)
    refine = IterativeRefinement(A, fallback=False)
    refine.solve(b)
    set_up = refine._system.prepared
    lock = set_up._lock

    class OtherThreadComesFirst:
        def __enter__(self):
            set_up._lock = lock
            set_up.settle(dataclasses.replace(set_up.method))

        def __exit__(self, *_):
            pass

    set_up._lock = OtherThreadComesFirst()
    assert_right(A, b, refine.solve(b))
