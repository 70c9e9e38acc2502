import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

from spaiprec._kernels.ordering import flow
from spaiprec.preconditioners.lu.ordering import adjacency
from spaiprec.preconditioners.lu.ordering.separator import SEPARATOR, Separators, first_level
from tests.preconditioners.lu.ordering import graphs


def check(A, graph, side, weights):
    rows, columns = A.nonzero()
    assert not (side[rows] + side[columns] == 1).any(), "an edge joins the two sides"
    assert list(weights) == [graph.weight[side == k].sum() for k in range(3)]


def everything(graph):
    return np.arange(graph.n, dtype=np.int32)


def found(A):
    graph = adjacency(A.indptr, A.indices)
    split, _ = Separators(graph, first_level(graph)).find(everything(graph), search_from=0)
    check(A, graph, split.side, split.weights)
    return split


@pytest.mark.parametrize("name", [name for name in graphs.ODD if name != "empty"])
def test_a_separator_separates(name):
    A = graphs.ODD[name]()
    assert found(A).weights.sum() == A.shape[0]


def test_equal_components_need_no_separator():
    assert list(found(sp.block_diag([graphs.grid(20)] * 2, format="csr")).weights) == [400, 400, 0]


def test_a_strip_is_cut_across():
    A = sp.csr_array(sp.kron(graphs.grid(90, 1), graphs.grid(12, 1)))
    assert found(A).weights[SEPARATOR] == 12


def test_a_cube_is_cut_along_a_diagonal_plane():
    assert found(graphs.grid(16, 3)).weights[SEPARATOR] <= 0.75 * 16**2


@pytest.mark.parametrize("seed", range(20))
def test_the_separator_in_a_band_weighs_as_much_as_the_largest_flow(seed):
    rng, n, depth = np.random.default_rng(seed), 400, 1 + seed % 4
    A = sp.csr_array(sp.kron(graphs.grid(20, 1), graphs.grid(20, 1)))
    A.data = 1.0 * (rng.random(A.nnz) < 0.4)
    A = sp.csr_array(A + A.T)
    A.eliminate_zeros()
    graph = adjacency(A.indptr, A.indices)
    graph.weight[:] = rng.integers(1, 2 + seed % 5 * 2, n)
    row = np.arange(n) // 20
    side = np.select([row < 9, row > 9], [0, 1], SEPARATOR).astype(np.int8)

    side[(side == SEPARATOR) & (A @ (side == 1) == 0)] = 0
    in_band = side == SEPARATOR
    for _ in range(depth):
        in_band |= A @ in_band > 0
    endless, source, sink = 10**6, 2 * n, 2 * n + 1
    capacity = np.zeros((2 * n + 2,) * 2, np.int32)
    capacity[np.arange(n), n + np.arange(n)] = np.where(in_band, graph.weight, endless)
    capacity[n : 2 * n, :n] = endless * (A.toarray() != 0)
    capacity[source, :n] = endless * (~in_band & (side == 0))
    capacity[n : 2 * n, sink] = endless * (~in_band & (side == 1))

    weights = np.empty(3, np.int64)
    scratch = Separators(graph, first_level(graph))._band
    flow.tighten(graph, everything(graph), side, depth, 1, 0.0, weights, scratch)
    check(A, graph, side, weights)
    assert weights[SEPARATOR] == maximum_flow(sp.csr_array(capacity), source, sink).flow_value
