"""Three systems with strong local coupling, beside the applications. They need scikit-fem."""

import numpy as np
import scipy.sparse as sp


def _tetrahedra(cells):
    """The unit cube, with its inner nodes moved by up to 0.15 cell widths."""
    from skfem import MeshTet

    mesh = MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3)
    is_inner = (mesh.p > 0) & (mesh.p < 1)
    moves = np.random.default_rng(0).uniform(-0.15, 0.15, mesh.p.shape) / cells
    return MeshTet(mesh.p + is_inner * moves, mesh.t)


def _with_identity_rows(A, b, is_fixed):
    """Hold the marked unknowns at zero, and keep them in the system, so that nodes stay whole."""
    free = sp.diags_array(1.0 - is_fixed)
    A = sp.csr_array(free @ A @ free + sp.diags_array(is_fixed * A.diagonal()))
    A.eliminate_zeros()
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return A.sorted_indices(), b * ~is_fixed


def stabilised_flow(size=32):
    """A step of Navier-Stokes at Re = 200, in stabilised P1-P1 elements; n = 4 (size + 1)**3."""
    from skfem import Basis, BilinearForm, ElementTetP1
    from skfem.helpers import dot, grad

    basis, viscosity, step = Basis(_tetrahedra(size), ElementTetP1(), intorder=2), 0.005, 1.0
    tau = 1 / np.hypot(2 * size, 12 * viscosity * size**2)

    def along_wind(u, w):
        _, y, z = w.x
        return (
            16 * y * (1 - y) * z * (1 - z) * u.grad[0] + (0.5 - z) * np.sin(np.pi * y) * u.grad[1]
        )

    def assemble(form):
        return BilinearForm(form).assemble(basis)

    def momentum(u, v, w):
        change = u / step + along_wind(u, w)
        return change * (v + tau * along_wind(v, w)) + viscosity * dot(grad(u), grad(v))

    blocks, F = [[None] * 4 for _ in range(4)], assemble(momentum)
    for i in range(3):
        blocks[i][i] = F
        blocks[i][3] = assemble(
            lambda p, v, w, i=i: -p * v.grad[i] + tau * p.grad[i] * along_wind(v, w)
        )
        blocks[3][i] = assemble(
            lambda u, q, w, i=i: u.grad[i] * q + tau * (u / step + along_wind(u, w)) * q.grad[i]
        )
    blocks[3][3] = assemble(lambda p, q, w: tau * dot(grad(p), grad(q)))
    by_node = np.arange(4 * basis.N).reshape(4, -1).T.ravel()
    A = sp.block_array(blocks, format="csr")[by_node][:, by_node]
    x, y, z = basis.doflocs
    on_wall = (x == 0) | (y == 0) | (y == 1) | (z == 0) | (z == 1)
    force = np.c_[np.sin(3 * y), x * z, np.cos(2 * x), 0 * x].ravel() / size**3
    return _with_identity_rows(A, force, np.outer(on_wall, [True, True, True, False]).ravel())


def _beam_stiffness(length):
    """A steel tube along x. Each end has three displacements and then three rotations."""
    young, shear, area, inertia, L = 2.1e11, 8.1e10, 8e-3, 1e-4, length
    K, pair = np.zeros((12, 12)), np.array([[1, -1], [-1, 1]]) / L
    K[np.ix_([0, 6], [0, 6])] = young * area * pair
    K[np.ix_([3, 9], [3, 9])] = shear * 2 * inertia * pair
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    for unknowns, arm in ([1, 5, 7, 11], L), ([2, 4, 8, 10], -L):
        arms = np.array([1, arm, 1, arm])
        K[np.ix_(unknowns, unknowns)] = young * inertia / L**3 * bending * np.outer(arms, arms)
    return K


def frame(size=28):
    """A leaning lattice of beams under wind, clamped at its base; n = 6 size**3."""
    joints = np.arange(size**3).reshape((size,) * 3)
    A = sp.csr_array((6 * size**3,) * 2)
    for axis, beam in enumerate(np.array([[0.3, 0.2, 3.5], [0.5, 5.0, 0.0], [6.0, 0.0, 0.0]])):
        along = beam / np.linalg.norm(beam)
        across = np.cross(along, [1.0, 1.0, 1.0])
        across /= np.linalg.norm(across)
        turn = np.kron(np.eye(4), [along, across, np.cross(along, across)])
        K = turn.T @ _beam_stiffness(np.linalg.norm(beam)) @ turn
        ends = np.c_[np.delete(joints, -1, axis).ravel(), np.delete(joints, 0, axis).ravel()]
        unknowns = (6 * ends[:, :, None] + np.arange(6)).reshape(-1, 12)
        places = np.repeat(unknowns, 12, axis=1).ravel(), np.tile(unknowns, 12).ravel()
        A += sp.csr_array((np.tile((K + K.T).ravel() / 2, len(ends)), places), shape=A.shape)
    load = np.tile([2e3, 1e3, -2e4, 0, 0, 0], size**3)
    return _with_identity_rows(A, load, np.arange(6 * size**3) < 6 * size**2)


def quadratic_jump(size=28):
    """P2 diffusion with a coefficient of 1 or 10⁴ in a 4×4×4 pattern; n = (2 size + 1)**3."""
    from skfem import Basis, BilinearForm, ElementTetP2
    from skfem.helpers import dot, grad
    from skfem.models.poisson import unit_load

    mesh = _tetrahedra(size)
    basis = Basis(mesh, ElementTetP2(), intorder=2)
    is_stiff = (4 * mesh.p[:, mesh.t].mean(axis=1)).astype(int).sum(axis=0) % 2
    coefficient = np.where(is_stiff, 1e4, 1.0)[:, None]
    A = BilinearForm(lambda u, v, w: coefficient * dot(grad(u), grad(v))).assemble(basis)
    on_wall = np.isin(np.arange(basis.N), basis.get_dofs().flatten())
    return _with_identity_rows(sp.csr_array(A), unit_load.assemble(basis), on_wall)


PROBLEMS = {problem.__name__: problem for problem in (stabilised_flow, frame, quadratic_jump)}
