"""A system is solved in a better numbering or with better row factors, and nothing else changes."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import IterativeRefinement, gallery, ir_solve
from spaiprec.inputs import as_matrix
from spaiprec.strategy import forms
from tests.strategy import systems
from tests.strategy.records import assert_solved, rough
from tests.strategy.systems import shuffled


def in_other_units(A):
    rng, n = np.random.default_rng(0), A.shape[0]
    return systems.scaled(A, rng.choice([-1, 1], n) * 10 ** rng.uniform(-1, 1, n))


DISGUISED = {
    "shuffled": lambda: shuffled(gallery.poisson(250, dimensions=2)),
    "shuffled flow": lambda: shuffled(gallery.swirl(38)),
    "rows scaled": lambda: in_other_units(gallery.poisson(80, dimensions=2)),
    "both": lambda: in_other_units(shuffled(systems.with_jumps(38))),
}


@pytest.mark.parametrize("kind", DISGUISED)
def test_solves_transposes_and_updates_are_for_the_callers_matrix(kind):
    A = DISGUISED[kind]()
    b, refine = rough(A), IterativeRefinement(A, rtol=1e-8)
    assert_solved(A, b, refine.solve(b))
    assert_solved(A.T, b, refine.solve(b, trans="T"))
    for factor in 2, 2.1:
        changed = sp.csr_array(factor * A + 1e-5 * sp.diags_array(A.diagonal()))
        refine.update(changed)
        assert_solved(changed, b, refine.solve(b))
    assert_solved(changed, b, pickle.loads(pickle.dumps(refine)).solve(b))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_last_digit_is_right_in_another_numbering(dtype, monkeypatch):
    orders, find = [], forms.local_order
    monkeypatch.setattr(forms, "local_order", lambda A: orders.append(find(A)) or orders[-1])
    A = shuffled(gallery.poisson(300, dimensions=2)).astype(dtype)
    x = np.random.default_rng(0).integers(1, 100, A.shape[0]).astype(dtype)
    result = ir_solve(A, A @ x, fallback=False)
    assert len(orders) == 1
    assert np.abs(result.x - x).max() <= np.spacing(dtype(100))


@pytest.mark.parametrize(
    "make",
    [
        lambda: gallery.poisson(40),
        lambda: shuffled(systems.time_step(40)),
        lambda: systems.web(60_000),
    ],
    ids=["good order", "few iterations", "no geometry"],
)
def test_renumbering_is_left_out_where_it_would_not_pay(make, monkeypatch):
    A = make()
    monkeypatch.delattr(forms, "local_order")
    assert_solved(A, rough(A), ir_solve(A, rough(A), rtol=1e-8))


@pytest.mark.parametrize("factor", [1, 1 + 0.5j])
def test_row_factors_give_back_the_symmetry(factor):
    A = in_other_units(factor * systems.with_jumps(10))
    B = forms.symmetrised(as_matrix(A), 1).A.tocsr()
    assert abs(B - B.T).max() <= 1e-13 * abs(B).max()
    assert forms.symmetrised(as_matrix(gallery.swirl(10)), 1).is_given


def test_factors_of_a_form_solve_blocks_of_columns_and_their_transposes():
    A = in_other_units(systems.wave(130))
    B, refine = np.random.default_rng(0).random((A.shape[0], 5)), IterativeRefinement(A, rtol=1e-8)
    for trans, matrix in ("N", A), ("T", A.T), ("T", A.T):
        residuals = B - matrix @ refine.solve(B, trans=trans).x
        assert (np.linalg.norm(residuals, axis=0) <= 1e-8 * np.linalg.norm(B, axis=0)).all()


@pytest.mark.filterwarnings("ignore::spaiprec.ConvergenceWarning")
def test_transposed_factors_that_have_failed_are_built_again():
    """No x in double has so small a residual."""
    A = [[0.003584100675030628, -73202454192.55547], [-0.0035841006391896216, 73202454924.58]]
    refine = IterativeRefinement(A, rtol=1e-2)
    for _ in range(2):
        result = refine.solve([2.4, 9.8], trans="T")
        assert not result.converged and np.isfinite(result.x).all()


def test_complex_symmetric_system_takes_no_more_work_transposed():
    A = systems.eddy_currents(30)
    b, refine = rough(A), IterativeRefinement(A, rtol=1e-8, fallback=False)
    first, transposed = refine.solve(b), refine.solve(b, trans="T")
    assert_solved(A.T, b, transposed)
    assert transposed.iterations == first.iterations


def test_any_pattern_gets_a_permutation():
    A = shuffled(sp.block_diag([sp.tril(gallery.swirl(5)), sp.eye_array(9)], format="csr"))
    order = forms.local_order(as_matrix(A))
    assert sorted(order) == list(range(134))
    assert (forms.Form(as_matrix(A)).in_order(order, 1).A.tocsr() != A[order][:, order]).nnz == 0
