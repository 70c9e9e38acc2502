"""Small saddle point systems on a staggered grid. The constraints come last."""

from functools import reduce

import numpy as np
import scipy.sparse as sp


def _along(axis, own, others, dimensions):
    """The tensor product of `own` on one axis with `others` on the rest."""
    return reduce(sp.kron, [own if k == axis else others for k in range(dimensions)])


def divergence(m, dimensions=2, *, closed=False):
    """From the fluxes through the faces of m cells a side. Only the far sides can be open."""
    faces = m - closed
    difference = sp.eye_array(m, faces) - sp.eye_array(m, faces, k=-1)
    parts = [_along(k, difference, sp.eye_array(m), dimensions) for k in range(dimensions)]
    return sp.csr_array(sp.hstack(parts)) / m


def _line(size, wind):
    return sp.diags_array([-1.0 - wind, 2.0 + wind, -1.0], offsets=[-1, 0, 1], shape=(size, size))


def momentum(m, dimensions=2, *, closed=False, wind=0.0):
    """Diffusion and upwind convection of each component of the velocity."""
    blocks = []
    for component in range(dimensions):
        sizes = [m - closed if k == component else m for k in range(dimensions)]
        blocks.append(reduce(sp.kronsum, [_line(size, wind) for size in reversed(sizes)]))
    return sp.csr_array(sp.block_diag(blocks))


def saddle(F, B, C=None):
    return sp.csr_array(sp.bmat([[F, B.conj().T], [B, C]]))


def stokes(m, dimensions=2, *, viscosity=1.0, closed=False, wind=0.0):
    """With `closed`, the pressure is fixed only up to a constant, so the matrix is singular."""
    F = viscosity * momentum(m, dimensions, closed=closed, wind=wind)
    return saddle(F, divergence(m, dimensions, closed=closed))


def with_mean_pressure(m):
    """An enclosed flow, made regular by one dense row and column."""
    A = stokes(m, closed=True)
    mean = np.zeros((1, A.shape[0]))
    mean[0, -m * m :] = 1 / m**2
    return saddle(A, sp.csr_array(mean))


def mixed_poisson(m):
    B = divergence(m)
    mass = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(m, m)) / (6 * m**2)
    return saddle(sp.block_diag([_along(k, mass, sp.eye_array(m), 2) for k in range(2)]), B)


def quadratic_program(n, seed=0):
    """The optimality conditions for a banded Hessian and n/3 local constraints."""
    rng = np.random.default_rng(seed)
    G = sp.diags_array(rng.standard_normal((3, n)), offsets=[0, 1, 7], shape=(n, n))
    rows = np.repeat(np.arange(n // 3), 4)
    columns = (3 * rows + np.tile([0, 1, 5, 11], n // 3)) % n
    B = sp.csr_array((rng.standard_normal(len(rows)), (rows, columns)), shape=(n // 3, n))
    return saddle(G.T @ G + 0.1 * sp.eye_array(n), B)


def shuffled(A, seed=0):
    order = np.random.default_rng(seed).permutation(A.shape[0])
    return sp.csr_array(A[order][:, order])
