"""Small systems of each structure that leads to kernels of its own."""

from __future__ import annotations

from functools import cache

import numpy as np
import scipy.sparse as sp

from spaiprec import gallery
from spaiprec.precision import Array


def _line(size: int, wind: float = 0.0) -> sp.dia_array:
    return sp.diags_array([-1.0 - wind, 2.0 + wind, -1.0], offsets=[-1, 0, 1], shape=(size, size))


@cache
def grid(side: int = 24, wind: float = 0.0) -> sp.csr_array:
    """Every row is alike, and the entries are exact in every format."""
    return sp.csr_array(sp.kronsum(_line(side, wind), _line(side, wind)))


@cache
def rough(side: int = 24, wind: float = 0.0, decades: float = 1.0) -> sp.csr_array:
    """Diffusion with random conductances, numbered at random."""
    rng = np.random.default_rng(0)
    step = sp.eye_array(side + 1, side) - sp.eye_array(side + 1, side, k=-1)
    G = sp.vstack([sp.kron(step, sp.eye_array(side)), sp.kron(sp.eye_array(side), step)])
    conductances = 10 ** (decades * rng.random(G.shape[0]))
    A = sp.csr_array(G.T @ sp.diags_array(conductances) @ G + wind * (grid(side, 1) - grid(side)))
    order = rng.permutation(side**2)
    return sp.csr_array(A[order][:, order])


def with_nodes(size: int, modes: int) -> tuple[sp.csr_array, Array]:
    """A system with `size` coupled unknowns a node, and so many near null vectors."""
    A = sp.csr_array(sp.kron(grid(20), np.eye(size) + 0.25))
    translations = np.tile(np.eye(size), (20**2, 1))
    others = np.random.default_rng(0).standard_normal((A.shape[0], modes - size))
    return A, np.hstack([translations, others])


def in_disguise(A: sp.csr_array, keeps_symmetry: bool) -> sp.csr_array:
    """With random signs and units for its rows and its unknowns."""
    rows, columns = np.random.default_rng(0).standard_normal((2, A.shape[0]))
    rows = columns if keeps_symmetry else rows
    return sp.csr_array(sp.diags_array(rows) @ A @ sp.diags_array(columns))


@cache
def stokes(side: int = 16, wind: float = 0.0, mass: bool = False) -> sp.csr_array:
    """A flow on a staggered grid; or with `mass`, a mixed form of Poisson's equation."""
    step, one = sp.eye_array(side) - sp.eye_array(side, k=-1), sp.eye_array(side)
    B = sp.hstack([sp.kron(step, one), sp.kron(one, step)]) / side
    F = grid(side, wind) + (20 * sp.eye_array(side**2) if mass else 0 * grid(side))
    return sp.csr_array(sp.bmat([[sp.block_diag([F, F]), B.T], [B, None]]))


def constrained() -> sp.csr_array:
    """The optimality conditions for constraints of which several share an unknown."""
    B = rough()[::2]
    return sp.csr_array(sp.bmat([[grid(), B.T], [B, None]]))


def bordered(A: sp.csr_array, corner: float = 0.0) -> sp.csr_array:
    """A with one more row and column, which are full."""
    border = sp.csr_array(np.full((1, A.shape[0]), 1 / A.shape[0]))
    return sp.csr_array(sp.bmat([[A, border.T], [border, sp.csr_array([[corner]])]]))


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
