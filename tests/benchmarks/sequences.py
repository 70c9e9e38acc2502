"""`update` over a sequence of matrices, against `ir_solve` on each.

    python -m tests.benchmarks.sequences [NAME ...]

Each sequence comes from a real iteration, which is run first and not timed. Every residual is
recomputed. The times are the least of two runs.
"""

import sys
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import uniform_filter

from spaiprec import IterativeRefinement, MultilevelPreconditioner, gallery, ir_solve, spsolve
from tests.benchmarks.measure import fastest
from tests.benchmarks.report import table
from tests.preconditioners.multilevel.problems import elasticity, gradient

RTOL = 1e-8


def newton(shape):
    """For −div(∇u) + u³ = f, with a source that is strong enough to need several steps."""
    L = gallery.poisson(shape[0], dimensions=len(shape))
    f, u = np.full(L.shape[0], 100 / shape[0] ** 3), np.zeros(L.shape[0])
    for _ in range(8):
        J, residual = sp.csr_array(L + sp.diags_array(3 * u**2)), f - L @ u - u**3
        yield J, residual, None
        u = u + spsolve(J, residual, rtol=RTOL)


def minimal_surface(m=300):
    """Picard's iteration, in which every entry changes."""
    G, (x, y) = gradient((m, m)), np.indices((m, m)).reshape(2, -1) / (m - 1)
    edge = 1.0 * (np.minimum(x * (1 - x), y * (1 - y)) == 0)
    b, u = edge * m * np.sin(6 * x) * np.cos(5 * y) / 2, np.zeros(m * m)
    for _ in range(8):
        A = sp.csr_array(G.T @ sp.diags_array(1 / np.hypot(1, G @ u)) @ G + sp.diags_array(edge))
        yield A, b, None
        u = spsolve(A, b, rtol=RTOL)


def sweep(m, dimensions):
    """Ten frequencies of a slightly damped wave."""
    L = gallery.poisson(m, dimensions=dimensions)
    b = np.eye(1, L.shape[0], L.shape[0] // 3, dtype=complex)[0]
    for k in np.linspace(0.4, 0.5, 10):
        yield sp.csr_array(L - (k**2 - 1e-3j) * sp.eye_array(L.shape[0])), b, None


def time_steps(m=300):
    """From short steps to the steady state, and back."""
    L, b = gallery.poisson(m, dimensions=2), np.random.default_rng(0).random(m * m)
    for mass in 8, 1, 1e-2, 0, 1, 8:
        yield sp.csr_array(L + mass * sp.eye_array(m * m)), b, None


def topology(cells, steps=20, volume=0.4):
    """The stiffest cantilever, by SIMP and optimality criteria. Void is 1e-6 of the material."""
    d, shape = len(cells), tuple(count + 1 for count in cells)
    element = elasticity(*[1] * d, clamped=False)[0].toarray()
    modes = elasticity(*cells)[1]
    corners = np.indices([2] * d).reshape(d, 1, -1)
    nodes = np.ravel_multi_index(tuple(np.indices(cells).reshape(d, -1, 1) + corners), shape)
    dofs = (d * nodes[:, :, None] + np.arange(d)).reshape(len(nodes), -1)
    where = dofs.repeat(len(element), axis=1).ravel(), np.tile(dofs, len(element)).ravel()
    fixed = d * np.prod(shape[1:])
    b, density = np.eye(1, len(modes), len(modes) - 1)[0], np.full(cells, volume)
    for _ in range(steps):
        moduli = 1e-6 + density.ravel() ** 3
        A = sp.csr_array((np.outer(moduli, element).ravel(), where))[fixed:, fixed:]
        yield A, b, modes
        u = np.r_[np.zeros(fixed), spsolve(A, b, rtol=RTOL, near_null_space=modes)][dofs]
        energy = np.maximum(((u @ element) * u).sum(axis=1), 0).reshape(cells)
        density = _moved(density, uniform_filter(density**3 * energy, 3) / density, volume)


def _moved(density, gain, volume):
    """A step towards the gain, with the multiplier found by bisection."""
    low, high = 1e-20, 1e20
    for _ in range(60):
        middle = np.sqrt(low * high)
        new = np.clip(density * np.sqrt(abs(gain) / middle), density - 0.2, density + 0.2)
        new = new.clip(1e-3, 1)
        low, high = (middle, high) if new.mean() > volume else (low, middle)
    return new


SEQUENCES = {
    "newton2d": partial(newton, (400, 400)),
    "newton3d": partial(newton, (50, 50, 50)),
    "minimal_surface": minimal_surface,
    "sweep2d": partial(sweep, 300, 2),
    "sweep3d": partial(sweep, 32, 3),
    "time_steps": time_steps,
    "topology2d": partial(topology, (240, 80)),
    "topology3d": partial(topology, (40, 16, 16)),
}
WITH_HIERARCHY = "topology2d, given M"


def solve_all(steps, is_updated, is_given):
    """The most iterations that any step took."""
    solver, most = None, 0
    for A, b, modes in steps:
        if solver is not None:
            solver.update(A)
            result = solver.solve(b)
        else:
            options = {"rtol": RTOL, "near_null_space": modes}
            if is_given:
                options = {"rtol": RTOL, "M": MultilevelPreconditioner(A, near_null_space=modes)}
            solver = IterativeRefinement(A, **options) if is_updated else None
            result = solver.solve(b) if solver else ir_solve(A, b, **options)
        assert np.linalg.norm(b - A @ result.x) <= 1.01 * RTOL * np.linalg.norm(b), result
        most = max(most, result.iterations)
    return most


def main():
    lines = []
    for name in sys.argv[1:] or [*SEQUENCES, WITH_HIERARCHY]:
        steps = list(SEQUENCES[name.partition(",")[0]]())
        calls = [partial(solve_all, steps, each, name == WITH_HIERARCHY) for each in (True, False)]
        (updated, new), most = fastest(calls, rounds=2)
        size = f"{len(steps)} of {len(steps[0][1]):,}"
        lines.append([name, size, f"{new:.2f}", f"{updated / new:.2f}", "{} and {}".format(*most)])
        print(*lines[-1], file=sys.stderr, flush=True)
    print(table(["Sequence", "Systems", "New solvers, s", "update ÷ new", "Iterations"], lines))


if __name__ == "__main__":
    main()
