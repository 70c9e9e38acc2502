import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from spaiprec import gallery
from spaiprec.preconditioners.lu.ordering import minimum_degree
from tests.reference.lu import fill


@pytest.mark.parametrize("seed", range(30))
def test_minimum_degree_counts_the_fill_of_its_own_order(seed):
    rng = np.random.default_rng(seed)
    n, twins = rng.integers(1, 45), np.ones((1 + seed % 2,) * 2)
    B = np.kron((rng.random((n, n)) < rng.uniform(0, 0.15)) + np.eye(n), twins)
    plan = minimum_degree(sp.csr_array(B))
    assert sorted(plan.order) == list(range(len(B)))
    assert (plan.entries, plan.operations) == fill(B, plan.order)


@pytest.mark.parametrize("A", [gallery.poisson(60, dimensions=2), gallery.poisson(12)])
def test_minimum_degree_fills_about_as_little_as_superlus(A):
    lu = splu(sp.csc_matrix(A), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    assert minimum_degree(A).entries < 1.15 * (lu.L.nnz + lu.U.nnz)
