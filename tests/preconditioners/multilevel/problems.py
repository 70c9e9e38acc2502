"""Small model problems for the multilevel preconditioner, and a count of SciPy's iterations."""

from functools import cache, reduce
from itertools import combinations, product

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab, cg
from scipy.spatial import Delaunay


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


def floating_pieces():
    pieces = [(40, 40), (9, 9, 9), *[(2,), (3, 3), (1,)] * 60]
    return sp.block_diag([diffusion(*p, decades=2, grounded=False) for p in pieces], format="csr")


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


def elasticity(*cells, clamped=True, nu=0.3):
    """A box of multilinear elements, numbered node by node, and its rigid modes."""
    d, shape = len(cells), tuple(count + 1 for count in cells)
    lame = round(2 * nu / (1 - 2 * nu), 12)  # over the shear modulus
    corners = np.array(list(product((0, 1), repeat=d)))
    K = np.zeros((len(corners), d, len(corners), d))
    for point in 0.5 + (corners - 0.5) / np.sqrt(3):
        values = np.where(corners, point, 1 - point)
        g = (2 * corners - 1) * values.prod(axis=1, keepdims=True) / values
        K += lame * np.einsum("ai,bj->aibj", g, g) + np.einsum("aj,bi->aibj", g, g)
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


@cache
def slivers(side):
    """Linear elements on the Delaunay tetrahedra of a jittered lattice. Some are nearly flat."""
    lattice = np.indices((side,) * 3).reshape(3, -1).T
    points = lattice + np.random.default_rng(0).uniform(-0.3, 0.3, lattice.shape)
    cells = Delaunay(points).simplices
    corners = np.concatenate([np.ones((len(cells), 4, 1)), points[cells]], axis=2)
    slopes = np.linalg.inv(corners)[:, 1:]
    K = np.einsum("e,edi,edj->eij", np.abs(np.linalg.det(corners)), slopes, slopes)
    A = sp.csr_array((K.ravel(), (np.repeat(cells, 4, axis=1).ravel(), np.tile(cells, 4).ravel())))
    inside = np.flatnonzero(((lattice > 0) & (lattice < side - 1)).all(axis=1))
    return A[inside][:, inside]


def frame(*shape):
    """Joints that move and turn, tied by stiff links and held at one face; and the rigid modes.

    A link resists the difference of the two joints' rigid motions at its middle.
    """
    lattice = np.indices(shape).reshape(3, -1).T
    points = lattice + np.random.default_rng(0).uniform(-0.2, 0.2, lattice.shape)

    def motions(arms):
        """For each arm, how the six unknowns of a joint move and turn its end."""
        result = np.tile(np.eye(6), (len(arms), 1, 1))
        result[:, :3, 3:] = np.cross(np.eye(3), arms[:, None]).transpose(0, 2, 1)
        return result

    ends = sp.csr_array(gradient(shape) != 0).indices.reshape(-1, 2)
    half = (points[ends[:, 1]] - points[ends[:, 0]]) / 2
    blocks = np.stack([motions(half), -motions(-half)], axis=1).reshape(-1, 6, 6)
    strain = sp.bsr_array((blocks, ends.ravel(), 2 * np.arange(len(ends) + 1))).tocsr()
    A = sp.csr_array(
        strain.T @ sp.diags_array(np.tile([1, 1, 1, 0.1, 0.1, 0.1], len(ends))) @ strain
    )
    free = np.flatnonzero(np.repeat(lattice[:, 0] > 0, 6))
    return A[free][:, free], motions(points).reshape(-1, 6)[free]


def species(side, count):
    """Several fields that diffuse on one grid, each driven by the gradients of all."""
    random = np.random.default_rng(0).uniform(0.5, 1, (count, count))
    return sp.csr_array(
        sp.kron(diffusion(side, side, decades=1), random @ random.T + np.eye(count))
    )
