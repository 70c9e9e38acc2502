import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from spaiprec import LUPreconditioner, gallery
from spaiprec.files import read_matrix
from spaiprec.inputs import as_matrix
from spaiprec.preconditioners.lu.cost import estimate_lu
from spaiprec.preconditioners.lu.ordering import minimum_degree
from tests.reference.lu import fill


def bordered(A):
    edge = np.random.default_rng(0).standard_normal((A.shape[0], 1))
    return sp.csr_array(sp.bmat([[np.ones((1, 1)), edge.T], [edge, A]]))


def central_differences(m, wind):
    line = sp.diags_array([-1.0 - wind, 2.0, wind - 1.0], offsets=[-1, 0, 1], shape=(m, m))
    return sp.csr_array(sp.kronsum(line, line))


def overestimate(A):
    cost = estimate_lu(as_matrix(A), 1e8)
    return cost.entries / LUPreconditioner(A, precision="double", ordering=cost.ordering).nnz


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


@pytest.mark.parametrize(
    "A",
    [
        gallery.convection(60, dimensions=2),
        gallery.swirl(12),
        bordered(gallery.poisson(60, dimensions=2)),
        gallery.poisson(60, dimensions=2)[::-1],
        gallery.poisson(60, dimensions=2) - (1.3 + 0.1j) * sp.eye_array(3600),
        central_differences(60, 30),
    ],
    ids=["2d", "3d", "dense-row", "permuted", "indefinite", "windy"],
)
def test_the_estimate_is_the_real_fill(A):
    assert 0.95 < overestimate(A) < 1.05


def test_pivots_off_the_diagonal_are_allowed_for():
    A = central_differences(70, 1000)
    planned = LUPreconditioner(A, precision="double", ordering="minimum_degree").nnz
    assert estimate_lu(as_matrix(A), 1e8).entries < planned
    assert 1 <= overestimate(A) < 4


def test_the_estimate_gives_up_past_the_limit():
    A = as_matrix(gallery.poisson(15))
    entries = estimate_lu(A, math.inf).entries
    assert estimate_lu(A, entries).entries == entries
    assert estimate_lu(A, entries - 1)[:2] == (math.inf, math.inf)


def test_a_pattern_that_is_singular_costs_nothing():
    assert estimate_lu(as_matrix([[1, 1, 1], [1, 0, 0], [1, 0, 0]]), 100)[:2] == (0, 0)


def test_the_estimate_is_close_on_real_matrices(matrix_dir):
    matrices = map(read_matrix, sorted(matrix_dir.glob("*.mtx.gz")))
    ratios = [overestimate(A) for A in matrices if abs(A).sum(axis=1).all()]
    assert 0.8 < min(ratios) <= max(ratios) < 3
