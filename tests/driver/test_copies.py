"""A copy or a pickle of a solver solves the very system that the original does."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import IterativeRefinement
from tests.refinement.checks import assert_right


def assembled(dtype, n=200):
    """A rod whose duplicates are not yet summed. Their sums do not fit `dtype`."""
    i, w = np.arange(n - 1), np.random.default_rng(0).uniform(1, 2, n - 1).astype(dtype)
    rows, columns = np.r_[i, i + 1, i, i + 1, 0], np.r_[i, i + 1, i + 1, i, 0]
    return sp.coo_array((np.r_[w, w, -w, -w, w[:1]], (rows, columns)))


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_sums_of_duplicates_are_not_rounded_again(clone, dtype):
    A, b = assembled(dtype), np.ones(200)
    other = clone(clone(IterativeRefinement(A)))
    assert_right(A, b, other.solve(b))
    assert other.solve(b.astype(np.float32)).x.dtype == dtype


@pytest.mark.parametrize("trans", ["N", "T"])
def test_a_solver_that_is_lent_rounded_entries_does_not_change_the_system(trans):
    A, b = assembled(np.float32, 20), np.ones(20)
    refine = IterativeRefinement(A, lambda A, r: np.linalg.solve(A.toarray(), r))
    assert_right(A, b, copy.deepcopy(refine).solve(b, trans=trans))
