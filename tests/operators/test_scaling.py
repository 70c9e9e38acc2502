import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import SPAIPreconditioner, gallery
from spaiprec.inputs import as_matrix
from spaiprec.operators.matching import match
from spaiprec.operators.scaling import choose_scaling, equilibrate

pytestmark = pytest.mark.filterwarnings("error")

A = gallery.swirl(5)
N = A.shape[0]


def units(decades, seed):
    return sp.diags_array(10.0 ** np.random.default_rng(seed).uniform(-decades, decades, N))


def chosen(B, scaling="auto", permute="auto"):
    return choose_scaling(as_matrix(B), scaling, permute, 2**16, 1)


def sizes(B, scaling):
    return np.abs(B.toarray()) * scaling.rows[:, None] * scaling.columns


def test_max_scaling_makes_each_rows_largest_entry_one_and_leaves_the_columns():
    B = units(10, 0) @ A @ units(3, 1)
    scaling = chosen(B, "max")
    np.testing.assert_allclose(sizes(B, scaling).max(axis=1), 1)
    assert (scaling.columns == 1).all()


@pytest.mark.parametrize("size", [1e-280, 1e-150, 1, 1e150, 1e280])
def test_equilibration_undoes_units_that_span_twenty_orders(size):
    B = size * (units(10, 0) @ A @ units(10, 1))
    matrix = as_matrix(B)
    balanced = sizes(B, equilibrate(matrix, match(matrix)))
    for axis in 0, 1:
        norms = np.linalg.norm(balanced, axis=axis)
        assert norms.min() > 0.5 and norms.max() < 3


def test_a_dominant_matrix_is_neither_permuted_nor_scaled_on_the_right():
    scaling = chosen(units(10, 0) @ A)
    assert scaling.matched is None and (scaling.columns == 1).all()


def test_options_that_are_off_stay_off():
    B = (A @ units(5, 1))[np.roll(np.arange(N), 7)]
    assert chosen(B, permute=False).matched is None
    assert np.array_equal(sizes(B, chosen(B, scaling=None)), np.abs(B.toarray()))
    assert chosen(B, scaling=None).matched.tolist() == np.roll(np.arange(N), -7).tolist()


@pytest.mark.parametrize("precision", ["half", "single"])
def test_the_default_sees_through_bad_units_and_a_shuffle(precision):
    B = (units(10, 0) @ A @ units(10, 1))[np.random.default_rng(2).permutation(N)]
    M = SPAIPreconditioner(B, precision=precision)
    plain = SPAIPreconditioner(B, precision=precision, scaling="max", permute=False)
    assert np.median(M.residual_norms) <= 0.3 and M.residual_norms.max() < 0.5
    assert plain.residual_norms.max() > 0.99


@pytest.mark.parametrize("scaling", ["auto", "max", "equilibrate"])
def test_a_matrix_without_a_matching_is_still_scaled(scaling):
    B = sp.csr_array([[1e-9, 0, 0], [5.0, 0, 0], [1, 1e9, 1]])
    result = chosen(B, scaling, True)
    assert result.matched is None
    np.testing.assert_allclose(sizes(B, result).max(axis=1), 1)
