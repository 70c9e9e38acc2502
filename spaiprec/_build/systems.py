"""Small systems of each structure that leads to kernels of its own."""

from __future__ import annotations

from functools import cache, reduce
from itertools import product

import numpy as np
import scipy.sparse as sp

from spaiprec import gallery


def _line(size: int, wind: float = 0.0) -> sp.dia_array:
    return sp.diags_array([-1.0 - wind, 2.0 + wind, -1.0], offsets=[-1, 0, 1], shape=(size, size))


@cache
def grid(side: int = 24, wind: float = 0.0) -> sp.csr_array:
    """Every row is alike, and the entries are exact in every format."""
    return sp.csr_array(sp.kronsum(_line(side, wind), _line(side, wind)))


@cache
def rough(side: int = 24, wind: float = 0.0, decades: float = 1.0) -> sp.csr_array:
    """Diffusion with random conductances, numbered at random."""
    rng, step = np.random.default_rng(0), sp.eye_array(side + 1, side) - sp.eye_array(side + 1, side, k=-1)
    G = sp.vstack([sp.kron(step, sp.eye_array(side)), sp.kron(sp.eye_array(side), step)])
    conductances = 10 ** (decades * rng.random(G.shape[0]))
    A = sp.csr_array(G.T @ sp.diags_array(conductances) @ G + wind * (grid(side, 1) - grid(side)))
    order = rng.permutation(side**2)
    return sp.csr_array(A[order][:, order])


@cache
def elastic(*cells: int) -> sp.csr_array:
    """A box of multilinear elements, clamped at one end. A slender one bends."""
    dimensions, shape = len(cells), tuple(count + 1 for count in cells)
    corners = np.array(list(product((0, 1), repeat=dimensions)))
    K = np.zeros((len(corners), dimensions) * 2)
    for point in 0.5 + (corners - 0.5) / np.sqrt(3):
        values = np.where(corners, point, 1 - point)
        g = (2 * corners - 1) * values.prod(axis=1, keepdims=True) / values
        K += 1.5 * np.einsum("ai,bj->aibj", g, g) + np.einsum("aj,bi->aibj", g, g)
        K += np.einsum("ak,bk,ij->aibj", g, g, np.eye(dimensions))
    firsts = np.indices(cells).reshape(dimensions, -1, 1)
    nodes = np.ravel_multi_index(tuple(firsts + corners.T[:, None]), shape)
    unknowns = (dimensions * nodes[:, :, None] + np.arange(dimensions)).reshape(len(nodes), -1)
    width = unknowns.shape[1]
    where = np.repeat(unknowns, width, axis=1).ravel(), np.tile(unknowns, width).ravel()
    A = sp.csr_array((np.tile(K.ravel(), len(unknowns)), where))
    clamped = dimensions * int(np.prod(shape[1:]))
    return sp.csr_array(A[clamped:, clamped:])


@cache
def stokes(side: int = 16, wind: float = 0.0, mass: bool = False) -> sp.csr_array:
    """A flow on a staggered grid; or with `mass`, a mixed form of Poisson's equation."""
    step, one = sp.eye_array(side) - sp.eye_array(side, k=-1), sp.eye_array(side)
    B = sp.hstack([sp.kron(step, one), sp.kron(one, step)]) / side
    F = grid(side, wind) + (20 * sp.eye_array(side**2) if mass else 0 * grid(side))
    return sp.csr_array(sp.bmat([[sp.block_diag([F, F]), B.T], [B, None]]))


def bordered(A: sp.csr_array, corner: float = 0.0) -> sp.csr_array:
    """A with one more row and column, which are full."""
    border = sp.csr_array(np.full((1, A.shape[0]), 1 / A.shape[0]))
    return sp.csr_array(sp.bmat([[A, border.T], [border, sp.csr_array([[corner]])]]))


def with_hub() -> sp.csr_array:
    """Large enough for its one full row to be held apart."""
    return bordered(sp.csr_array(reduce(sp.kron, [_line(35)] * 2 + [sp.eye_array(9)])), 4.0)


def without_diagonal(A: sp.csr_array) -> sp.csr_array:
    return A[np.random.default_rng(0).permutation(A.shape[0])]


def shifted(A: sp.csr_array, shift: complex) -> sp.csr_array:
    return sp.csr_array(A + shift * sp.eye_array(A.shape[0]))


def floating(side: int = 24) -> sp.csr_array:
    """Singular: the constant is its null vector."""
    A = rough(side)
    return sp.csr_array(A - sp.diags_array(A.sum(axis=1)))


def triangular() -> sp.csr_array:
    """Block triangular, with blocks of one and of many."""
    A = gallery.swirl(5)
    return sp.csr_array(sp.bmat([[A, A], [None, sp.triu(A)]]))
