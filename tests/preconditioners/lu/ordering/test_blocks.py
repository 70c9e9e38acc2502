import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from spaiprec.preconditioners.lu.ordering import block_triangular_form
from tests.preconditioners.lu.ordering import graphs


@pytest.mark.parametrize("seed", range(30))
def test_the_form_is_triangular_and_its_blocks_are_irreducible(seed):
    A = graphs.random_pattern(seed)
    n, count = A.shape[0], connected_components(A, connection="strong")[0]
    if seed % 2:
        A = A[np.random.default_rng(seed).permutation(n)]
    form = block_triangular_form(A.indptr, A.indices)
    assert sorted(form.rows) == sorted(form.columns) == list(range(n))
    assert seed % 2 or np.array_equal(form.rows, form.columns)
    B, block = A[form.rows][:, form.columns], np.repeat(np.arange(count), np.diff(form.starts))
    rows, columns = B.nonzero()
    assert B.diagonal().all()
    assert (block[rows] <= block[columns]).all()
    assert np.diff(form.starts).min() > 0


def test_a_long_chain_needs_no_recursion():
    A = sp.diags_array([1.0, 1.0], offsets=[0, -1], shape=(200_000,) * 2, format="csr")
    form = block_triangular_form(A.indptr, A.indices)
    assert np.array_equal(form.rows, np.arange(200_000)[::-1])


def test_a_singular_pattern_has_no_form():
    A = sp.csr_array(np.array([[1, 0, 0], [1, 0, 0], [1, 1, 1]]))
    assert block_triangular_form(A.indptr, A.indices) is None
