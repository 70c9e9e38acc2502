"""Patterns to order, and an elimination of them in dense arrays."""

import numpy as np
import scipy.sparse as sp

from spaiprec import gallery


def random_pattern(seed):
    """Unsymmetric, with rows out of order, and with one to three unknowns at each node."""
    rng = np.random.default_rng(seed)
    n, block = rng.integers(1, 120), np.ones((1 + seed % 3,) * 2)
    nodes = (rng.random((n, n)) < rng.uniform(0, 4 / n)) + np.eye(n)
    order = rng.permutation(n * len(block))
    return sp.csr_array(np.kron(nodes, block))[order][:, order]


def from_edges(n, first, second):
    return sp.csr_array((np.ones(len(first)), (first, second)), shape=(n, n))


def star(n):
    return from_edges(n, np.zeros(n, int), np.arange(n))


def expander(n):
    rng = np.random.default_rng(0)
    return from_edges(n, np.tile(np.arange(n), 3), rng.integers(n, size=3 * n))


def tree(n):
    children = np.arange(1, n)
    return from_edges(n, children, np.random.default_rng(0).integers(children))


def grid(side, dimensions=2):
    return sp.csr_array(gallery.poisson(side, dimensions=dimensions))


def bordered(A, count):
    border = sp.csr_array(np.ones((count, A.shape[0])))
    return sp.block_array([[None, border], [border.T, A]], format="csr")


ODD = {
    "empty": lambda: sp.csr_array((0, 0)),
    "one unknown": lambda: sp.csr_array((1, 1)),
    "no edges": lambda: sp.eye_array(500, format="csr"),
    "path": lambda: grid(500, dimensions=1),
    "tree": lambda: tree(500),
    "star": lambda: star(500),
    "small stars": lambda: sp.block_diag([star(100)] * 5, format="csr"),
    "clique": lambda: sp.csr_array(np.ones((200, 200))),
    "clique less a matching": lambda: sp.csr_array(1 - np.eye(200)[::-1]),
    "cliques": lambda: sp.block_diag([np.ones((k, k)) for k in range(1, 30)], format="csr"),
    "bipartite": lambda: bordered(sp.csr_array((150, 150)), 150),
    "expander": lambda: expander(500),
    "pieces": lambda: sp.block_diag([grid(18), sp.eye_array(90), grid(5), tree(70)], format="csr"),
    "bordered grid": lambda: bordered(grid(22), 3),
}


def eliminate(A, order):
    """The elimination tree of A + Aᵀ in this order, and the entries below each pivot."""
    graph = (A.toarray() != 0)[np.ix_(order, order)]
    graph |= graph.T
    parent, below = [], []
    for k in range(len(graph)):
        rows = k + 1 + np.flatnonzero(graph[k, k + 1 :])
        if len(rows):
            graph[rows[0], rows] = True
        parent.append(rows[0] if len(rows) else -1)
        below.append(len(rows))
    return parent, below
