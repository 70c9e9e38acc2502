"""The test of symmetry agrees with a comparison of dense matrices."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec.inputs import as_matrix
from spaiprec.operators.symmetry import is_hermitian, unmatched_entry
from tests.preconditioners.multilevel.problems import diffusion


def changed(entry, mirror=0):
    return diffusion(9, 9, decades=1) + sp.coo_array(
        ([entry, mirror], ([40, 41], [41, 40])), shape=(81, 81)
    )


@pytest.mark.parametrize("unit", [1e-300, 1, -1e300])
@pytest.mark.parametrize("pair", [(0, 0), (1e-8, 0), (1e-8j, 0), (1j, 1j), (1j, -1j)])
def test_one_entry_that_spoils_the_symmetry_is_noticed(pair, unit):
    A = changed(*pair)
    dense, ours = A.toarray(), as_matrix(unit * A)
    assert is_hermitian(ours, 2) == np.array_equal(dense, dense.conj().T)
    assert is_hermitian(ours, 2, conjugate=False) == np.array_equal(dense, dense.T)


def test_the_rounding_of_an_assembly_is_excused_and_a_penalty_hides_nothing():
    A, penalty = changed(0), sp.diags_array(1e30 * (np.arange(81) < 9))
    A.data *= 1 + 2e-16 * np.random.default_rng(0).integers(-2, 3, A.nnz)
    assert is_hermitian(as_matrix(A), 2)
    assert not is_hermitian(as_matrix(changed(1e-8) + penalty), 2)


def test_terms_that_overflow_are_not_taken_for_equal():
    assert not is_hermitian(as_matrix([[1e-300, 0], [1e300, 1e-300]]), 1)


def test_the_unmatched_entry_is_named_unless_it_is_within_the_slack():
    A = as_matrix(changed(1e-8))
    assert unmatched_entry(A, np.ones(81), 1e-9, 2) == (40, 41)
    assert unmatched_entry(A, np.ones(81), 1e-7, 2) is None
