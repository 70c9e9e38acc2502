"""GMRES iterations with the saddle point preconditioner: python -m tests.benchmarks.constraints

Each kind of system comes in three sizes, the last with about 16 times the unknowns of the first.
It needs scikit-fem.
"""

import argparse
from functools import partial

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.spatial import Delaunay
from skfem.helpers import ddot, div, dot, grad

from spaiprec import SaddlePointPreconditioner, ir_solve
from tests.benchmarks.applications import assembly
from tests.preconditioners import constrained

RTOL = 1e-8
CENTRE, RADIUS = np.array([[0.7], [0.5]]), 0.2  # of the obstacle


def around_obstacle(cells):
    """A Delaunay mesh of a 2:1 channel with a round hole, and `cells` cells across."""
    points = assembly._jittered(
        np.indices((2 * cells + 1, cells + 1)).reshape(2, -1) / cells, 0.3 / cells
    )
    angles = np.linspace(0, 2 * np.pi, 2 * cells, endpoint=False)
    circle = CENTRE + RADIUS * np.array([np.cos(angles), np.sin(angles)])
    is_clear = np.linalg.norm(points - CENTRE, axis=0) > RADIUS + 0.5 / cells
    points = np.hstack([points[:, is_clear], circle])
    triangles = Delaunay(points.T).simplices.T
    is_outside = (triangles < is_clear.sum()).any(axis=0)
    return skfem.MeshTri(points.copy(), np.ascontiguousarray(triangles[:, is_outside]))


def channel(cells):
    return assembly._box_mesh(skfem.MeshTri, cells, (2, 1), jitter=0.2)


def stokes(cells, *, mesh=channel, viscosity=1.0, equal_order=False):
    """Taylor-Hood elements, or linear ones with Brezzi and Pitkäranta's stabilisation."""
    grid = mesh(2 * cells if equal_order else cells)
    element = skfem.ElementTriP1() if equal_order else skfem.ElementTriP2()
    velocity = skfem.Basis(grid, skfem.ElementVector(element), intorder=2)
    pressure = velocity.with_element(skfem.ElementTriP1())
    F = skfem.BilinearForm(lambda u, v, w: viscosity * ddot(grad(u), grad(v))).assemble(velocity)
    B = skfem.BilinearForm(lambda u, q, w: -div(u) * q).assemble(velocity, pressure)
    stabilisation = skfem.BilinearForm(lambda p, q, w: -0.1 * w.h**2 * dot(grad(p), grad(q)))
    A = constrained.saddle(F, B, stabilisation.assemble(pressure) if equal_order else None)
    walls = grid.facets_satisfying(lambda x: x[0] < 2 - 1e-9, boundaries_only=True)
    inflow = velocity.get_dofs(lambda x: x[0] < 1e-9).all("u^1")
    values, height = np.zeros(A.shape[0]), velocity.doflocs[1, inflow]
    values[inflow] = 4 * height * (1 - height)
    return assembly._eliminate(A, np.zeros(A.shape[0]), velocity.get_dofs(walls).all(), values)


def shuffled(cells):
    A, b = stokes(cells)
    order = np.random.default_rng(0).permutation(len(b))
    return sp.csr_array(A[order][:, order]), b[order]


def mixed_poisson(cells):
    """Raviart-Thomas fluxes and constant pressures."""
    flux = skfem.Basis(channel(3 * cells // 2), skfem.ElementTriRT0())
    pressure = flux.with_element(skfem.ElementTriP0())
    mass = skfem.BilinearForm(lambda u, v, w: dot(u, v)).assemble(flux)
    B = skfem.BilinearForm(lambda u, q, w: div(u) * q).assemble(flux, pressure)
    sources = skfem.LinearForm(lambda q, w: -q).assemble(pressure)
    return constrained.saddle(mass, B), np.concatenate([np.zeros(flux.N), sources])


def quadratic_program(cells):
    A = constrained.quadratic_program(15 * cells**2)
    return A, np.random.default_rng(0).standard_normal(A.shape[0])


SYSTEMS = {
    "Stokes, Taylor-Hood": stokes,
    "the same, shuffled": shuffled,
    "viscosity 1e-3": partial(stokes, viscosity=1e-3),
    "viscosity 1e6": partial(stokes, viscosity=1e6),
    "stabilised linear elements": partial(stokes, equal_order=True),
    "unstructured, around an obstacle": partial(stokes, mesh=around_obstacle),
    "Oseen, Reynolds number 200": lambda cells: assembly.oseen2d(3 * cells // 2),
    "mixed Poisson": mixed_poisson,
    "quadratic program": quadratic_program,
}


def iterations(A, b):
    result = ir_solve(A, b, M=SaddlePointPreconditioner(A), rtol=RTOL)
    is_solved = np.linalg.norm(b - A @ result.x) <= 1.01 * RTOL * np.linalg.norm(b)
    return str(result.iterations) if is_solved else "failed"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=int, nargs="*", default=[20, 40, 80], help="across the mesh")
    arguments = parser.parse_args()
    print("| System | Unknowns | Iterations |\n| --- | --- | --- |")
    for name, build in SYSTEMS.items():
        systems = [build(cells) for cells in arguments.cells]
        unknowns = " to ".join(f"{len(b):,}" for _, b in (systems[0], systems[-1]))
        counts = ", ".join(iterations(A, b) for A, b in systems)
        print(f"| {name} | {unknowns} | {counts} |", flush=True)


if __name__ == "__main__":
    main()
