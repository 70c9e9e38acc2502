"""Large sparse linear systems from twelve further fields. The strategy has been tuned on them.

Four are on plane grids, five are in three dimensions, and three have no differential equation
behind them. As in fields.py, each function in ``PROBLEMS`` takes one size parameter and returns
``(A, b)``. ``bone_modes`` gives the rigid-body modes of ``bone``.

It needs scikit-fem.
"""

import numpy as np
import scipy.sparse as sp
from scipy import ndimage
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree
from scipy.special import ndtr

from tests.benchmarks.applications.fields import (
    canonical,
    diag,
    eliminate,
    interleaved,
    neighbours,
    pick,
    random_field,
)
from tests.benchmarks.applications.more_fields import block_diagonal, edge_ends


def motor(size=260):
    """Electrical machines: the magnetic field of a loaded motor with 10 magnets and 12 slots.

    Linear triangles for the vector potential, in SI units, with a 0.8 mm air gap; n ~ 6 size**2.
    """
    import skfem as fem
    from skfem.helpers import dot, grad

    # The rings of nodes follow the rotor, the magnets, the gap, the teeth and the yoke.
    rings = np.round(size * np.array([0, 0.25, 0.35, 0.43, 0.85, 1]))
    radii = np.interp(np.arange(size + 1), rings, [0.015, 0.046, 0.05, 0.0508, 0.075, 0.09])
    points = np.outer(radii, np.exp(2j * np.pi * np.arange(6 * size) / (6 * size)))
    node = np.arange(points.size).reshape(points.shape)
    ahead = np.roll(node, -1, axis=1)
    halves = [node[:-1], node[1:], ahead[1:]], [node[:-1], ahead[1:], ahead[:-1]]
    triangles = np.hstack([np.reshape(half, (3, -1)) for half in halves])
    mesh = fem.MeshTri(np.array([points.real.ravel(), points.imag.ravel()]), triangles)
    basis = fem.Basis(mesh, fem.ElementTriP1(), intorder=1)

    centre = points.ravel()[mesh.t].mean(axis=0)[:, None]
    radius, angle = np.abs(centre), np.angle(centre)
    slot, within_slot = np.divmod(12 * angle / (2 * np.pi), 1)
    from_middle = np.abs(within_slot - 0.5)
    is_coil = (radius > 0.053) & (radius < 0.075) & (from_middle < 0.27)
    is_opening = (radius > 0.05) & (radius <= 0.053) & (from_middle < 0.06)
    is_magnet = (radius > 0.046) & (radius < 0.05) & (np.abs(np.cos(5 * angle)) > 0.25)
    is_iron = ((radius < 0.046) | (radius > 0.0508)) & ~is_coil & ~is_opening
    reluctivity = 1 / (4e-7 * np.pi * np.select([is_iron, is_magnet], [2500, 1.05], 1))
    remanence = 1.2 * is_magnet * np.sign(np.cos(5 * angle))
    current = 4e6 * is_coil * np.cos(5 * 2 * np.pi * slot / 12)

    @fem.LinearForm
    def sources(v, w):
        radial_curl = np.cos(angle) * grad(v)[1] - np.sin(angle) * grad(v)[0]
        return current * v + reluctivity * remanence * radial_curl

    A = fem.BilinearForm(lambda u, v, w: reluctivity * dot(grad(u), grad(v))).assemble(basis)
    return eliminate(A, sources.assemble(basis), node[-1])


def _boussinesq(state, rayleigh):
    """Return the Jacobian and the residual of the heated cavity at a (3, size, size) state."""
    size, prandtl = state.shape[1], 0.71
    h, line = 1 / (size - 1), sp.eye_array(size)
    slope = sp.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(size, size)) / h
    curvature = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(size, size)) / h**2
    dx, dy = sp.kron(slope, line, "csr"), sp.kron(line, slope, "csr")
    laplacian = sp.kronsum(curvature, curvature, "csr")
    i, j = np.indices((size, size)).reshape(2, -1)
    nearest_inner = i.clip(1, size - 2) * size + j.clip(1, size - 2)
    is_wall, is_side = nearest_inner != np.arange(size**2), (i == 0) | (i == size - 1)
    wall, inner, inward = diag(1.0 * is_wall), diag(1.0 - is_wall), pick(nearest_inner, size**2)

    stream, vorticity, temperature = state.reshape(3, -1)
    flow = diag(dy @ stream) @ dx - diag(dx @ stream) @ dy
    no_slip = 2 / h**2 * wall @ inward  # This is Thom's formula for the vorticity at a wall.
    thermal_walls = wall - diag(1.0 * (is_wall & ~is_side)) @ inward
    buoyancy = -rayleigh * prandtl * inner @ dx
    blocks = [
        [wall - inner @ laplacian, -inner, None],
        [no_slip, wall + inner @ (flow - prandtl * laplacian), buoyancy],
        [None, None, thermal_walls + inner @ (flow - laplacian)],
    ]
    residual = sp.block_array(blocks) @ state.ravel()
    residual[2 * size**2 :] -= i == 0

    # Newton's method adds how the advection changes with the stream function.
    blocks[1][0] = no_slip + inner @ (diag(dx @ vorticity) @ dy - diag(dy @ vorticity) @ dx)
    blocks[2][0] = inner @ (diag(dx @ temperature) @ dy - diag(dy @ temperature) @ dx)
    return sp.block_array(blocks, format="csc"), residual


def heated_cavity(size=240):
    """Natural convection: a Newton step for air between a hot and a cold wall, at Ra = 1e5.

    Central differences for stream function, vorticity and temperature, starting from the solution
    on a coarse grid; n = 3 size**2.
    """
    coarse = np.zeros((3, 21, 21))
    for rayleigh in np.repeat([1e3, 1e4, 3e4, 1e5], 4):
        coarse -= spsolve(*_boussinesq(coarse, rayleigh)).reshape(coarse.shape)
    state = np.array([ndimage.zoom(field, size / 21, mode="nearest") for field in coarse])
    jacobian, residual = _boussinesq(state, 1e5)
    return canonical(*interleaved(jacobian, -residual, 3))


def graphene(size=400):
    """Quantum transport: a column of the Green's function of disordered graphene at 10 T.

    Tight binding in eV, with Peierls phases and two wide-band contacts; n = 2 size**2.
    """
    shape, bond, hopping, fermi = (2 * size, size), 0.142e-9, 2.7, 0.2
    along, across = np.indices(shape).reshape(2, -1)
    is_upper = (along + across) % 2 == 0
    x, y = np.sqrt(3) / 2 * bond * along, bond * (1.5 * across + 0.5 * is_upper)
    # A honeycomb is a square lattice without every other rung.
    rungs = np.array(neighbours(shape, 1))
    first, second = np.hstack([neighbours(shape, 0), rungs[:, is_upper[rungs[0]]]])
    phase = 10 / 6.582e-16 * (y[first] + y[second]) / 2 * (x[second] - x[first])
    hops = sp.coo_array((-hopping * np.exp(1j * phase), (first, second)), shape=(len(x),) * 2)
    puddles = 0.05 * random_field(shape, (16, 9), seed=0).ravel()
    self_energy = -1j * ((along < 2) | (along >= 2 * size - 2))
    A = diag(fermi - puddles - self_energy) - hops - hops.conj().T
    return canonical(A, (along == 0) & (across == size // 2))


def cloud_radiation(size=150):
    """Radiative transfer: sunlight in broken clouds, in a vertical slice of 2 km by 2 km.

    Upwind discrete ordinates with 16 directions and forward scattering; n = 16 size**2.
    """
    directions, h, asymmetry, albedo = 16, 2000 / size, 0.85, 0.999
    angles = 2 * np.pi * (np.arange(directions) + 0.5) / directions
    height = (np.arange(size) + 0.5) / size
    water = random_field((size, size), size / 20, seed=1) + 1 - ((height - 0.55) / 0.2) ** 2
    extinction = 5e-5 + 0.015 * water.clip(0)  # per metre
    phase = 1 / (1 + asymmetry**2 - 2 * asymmetry * np.cos(angles[:, None] - angles))
    collisions = np.eye(directions) - albedo * phase / phase.sum(axis=0)

    A, line = sp.kron(diag(extinction), collisions, "csr"), sp.eye_array(size)
    for sign in (1, -1):
        upwind = (line - sp.eye_array(size, k=-sign)) / h
        A += sp.kron(sp.kron(upwind, line), diag((sign * np.cos(angles)).clip(0)), "csr")
        A += sp.kron(sp.kron(line, upwind), diag((sign * np.sin(angles)).clip(0)), "csr")
    sun, b = 13, np.zeros((size, size, directions))
    b[:, -1, sun] = 1361 * np.abs(np.sin(angles[sun])) / h
    return canonical(A, b)


def aquifer(size=28):
    """Hydrogeology: a well in sand under an aquitard, between two rivers 1 km apart.

    Raviart-Thomas fluxes and a head in each tetrahedron, in SI units; n is about 9 size**3.
    """
    import skfem as fem
    from skfem.helpers import dot

    plan = np.linspace(0, 1000, size + 1)
    mesh = fem.MeshTet.init_tensor(plan, plan, np.linspace(-60, 0, size // 2 + 1))
    flux = fem.Basis(mesh, fem.ElementTetRT0(), intorder=2)
    head = flux.with_element(fem.ElementTetP0())
    x, y, z = mesh.p[:, mesh.t].mean(axis=1)
    field = random_field((40, 40, 20), (3, 3, 1), seed=2)
    variation = field[(x / 25).astype(int), (y / 25).astype(int), (-z / 3).astype(int)]
    conductivity = np.where(np.abs(z + 22) < 6, 1e-8, 1e-4) * np.exp(variation)
    resistance = np.array([1, 1, 10])[:, None, None] / conductivity[:, None]

    M = fem.BilinearForm(lambda u, v, w: dot(resistance * u, v)).assemble(flux)
    B = fem.BilinearForm(lambda u, q, w: -u.div * q).assemble(flux, head)
    rivers = mesh.facets_satisfying(lambda x: (x[0] == 0) | (x[0] == 1000))
    stage = fem.LinearForm(lambda v, w: -(5 - 0.003 * w.x[0]) * dot(v, w.n))
    pumped = np.zeros(head.N)
    pumped[np.argmin((x - 600) ** 2 + (y - 500) ** 2 + (z + 45) ** 2)] = 0.01
    b = np.concatenate([stage.assemble(flux.boundary(rivers)), pumped])
    closed = flux.get_dofs(np.setdiff1d(mesh.boundary_facets(), rivers)).all()
    return eliminate(sp.block_array([[M, B.T], [B, None]]), b, closed)


def _trabeculae(size):
    """Return a voxel, the corners of each voxel of bone, and the corners' integer coordinates."""
    import skfem as fem

    labels, _ = ndimage.label(random_field((size,) * 3, 2, seed=3) > 0.6)
    largest = 1 + np.bincount(labels.ravel())[1:].argmax()
    voxel, grid = fem.MeshHex(), (size + 1,) * 3
    corners = np.array(np.nonzero(labels == largest))[:, :, None] + voxel.p[:, None].astype(int)
    used, nodes = np.unique(np.ravel_multi_index(corners, grid).ravel(), return_inverse=True)
    return voxel, nodes.reshape(-1, 8), np.array(np.unravel_index(used, grid))


def bone(size=40):
    """Biomechanics: a scan of trabecular bone, glued between two plates and compressed by 1%.

    One hexahedron for each voxel of 50 microns, in N and mm; n is about 1.2 size**3.
    """
    import skfem as fem
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    voxel, nodes, points = _trabeculae(size)
    basis, h = fem.Basis(voxel, fem.ElementVector(fem.ElementHex1()), intorder=3), 0.05
    element = h * linear_elasticity(*lame_parameters(15_000, 0.3)).assemble(basis).toarray()
    gather = pick((3 * nodes[:, :, None] + np.arange(3)).ravel(), points.size)
    A = gather.T @ sp.kron(sp.eye_array(len(nodes)), element, "bsr").tocsr() @ gather
    squeezed = np.outer(points[2], [0, 0, -0.01 * h]).ravel()
    return eliminate(A, np.zeros(points.size), np.repeat(points[2] % size == 0, 3), squeezed)


def bone_modes(size=40):
    """The six rigid-body modes of `bone`, as an (n, 6) array."""
    points = _trabeculae(size)[2].T
    free = points[points[:, 2] % size != 0]
    translations = [np.tile(axis, len(free)) for axis in np.eye(3)]
    rotations = [np.cross(axis, free).ravel() for axis in np.eye(3)]
    return np.column_stack(translations + rotations)


def bidomain(size=28):
    """Cardiology: a step of 0.05 ms of the bidomain equations, in a wall whose fibres twist.

    Linear tetrahedra for the potentials across and outside the membranes, in mV, mS and cm. One
    edge of the slab is earthed; n is about 8 size**3.
    """
    import skfem as fem
    from skfem.helpers import dot, grad

    side = np.linspace(0, 1.4, 2 * size + 1)
    mesh = fem.MeshTet.init_tensor(side, side, np.linspace(0, 0.7, size + 1))
    basis = fem.Basis(mesh, fem.ElementTetP1(), intorder=2)
    twist = np.radians(120 * mesh.p[2, mesh.t].mean(axis=0)[:, None] / 0.7 - 60)
    fibre = np.array([np.cos(twist), np.sin(twist), 0 * twist])

    @fem.BilinearForm
    def fibre_conduction(u, v, w):
        return dot(fibre, grad(u)) * dot(fibre, grad(v))

    along = fibre_conduction.assemble(basis)
    across = fem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v))).assemble(basis) - along
    inside, outside = 1.7 * along + 0.19 * across, 6.2 * along + 2.4 * across
    capacity = 1400 / 0.05 * fem.BilinearForm(lambda u, v, w: u * v).assemble(basis)
    A = sp.block_array([[capacity + inside, inside], [inside, inside + outside]])
    wavefront = -30 - 55 * np.tanh((np.linalg.norm(mesh.p, axis=0) - 0.6) / 0.04)
    b = np.concatenate([capacity @ wavefront, np.zeros(basis.N)])
    earthed = np.flatnonzero((mesh.p[0] == 1.4) & (mesh.p[1] == 1.4))
    return eliminate(A, b, basis.N + earthed)


def optical_tomography(size=36):
    """Medical imaging: diffusion of light, modulated at 100 MHz, in a breast with a tumour.

    Finite volumes on a hemisphere of radius 60 mm with a Robin surface; n is about 2 size**3.
    """
    shape, h = (2 * size, 2 * size, size), 60 / size
    points = h * (np.indices(shape).reshape(3, -1).T + 0.5) - [60, 60, 0]
    is_tissue = np.linalg.norm(points, axis=1) < 60
    is_tumour = np.linalg.norm(points - [20, 10, 25], axis=1) < 9
    glandular = random_field(shape, size / 10, seed=4).ravel()
    absorption = np.where(is_tumour, 0.02, 0.005 * np.exp(0.3 * glandular))
    diffusivity = 1 / (3 * (absorption + np.where(is_tumour, 1.5, np.exp(0.15 * glandular))))

    # Light that leaves the tissue meets the resistance of the surface, and does not come back.
    first, second = edge_ends(shape)
    resistance = np.where(is_tissue, h / (2 * diffusivity), 5.5)
    conductance = h**2 / ((first + second) @ resistance)
    A = (first - second).T @ diag(conductance) @ (first - second)
    A = A + diag(h**3 * (absorption + 2j * np.pi * 1e8 / 2.14e11))
    b = np.zeros(len(points))
    b[np.argmin(np.linalg.norm(points - [-48, 0, 28], axis=1))] = 1
    return eliminate(A, b, ~is_tissue)


def air_pollution(size=150):
    """Air quality: the steady plumes of sulphur dioxide from forty stacks in a region of 100 km.

    Upwind finite volumes in SI units, with a wind that turns with height, mixing up to an
    inversion, oxidation and deposition; n = size**3 / 5.
    """
    layers, h = size // 5, 1e5 / size
    shape, levels = (layers, size, size), 3000 * np.linspace(0, 1, layers + 1) ** 2
    z = np.repeat((levels[1:] + levels[:-1]) / 2, size**2)
    thickness = np.repeat(np.diff(levels), size**2)
    meander = 0.4 * random_field(shape, (layers, size / 10, size / 10), seed=5).ravel()
    speed, heading = np.log(1 + z / 0.3), meander + 0.5 * np.exp(-z / 500) - 0.2
    mixing = 0.1 + 0.16 * z * (1 - z / 1000).clip(0) ** 2

    loss = h**2 * (3e-6 * thickness + 0.008 * (z == z[0]))
    A = sp.csr_array((len(z), len(z)))
    for axis, wind in enumerate([0 * z, speed * np.sin(heading), speed * np.cos(heading)]):
        first, second = (pick(ends, len(z)) for ends in neighbours(shape, axis))
        mean, drop = (first + second) / 2, first - second
        if axis == 0:
            exchange = h**2 * (mean @ mixing) / (mean @ thickness)
        else:
            exchange = 100 * (mean @ thickness)
        flow = h * thickness * wind
        carried = diag((mean @ flow).clip(0)) @ first + diag((mean @ flow).clip(max=0)) @ second
        A += drop.T @ (diag(exchange) @ drop + carried)
        position = np.indices(shape)[axis].ravel()
        loss += (position == shape[axis] - 1) * flow.clip(0) - (position == 0) * flow.clip(max=0)

    rng, b = np.random.default_rng(5), np.zeros(shape)
    layer = np.searchsorted(levels, rng.uniform(30, 300, 40)) - 1
    np.add.at(b, (layer, *rng.integers(size, size=(2, 40))), rng.lognormal(-3, 1, 40))
    return canonical(A + diag(loss), b)


def pose_graph(size=150_000):
    """Robotics: a Gauss-Newton step of SLAM for a robot that roams a grid of streets.

    Each pose is tied to the one before, and to the last visit to the same place; n = 3 size - 3.
    """
    rng, block, width = np.random.default_rng(6), 5, 5 * round(np.sqrt(size) / 5)
    turns = rng.choice([0, 1, -1], size // block, p=[0.5, 0.25, 0.25])
    walk = np.cumsum(np.repeat(np.array([1, 1j, -1, -1j])[np.cumsum(turns) % 4], block))
    # The robot turns back at the edge of the town.
    x, y = (np.abs((part + width) % (2 * width) - width) for part in (walk.real, walk.imag))
    place = x + 1j * y
    heading = np.angle(np.diff(place, prepend=0))
    visits = np.lexsort((x, y))
    again = (np.diff(place[visits]) == 0) & (rng.random(size - 1) < 0.5)
    start = np.concatenate([np.arange(size - 1), visits[:-1][again]])
    end = np.concatenate([np.arange(1, size), visits[1:][again]])

    # A measurement is the end's position and heading, as seen from the start.
    cos, sin = np.cos(heading[start]), np.sin(heading[start])
    seen = (place[end] - place[start]) * (cos - 1j * sin)
    zero, one = np.zeros(len(start)), np.ones(len(start))
    by_end = np.array([[cos, sin, zero], [-sin, cos, zero], [zero, zero, one]])
    by_start = -by_end
    by_start[:2, 2] = seen.imag, -seen.real
    deviation = np.array([[0.05], [0.05], [0.01]])  # in metres and radians
    J = sum(
        block_diagonal(np.moveaxis(slopes, 2, 0) / deviation)
        @ sp.kron(pick(poses, size), sp.eye_array(3), "csr")
        for slopes, poses in ((by_start, start), (by_end, end))
    )
    return eliminate(J.T @ J, J.T @ rng.standard_normal(J.shape[0]), [0, 1, 2])


def _lottery(grid, values):
    """Return the two grid points around each value, each with its share of the value."""
    position = np.interp(values, grid, np.arange(len(grid)))
    below = np.minimum(position.astype(int), len(grid) - 2)
    return (below, 1 - (position - below)), (below + 1, position - below)


def household_savings(size=250):
    """Economics: the value of a savings rule, which is one step of Howard's policy iteration.

    A household has cash, a pension fund and one of seven incomes, and discounts each quarter by
    0.99; n = 7 size**2.
    """
    log_income, persistence, shock = np.linspace(-1.2, 1.2, 7), 0.95, 0.15
    limits = np.concatenate([[-np.inf], (log_income[1:] + log_income[:-1]) / 2, [np.inf]])
    tauchen = np.diff(ndtr((limits - persistence * log_income[:, None]) / shock))
    cash_grid, fund_grid = np.outer([40, 150], np.linspace(0, 1, size) ** 2)
    states = np.meshgrid(cash_grid, fund_grid, np.exp(log_income), indexing="ij")
    cash, fund, income = np.reshape(states, (3, -1))

    deposit = 0.08 * income + 0.03 * (cash - 3 * income).clip(0) - 0.02 * fund
    at_hand = 1.002 * cash + income - deposit
    consumption = np.minimum(at_hand, 0.3 + 0.45 * income + 0.08 * at_hand + 0.012 * fund)
    n = len(cash)
    moves = sum(
        diag(cash_share * fund_share) @ pick(7 * (size * i + j) + np.arange(n) % 7, n)
        for i, cash_share in _lottery(cash_grid, at_hand - consumption)
        for j, fund_share in _lottery(fund_grid, 1.01 * fund + deposit)
    )
    transitions = moves @ sp.kron(sp.eye_array(size**2), tauchen, "csr")
    return canonical(sp.eye_array(n) - 0.99 * transitions, -1 / consumption)


def kriging(size=70_000):
    """Geostatistics: universal kriging of soil samples, a third of which lie in clusters.

    A tapered exponential covariance with a nugget, bordered by a linear trend, in km; n = size + 3.
    """
    rng, side, taper = np.random.default_rng(7), np.sqrt(size), 3.5
    sites = rng.uniform(0, side, (size // 100, 2))
    clustered = sites[rng.integers(len(sites), size=size // 3)] + rng.normal(0, 1.5, (size // 3, 2))
    points = np.vstack([rng.uniform(0, side, (size - size // 3, 2)), clustered])
    pairs = KDTree(points).query_pairs(taper, output_type="ndarray").T
    distance = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)
    wendland = (1 - distance / taper) ** 4 * (1 + 4 * distance / taper)
    upper = sp.csr_array((np.exp(-distance / 10) * wendland, tuple(pairs)), shape=(size, size))
    covariance = upper + upper.T + 1.02 * sp.eye_array(size)
    trend = sp.csr_array(np.column_stack([np.ones(size), points]))
    soil = random_field((int(side),) * 2, 4, seed=7)
    acidity = 6.5 + ndimage.map_coordinates(soil, points.T, order=1, mode="nearest")
    b = np.concatenate([acidity + rng.normal(0, 0.14, size), np.zeros(3)])
    return canonical(sp.block_array([[covariance, trend], [trend.T, None]]), b)


PROBLEMS = {
    problem.__name__: problem
    for problem in (
        motor,
        heated_cavity,
        graphene,
        cloud_radiation,
        aquifer,
        bone,
        bidomain,
        optical_tomography,
        air_pollution,
        pose_graph,
        household_savings,
        kriging,
    )
}
