"""FSAI of the Laplacian of a graph that falls into pieces."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg, lobpcg

from spaiprec import FSAIPreconditioner, gallery
from tests.preconditioners.approximate.reusable import PRECISIONS


def laplacian(seed=0, contrast=3.0):
    """A grid, and small floating pieces: cliques, paths, a star and a node alone, all shuffled."""
    rng = np.random.default_rng(seed)
    pieces = [sp.tril(gallery.poisson(12, dimensions=2), -1), np.zeros((1, 1))]
    pieces += [np.tri(k, k=-1) for k in (2, 3, 7)] + [np.eye(k, k=-1) for k in (3, 5, 9)]
    pieces += [np.tri(6, k=-1) * np.eye(1, 6)]
    W = sp.csr_array(sp.block_diag([sp.csr_array(piece) for piece in pieces]))
    W.data = contrast ** rng.uniform(-0.5, 0.5, W.nnz)
    order = rng.permutation(W.shape[0])
    W = (W + W.T)[order][:, order]
    return sp.csr_array(sp.diags_array(W.sum(axis=1)) - W)


def amplification(M, L):
    """The largest entry of P, for L scaled to a unit diagonal."""
    root = sp.diags_array(np.sqrt(L.diagonal().real))
    return abs(root @ M.tocsr() @ root).max()


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("seed", range(4))
def test_the_null_space_is_not_amplified_by_a_build_or_an_update(precision, seed):
    L = laplacian(seed)
    M = FSAIPreconditioner(L, precision=precision)
    assert amplification(M, L) < 100
    M.update(1.7 * L)
    assert amplification(M, 1.7 * L) < 100


@pytest.mark.parametrize(
    ("L", "options"),
    [
        (laplacian().astype(np.float32), {}),
        (laplacian() * 1e-15, {}),
        (laplacian(contrast=1e3), {"eps": 0.01}),
        (laplacian(), {"pattern": "transpose", "max_growth_steps": 0}),
        (laplacian(), {"storage": "auto"}),
    ],
    ids=["single data", "tiny units", "rough weights", "static", "adaptive storage"],
)
def test_other_data_and_options_stay_moderate_too(L, options):
    assert amplification(FSAIPreconditioner(L, **options), L) < 1e4


def test_a_complex_null_vector_is_not_amplified():
    L = laplacian()
    phases = sp.diags_array(np.exp(1j * np.arange(L.shape[0])))
    assert amplification(FSAIPreconditioner(phases @ L @ phases.conj()), L) < 100


def test_a_weakly_grounded_piece_still_gets_its_inverse():
    A = np.array([[1 + 1e-9, -1], [-1, 1]])
    assert np.allclose(FSAIPreconditioner(A, precision="double") @ A, np.eye(2), atol=1e-3)


def test_cg_solves_a_consistent_system_without_drifting_along_the_null_space():
    L = laplacian()
    b = L @ np.sin(np.arange(L.shape[0]))
    x, _ = cg(L, b, rtol=1e-12, maxiter=60, M=FSAIPreconditioner(L))
    assert np.linalg.norm(b - L @ x) < 1e-11 * np.linalg.norm(b) and np.abs(x).max() < 10


@pytest.mark.filterwarnings("ignore:Exited")
def test_lobpcg_finds_the_zeros_and_the_first_eigenvalues_above_them():
    L = laplacian()
    count = connected_components(L)[0] + 3
    X = np.random.default_rng(0).standard_normal((L.shape[0], count))
    found, _ = lobpcg(L, X, M=FSAIPreconditioner(L), largest=False, tol=1e-7, maxiter=60)
    assert np.allclose(np.sort(found), scipy.linalg.eigvalsh(L.toarray())[:count], atol=1e-9)
