"""The multilevel preconditioner beyond the twenty systems.

    python -m tests.benchmarks.multilevel [bodies] [coefficients] [scaling] [update] [start]
        [smoothers] [disguises]

It needs the packages of the `applications` extra.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab, cg

from spaiprec import MultilevelPreconditioner, gallery, ir_solve
from tests.benchmarks.applications import assembly, pardiso, systems
from tests.benchmarks.measure import fastest
from tests.benchmarks.report import table
from tests.preconditioners.multilevel.problems import diffusion, inclusions, transport

RTOL = 1e-8
ROUNDS = 3


def cantilever(mesh, element, bend=0.0):
    """A body that is clamped at x = 0, and curved by so many radians for each unit of length."""
    from skfem import Basis, ElementVector, LinearForm
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    if bend:
        points, radius = mesh.p.copy(), 1 / bend + mesh.p[1]
        points[0], points[1] = radius * np.sin(bend * mesh.p[0]), radius * np.cos(bend * mesh.p[0])
        mesh = type(mesh)(points, mesh.t)
    basis = Basis(mesh, ElementVector(element), intorder=2)
    stiffness = linear_elasticity(*lame_parameters(210e9, 0.3)).assemble(basis)
    weight = LinearForm(lambda v, w: -v[mesh.dim() - 1]).assemble(basis)
    return assembly._eliminate(stiffness, weight, np.flatnonzero(basis.doflocs[0] == 0))


def renumbered(system, dimensions, how):
    (A, b), nodes = system, np.arange(len(system[1])).reshape(-1, dimensions)
    order = nodes.T if how == "by component" else np.random.default_rng(0).permutation(nodes)
    return assembly._system(A[order.ravel()][:, order.ravel()], b[order.ravel()])


def _bodies():
    from skfem import ElementHex1, ElementTetP2, ElementTriP2, MeshHex, MeshTet, MeshTri

    box = assembly._box_mesh
    plate, beam = assembly.elasticity2d(200), assembly.elasticity3d(12)
    yield "plate", plate
    yield "beam", beam
    yield "quadratic triangles", cantilever(box(MeshTri, 100, (2, 1), 0.2), ElementTriP2())
    yield "quadratic tetrahedra", cantilever(box(MeshTet, 8, (4, 1, 1), 0.15), ElementTetP2())
    yield "thin slab, 20 × 20 × 1", cantilever(box(MeshHex, 3, (20, 20, 1)), ElementHex1())
    yield "bent beam", cantilever(box(MeshHex, 12, (8, 1, 1)), ElementHex1(), bend=0.3)
    for how in "by component", "nodes shuffled":
        yield f"plate, {how}", renumbered(plate, 2, how)
        yield f"beam, {how}", renumbered(beam, 3, how)


def _coefficients():
    side = 600
    yield "jumps of 1e6, in squares", "definite", inclusions(side, 75, 1e6)
    yield "six decades at random", "definite", diffusion(side, side, decades=6)
    for peclet in 0.01, 1, 100, 10_000:
        yield f"transport, cell Péclet number {peclet}", "general", transport(side, peclet)


def _against_pardiso(name, kind, A, b):
    calls = [partial(ir_solve, A, b, rtol=RTOL), partial(pardiso.solve, A, b, kind=kind)]
    (ours, theirs), (result, _) = fastest(calls, ROUNDS)
    residual = np.linalg.norm(b - A @ result.x) / np.linalg.norm(b)
    figures = [f"{ours:.2f}", f"{theirs / ours:.1f}", f"{result.iterations}", f"{residual:.0e}"]
    return [name, f"{len(b):,}", *figures, "; ".join(result.stages)]


_RACE = ["System", "n", "Seconds", "Times as fast as PARDISO", "Iterations", "Residual", "Stages"]


def bodies():
    """The plain call, without modes."""
    return table(_RACE, [_against_pardiso(name, "definite", *system) for name, system in _bodies()])


def coefficients():
    lines = []
    for name, kind, A in _coefficients():
        b = A @ np.random.default_rng(0).random(A.shape[0])
        lines.append(_against_pardiso(name, kind, *assembly._system(A, b)))
    return table(_RACE, lines)


def scaling():
    """SciPy's cg on a 2D Laplacian."""
    lines = []
    for side in 150, 316, 1000:
        A, steps = gallery.poisson(side, dimensions=2), []
        calls = [partial(MultilevelPreconditioner, A, workers=count) for count in (1, 2)]
        (one, two), (_, M) = fastest(calls, 3 * ROUNDS)
        cg(A, np.ones(side**2), M=M, rtol=RTOL, callback=steps.append)
        lines.append([f"{side**2:,}", f"{len(steps)}", f"{two:.4f}", f"{one / two:.2f}"])
    return table(["n", "Iterations", "Set-up, s", "Two cores, times as fast as one"], lines)


def update():
    lines = []
    for name in "poisson2d", "reservoir3d", "transport2d", "elasticity2d", "elasticity3d":
        system = systems.load(name)
        build = partial(MultilevelPreconditioner, system.A, near_null_space=system.modes)
        (new, kept), _ = fastest([build, partial(build().update, 1.1 * system.A)], ROUNDS)
        lines.append([f"`{name}`", f"{new:.3f}", f"{kept:.3f}", f"{new / kept:.2f}"])
    return table(["Problem", "Set-up, s", "Update, s", "Times as fast"], lines)


def quadratic_slivers(size=26):
    """P2 diffusion on Delaunay tetrahedra, with a coefficient of 1 or 10⁴ in a chequerboard."""
    from skfem import Basis, BilinearForm, ElementTetP2
    from skfem.helpers import dot, grad
    from skfem.models.poisson import unit_load

    mesh = assembly._delaunay_cube(size)
    basis, centres = Basis(mesh, ElementTetP2(), intorder=2), mesh.p[:, mesh.t].mean(axis=1)
    coefficient = np.where(np.floor(4 * centres).sum(axis=0) % 2 == 1, 1e4, 1.0)[:, None]
    A = BilinearForm(lambda u, v, w: coefficient * dot(grad(u), grad(v))).assemble(basis)
    return assembly._eliminate(A, unit_load.assemble(basis), assembly._wall_dofs(basis))


def _with_scipy(A, b, **options):
    """The iterations and the seconds of a set-up and a solve."""
    began, steps = time.perf_counter(), []
    M = MultilevelPreconditioner(A, **options)
    solve = cg if M.is_hermitian else bicgstab
    x, _ = solve(A, b, M=M, rtol=RTOL, maxiter=2000, callback=steps.append)
    seconds = time.perf_counter() - began
    assert np.linalg.norm(b - A @ x) <= 10 * RTOL * np.linalg.norm(b)
    return len(steps), seconds


def smoothers():
    """SciPy's cg, set-up included: the iterations, and the least seconds of two runs."""
    names, lines = ("diagonal", "auto", "ilu"), []
    problems = {f"`{name}`": systems.load(name) for name in ("poisson3d", "rubber_mount")}
    problems = {name: (system.A, system.b) for name, system in problems.items()}
    for title, (A, b) in (problems | {"Quadratic elements": quadratic_slivers()}).items():
        runs = np.array([[_with_scipy(A, b, smoother=name) for name in names] for _ in range(2)])
        lines.append([title, *(f"{count:.0f}, {s:.2f} s" for count, s in runs.min(axis=0))])
    return table(["Problem", *names], lines)


def disguises():
    """The iterations of SciPy's cg, or of its bicgstab once A is no longer symmetric."""
    titles, lines = ["As it is", "Units", "Signs", "Rows"], []
    for name in "poisson2d", "reservoir3d", "poisson3d_p2", "transport2d":
        system, random = systems.load(name, "tenth"), np.random.default_rng(0)
        ones, (units, rows) = np.ones(len(system.b)), random.uniform(-1, 1, (2, len(system.b)))
        pairs = [(ones, ones), (2**units, 2**units), (np.sign(units),) * 2, (10**rows, ones)]
        disguised = [
            (sp.diags_array(l) @ system.A @ sp.diags_array(r), l * system.b) for l, r in pairs
        ]
        lines.append([f"`{name}`", *(f"{_with_scipy(A, b)[0]}" for A, b in disguised)])
    return table(["Problem", *titles], lines)


_FIRST_SOLVE = """
import sys, spaiprec
from tests.benchmarks.applications.systems import load
system = load(sys.argv[1])
assert spaiprec.ir_solve(system.A, system.b, rtol=1e-8).converged
"""
_ENDLESS_SET_UP = """
import signal, spaiprec
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
A = spaiprec.gallery.poisson(160)
spaiprec.MultilevelPreconditioner(A)
try:
    print(flush=True)
    while True:
        spaiprec.MultilevelPreconditioner(A)
except KeyboardInterrupt:
    print(flush=True)
"""


def _seconds_to_stop(delay):
    command = [sys.executable, "-c", _ENDLESS_SET_UP]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(delay)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.stdout.readline()
        return time.perf_counter() - began


def start():
    lines = []
    for name in "poisson2d", "transport2d", "elasticity3d", "stokes3d":
        with tempfile.TemporaryDirectory() as cache:
            began, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", _FIRST_SOLVE, name], env=environment, check=True)
            lines.append([f"First solve of `{name}`", f"{time.perf_counter() - began:.1f}"])
    slowest = max(_seconds_to_stop(delay) for delay in (0.1, 0.25, 0.4, 0.55))
    lines.append(["Ctrl-C in a set-up of 4 million unknowns, at worst", f"{slowest:.2f}"])
    return table(["Case", "Seconds"], lines)


PARTS = {
    part.__name__: part
    for part in (bodies, coefficients, scaling, update, start, smoothers, disguises)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        print(f"## {name}\n\n{PARTS[name]()}\n", flush=True)
