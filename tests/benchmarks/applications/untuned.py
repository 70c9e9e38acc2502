"""A dozen systems that were written after the strategy was fixed, and that it was not tuned on.

They were chosen without running spaiprec on them. Four are on plane grids, five are in three
dimensions, and three are networks or data. As in fields.py, each function in ``PROBLEMS`` takes one
size parameter and returns ``(A, b)``. ``bridge_design_modes`` gives the rigid-body modes of
``bridge_design``.

It needs scikit-fem.
"""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from tests.benchmarks.applications.fields import (
    canonical,
    diag,
    differences,
    eliminate,
    interleaved,
    neighbours,
    pick,
    random_field,
)
from tests.benchmarks.applications.more_fields import edge_ends


def _along(axis, shape, matrix):
    """Return the operator that applies a matrix along one axis of a C-ordered grid."""
    before, after = (sp.eye_array(int(np.prod(part))) for part in (shape[:axis], shape[axis + 1 :]))
    return sp.kron(sp.kron(before, matrix, "csr"), after, "csr")


def _periodic_shift(axis, shape):
    """Return the matrix that takes the next value along an axis that closes on itself."""
    return _along(axis, shape, pick(np.roll(np.arange(shape[axis]), -1), shape[axis]))


def _from_cells(weights, element, corners):
    """Add up one element matrix, times a weight, over the square or cubic cells of a grid."""
    grid, fields = tuple(np.add(weights.shape, 1)), len(element) // corners.shape[1]
    origins = np.indices(weights.shape).reshape(weights.ndim, -1, 1)
    nodes = np.ravel_multi_index(origins + corners[:, None].astype(int), grid)
    unknowns = (fields * nodes[:, :, None] + np.arange(fields)).reshape(weights.size, -1)
    rows, columns = np.repeat(unknowns, len(element), axis=1), np.tile(unknowns, len(element))
    return sp.csr_array((np.outer(weights, element).ravel(), (rows.ravel(), columns.ravel())))


def journal_bearing(size=500):
    """Tribology: Reynolds' equation for the oil film of a dimpled bearing at 3000 rpm.

    Finite volumes in SI units, periodic around the shaft and open at both ends; n = 3 size**2.
    """
    shape, radius, width, viscosity = (3 * size, size), 0.025, 0.04, 0.02
    around, across = (np.indices(shape).reshape(2, -1) + 0.5) / np.array(shape)[:, None]
    is_dimple = np.hypot(40 * around % 1 - 0.5, 10 * across % 1 - 0.5) < 0.3
    film = 40e-6 * (1 + 0.85 * np.cos(2 * np.pi * around)) + 20e-6 * is_dimple
    film += 0.4e-6 * random_field(shape, 2, seed=0).ravel()
    dx, dy = 2 * np.pi * radius / shape[0], width / size
    resistance = 12 * viscosity / film**3

    here, ahead = sp.eye_array(len(film)), _periodic_shift(0, shape)
    first, second = (pick(ends, len(film)) for ends in neighbours(shape, 1))
    A = diag(2 * dx / dy / resistance * (np.abs(across - 0.5) > 0.5 - 1 / size))
    for one, other, aspect in (here, ahead, dy / dx), (first, second, dx / dy):
        A = A + (one - other).T @ diag(2 * aspect / ((one + other) @ resistance)) @ (one - other)
    dragged = 100 * np.pi * radius / 2 * dy * (film + ahead @ film) / 2
    return canonical(A, (ahead - here).T @ dragged)


def spinodal(size=360):
    """Metallurgy: a Newton step of the Cahn-Hilliard equation, as an alloy's two phases coarsen.

    Bilinear elements for concentration and chemical potential; n = 2 (size + 1)**2.
    """
    import skfem as fem
    from skfem.models.poisson import laplace, mass

    cell, cells, step = fem.MeshQuad(), np.ones((size, size)), 1.0
    barrier, gradient_energy, mobility = 5.0, 2.0, 5.0
    basis = fem.Basis(cell, fem.ElementQuad1())
    K, M = (_from_cells(cells, form.assemble(basis).toarray(), cell.p) for form in (laplace, mass))
    # The free energy is a double well whose minima are at concentrations of 0.3 and 0.7.
    excess = 0.2 * np.tanh(2 * random_field((size + 1,) * 2, 5, seed=1)).ravel()
    slope, curvature = 4 * barrier * excess * (excess**2 - 0.04), barrier * (12 * excess**2 - 0.16)
    A = sp.block_array([[M, step * mobility * K], [-M @ diag(curvature) - gradient_energy * K, M]])
    b = np.concatenate([np.zeros(len(excess)), M @ slope + gradient_energy * K @ excess])
    return canonical(*interleaved(A, b, 2))


def _bridge_supports(size):
    """Return the nodes of `bridge_design`, and a mask of those that rest on its two piers."""
    x, y = np.indices((3 * size + 1, size + 1)).reshape(2, -1)
    return x, y, (y == 0) & (np.minimum(x, 3 * size - x) <= size / 10)


def bridge_design(size=220):
    """Topology optimisation: a late SIMP iterate, in which a truss has emerged from the void.

    Bilinear plane stress, with the void 1e-9 times as stiff as the solid; n is about 6 size**2.
    """
    import skfem as fem
    from scipy.ndimage import gaussian_filter
    from skfem.models.elasticity import linear_elasticity, plane_stress

    x, y = (np.indices((3 * size, size)) + 0.5) / size
    is_solid = (np.abs(y - 0.5) > 0.4) | (np.abs(y - 2 * np.abs(x % 1 - 0.5)) < 0.12)
    density = gaussian_filter(1.0 * is_solid, size / 80)
    cell = fem.MeshQuad()
    basis = fem.Basis(cell, fem.ElementVector(fem.ElementQuad1()))
    element = linear_elasticity(*plane_stress(1.0, 0.3)).assemble(basis).toarray()
    A = _from_cells(1e-9 + density**3, element, cell.p)
    _, height, is_held = _bridge_supports(size)
    return eliminate(A, np.outer(height == size, [0, -1 / size]).ravel(), np.repeat(is_held, 2))


def bridge_design_modes(size=220):
    """The three rigid-body modes of `bridge_design`, as an (n, 3) array."""
    x, y, is_held = _bridge_supports(size)
    motions = np.array([[1 + 0 * x, 0 * x], [0 * x, 1 + 0 * x], [-y, x]], dtype=float)
    return motions[:, :, ~is_held].T.reshape(-1, 3)


def quark_propagator(size=256):
    """Lattice field theory: the Wilson-Dirac operator of the Schwinger model, with a point source.

    A light fermion in a random U(1) field at beta = 6, antiperiodic in time; n = 2 size**2.
    """
    rng, shape, beta, hopping = np.random.default_rng(2), (size, size), 6.0, 0.258
    # In two dimensions the plaquettes are independent, and their sums along time give the links.
    plaquettes = rng.vonmises(0, beta, shape)
    plaquettes -= plaquettes.mean(axis=0)
    angles = np.zeros(shape), np.cumsum(plaquettes, axis=0) - plaquettes
    angles[0][-1] = np.pi
    gauge = diag(np.exp(2j * np.pi * rng.random(shape)))
    A = sp.eye_array(2 * size**2)
    for axis, gamma in enumerate(np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])):
        hop = gauge @ diag(np.exp(1j * angles[axis])) @ _periodic_shift(axis, shape) @ gauge.conj()
        A = A - hopping * sp.kron(hop, np.eye(2) - gamma, "csr")
        A = A - hopping * sp.kron(hop.conj().T, np.eye(2) + gamma, "csr")
    return canonical(A, np.arange(2 * size**2) == 0)


def ice_sheet(size=64):
    """Glaciology: a Picard step of the Blatter-Pattyn equations, for an ice stream in slow ice.

    Ten layers of hexahedra over 80 km of rough bed, in Pa, m and years; n is about 22 size**2.
    """
    import skfem as fem

    plan, length = np.linspace(0, 1, size + 1), 8e4
    box = fem.MeshHex.init_tensor(plan, plan, np.linspace(0, 1, 11))
    x, y, level = box.p
    surface = 1500 - 600 * x**2
    bed = 200 * np.sin(6 * np.pi * x) * np.sin(4 * np.pi * y) - 300 * np.sin(np.pi * y) ** 4
    mesh = fem.MeshHex(np.array([length * x, length * y, bed + level * (surface - bed)]), box.t)
    basis = fem.Basis(mesh, fem.ElementHex1(), intorder=3)
    # Glen's law, with a strain rate that grows towards the bed.
    strain_rate = 1e-3 + 0.05 * (1 - level[box.t].mean(axis=0)[:, None]) ** 3
    viscosity = 0.5 * 1e-16 ** (-1 / 3) * strain_rate ** (-2 / 3)

    def stress(*terms):
        def form(u, v, w):
            return viscosity * sum(factor * u.grad[i] * v.grad[j] for factor, i, j in terms)

        return fem.BilinearForm(form).assemble(basis)

    sliding = 10 ** (4 - 2.5 * np.exp(-(((y - 0.5) / 0.12) ** 2)))
    drag = diag((level == 0) * sliding * (length / size) ** 2)
    xx = stress((4, 0, 0), (1, 1, 1), (1, 2, 2)) + drag
    yy = stress((1, 0, 0), (4, 1, 1), (1, 2, 2)) + drag
    xy = stress((2, 1, 0), (1, 0, 1))
    driving = fem.LinearForm(lambda v, w: 910 * 9.81 * 1200 * w.x[0] / length**2 * v)
    b = np.concatenate([driving.assemble(basis), np.zeros(basis.N)])
    A, b = interleaved(sp.block_array([[xx, xy], [xy.T, yy]]), b, 2)
    return eliminate(A, b, np.repeat((x == 0) | (y == 0) | (y == 1), 2))


def cold_plate(size=128):
    """Electronics cooling: a silicon die, glued to a copper plate with water in its channels.

    Upwind finite volumes of 0.1 mm for conjugate heat transfer, in SI units; n = size**3 / 4.
    """
    shape, h = (size, size, size // 4), 1e-4
    i, j, k = np.indices(shape).reshape(3, -1)
    height = (k + 0.5) / shape[2]
    is_water = (j % 8 >= 2) & (j % 8 < 6) & (height > 0.45) & (height < 0.9)
    layers = [is_water, k < shape[2] // 5, k == shape[2] // 5]
    conductivity = np.select(layers, [0.6, 130, 4], 390)
    first, second = edge_ends(shape)
    conductance = 2 * h / ((first + second) @ (1 / conductivity))
    A = (first - second).T @ diag(conductance) @ (first - second)

    speed = is_water * np.sin(np.pi * (j % 8 - 1.5) / 4) * np.sin(np.pi * (height - 0.45) / 0.45)
    upwind = _along(0, shape, sp.eye_array(size) - sp.eye_array(size, k=-1))
    heat_flux = 5e5 * np.exp(0.7 * random_field((size, size), size / 16, seed=3))
    return canonical(A + diag(4.18e6 * h**2 * speed) @ upwind, (k == 0) * h**2 * heat_flux[i, j])


def _derivatives(grid):
    """Return central first and second differences on an uneven grid, with linear ends."""
    n = len(grid)
    slopes = diag(1 / np.diff(grid)) @ differences(n)
    sides = abs(differences(n)).T
    second = diag(2 / (grid[2:] - grid[:-2])) @ differences(n - 1) @ slopes
    return diag(1 / sides.sum(axis=1)) @ sides @ slopes, sp.eye_array(n, n - 2, k=-1) @ second


def option_price(size=56):
    """Finance: an implicit step of a month for a put under the Heston-Hull-White model.

    Stretched central differences in price, variance and interest rate; n = 2 size**3.
    """
    grids = (
        100 + 20 * np.sinh(np.linspace(np.arcsinh(-5), np.arcsinh(35), 2 * size)),
        0.02 * np.sinh(np.linspace(0, np.arcsinh(100), size)),
        0.03 + 0.03 * np.sinh(np.linspace(-2.5, 2.5, size)),
    )
    shape = tuple(map(len, grids))
    price, variance, rate = np.reshape(np.meshgrid(*grids, indexing="ij"), (3, -1))
    drifts = rate * price, 3 * (0.06 - variance), 0.2 * (0.03 - rate)
    volatilities = price * np.sqrt(variance), 0.5 * np.sqrt(variance), 0.02 + 0 * rate
    generator, slopes = -diag(rate), []
    for axis, grid in enumerate(grids):
        first, second = (_along(axis, shape, matrix) for matrix in _derivatives(grid))
        generator += diag(drifts[axis]) @ first + diag(volatilities[axis] ** 2 / 2) @ second
        slopes.append(first)
    is_inner = np.pad(np.ones(np.subtract(shape, 2)), 1).ravel()
    for i, j, correlation in (0, 1, -0.7), (0, 2, 0.2):
        covariance = correlation * volatilities[i] * volatilities[j] * is_inner
        generator += diag(covariance) @ slopes[i] @ slopes[j]
    return canonical(sp.eye_array(len(price)) - generator / 12, (100 - price).clip(0))


def ground_vibration(size=24):
    """Civil engineering: a machine shakes a concrete footing at 15 Hz, on soft soil over rock.

    Hexahedra of 1 m with hysteretic damping that grows towards the sides; n is about 2 size**3.
    """
    import skfem as fem
    from skfem.helpers import dot
    from skfem.models.elasticity import linear_elasticity

    cell, shape = fem.MeshHex(), (size, size, 2 * size // 3)
    basis = fem.Basis(cell, fem.ElementVector(fem.ElementHex1()), intorder=3)
    x, y, depth = np.indices(shape) + 0.5
    offset = np.maximum(np.abs(2 * x / size - 1), np.abs(2 * y / size - 1))
    is_footing = (offset < 0.25) & (depth < 1)
    shear_modulus = np.where(is_footing, 12e9, 1800 * (150 + 10 * depth) ** 2)
    density = np.where(is_footing, 2400, 1800) * (1 - 12j * (offset - 0.7).clip(0) ** 2)
    stiffness = linear_elasticity(2.0, 1.0).assemble(basis).toarray()
    mass = fem.BilinearForm(lambda u, v, w: dot(u, v)).assemble(basis).toarray()
    A = _from_cells(shear_modulus * (1 + 0.06j), stiffness, cell.p)
    A -= (2 * np.pi * 15) ** 2 * _from_cells(density, mass, cell.p)
    b, is_rock = np.zeros((*np.add(shape, 1), 3)), np.zeros((*np.add(shape, 1), 3), dtype=bool)
    b[size // 2, size // 2, 0, 2], is_rock[:, :, -1] = 1e4, True
    return eliminate(A, b.ravel(), is_rock.ravel())


def hyperthermia(size=30):
    """Optimal control: the heating that warms a tumour by 6 K and spares the tissue around it.

    The KKT system of Pennes' bioheat equation in a cube of 10 cm, for temperature, power and
    multiplier, in SI units; n = 3 size**3.
    """
    shape, h = (size,) * 3, 0.1 / size
    points = h * (np.indices(shape).reshape(3, -1).T + 0.5)
    is_tumour = np.linalg.norm(points - [0.04, 0.05, 0.06], axis=1) < 0.02
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    perfusion = np.where(is_tumour, 800, 2000) * np.exp(0.4 * random_field(shape, 2, 4).ravel())
    bioheat = 0.5 * h * sum(_along(axis, shape, line) for axis in range(3)) + diag(h**3 * perfusion)
    M, tracking = h**3 * sp.eye_array(size**3), diag(h**3 * np.where(is_tumour, 10, 1))
    A = sp.block_array([[tracking, None, bioheat], [None, 1e-9 * M, -M], [bioheat, -M, None]])
    return canonical(A, np.concatenate([tracking @ (6.0 * is_tumour), np.zeros(2 * size**3)]))


def chip_supply(size=400):
    """Circuit simulation: a step of 10 ps in a chip's supply network, by modified nodal analysis.

    Four layers of metal are joined by vias, and fed through inductive bumps from one source of
    0.9 V. The bumps' and the source's currents are unknowns too; n is about 1.6 size**2.
    """
    rng, step = np.random.default_rng(5), 1e-11
    # Each layer's wires run one way, and cross those of the layer below at every one of its nodes.
    strides = [(1, 1), (1, 2), (4, 4), (8, 8)]
    shapes = [(-(-size // down), -(-size // right)) for down, right in strides]
    starts = np.cumsum([0, *map(np.prod, shapes)])
    layers = [np.arange(*starts[i : i + 2]).reshape(shape) for i, shape in enumerate(shapes)]
    package, n = starts[-1], starts[-1] + 1
    resistors = [
        (layers[0][:, :-1], layers[0][:, 1:], 2.0),
        (layers[1][:-1], layers[1][1:], 0.8),
        (layers[2][:, :-1], layers[2][:, 1:], 0.2),
        (layers[3][:-1], layers[3][1:], 0.03),
        (layers[0][:, ::2], layers[1], 4.0),
        (layers[1][::4, ::2], layers[2], 1.0),
        (layers[2][::2, ::2], layers[3], 0.1),
    ]
    is_cell = np.arange(n) < starts[1]
    capacitance = 1e-15 + is_cell * rng.lognormal(np.log(2e-14), 1, n)
    G = diag(capacitance / step)
    for first, second, ohms in resistors:
        drop = pick(first.ravel(), n) - pick(second.ravel(), n)
        G = G + drop.T @ diag(rng.lognormal(-np.log(ohms), 0.1, first.size)) @ drop
    bumps = layers[3][::3, ::3].ravel()
    source = pick(np.array([package]), n)
    branches = sp.vstack([pick(bumps, n) - pick(np.full(len(bumps), package), n), source])
    impedance = np.append(np.full(len(bumps), 0.02 + 5e-11 / step), 0)
    drawn = is_cell * (rng.random(n) < 0.1) * rng.exponential(2e-4, n)
    b = np.concatenate([0.9 * capacitance / step - drawn, np.zeros(len(bumps)), [0.9]])
    return canonical(sp.block_array([[G, branches.T], [branches, -diag(impedance)]]), b)


def wage_regression(size=500_000):
    """Econometrics: the normal equations of wages on worker, firm and year effects, and age.

    Eight years of a panel whose workers mostly move within their region. A slight ridge fixes the
    level of each connected group; n is about 1.1 size.
    """
    rng, years, firms = np.random.default_rng(6), 8, size // 10
    shares = np.cumsum(rng.lognormal(0, 1.5, firms))
    home = rng.integers(50, size=size)
    employers = np.zeros((years, size), dtype=int)
    for year in range(years):
        region = np.where(rng.random(size) < 0.03, rng.integers(50, size=size), home)
        offer = np.searchsorted(shares, shares[-1] * (region + rng.random(size)) / 50)
        moves = (rng.random(size) < 0.12) | (year == 0)
        employers[year] = np.where(moves, offer, employers[year - 1])
    year, worker = np.nonzero(rng.random((years, size)) < 0.85)
    age = (rng.uniform(20, 55, size)[worker] + year - 40) / 10
    effects = pick(worker, size), pick(employers[year, worker], firms), pick(year, years)[:, 1:]
    X = sp.hstack([*effects, sp.csr_array(np.column_stack([age**2, age**3]))], format="csr")
    log_wage = 3 + X @ rng.normal(0, 0.2, X.shape[1]) + rng.normal(0, 0.15, len(age))
    return canonical(X.T @ X + 1e-4 * sp.eye_array(X.shape[1]), X.T @ log_wage)


def label_propagation(size=200_000):
    """Machine learning: the chance that a walk among nearest neighbours first meets one class.

    Ten overlapping classes in five dimensions, ten neighbours for each sample, and a label on one
    sample in 500. A step is lost with a chance of 1e-4; n is about size.
    """
    rng, count = np.random.default_rng(7), 10
    classes = rng.integers(10, size=size)
    centres, spreads = rng.normal(0, 2, (10, 5)), rng.lognormal(-0.3, 0.5, (10, 5))
    samples = centres[classes] + spreads[classes] * rng.standard_normal((size, 5))
    distances, nearest = KDTree(samples).query(samples, np.arange(2, count + 2))
    weights = np.exp(-2 * (distances / distances[:, -1:]) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    rows = np.repeat(np.arange(size), count)
    walk = sp.csr_array((weights.ravel(), (rows, nearest.ravel())), shape=(size, size))
    A, labelled = sp.eye_array(size) - 0.9999 * walk, np.arange(0, size, 500)
    return eliminate(A, np.zeros(size), labelled, 1.0 * (classes == classes[0]))


PROBLEMS = {
    problem.__name__: problem
    for problem in (
        journal_bearing,
        spinodal,
        bridge_design,
        quark_propagator,
        ice_sheet,
        cold_plate,
        option_price,
        ground_vibration,
        hyperthermia,
        chip_supply,
        wage_regression,
        label_propagation,
    )
}
