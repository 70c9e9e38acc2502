"""Large sparse linear systems from twelve more fields. The strategy has been tuned on them.

Five are on plane or spherical grids, four are in three dimensions, and three come from data, with
no differential equation behind them. As in fields.py, each function in ``PROBLEMS`` takes one size
parameter and returns ``(A, b)``.

It needs scikit-fem.
"""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree
from scipy.special import exprel

from tests.benchmarks.applications.fields import (
    canonical,
    diag,
    eliminate,
    interleaved,
    neighbours,
    pick,
    random_field,
    spd_solver,
)


def edge_ends(shape):
    """Return the matrices that take the value at the first and second end of each grid edge."""
    first, second = np.hstack([neighbours(shape, axis) for axis in range(len(shape))])
    return pick(first, np.prod(shape)), pick(second, np.prod(shape))


def _diffusion(coefficient):
    """Return -div(coefficient grad) on a grid of unit cells with closed walls."""
    first, second = edge_ends(coefficient.shape)
    harmonic_mean = 2 / ((first + second) @ (1 / coefficient.ravel()))
    return (first - second).T @ diag(harmonic_mean) @ (first - second)


def block_diagonal(blocks):
    """Return the sparse matrix that has a stack of dense blocks down its diagonal."""
    return sp.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()


def _border(shape):
    """Mark the outermost points of a grid."""
    return np.pad(np.zeros(np.subtract(shape, 2), dtype=bool), 1, constant_values=True).ravel()


def consolidation(size=90):
    """Soil mechanics: the first day of Biot consolidation of sand and clay under a footing.

    Quadratic displacements and linear pore pressures, in SI units; n is about 18 size**2.
    """
    import skfem as fem
    from skfem.helpers import ddot, div, dot, grad, sym_grad

    mesh = fem.MeshTri.init_tensor(
        40 * np.linspace(0, 1, 2 * size + 1) ** 1.5, -20 * np.linspace(1, 0, size + 1) ** 1.5
    )
    solid = fem.Basis(mesh, fem.ElementVector(fem.ElementTriP2()), intorder=2)
    water = solid.with_element(fem.ElementTriP1())
    x, y = mesh.p[:, mesh.t].mean(axis=1)[..., None]
    is_clay = np.abs(y + 7 + 0.05 * x) < 4
    shear = np.where(is_clay, 2e6, 2e7)  # With Poisson's ratio at 0.3, Lame's is 1.5 times this.
    mobility, storage, day = np.where(is_clay, 1e-13, 1e-9), 2e-10, 86400

    @fem.BilinearForm
    def stiffness(u, v, w):
        return shear * (2 * ddot(sym_grad(u), sym_grad(v)) + 1.5 * div(u) * div(v))

    @fem.BilinearForm
    def seepage(p, q, w):
        return storage * p * q + day * mobility * dot(grad(p), grad(q))

    B = fem.BilinearForm(lambda u, q, w: -div(u) * q).assemble(solid, water)
    A = sp.block_array([[stiffness.assemble(solid), B.T], [B, -seepage.assemble(water)]])
    footing = mesh.facets_satisfying(lambda x: (x[1] == 0) & (x[0] < 3))
    load = fem.LinearForm(lambda v, w: -1e5 * v[1]).assemble(solid.boundary(footing))
    rollers = solid.get_dofs(lambda x: (x[0] == 0) | (x[0] == 40)).all("u^1")
    bedrock = solid.get_dofs(lambda x: x[1] == -20).all()
    drained = solid.N + water.get_dofs(lambda x: x[1] == 0).all()
    b = np.concatenate([load, np.zeros(water.N)])
    return eliminate(A, b, np.concatenate([rollers, bedrock, drained]))


def diode(size=240):
    """Semiconductors: the Newton step that puts 50 mV on a silicon p-n diode in equilibrium.

    Scharfetter-Gummel fluxes for the potential, electrons and holes, in V and cm; n ~ 3 size**2.
    """
    shape, h = (size, size), 2e-4 / size
    charge, thermal, intrinsic, permittivity, lifetime = 1.602e-19, 0.02585, 1e10, 1.04e-12, 1e-7
    depth, x = (np.indices(shape).reshape(2, -1) + 0.5) / size
    well = np.exp(-((depth / 0.15) ** 2) - ((x - 0.4).clip(0) / 0.12) ** 2)
    doping = 1e16 + 1e18 * np.exp(-(((1 - depth) / 0.08) ** 2)) - 1e18 * well
    anode, cathode = (depth < 1 / size) & (x < 0.3), depth > 1 - 1 / size
    first, second = edge_ends(shape)
    drop = first - second
    poisson, cell_charge = permittivity * drop.T @ drop, charge * h**2

    # Newton's method, with damped steps, finds the equilibrium from the neutral state.
    potential, free = thermal * np.arcsinh(doping / (2 * intrinsic)), ~(anode | cathode)
    for _ in range(50):
        n, p = intrinsic * np.exp(potential / thermal), intrinsic * np.exp(-potential / thermal)
        excess = cell_charge * (p - n + doping) - poisson @ potential
        slope, excess = eliminate(poisson + diag(cell_charge * (n + p) / thermal), excess, ~free)
        step = spd_solver(slope)(excess) / thermal
        if np.abs(step).max() < 1e-6:
            break
        potential[free] += thermal * np.sign(step) * np.log1p(np.abs(step))
    else:
        raise RuntimeError("the diode's equilibrium was not found")

    def current(density, sign, mobility):
        """The derivatives of a carrier's outflow by the potential and by its own density."""
        fall = sign * (drop @ potential) / thermal
        forward, backward = 1 / exprel(-fall), 1 / exprel(fall)
        by_potential = sign * diag(forward * (first @ density)) @ drop
        by_density = thermal * (diag(forward) @ first - diag(backward) @ second)
        return charge * mobility * drop.T @ by_potential, charge * mobility * drop.T @ by_density

    n_by_potential, n_by_n = current(n, -1, 1000.0)
    p_by_potential, p_by_p = current(p, 1, 400.0)
    recombination = cell_charge / (lifetime * (n + p + 2 * intrinsic))
    loss_by_n, loss_by_p = diag(recombination * p), diag(recombination * n)
    space_charge = cell_charge * sp.eye_array(size**2)
    jacobian = sp.block_array(
        [
            [poisson, space_charge, -space_charge],
            [n_by_potential, n_by_n + loss_by_n, loss_by_p],
            [p_by_potential, loss_by_n, p_by_p + loss_by_p],
        ]
    )
    bias = np.concatenate([0.05 * anode, np.zeros(2 * size**2)])
    return eliminate(jacobian, np.zeros(len(bias)), np.tile(~free, 3), bias)


def aerofoil(size=260):
    """Aerodynamics: an implicit Euler step at CFL 100 from the free stream, at Mach 0.7.

    Roe's flux on an O-grid, with the four conserved quantities of a cell adjacent; n = 8 size**2.
    """
    shape, n, gamma = (size, 2 * size), 2 * size**2, 1.4
    radii, angles = np.geomspace(1.12, 80, size + 1), np.pi * np.arange(2 * size) / size
    circles = np.outer(radii, np.exp(1j * angles)) - 0.1 + 0.04j
    corners = circles + 1 / circles  # Joukowski's map. Points and normals are complex numbers.
    outward = -1j * (np.roll(corners, -1, axis=1) - corners)
    onward = 1j * np.diff(corners, axis=0)

    # The free stream has unit density and a unit speed of sound.
    velocity = 0.7 * np.array([np.cos(0.035), np.sin(0.035)])
    kinetic = velocity @ velocity / 2
    enthalpy = 1 / (gamma - 1) + kinetic
    carried = np.array([1, *velocity, enthalpy])
    pressure_slope = (gamma - 1) * np.array([kinetic, *-velocity, 1])

    def split_jacobians(normals):
        """The derivatives of the flux through each face by the states behind and ahead of it."""
        length = np.abs(normals).reshape(-1, 1, 1)
        unit = np.column_stack([normals.real.ravel(), normals.imag.ravel()]) / length[:, 0]
        speed = unit @ velocity
        pushed = np.column_stack([0 * speed, unit, speed])[:, :, None]
        speed_slope = np.column_stack([-speed, unit, 0 * speed])[:, None, :]
        speed = speed[:, None, None]
        exact = speed * np.eye(4) + carried[:, None] * speed_slope + pushed * pressure_slope
        shear_speed = np.hypot(speed, 0.05)  # The entropy fix keeps it from zero.
        damping = shear_speed * np.eye(4)
        for sign in (1, -1):
            sound = (carried[:, None] + sign * pushed) * (pressure_slope + sign * speed_slope) / 2
            damping += (np.abs(speed + sign) - shear_speed) * sound
        return length * (exact + damping) / 2, length * (exact - damping) / 2

    def states(cells):
        return sp.kron(pick(cells.ravel(), n), sp.eye_array(4), "csr")

    cell = np.arange(n).reshape(shape)
    perimeter = abs(outward[1:]) + abs(outward[:-1]) + abs(onward) + abs(np.roll(onward, -1, 1))
    A = diag(np.repeat(1.7 * perimeter / 2 / 100, 4))  # The volume over the local time step.
    faces = (cell[:-1], cell[1:], outward[1:-1]), (np.roll(cell, 1, axis=1), cell, onward)
    for behind, ahead, normals in faces:
        by_behind, by_ahead = map(block_diagonal, split_jacobians(normals))
        flux = by_behind @ states(behind) + by_ahead @ states(ahead)
        A = A + (states(behind) - states(ahead)).T @ flux
    far, wall = states(cell[-1]), states(cell[0])
    A = A + far.T @ block_diagonal(split_jacobians(outward[-1])[0]) @ far
    into_wall = -np.column_stack([outward[0].real, outward[0].imag])
    only_pressure = np.pad(into_wall, ((0, 0), (1, 1)))[:, :, None] * pressure_slope
    A = A + wall.T @ block_diagonal(only_pressure) @ wall
    return canonical(A, wall.T @ np.outer(into_wall @ velocity, carried).ravel())


def ocean_tide(size=260):
    """Oceanography: the M2 tide among random continents, from Laplace's tidal equations.

    Complex transports and elevations on a C-grid, in SI units; n is about 4 size**2.
    """
    shape, n = (size, 2 * size), 2 * size**2
    omega, gravity, radius = 1.405e-4, 9.81, 6.371e6
    row, column = np.indices(shape).reshape(2, -1)
    north_step, east_step = np.radians(150) / size, np.pi / size
    latitude, longitude = (row + 0.5 - size / 2) * north_step, column * east_step
    relief = random_field(shape, size / 14, seed=0) + 0.2 * random_field(shape, size / 80, seed=1)
    is_sea = relief.ravel() < 0.55
    depth = 20 + 4500 * np.tanh(2 * (0.55 - relief.ravel())) ** 2
    width = radius * east_step * np.cos(latitude)
    area = width * radius * north_step

    def faces(behind, ahead, distance):
        """The gradient and the mean on those faces that have sea on both sides."""
        is_open = is_sea[behind] & is_sea[ahead]
        behind, ahead = pick(behind[is_open], n), pick(ahead[is_open], n)
        mean = (behind + ahead) / 2
        return diag(1 / (mean @ distance)) @ (ahead - behind), mean

    cell = np.arange(n)
    east, mean_u = faces(cell, np.roll(cell.reshape(shape), -1, axis=1).ravel(), width)
    north, mean_v = faces(*neighbours(shape, 0), np.full(n, radius * north_step))
    gradient, mean = sp.vstack([east, north]), sp.vstack([mean_u, mean_v])
    turning = mean_u @ diag(1.458e-4 * np.sin(latitude)) @ mean_v.T
    coriolis = sp.block_array([[None, -turning], [turning.T, None]])
    momentum = diag(1j * omega + 2e-6 + 2.5e-3 / (mean @ depth)) + coriolis
    slope_force = diag(gravity * (mean @ depth)) @ gradient
    divergence = -diag(1 / area) @ gradient.T @ diag(mean @ area)
    A = sp.block_array([[momentum, slope_force], [divergence, 1j * omega * sp.eye_array(n)]])
    equilibrium = 0.168 * np.cos(latitude) ** 2 * np.exp(2j * longitude)
    b = np.concatenate([slope_force @ equilibrium, np.zeros(n)])
    return eliminate(A, b, mean.shape[0] + np.flatnonzero(~is_sea))


def alpha_matting(size=440):
    """Photography: closed-form matting of a soft-edged subject, with a trimap as a penalty.

    Each 3 x 3 window couples its pixels through their colours; n = size**2.
    """
    shape, n = (size, size), size**2
    distance = np.hypot(*(np.indices(shape) / size - 0.5))
    inside = 0.3 - distance + 0.015 * random_field(shape, size / 60, seed=0)
    alpha = (0.5 + inside / 0.03).clip(0, 1).reshape(n, 1)
    texture = np.column_stack([random_field(shape, 3, seed).ravel() for seed in range(1, 7)])
    subject, backdrop = [0.7, 0.5, 0.3] + 0.1 * texture[:, :3], 0.4 + 0.1 * texture[:, 3:]
    grain = np.random.default_rng(0).normal(0, 0.005, (n, 3))
    image = np.round(255 * (alpha * subject + (1 - alpha) * backdrop + grain).clip(0, 1)) / 255

    windows = np.lib.stride_tricks.sliding_window_view(np.arange(n).reshape(shape), (3, 3))
    windows = windows.reshape(-1, 9)
    colours = image[windows] - image[windows].mean(axis=1, keepdims=True)
    scatter = colours.swapaxes(1, 2) @ colours + 1e-7 * np.eye(3)
    local = np.eye(9) - 1 / 9 - colours @ np.linalg.solve(scatter, colours.swapaxes(1, 2))
    gather = pick(windows.ravel(), n)
    is_known = np.abs(inside) > 0.06
    A = gather.T @ block_diagonal(local) @ gather + diag(100.0 * is_known)
    return canonical(A, 100.0 * (is_known & (inside > 0)))


def solvated_protein(size=97):
    """Biophysics: the linearised Poisson-Boltzmann equation of a globule in 150 mM salt water.

    Finite differences in a grounded box of 80 angstroms, in kT / e; n = (size - 2)**3.
    """
    rng, shape, h = np.random.default_rng(0), (size,) * 3, 80 / (size - 1)
    atoms = rng.uniform(-24, 24, (9000, 3))
    lumps = np.sin(atoms @ rng.normal(0, 0.15, (3, 6))).sum(axis=1)
    atoms = 40 + atoms[np.linalg.norm(atoms * [1, 1.2, 1.3], axis=1) < 21 + 1.5 * lumps]
    points = h * np.indices(shape).reshape(3, -1).T
    distance = KDTree(atoms).query(points, distance_upper_bound=5)[0].reshape(shape)
    screening = 78.5 / 7.85**2 * (distance > 4.2)  # Ions keep their distance from the atoms.
    A = _diffusion(np.where(distance < 2.2, 2.0, 78.5)) / h**2 + diag(screening)
    charges = np.zeros(shape)
    np.add.at(charges, tuple(np.rint(atoms / h).astype(int).T), rng.normal(0, 0.35, len(atoms)))
    return eliminate(A, 4 * np.pi * 560.5 * charges.ravel() / h**3, _border(shape))


def reactor_core(size=72):
    """Nuclear engineering: two-group neutron diffusion in a reflected core with control rods.

    One inverse iteration with Wielandt's shift, in cm; n is about 1.5 size**3.
    """
    shape, h = (size,) * 3, 380 / size
    x, y, z = (np.indices(shape) + 0.5) * h - 190
    across, along = np.round(x / 20), np.round(y / 20)  # The fuel assemblies are 20 cm wide.
    is_fuel = (np.hypot(across, along) < 7.7) & (np.abs(z) < 170)
    is_rodded = is_fuel & (across % 4 == 0) & (along % 4 == 0) & (z > -40)
    is_burnt = is_fuel & ((across + along) % 2 == 0)
    absorption = np.select([is_rodded, is_burnt, is_fuel], [0.13, 0.085, 0.08], 0.01)
    slowing, fission = np.where(is_fuel, 0.02, 0.04), 0.135 * is_fuel
    fast = _diffusion(np.where(is_fuel, 1.5, 2.0)) / h**2 + diag(slowing + 0.01 * is_fuel)
    thermal = _diffusion(np.where(is_fuel, 0.4, 0.3)) / h**2 + diag(absorption)
    shift = 1.13  # Just above the multiplication factor of an endless core of fresh fuel.
    A = sp.block_array([[fast, -diag(fission / shift)], [-diag(slowing), thermal]])
    b = np.concatenate([fission.ravel(), np.zeros(size**3)])
    outside = _border(shape) | (np.hypot(x, y) > 190).ravel()
    return eliminate(*interleaved(A, b, 2), np.repeat(outside, 2))


def piezo_transducer(size=26):
    """Ultrasonics: a lossy PZT-5A block on a rigid backing, driven by 1 V at 100 kHz.

    Complex displacements and potentials on hexahedra, in SI units; n is about 2 size**3.
    """
    import skfem as fem

    side = np.linspace(0, 0.02, size + 1)
    mesh = fem.MeshHex.init_tensor(side, side, np.linspace(0, 0.01, size // 2 + 1))
    basis = fem.Basis(mesh, fem.ElementHex1(), intorder=3)

    # The material relates the six strains, in Voigt's order, and the potential's gradient.
    elastic = np.diag([0, 0, 0, 21.1e9, 21.1e9, 22.6e9])
    elastic[:3, :3] = 1e9 * np.array([[121, 75.4, 75.2], [75.4, 121, 75.2], [75.2, 75.2, 111]])
    coupling = np.zeros((3, 6))
    coupling[2, :3], coupling[0, 4], coupling[1, 3] = (-5.4, -5.4, 15.8), 12.3, 12.3
    dielectric = np.diag([8.11e-9, 8.11e-9, 7.35e-9]) * (1 - 0.02j)
    material = np.block([[elastic * (1 + 1j / 75), coupling.T], [coupling, -dielectric]])
    entry = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [6, 7, 8]])  # By field and derivative.

    def derivatives(i, j):
        return fem.BilinearForm(lambda u, v, w: v.grad[i] * u.grad[j]).assemble(basis)

    A = sum(
        sp.kron(derivatives(i, j), material[np.ix_(entry[:, i], entry[:, j])], "csr")
        for i, j in np.ndindex(3, 3)
    )
    mass = fem.BilinearForm(lambda u, v, w: 7750 * u * v).assemble(basis)
    A = A - (2 * np.pi * 1e5) ** 2 * sp.kron(mass, np.diag([1.0, 1, 1, 0]), "csr")
    fixed, values = np.zeros((basis.N, 4), dtype=bool), np.zeros((basis.N, 4))
    is_top = np.isclose(mesh.p[2], 0.01)
    fixed[mesh.p[2] == 0], fixed[is_top, 3], values[is_top, 3] = True, True, 1.0
    return eliminate(A, np.zeros(fixed.size), fixed.ravel(), values.ravel())


def meshless_heat(size=66):
    """Meshless methods: RBF-FD for a steel ball with a hot spot inside, its surface at 20 C.

    Cubic splines and quadratics on the 30 nearest scattered nodes; n is about size**3 / 2.
    """
    rng, radius, stencil = np.random.default_rng(0), size / 2, 30  # Lengths are in node spacings.
    inner = np.indices((size,) * 3).reshape(3, -1).T + 0.5 - radius
    inner += rng.uniform(-0.25, 0.25, inner.shape)
    inner = inner[np.linalg.norm(inner, axis=1) < radius - 0.5]
    count = np.arange(int(4 * np.pi * radius**2))
    height, turn = 1 - (2 * count + 1) / len(count), np.pi * (3 - np.sqrt(5)) * count
    ring = np.sqrt(1 - height**2)
    surface = radius * np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    nodes = np.vstack([inner, surface])
    nearest = KDTree(nodes).query(inner, stencil)[1]

    def laplacian_weights(near):
        offsets = nodes[near] - nodes[near[:, :1]]
        distances = np.linalg.norm(offsets[:, :, None] - offsets[:, None], axis=3)
        linear = np.concatenate([np.ones((len(near), stencil, 1)), offsets], axis=2)
        i, j = np.triu_indices(4)
        monomials = linear[..., i] * linear[..., j]
        zero = np.zeros((len(near), len(i), len(i)))
        local = np.block([[distances**3, monomials], [monomials.swapaxes(1, 2), zero]])
        of_monomials = np.tile(2.0 * ((i == j) & (i > 0)), (len(near), 1))
        laplacians = np.hstack([12 * distances[:, 0], of_monomials])
        return np.linalg.solve(local, laplacians[..., None])[:, :stencil, 0]

    weights = np.vstack([laplacian_weights(near) for near in np.array_split(nearest, size)])
    conduction = -45 * weights.ravel() / (0.1 / radius) ** 2  # The radius is 0.1 m.
    starts = stencil * np.arange(len(inner) + 1)
    A = sp.csr_array((conduction, nearest.ravel(), starts), (len(inner), len(nodes)))
    heating = 5e6 * np.exp(-np.sum((inner / radius - [0.3, 0, 0.1]) ** 2, axis=1) / 0.3**2)
    return canonical(A[:, : len(inner)], heating - 20 * A[:, len(inner) :].sum(axis=1))


def bundle_adjustment(size=32):
    """Photogrammetry: a Levenberg-Marquardt step for a drone survey of size**2 photographs.

    Six unknowns a camera, then three a ground point, which six cameras see; n = 156 size**2.
    """
    rng, views, focal_length = np.random.default_rng(0), 6, 3000.0  # In pixels and metres.
    stations = 20 * np.indices((size, size)).reshape(2, -1).T + rng.normal(0, 2, (size**2, 2))
    cameras = np.column_stack([stations, rng.normal(80, 1, size**2)])
    sites = rng.uniform(0, 20 * (size - 1), (50 * size**2, 2))
    points = np.column_stack([sites, 8 * np.sin(sites / 70).sum(axis=1)])
    points[:, 2] += rng.exponential(2, len(points))
    in_range = KDTree(stations).query(sites, min(12, size**2))[1]
    camera = rng.permuted(in_range, axis=1)[:, :views].ravel()
    point = np.repeat(np.arange(len(points)), views)

    ray = points[point] - cameras[camera]  # All the cameras look straight down.
    by_point = np.zeros((len(ray), 2, 3))
    by_point[:, :, :2], by_point[:, :, 2] = np.eye(2), -ray[:, :2] / ray[:, 2:]
    by_point *= -focal_length / ray[:, 2, None, None]
    by_camera = np.concatenate([np.cross(ray[:, None], by_point), -by_point], axis=2)
    starts = np.arange(len(ray) + 1)
    J = sp.hstack(
        [
            sp.bsr_array((by_camera, camera, starts), (2 * len(ray), 6 * len(cameras))).tocsr(),
            sp.bsr_array((by_point, point, starts), (2 * len(ray), 3 * len(points))).tocsr(),
        ]
    )
    typical = np.concatenate([np.tile(np.repeat([0.005, 0.5], 3), size**2), np.ones(points.size)])
    misfit = J @ rng.normal(0, typical) + rng.normal(0, 0.5, J.shape[0])
    normal = J.T @ J
    return canonical(normal + diag(1e-4 * normal.diagonal()), -J.T @ misfit)


def animal_model(size=60_000):
    """Genetics: Henderson's mixed model equations for the milk yields of ten generations.

    Herd-year effects, then the breeding values of `size` animals a generation; n ~ 10 size.
    """
    rng, n, herds = np.random.default_rng(0), 10 * size, size // 100
    child = np.arange(size, n)  # Even numbers are bulls, and odd ones are cows.
    previous = (child // size - 1) * size
    sire = previous + 2 * rng.geometric(min(0.1, 400 / size), len(child)).clip(max=size // 2) - 2
    dam = previous + 2 * rng.integers(size // 2, size=len(child)) + 1
    parents = pick(child, n).T @ (pick(sire, n) + pick(dam, n))
    sampling = sp.eye_array(n) - parents / 2
    variance = np.where(np.arange(n) < size, 1.0, 0.5)
    inverse_relationship = sampling.T @ diag(1 / variance) @ sampling

    herd, merit = rng.integers(herds, size=n), rng.normal(0, 550 * np.sqrt(variance))
    for born in np.split(np.arange(len(child)), 9):
        stays = born[rng.random(size) < 0.9]
        herd[child[stays]] = herd[dam[stays]]
        merit[child[born]] += (merit[sire[born]] + merit[dam[born]]) / 2
    cows = np.arange(1, n, 2)
    groups, group = np.unique(cows // size * herds + herd[cows], return_inverse=True)
    yields = rng.normal(8000, 900, len(groups))[group] + rng.normal(merit[cows], 840)  # In kg.
    design = sp.hstack([pick(group, len(groups)), pick(cows, n)], format="csr")
    prior = sp.block_diag([sp.csr_array((len(groups),) * 2), inverse_relationship])
    return canonical(design.T @ design + (840 / 550) ** 2 * prior, design.T @ yields)


def runoff(size=1000):
    """Hydrology: the discharge of a terrain whose 30 m cells drain to all their lower neighbours.

    The matrix is triangular in the order of height, but is in that of the raster; n = size**2.
    """
    shape, n = (size, size), size**2
    row, column = np.indices(shape)
    hills = sum(width * random_field(shape, width, seed=width) for width in (2, 6, 18, 54))
    height = (3.0 * row + 1.5 * np.abs(column - size / 2) + hills).ravel()
    transfers = sp.csr_array((n, n))
    for down, right in (0, 1), (1, -1), (1, 0), (1, 1):
        one = np.flatnonzero((row + down < size) & (column + right >= 0) & (column + right < size))
        other = one + down * size + right
        slope = (height[one] - height[other]) / (30 * np.hypot(down, right))
        lower, higher = np.where(slope > 0, other, one), np.where(slope > 0, one, other)
        transfers += sp.csr_array((np.abs(slope) ** 1.1, (lower, higher)), (n, n))
    total = transfers.sum(axis=0)
    shares = transfers @ diag(1 / np.where(total > 0, total, 1))  # A pit keeps its water.
    rain = 0.6 + 2e-4 * (height - height.min())  # In metres a year.
    return canonical(sp.eye_array(n) - shares, 30**2 * rain)


PROBLEMS = {
    problem.__name__: problem
    for problem in (
        consolidation,
        diode,
        aerofoil,
        ocean_tide,
        alpha_matting,
        solvated_protein,
        reactor_core,
        piezo_transducer,
        meshless_heat,
        bundle_adjustment,
        animal_model,
        runoff,
    )
}
