import _thread
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from spaiprec._runtime import deadline
from spaiprec.preconditioners.lu.ordering import (
    adjacency,
    choice,
    classical_order,
    count_fill,
    dissection,
    fill_reducing_order,
)
from spaiprec.preconditioners.lu.ordering.graph import merge_nodes, without_dense
from tests.preconditioners.lu.ordering import graphs
from tests.preconditioners.lu.ordering.graphs import grid


def ordered(A, method="auto", **options):
    return fill_reducing_order(A.indptr, A.indices, method=method, **options)


def check(A, ordering):
    n = A.shape[0]
    assert sorted(ordering.order) == list(range(n))
    parent, below = graphs.eliminate(A, ordering.order)
    assert (list(ordering.parent), list(ordering.below)) == (parent, below)
    assert ordering.entries == sum(2 * count + 1 for count in below)
    assert ordering.operations == sum((2 * count + 1) * count for count in below)
    size, first = np.ones(n, int), np.arange(n)
    for k, above in enumerate(parent):
        assert size[k] == k - first[k] + 1, "a subtree is not one stretch"
        if above >= 0:
            size[above], first[above] = size[above] + size[k], min(first[above], first[k])


def triangulation(n):
    corners = Delaunay(np.random.default_rng(0).random((n, 2))).simplices
    return graphs.from_edges(n, corners.ravel(), corners[:, [1, 2, 0]].ravel())


@pytest.mark.parametrize("seed", range(24))
def test_the_graph_is_that_of_a_plus_its_transpose(seed):
    A = graphs.random_pattern(seed)
    if seed % 4:  # symmetric and sorted, or so but for one entry
        dense = (A + A.T).toarray()
        rows, columns = dense.nonzero()
        at = np.random.default_rng(seed).integers(len(rows))
        dense[rows[at], columns[at]] *= seed % 4 == 1
        A = sp.csr_array(dense)
    graph = adjacency(A.indptr, A.indices)
    found = sp.csr_array((np.ones(len(graph.indices)), graph.indices, graph.indptr), shape=A.shape)
    expected = ((A + A.T).toarray() != 0) & ~np.eye(A.shape[0], dtype=bool)
    assert np.array_equal(found.toarray(), expected)


@pytest.mark.parametrize("method", choice.METHODS)
def test_the_tree_and_the_counts_are_exact(method, monkeypatch):
    monkeypatch.setattr(dissection, "_SMALL_LEAF", 6)
    monkeypatch.setattr(dissection, "_WORTH_A_SPLIT", 0)
    for seed in range(24):
        A = graphs.random_pattern(seed)
        check(A, ordered(A, method))


@pytest.mark.parametrize("method", choice.METHODS)
@pytest.mark.parametrize("name", graphs.ODD)
def test_odd_graphs_are_ordered(name, method):
    A = graphs.ODD[name]()
    check(A, ordered(A, method))


@pytest.mark.parametrize("name", graphs.ODD)
def test_the_classical_order_is_a_permutation(name):
    A = graphs.ODD[name]()
    assert sorted(classical_order(adjacency(A.indptr, A.indices))) == list(range(A.shape[0]))


def test_a_given_order_keeps_its_fill():
    A = graphs.expander(200)
    order = np.random.default_rng(0).permutation(200)
    ordering = count_fill(adjacency(A.indptr, A.indices), order)
    check(A, ordering)
    assert sorted(ordering.below) == sorted(graphs.eliminate(A, order)[1])


@pytest.mark.parametrize("name", ["path", "tree", "star", "small stars", "cliques"])
def test_what_needs_no_fill_gets_none(name):
    A = graphs.ODD[name]()
    assert ordered(A).entries == (abs(A) + abs(A.T) + sp.eye_array(A.shape[0])).count_nonzero()


def test_the_unknowns_of_a_node_are_merged():
    order = np.random.default_rng(0).permutation(300)
    A = sp.csr_array(sp.kron(grid(10), np.ones((3, 3))))[order][:, order]
    nodes = merge_nodes(adjacency(A.indptr, A.indices))
    assert list(nodes.graph.weight) == [3] * 100
    assert len(set(zip(nodes.node_of, order // 3, strict=True))) == 100


@pytest.mark.parametrize("method", choice.METHODS)
def test_dense_rows_add_only_their_own_entries(method):
    plain, bordered = ordered(grid(40), method), ordered(graphs.bordered(grid(40), 2), method)
    assert sorted(bordered.order[-2:]) == [0, 1]
    assert bordered.entries == plain.entries + 2 * 2 * 1600 + 4


def test_hubs_are_set_aside_only_while_they_are_few():
    for hubs, expected in (20, 20), (1300, 0):
        n, degree = 200_000, 1100
        A = graphs.from_edges(
            n, np.repeat(range(hubs), degree), np.tile(range(n - degree, n), hubs)
        )
        graph = adjacency(A.indptr, A.indices)
        assert graph.n - without_dense(graph)[0].n == expected


@pytest.mark.parametrize("A", [grid(60), grid(12, 3), triangulation(3000)])
def test_the_greedy_order_fills_about_as_little_as_superlus(A):
    A = abs(A) + abs(A.T) + 100 * sp.eye_array(A.shape[0], format="csr")
    lu = splu(sp.csc_matrix(A), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    assert ordered(A, "minimum_degree").entries < 1.05 * (lu.L.nnz + lu.U.nnz)
    graph = adjacency(A.indptr, A.indices)
    assert count_fill(graph, classical_order(graph)).entries < 1.15 * (lu.L.nnz + lu.U.nnz)


@pytest.mark.parametrize("A", [grid(24, 3), triangulation(30_000)])
def test_dissection_saves_work_on_meshes_whatever_their_numbering(A):
    order = np.random.default_rng(0).permutation(A.shape[0])
    for B in A, A[order][:, order]:
        greedy, dissected = ordered(B, "minimum_degree"), ordered(B, "nested_dissection")
        assert dissected.operations < 0.9 * greedy.operations


def test_the_order_is_the_same_for_any_workers():
    A = triangulation(20_000)
    orders = [ordered(A, "nested_dissection", workers=workers).order for workers in (1, 2, 5)]
    assert all(np.array_equal(orders[0], order) for order in orders[1:])


def test_auto_dissects_only_where_the_factors_cost_enough():
    assert ordered(grid(30, 3)).method == "nested_dissection"
    assert ordered(grid(22, 3), operation_cost=4).method == "nested_dissection"
    assert ordered(grid(22, 3), operation_cost=0.01).method == "minimum_degree"
    assert ordered(grid(30)).method == "minimum_degree"
    assert ordered(grid(50_000, 1)).method == "minimum_degree"


def test_auto_does_not_try_the_greedy_order_on_several_large_meshes(monkeypatch):
    monkeypatch.delattr(choice, "order_greedily")
    assert ordered(sp.block_diag([grid(20, 3)] * 4, format="csr")).method == "nested_dissection"


def test_auto_takes_the_better_order_of_a_tangled_graph(monkeypatch):
    monkeypatch.setattr(choice, "_DISSECTION_FIRST_FROM", 0)
    monkeypatch.setattr(choice, "_THICKEST", 0)
    A = graphs.expander(3000)
    assert ordered(A).operations <= ordered(A, "minimum_degree").operations
    assert ordered(grid(16, 3), operation_cost=4).method == "nested_dissection"


@pytest.mark.parametrize("method", choice.METHODS)
def test_ordering_ends_at_the_deadline(method):
    with deadline.until(0.0), pytest.raises(deadline.OutOfTimeError):
        ordered(grid(30), method)


@pytest.mark.parametrize("method", choice.METHODS)
def test_there_is_no_order_beyond_the_limit(method):
    A = graphs.expander(2000)
    entries = ordered(A, method).entries
    assert ordered(A, method, most_entries=entries).entries == entries
    assert ordered(A, method, most_entries=entries / 2) is None


def test_an_unknown_method_is_named():
    with pytest.raises(ValueError, match=r"nested_dissection, but got 'metis'"):
        ordered(grid(3), "metis")


def test_ctrl_c_does_not_wait_for_a_kernel_and_ends_the_work(monkeypatch):
    released, ended, leaves = threading.Event(), threading.Event(), []

    def stuck(*arguments, **options):
        leaves.append(arguments)
        _thread.interrupt_main()
        released.wait(60)

    def share(job, workers):
        job(threading.Event())
        ended.set()

    monkeypatch.setattr(choice, "_ASIDE_FROM", 0)
    monkeypatch.setattr(dissection, "order_greedily", stuck)
    monkeypatch.setattr(dissection, "share", share)
    with pytest.raises(KeyboardInterrupt):
        ordered(grid(40), "nested_dissection")
    assert not ended.is_set()
    released.set()
    assert ended.wait(60)
    assert len(leaves) == 1
