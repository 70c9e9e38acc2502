"""Large sparse linear systems from fourteen fields, as their Python users assemble them.

Each function in ``PROBLEMS`` takes one size parameter and returns ``(A, b)``: a nonsingular,
canonical ``csr_array`` and the physical right-hand side. Everything random is seeded. Matrices keep
their users' ordering, units and rounding, so "symmetric" may mean "up to rounding". A complex
symmetric one is not Hermitian.

It needs scikit-fem, ngsolve, scikit-image, discretize and robust_laplacian.
"""

import numpy as np
import scipy.sparse as sp


def canonical(A, b):
    """Return A with sorted int32 indices, no duplicates and no stored zeros, and b as a vector."""
    A = sp.csr_array(A, copy=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    A = sp.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), shape=A.shape)
    return A, np.array(b, dtype=A.dtype).ravel()


def eliminate(A, b, fixed, values=None):
    """Remove the unknowns `fixed` (indices or a mask), which take their entries of `values` or
    zero.
    """
    A, free = sp.csr_array(A), np.ones(len(b), dtype=bool)
    free[fixed] = False
    if values is not None:
        b = b - A @ np.where(free, 0, values)
    return canonical(A[free][:, free], b[free])


def interleaved(A, b, fields):
    """Renumber a system ordered field by field so that the unknowns of a node are adjacent."""
    order = np.arange(len(b)).reshape(fields, -1).T.ravel()
    return sp.csr_array(A)[order][:, order], b[order]


def diag(values):
    """Return a diagonal matrix of the flattened values."""
    return sp.diags_array(np.ravel(values), format="csr")


def pick(columns, n):
    """Return the matrix that takes the entries `columns` of a vector of length n."""
    return sp.csr_array(
        (np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), n)
    )


def differences(n):
    """Return the (n - 1, n) matrix of differences between neighbours."""
    return sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")


def _along(operator, axis, shape):
    """Apply a one-dimensional operator along one axis of a C-ordered grid."""
    before, after = int(np.prod(shape[:axis])), int(np.prod(shape[axis + 1 :]))
    return sp.kron(sp.kron(sp.eye_array(before), operator, "csr"), sp.eye_array(after), "csr")


def neighbours(shape, axis):
    """Return the two ends of the edges of a C-ordered grid along one axis."""
    index = np.arange(np.prod(shape)).reshape(shape)
    return np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel()


def random_field(shape, widths, seed):
    """Return smoothed white noise of unit variance."""
    from scipy.ndimage import gaussian_filter

    field = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), widths, mode="wrap")
    return (field - field.mean()) / field.std()


def spd_solver(A):
    """Factorise a positive definite matrix, for the solves that lead up to a problem."""
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(sp.csc_array(A), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve


def _ngsolve_system(space, form, load=None, values=None):
    """Assemble NGSolve integrals, and keep the free unknowns."""
    import ngsolve as ng

    matrix = ng.BilinearForm(form).Assemble().mat
    data, indices, indptr = (np.array(part) for part in matrix.CSR())
    A = sp.csr_array((data, indices, indptr.astype(np.int64)), shape=(space.ndof,) * 2)
    b = (
        np.zeros(space.ndof)
        if load is None
        else ng.LinearForm(load).Assemble().vec.FV().NumPy().copy()
    )
    values = None if values is None else values.vec.FV().NumPy()
    return eliminate(A, b, ~np.array(list(space.FreeDofs())), values)


def _hooke(u, v, young, poisson):
    """Return the NGSolve integrand of isotropic elasticity."""
    import ngsolve as ng

    shear, lame = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
    strains = ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v)))
    return 2 * shear * strains + lame * ng.div(u) * ng.div(v)


def _dispatch_program(size):
    """Return E, d, c, q, u of: min c x + q x**2 / 2, E x = d, 0 <= x <= u, on a lossy grid."""
    from scipy.spatial import Delaunay

    rng, nodes = np.random.default_rng(0), size**2
    points = np.indices((size, size)).reshape(2, -1).T + rng.uniform(-0.45, 0.45, (nodes, 2))
    corners = Delaunay(points).simplices
    lines = np.unique(np.sort(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1), axis=0)
    length = np.linalg.norm(points[lines[:, 0]] - points[lines[:, 1]], axis=1)
    built = length * rng.uniform(0.8, 1.2, len(lines)) < 1.25
    tail, head = np.vstack([lines[built], lines[built, ::-1]]).T
    length, rating = (
        np.tile(length[built], 2),
        np.tile(rng.choice([3.0, 10.0, 30.0], built.sum()), 2),
    )
    plants = np.flatnonzero(rng.random(nodes) < 0.04)
    demand = rng.lognormal(-0.2, 0.6, nodes)

    # The variables are the flows each way, the plants' outputs, and the demand left unserved.
    carry = diag(1 - 0.01 * length) @ pick(head, nodes) - pick(tail, nodes)
    E = sp.vstack([carry, pick(plants, nodes), sp.eye_array(nodes)]).T.tocsr()
    cost = np.concatenate([0.3 * length, rng.uniform(1, 6, len(plants)), np.full(nodes, 30.0)])
    curvature = np.concatenate([0 * length, rng.uniform(0.01, 0.1, len(plants)), np.zeros(nodes)])
    upper = np.concatenate([rating, rng.uniform(20, 80, len(plants)), 2 * demand])
    return E, demand, cost, curvature, upper


def interior_point(size=300):
    """Quasi-definite KKT of a dispatch QP, at the first Mehrotra iterate whose barrier spans
    1e-8..1e8.
    """
    E, demand, cost, curvature, upper = _dispatch_program(size)
    delta = 1e-9 * sp.eye_array(len(demand))
    side = np.array([[1.0], [-1.0]])  # The lower bounds, then the upper ones.
    slack, dual, price = (
        np.array([upper, upper]) / 2,
        np.full((2, len(cost)), 3.0),
        np.zeros(len(demand)),
    )

    def reach(value, change):
        return 1 / max(1.0, (-change / value).max() / 0.995)

    def direction(target):
        """The Newton step from the present iterate of the loop below."""
        force = descent + (side * target / slack).sum(axis=0)
        dprice = solve(shortfall - E @ (force / hessian))
        dslack = side * (force + E.T @ dprice) / hessian
        return dslack, (target - gap - dual * dslack) / slack, dprice

    for _ in range(100):
        barrier, gap = (dual / slack).sum(axis=0), slack * dual
        hessian = curvature + barrier + 1e-9
        descent, shortfall = E.T @ price - cost - curvature * slack[0], demand - E @ slack[0]
        if barrier.min() < 1e-8 and barrier.max() > 1e8:
            kkt = sp.block_array([[diag(hessian), E.T], [E, -delta]])
            return canonical(kkt, np.concatenate([descent, shortfall]))
        solve = spd_solver(E @ diag(1 / hessian) @ E.T + delta)

        dslack, ddual, _ = direction(0.0)
        predicted = (slack + reach(slack, dslack) * dslack) * (dual + reach(dual, ddual) * ddual)
        dslack, ddual, dprice = direction(predicted.mean() ** 3 / gap.mean() ** 2 - dslack * ddual)
        primal_step, dual_step = reach(slack, dslack), reach(dual, ddual)
        slack, dual = slack + primal_step * dslack, dual + dual_step * ddual
        price = price + dual_step * dprice
    raise RuntimeError("the interior-point method did not converge")


def random_walker(size=56):
    """scikit-image's random walker on a noisy two-phase scan, weights 1e-10..1.

    n is about size**3.
    """
    from skimage.segmentation.random_walker_segmentation import _build_linear_system

    rng = np.random.default_rng(0)
    phase = random_field((size,) * 3, size / 16, seed=1)
    scan = (phase > 0) + 0.15 * rng.standard_normal(phase.shape)
    marked = (rng.random(phase.shape) < 0.01) & (np.abs(phase) > 0.7)
    labels = np.where(marked, 1 + (phase > 0), 0)
    # What random_walker(scan, labels) hands to its solver; b is for the first label.
    A, B = _build_linear_system(scan[..., None], np.ones(3), labels, 2, None, 130, False)
    return canonical(A, B.toarray()[:, 0])


def biharmonic_deformation(size=280_000):
    """L M^-1 L from robust_laplacian on a lumpy closed surface, one of six handles pulled.

    n is 0.94 size.
    """
    import robust_laplacian
    from scipy.spatial import ConvexHull

    rng, count = np.random.default_rng(0), np.arange(size)
    height, turn = 1 - (2 * count + 1) / size, np.pi * (3 - np.sqrt(5)) * count
    radius = np.sqrt(1 - height**2)
    sphere = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])
    sphere += rng.uniform(-0.9, 0.9, sphere.shape) / np.sqrt(size)
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    lumps = np.sin(sphere @ rng.normal(0, 2.5, (3, 8)) + rng.uniform(0, 6, 8)).sum(axis=1)
    vertices = sphere * (1 + 0.07 * lumps[:, None]) * [1.5, 1.0, 0.8]
    L, M = robust_laplacian.mesh_laplacian(vertices, ConvexHull(sphere).simplices)
    handles = np.abs(sphere).max(axis=1) > 0.98
    return eliminate(
        L @ diag(1 / M.diagonal()) @ L, np.zeros(size), handles, 0.3 * (sphere[:, 0] > 0.98)
    )


def matern_posterior(size=540):
    """Posterior precision of an SPDE Matern field and three fixed effects, as in INLA.

    n = size**2 + 3.
    """
    from scipy.spatial import Delaunay
    from skfem import Basis, ElementTriP1, MeshTri
    from skfem.models.poisson import laplace, unit_load

    rng = np.random.default_rng(0)
    lattice = np.indices((size, size)).reshape(2, -1).T
    inner = (lattice > 0) & (lattice < size - 1)
    points = 2 * (lattice + inner * rng.uniform(-0.3, 0.3, lattice.shape)) / (size - 1) - 1
    points = points + 0.4 * points**5  # The mesh coarsens in a margin around the study area.
    cells = Delaunay(points)
    mesh = MeshTri(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.simplices.T))
    basis = Basis(mesh, ElementTriP1())
    kappa, lumped = (
        np.sqrt(8) / 0.2,
        unit_load.assemble(basis),
    )  # A range of 0.2, and unit variance.
    K = kappa**2 * diag(lumped) + laplace.assemble(basis)
    prior = K @ diag(1 / lumped) @ K / (4 * np.pi * kappa**2)

    count = size**2 // 10  # The stations cluster around sixty towns.
    sites = rng.uniform(-0.8, 0.8, (60, 2))[rng.integers(60, size=count)] + rng.normal(
        0, 0.08, (count, 2)
    )
    sites = sites.clip(-1, 1)
    corners = cells.simplices[cells.find_simplex(sites)]
    homogeneous = np.concatenate([points[corners], np.ones((count, 3, 1))], axis=2).transpose(
        0, 2, 1
    )
    weights = np.linalg.solve(homogeneous, np.column_stack([sites, np.ones(count)])[..., None])
    observe = sp.csr_array(
        (weights.ravel(), corners.ravel(), 3 * np.arange(count + 1)), (count, size**2)
    )
    covariates = np.column_stack([np.ones(count), rng.standard_normal((count, 2))])
    field = np.sin(sites @ rng.normal(0, 8, (2, 18)) + rng.uniform(0, 6, 18)).sum(axis=1) / 3
    measured = field + covariates @ [2.0, 0.7, -0.4] + rng.normal(0, 0.3, count)
    design = sp.hstack([observe, sp.csr_array(covariates)], format="csr")
    precision = sp.block_diag([prior, 1e-3 * sp.eye_array(3)]) + design.T @ design / 0.3**2
    return canonical(precision, design.T @ measured / 0.3**2)


def marine_csem(size=32):
    """SimPEG's E-field system from discretize: a 1 Hz dipole over a reservoir, air at 1e-8 S/m.

    n ~ 3 size**3.
    """
    import discretize

    pad = size // 4
    growth = 12 ** (1 / pad)
    widths = [
        [(h, pad, -growth), (h, size - 2 * pad), (h, pad, growth)] for h in (6400 / size,) * 2
    ]
    widths.append(
        [(3200 / size, pad, -growth), (3200 / size, size - 2 * pad), (3200 / size, pad, growth)]
    )
    mesh = discretize.TensorMesh(widths, origin="CCC")
    x, y, z = mesh.cell_centers.T  # The sea is between z = 300 and z = 700.
    sediment = 10 ** (0.2 * random_field((size,) * 3, (0.7, 2, 2), seed=0).ravel())
    sigma = np.select([z > 700, z > 300], [1e-8, 3.3], sediment)
    sigma[(np.hypot(x - 400, 1.3 * y) < 1000) & (np.abs(z + 450) < max(110, 1600 / size))] = 0.01

    omega, curl = 2 * np.pi, mesh.edge_curl
    reluctance = mesh.get_face_inner_product(np.full(mesh.n_cells, 1 / (4e-7 * np.pi)))
    A = curl.T @ reluctance @ curl + 1j * omega * mesh.get_edge_inner_product(sigma)
    dipole = mesh.get_interpolation_matrix(np.array([[-900.0, 30.0, 350.0]]), "edges_x")
    return canonical(A, -1j * omega * 1e5 * dipole.toarray())


def _stretch(positions, low, high, width, strength):
    """Return the stretching of a PML that starts at `low` and `high` and is `width` thick."""
    depth = np.maximum(0, np.maximum(low - positions, positions - high)) / width
    return 1 + 1j * strength * depth**2


def seismic_helmholtz(size=52):
    """Finite-difference acoustics in folded layers with salt, a free surface and a PML.

    n = 0.75 size**3.
    """
    shape, h, pml = (size, size, 3 * size // 4), 25.0, max(3, size // 7)
    x, y, z = np.indices(shape) / size
    speed = 1500 + 400 * np.floor(8 * (z + 0.04 * np.sin(7 * x) + 0.06 * y)).clip(0)
    speed[(x - 0.55) ** 2 + (y - 0.5) ** 2 + 2 * (z - 0.4) ** 2 < 0.03] = 4500
    omega = 2 * np.pi * 1500 / (8 * h)  # Eight points to the shortest wavelength.

    def stretch(axis, positions):
        return _stretch(positions, pml - 1 if axis < 2 else -1, shape[axis] - pml, pml, 36 / pml)

    sx, sy, sz = np.ix_(*(stretch(axis, np.arange(n)) for axis, n in enumerate(shape)))
    volume = sx * sy * sz
    A = -diag(volume * (omega / speed) ** 2)
    for axis, (n, s) in enumerate(zip(shape, (sx, sy, sz), strict=True)):
        D = differences(n + 2)[:, 1:-1] / h
        line = D.T @ diag(1 / stretch(axis, np.arange(n + 1) - 0.5)) @ D
        A = A + diag(volume / s) @ _along(line, axis, shape)
    shot = np.zeros(shape)
    shot[size // 3, size // 2, 1] = 1 / h**3
    return canonical(A, shot)


def ring_resonator(size=640):
    """FDFD for Hz at 1550 nm in a silicon ring and its bus, 25 nm cells, stretched PML.

    n = size**2.
    """
    from scipy.ndimage import uniform_filter

    h, pml, shape = 0.025, min(20, size // 6), (size, size)
    x, y = np.indices(shape) * h
    bus, middle = (pml + size / 12) * h + 0.15, size * h / 2
    radius = middle - bus - 0.42
    silicon = (np.abs(y - bus) < 0.15) | (np.abs(np.hypot(x - middle, y - middle) - radius) < 0.15)
    permittivity = uniform_filter(np.where(silicon, 3.48**2, 1.444**2), 2)

    def stretched(positions):
        return diag(1 / _stretch(positions, pml - 1, size - pml, pml, 200 / pml))

    D = differences(size + 2)[:, 1:-1] / h
    forward, backward = stretched(np.arange(size + 1) - 0.5) @ D, -stretched(np.arange(size)) @ D.T
    mean = abs(D) / abs(D).sum(axis=1)[:, None]
    A = (2 * np.pi / 1.55) ** 2 * sp.eye_array(size**2)
    for axis in (0, 1):
        on_edges = _along(mean, axis, shape) @ permittivity.ravel()
        A = A + _along(backward, axis, shape) @ diag(1 / on_edges) @ _along(forward, axis, shape)
    current = np.zeros(shape)
    current[pml + 3] = np.exp(-(((y[0] - bus) / 0.15) ** 2)) * (np.abs(y[0] - bus) < 0.5)
    return canonical(A, -2j * np.pi / 1.55 * current)


def floor_slab(size=240):
    """Kirchhoff plate of Morley triangles: a concrete floor on columns 6 m apart.

    n is about 6 size**2.
    """
    from skfem import Basis, BilinearForm, ElementTriMorley, LinearForm, MeshTri
    from skfem.helpers import dd, ddot, trace

    bays = max(2, size // 40)  # Along the short side; the columns stand on nodes.
    cells, long_bays = size // bays, 3 * bays // 2
    mesh = MeshTri.init_tensor(*(np.linspace(0, 6 * n, cells * n + 1) for n in (long_bays, bays)))
    on_axis = np.abs(mesh.p - 6 * np.round(mesh.p / 6)) < 1e-9
    shift = np.random.default_rng(0).uniform(-0.2, 0.2, mesh.p.shape) * 6 / cells
    mesh = MeshTri(mesh.p + np.where(on_axis, 0.0, shift), mesh.t)
    basis = Basis(mesh, ElementTriMorley(), intorder=2)
    rigidity = 30e9 * 0.22**3 / (12 * (1 - 0.2**2))

    @BilinearForm
    def bending(u, v, w):
        return rigidity * (0.8 * ddot(dd(u), dd(v)) + 0.2 * trace(dd(u)) * trace(dd(v)))

    load = LinearForm(lambda v, w: -(6e3 + 4e3 * (w.x[0] < 2.5 * long_bays)) * v).assemble(basis)
    supported = on_axis.all(axis=0) | (mesh.p[0] == 0)  # The columns, and a wall at one end.
    return eliminate(bending.assemble(basis), load, basis.nodal_dofs[0, supported])


def rubber_mount(size=18):
    """Hollow rubber cylinder, nu = 0.499, squeezed and sheared between bonded plates; NGSolve P2, N
    and mm.
    """
    import ngsolve as ng
    from netgen import occ

    body = occ.Cylinder((0, 0, 0), occ.Z, r=30, h=40) - occ.Cylinder((0, 0, -1), occ.Z, r=10, h=42)
    body.faces.Min(occ.Z).name, body.faces.Max(occ.Z).name = "base", "top"
    mesh = ng.Mesh(occ.OCCGeometry(body).GenerateMesh(maxh=45 / size, curvaturesafety=1.0))
    mesh.Curve(2)
    space = ng.VectorH1(mesh, order=2, dirichlet="base|top")
    moved = ng.GridFunction(space)
    moved.Set(ng.CF((2.0, 0, -1.0)), definedon=mesh.Boundaries("top"))
    return _ngsolve_system(space, _hooke(*space.TnT(), 3.0, 0.499) * ng.dx, values=moved)


def waterflood(size=60):
    """Fully implicit oil-water Jacobian, (pressure, saturation) in each cell, of a five-spot.

    n = 0.8 size**3.
    """
    from scipy.sparse.linalg import cg, spsolve_triangular

    shape, steps = (
        (2 * size // 5, size, size),
        (2.0, 10.0, 10.0),
    )  # In metres, days, bar, mD and cP.
    n, field = int(np.prod(shape)), random_field(shape, (0.7, 3, 3), seed=0).ravel()
    permeability, pores = (
        100 * np.exp(1.5 * field),
        np.prod(steps) * (0.2 + 0.04 * field).clip(0.05),
    )
    depth = steps[0] * np.indices(shape)[0].ravel()
    faces = [neighbours(shape, axis) for axis in range(3)]
    factor = np.repeat(
        np.prod(steps) / np.square(steps) * [0.1, 1, 1], [len(face[0]) for face in faces]
    )
    left, right = np.hstack(faces)
    T = 0.00853 * factor * 2 / (1 / permeability[left] + 1 / permeability[right])
    drop = pick(left, n) - pick(right, n)
    wells = np.zeros(shape)
    wells[:, size // 2, size // 2], wells[:, :: size - 1, :: size - 1] = 1, -1
    wells = wells.ravel()
    index, bottom = 0.036 * permeability * np.abs(wells), 200 + 50 * wells

    def potential(mobility):
        A = drop.T @ diag(T * (mobility[left] + mobility[right]) / 2) @ drop + diag(
            index * mobility
        )
        return 200 + cg(A, index * mobility * 50 * wells, rtol=1e-8, M=diag(1 / A.diagonal()))[0]

    def upwind(difference):
        return pick(np.where(difference > 0, left, right), n)

    # The state: water has swept the quarter of the cells with the shortest time of flight.
    p = potential(np.ones(n))
    flow, order = T * (drop @ p), np.argsort(-p)
    leaving = drop.T @ diag(flow) @ upwind(flow) + diag(index * (p - bottom).clip(0) + 1e-12)
    flight = np.empty(n)
    flight[order] = spsolve_triangular(
        sp.tril(leaving[order][:, order], format="csr"), pores[order]
    )
    age = flight / np.quantile(flight, 0.25)
    s = (1 - 0.6 * age**0.3) / (1 + age.clip(max=10) ** 8)
    s = s.clip(0.02, 0.98)
    p = potential(s**2 / 0.5 + (1 - s) ** 2 / 3) + 0.08 * depth

    rows, residuals, dt = [], [], 10.0
    total, total_slope = s**2 / 0.5 + (1 - s) ** 2 / 3, 2 * s / 0.5 - 2 * (1 - s) / 3
    drawdown = index * (p - 0.08 * depth - bottom)
    for sign, share, viscosity, compress, weight in (
        (1, s, 0.5, 4e-5, 0.1),
        (-1, 1 - s, 3, 2e-4, 0.08),
    ):
        swell = np.exp(compress * (p - 200))
        mobility, slope = swell * share**2 / viscosity, sign * swell * 2 * share / viscosity
        push = T * (drop @ (p - weight * depth))
        up = upwind(push)
        carry = drop.T @ diag(push) @ up
        at_well = np.where(
            wells > 0, (sign > 0) * swell * total, mobility
        )  # Only water is injected.
        at_well_slope = np.where(wells > 0, (sign > 0) * swell * total_slope, slope)
        local = compress * (pores * swell * share / dt + drawdown * at_well) + index * at_well
        by_p = (
            drop.T @ diag(T * (up @ mobility)) @ drop
            + carry @ diag(compress * mobility)
            + diag(local)
        )
        by_s = carry @ diag(slope) + diag(sign * pores * swell / dt + drawdown * at_well_slope)
        rows.append([by_p, by_s])
        residuals.append(carry @ mobility + drawdown * at_well)
    return canonical(*interleaved(sp.block_array(rows[::-1]), -np.concatenate(residuals[::-1]), 2))


def subduction(size=280):
    """Staggered-grid Stokes flow around a sinking slab, viscosity 1e-1..1e4, free slip.

    n is about 6 size**2.
    """
    nx, nz, h = 2 * size, size, 1 / size

    def material(x, depth):
        along = ((x - 1.1) * 0.6 + depth * 0.8).clip(
            0, 0.55
        )  # The nearest point of the slab's axis.
        slab = np.exp(-((np.hypot(x - 1.1 - 0.6 * along, depth - 0.8 * along) / 0.06) ** 2))
        cold = np.maximum(slab, np.exp(-((depth / 0.08) ** 2)))
        viscosity = 10 ** (4 * cold) * np.where(depth > 0.66, 1 + 29 * (1 - cold), 1)
        fault = (np.abs((x - 1.2) * 0.8 - depth * 0.6) < max(0.012, h)) & (depth < 0.2)
        return np.where(fault | ((x < 0.05) & (depth < 0.15)), 0.1, viscosity), cold

    cells = np.meshgrid((np.arange(nx) + 0.5) * h, (np.arange(nz) + 0.5) * h, indexing="ij")
    in_cells, cold = material(*cells)
    at_corners, _ = material(
        *np.meshgrid(np.arange(1, nx) * h, np.arange(1, nz) * h, indexing="ij")
    )
    dx, dz = differences(nx) / h, differences(nz) / h
    ux, wz = _along(-dx.T, 0, (nx - 1, nz)), _along(-dz.T, 1, (nx, nz - 1))
    shear = sp.hstack([_along(dz, 1, (nx - 1, nz)), _along(dx, 0, (nx, nz - 1))])
    normal, divergence = sp.block_diag([ux, wz]), sp.hstack([ux, wz])
    K = (
        normal.T @ diag(np.tile(2 * in_cells.ravel(), 2)) @ normal
        + shear.T @ diag(at_corners) @ shear
    )
    A = sp.block_array(
        [[K, -divergence.T / h], [-divergence / h, None]]
    )  # The usual pressure scale, 1 / h.
    weight = (cold[:, 1:] + cold[:, :-1]).ravel() / 2
    b = np.concatenate([np.zeros(ux.shape[1]), weight, np.zeros(nx * nz)])
    return eliminate(A, b, [K.shape[0]])


def dg_transport(size=85):
    """NGSolve cubic DG, interior penalty and upwinding: a plume past a cylinder at Peclet 1000."""
    import ngsolve as ng
    from netgen.geom2d import SplineGeometry

    geometry = SplineGeometry()
    geometry.AddRectangle((-1, -0.5), (1.5, 0.5), bcs=("open", "open", "open", "inlet"))
    geometry.AddCircle((0, 0), 0.15, leftdomain=0, rightdomain=1, bc="cylinder")
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=1 / size))
    space = ng.L2(mesh, order=3, dgjumps=True)
    u, v = space.TnT()
    x, y, normal, diffusivity = ng.x, ng.y, ng.specialcf.normal(2), 1e-3
    bend = 0.15**2 / (x**2 + y**2) ** 2
    wind = ng.CF((1 - bend * (x**2 - y**2), -2 * bend * x * y))
    speed, penalty = wind * normal, 40 / ng.specialcf.mesh_size

    def nitsche(jump_u, jump_v, slope_u, slope_v):
        return diffusivity * (
            penalty * jump_u * jump_v - slope_u * normal * jump_v - slope_v * normal * jump_u
        )

    means = [(ng.grad(w) + ng.grad(w.Other())) / 2 for w in (u, v)]
    carried = speed * ng.IfPos(speed, u, u.Other()) * (v - v.Other())
    held = ng.ds(skeleton=True, definedon=mesh.Boundaries("inlet|cylinder"))
    form = (diffusivity * ng.grad(u) - u * wind) * ng.grad(v) * ng.dx
    form += (nitsche(u - u.Other(), v - v.Other(), *means) + carried) * ng.dx(skeleton=True)
    form += ng.IfPos(speed, speed, 0) * u * v * ng.ds(skeleton=True)
    form += nitsche(u, v, ng.grad(u), ng.grad(v)) * held
    given = ng.IfPos(x + 0.5, 1, 0)  # The cylinder is hot and the inflow cold.
    load = (
        given
        * (diffusivity * (penalty * v - ng.grad(v) * normal) - ng.IfPos(speed, 0, speed) * v)
        * held
    )
    return _ngsolve_system(space, form, load)


def master_equation(size=52):
    """Stationary law of a three-gene repressilator, with one balance replaced by "sum = 1".

    n = size**3.
    """
    shape, n = (size,) * 3, size**3
    counts = np.indices(shape).reshape(3, -1)
    generator = sp.csr_array((n, n))
    for gene, decay in enumerate((1.0, 0.8, 1.25)):
        fewer, more = neighbours(shape, gene)
        made = decay * size * (0.02 + 0.6 / (1 + (counts[gene - 1, fewer] / (0.15 * size)) ** 3))
        current = diag(made) @ pick(fewer, n) - diag(decay * counts[gene, more]) @ pick(more, n)
        generator = generator + (pick(more, n) - pick(fewer, n)).T @ current
    b = np.zeros(n)
    b[0] = 1.0
    return canonical(sp.vstack([sp.csr_array(np.ones((1, n))), sp.csr_array(generator)[1:]]), b)


def technosphere(size=22):
    """Life-cycle inventory of 2000 products in `size` regions, in mixed units, for one basket.

    n = 2000 size.
    """
    rng, products = np.random.default_rng(0), 2000
    n = products * size

    def popular(limit, exponent):  # A rank below `limit`, with a power law.
        uniform = 1 + rng.random(len(limit)) * ((limit + 1.0) ** (1 - exponent) - 1)
        return (uniform ** (1 / (1 - exponent)) - 1).astype(int)

    # All regions share the recipes. Basic products come first, and most inputs are from upstream.
    user = np.repeat(np.arange(products), 1 + rng.lognormal(2, 0.8, products).astype(int))
    used = popular(np.where(rng.random(len(user)) < 0.95, user + 1, products), 1.1)
    share = rng.lognormal(0, 1.5, len(user))
    share *= (rng.uniform(0.3, 0.9, products) / np.bincount(user, share))[user]
    home = np.repeat(np.arange(size), len(user))
    user, used, share = np.tile(user, size), np.tile(used, size), np.tile(share, size)
    exporter = (
        popular(np.full(len(home), size), 2.0) + rng.integers(size, size=products)[used]
    ) % size
    origin = np.where(rng.random(len(home)) < 0.15, exporter, home)
    per_euro = 10 ** rng.normal(
        0, 1.5, products
    )  # Kilograms, megajoules, or a share of a whole factory.
    amount = share * rng.uniform(0.8, 1.1, len(share)) * per_euro[used] / per_euro[user]
    label = rng.permutation(n)  # A database lists its activities in no helpful order.
    inputs = sp.csr_array(
        (amount, (label[origin * products + used], label[home * products + user])), (n, n)
    )
    basket, b = rng.choice(products, 50, replace=False), np.zeros(n)
    b[label[basket]] = per_euro[basket] * rng.uniform(1, 20, 50)
    return canonical(sp.eye_array(n) - inputs, b)


PROBLEMS = {
    problem.__name__: problem
    for problem in (
        interior_point,
        random_walker,
        biharmonic_deformation,
        matern_posterior,
        marine_csem,
        seismic_helmholtz,
        ring_resonator,
        floor_slab,
        rubber_mount,
        waterflood,
        subduction,
        dg_transport,
        master_equation,
        technosphere,
    )
}
