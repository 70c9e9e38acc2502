"""Small model problems for the multilevel preconditioner, and a count of SciPy's iterations."""

from functools import reduce
from itertools import combinations, product

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab, cg


def gradient(shape):
    """The differences along the edges of a grid."""

    def along(axis):
        factors = [sp.eye_array(side) for side in shape]
        side = shape[axis]
        factors[axis] = sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side)
        return reduce(sp.kron, factors)

    return sp.vstack([along(axis) for axis in range(len(shape))], format="csr")


def diffusion(*shape, decades=0.0, grounded=True):
    """A grid of random conductances, which spread over so many decades."""
    G = gradient(shape)
    conductances = 10 ** (decades * np.random.default_rng(0).random(G.shape[0]))
    ground = np.zeros(shape)
    ground[0] = grounded
    return sp.csr_array(G.T @ sp.diags_array(conductances) @ G + sp.diags_array(ground.ravel()))


def inclusions(side, width, jump):
    """A chequerboard, whose squares of one colour conduct better and so nearly float."""
    G = gradient((side, side))
    squares = (np.indices((side, side)) // width).sum(axis=0).ravel() % 2
    conductances = np.where(abs(G) @ squares == 2, jump, 1.0)
    wall = sp.diags_array(1.0 * (np.arange(side**2) < side))
    return sp.csr_array(G.T @ sp.diags_array(conductances) @ G + wall)


def transport(side, peclet):
    """Upwind convection in a vortex, with diffusion and cold walls."""
    x, y = (2 * (np.indices((side, side)).reshape(2, -1) + 0.5) / side) - 1
    line, one = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side)), sp.eye(side)
    A = sp.kron(line, one) + sp.kron(one, line)
    for wind, place in (y * (1 - x**2), (0, 1)), (-x * (1 - y**2), (1, 0)):
        for sign in 1, -1:
            pair = (sp.eye(side) - sp.eye(side, k=-sign), one)
            upwind = sp.kron(*(pair[i] for i in place))
            A = A + sp.diags_array(peclet * np.maximum(sign * wind, 0)) @ upwind
    return sp.csr_array(A)


def elasticity(*cells, clamped=True):
    """A box of multilinear elements with ν = 0.3, numbered node by node, and its rigid modes."""
    d, shape = len(cells), tuple(count + 1 for count in cells)
    corners = np.array(list(product((0, 1), repeat=d)))
    K = np.zeros((len(corners), d, len(corners), d))
    for point in 0.5 + (corners - 0.5) / np.sqrt(3):
        values = np.where(corners, point, 1 - point)
        g = (2 * corners - 1) * values.prod(axis=1, keepdims=True) / values
        K += 1.5 * np.einsum("ai,bj->aibj", g, g) + np.einsum("aj,bi->aibj", g, g)
        K += np.einsum("ak,bk,ij->aibj", g, g, np.eye(d))
    firsts = np.indices(cells).reshape(d, -1, 1)
    nodes = np.ravel_multi_index(tuple(firsts + corners.T[:, None]), shape)
    dofs = (d * nodes[:, :, None] + np.arange(d)).reshape(len(nodes), -1)
    width = dofs.shape[1]
    where = np.repeat(dofs, width, axis=1).ravel(), np.tile(dofs, width).ravel()
    A = sp.csr_array((np.tile(K.ravel(), len(dofs)), where))
    points = np.indices(shape).reshape(d, -1).T
    modes = [np.tile(direction, len(points)) for direction in np.eye(d)]
    for i, j in combinations(range(d), 2):
        rotation = np.zeros(points.shape)
        rotation[:, i], rotation[:, j] = -points[:, j], points[:, i]
        modes.append(rotation.ravel())
    free = np.flatnonzero(np.repeat(points[:, 0] >= clamped, d))
    return A[free][:, free], np.column_stack(modes)[free]


def iterations(A, M, b=None):
    """Those of SciPy's cg, or else bicgstab, to a true relative residual of about 1e-8."""
    b = A @ np.random.default_rng(1).standard_normal(A.shape[0]) if b is None else b
    b, steps = b / np.abs(b).max(), []
    solve = cg if M.is_hermitian else bicgstab
    x, _ = solve(A, b, M=M, rtol=1e-8, maxiter=500, callback=steps.append)
    assert np.linalg.norm(b - A @ x) <= 1e-7 * np.linalg.norm(b)
    return len(steps)
