import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from spaiprec.preconditioners.lu.ordering import strong_components
from tests.preconditioners.lu.ordering import graphs


@pytest.mark.parametrize("seed", range(30))
def test_the_form_is_triangular_and_its_blocks_are_irreducible(seed):
    A = graphs.random_pattern(seed)
    order, starts = strong_components(A.indptr, A.indices)
    assert sorted(order) == list(range(A.shape[0]))
    count = connected_components(A, connection="strong")[0]
    block = np.repeat(np.arange(count), np.diff(starts))
    rows, columns = A[order][:, order].nonzero()
    assert (block[rows] <= block[columns]).all()
    assert np.diff(starts).min() > 0


def test_a_long_chain_needs_no_recursion():
    A = sp.diags_array([1.0, 1.0], offsets=[0, -1], shape=(200_000,) * 2, format="csr")
    order, _ = strong_components(A.indptr, A.indices)
    assert np.array_equal(order, np.arange(200_000)[::-1])
