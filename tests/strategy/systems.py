"""Small matrices of each kind that the strategy tells apart."""

import numpy as np
import scipy.sparse as sp

from spaiprec import gallery
from tests.preconditioners.multilevel.problems import diffusion


def laplacian_of(n, first, second):
    """That of a graph with these edges, grounded at vertex 0."""
    edges = sp.csr_array((np.ones(len(first)), (first, second)), shape=(n, n))
    edges = edges + edges.T
    ground = np.eye(1, n)[0]
    return sp.csr_array(sp.diags_array(edges.sum(axis=1) + ground) - edges)


def expander_laplacian(n):
    """A ring, with three random edges from each vertex."""
    own, rng = np.arange(n), np.random.default_rng(0)
    return laplacian_of(n, np.tile(own, 4), np.r_[np.roll(own, 1), rng.integers(n, size=3 * n)])


def near_tree(m):
    """An m × m grid without most of its edges in one direction, and with spurs: a power grid."""
    rng, places = np.random.default_rng(0), np.arange(m * m).reshape(m, m)
    across = np.c_[places[:-1].ravel(), places[1:].ravel()]
    along = np.c_[places[:, :-1].ravel(), places[:, 1:].ravel()]
    edges = np.r_[along, across[(rng.random(len(across)) < 0.1) | (across[:, 0] % m == 0)]]
    stations = rng.choice(m * m, m * m // 8).repeat(4)
    spurs = np.c_[stations, m * m + np.arange(len(stations))]
    return laplacian_of(m * m + len(spurs), *np.r_[edges, spurs].T)


def web(n):
    """I − 0.99·Pᵀ for links that favour a few pages."""
    rng = np.random.default_rng(0)
    targets = (n * rng.random(8 * n) ** 4).astype(int)
    links = sp.csr_array((np.full(8 * n, 1 / 8), (targets, np.tile(np.arange(n), 8))), (n, n))
    return sp.csr_array(sp.eye_array(n) - 0.99 * links)


def time_step(m):
    return sp.csr_array(gallery.poisson(m) + sp.eye_array(m**3))


def wave(m):
    return sp.csr_array(gallery.poisson(m, dimensions=2) - 0.3 * sp.eye_array(m * m))


def eddy_currents(m):
    """It is complex symmetric."""
    return sp.csr_array(gallery.poisson(m) + 0.05j * sp.diags_array(np.linspace(1, 2, m**3)))


def beam(n):
    """A fourth-order operator: too hard for an approximate inverse, and trivial for an LU."""
    line = gallery.poisson(n, dimensions=1)
    return sp.csr_array(line @ line)


def with_jumps(side):
    """Diffusion in a cube, with conductances that spread over six decades."""
    return diffusion(side, side, side, decades=6)


def shuffled(A):
    order = np.random.default_rng(0).permutation(A.shape[0])
    return sp.csr_array(A[order][:, order])


def scaled(A, rows=1.0, columns=1.0):
    ones = np.ones(A.shape[0])
    return sp.csr_array(sp.diags_array(rows * ones) @ A @ sp.diags_array(columns * ones))


def among_identity_rows(A):
    """A in a random quarter of the unknowns."""
    n = A.shape[0]
    places = np.sort(np.random.default_rng(0).permutation(4 * n)[:n])
    spread = sp.csr_array((np.ones(n), (places, np.arange(n))), shape=(4 * n, n))
    return sp.csr_array(spread @ (A - sp.eye_array(n)) @ spread.T + sp.eye_array(4 * n))


def with_row_of_ones(A):
    return sp.csr_array(sp.vstack([np.ones((1, A.shape[0])), A[1:]]))
