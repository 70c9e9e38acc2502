import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from spaiprec import SaddlePointPreconditioner, gallery
from spaiprec.inputs import as_matrix
from spaiprec.preconditioners.saddle_point.constraints import find_constraints
from tests.preconditioners import constrained
from tests.preconditioners.lu.problems import central_differences

M = 12
IS_PRESSURE = np.arange(3 * M * M) >= 2 * M * M


def stabilised(size, viscosity=1.0, wind=0.0):
    B = constrained.divergence(M)
    F = viscosity * constrained.momentum(M, wind=wind)
    return constrained.saddle(F, B, -size / viscosity * (B @ B.T))


@pytest.mark.parametrize("signs", [(1, 1), (-1, -1), (1, -1), (1j, 1j)])
@pytest.mark.parametrize("viscosity", [1e-3, 1, 1e6])
@pytest.mark.parametrize("size", [0, -1e-12, 1e-12, 0.1])
def test_constraints_are_found_with_any_sign_size_and_numbering(size, viscosity, signs):
    A = sp.diags_array(np.where(IS_PRESSURE, *signs) * 1.0) @ stabilised(size, viscosity, 0.5)
    order = np.random.default_rng(0).permutation(len(IS_PRESSURE))
    found = find_constraints(as_matrix(A.tocsr()[order][:, order]), thorough=True)
    assert_array_equal(found, IS_PRESSURE[order])


@pytest.mark.parametrize("size", [0, 0.1])
def test_the_quick_search_finds_the_symmetric_forms(size):
    assert_array_equal(find_constraints(as_matrix(stabilised(size, 1e-3))), IS_PRESSURE)


def test_boundary_rows_of_the_other_sign_are_no_constraints():
    is_fixed = np.arange(len(IS_PRESSURE)) < M
    A = sp.diags_array(-1.0 * ~is_fixed) @ stabilised(0.1) + sp.diags_array(1.0 * is_fixed)
    assert_array_equal(find_constraints(as_matrix(A)), IS_PRESSURE)


def badly_scaled(A):
    scale = sp.diags_array(10 ** np.random.default_rng(0).uniform(-3, 3, A.shape[0]))
    return scale @ A @ scale


@pytest.mark.parametrize(
    "A",
    [
        gallery.poisson(8),
        badly_scaled(gallery.poisson(8)),
        gallery.swirl(8),
        central_differences(20, 30),
        gallery.poisson(8)[::-1],
        sp.diags_array([1.0, -1.0, 1.0]),
        np.zeros((3, 3)),
        np.zeros((0, 0)),
    ],
    ids=["definite", "scaled", "swirl", "windy", "permuted", "diagonal", "zero", "empty"],
)
def test_a_matrix_without_constraints_is_refused(A):
    assert find_constraints(as_matrix(A)) is None
    with pytest.raises(ValueError, match="no saddle point structure"):
        SaddlePointPreconditioner(A)


def test_constraints_can_be_given_as_a_mask_or_as_indices():
    A, v = stabilised(0.1), np.cos(np.arange(len(IS_PRESSURE)))
    expected, indices = SaddlePointPreconditioner(A) @ v, np.flatnonzero(IS_PRESSURE)
    for given in IS_PRESSURE, IS_PRESSURE.tolist(), indices[::-1], range(-M * M, 0):
        P = SaddlePointPreconditioner(A, constraints=given)
        assert_array_equal(P.constraints, IS_PRESSURE)
        assert_array_equal(P @ v, expected)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ([0.5], TypeError, "boolean mask or integer indices"),
        ([[1]], TypeError, "1-D"),
        ([True, False], ValueError, "has length 2, but A has 432 rows"),
        ([432], ValueError, "the index 432"),
        (IS_PRESSURE.astype(int), ValueError, "give it the dtype bool"),
        ([], ValueError, "some of the unknowns, but not all"),
        (range(432), ValueError, "some of the unknowns, but not all"),
        ([431], ValueError, "Row 288 of A has a zero diagonal"),
    ],
)
def test_bad_constraints_are_named(given, error, message):
    with pytest.raises(error, match=message):
        SaddlePointPreconditioner(stabilised(0), constraints=given)
