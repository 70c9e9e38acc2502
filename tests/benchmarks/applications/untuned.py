"""A dozen systems that were written after the strategy was fixed, and that it was not tuned on.

    python -m tests.benchmarks.applications.untuned

The plain call runs against PARDISO, and against SciPy's Krylov methods with Jacobi, to a true
residual of 1e-8. These are fewer and weaker peers than those of the main race.
"""

import time

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.spatial import KDTree

from spaiprec import gallery, ir_solve
from tests.benchmarks.applications import pardiso

RTOL = 1e-8


def grid(m, dimensions):
    return gallery.poisson(m, dimensions=dimensions)


def plus(A, diagonal):
    return A + sp.diags_array(diagonal * np.ones(A.shape[0]))


def noise(n):
    return np.random.default_rng(0).random(n)


def difference(m, offset=1):
    return sp.eye_array(m) - sp.eye_array(m, k=offset)


def label_spreading(n=60_000):
    points = np.random.default_rng(0).random((n, 3))
    near = KDTree(points).query(points, 8)[1][:, 1:]
    W = sp.csr_array((np.ones(7 * n), (np.arange(n).repeat(7), near.ravel())), shape=(n, n))
    return plus(-(W + W.T), (W + W.T).sum(axis=1) + (noise(n) < 0.002))


def total_variation(m=400):
    G = sp.vstack(
        [sp.kron(difference(m), sp.eye_array(m)), sp.kron(sp.eye_array(m), difference(m))]
    )
    return plus(G.T @ sp.diags_array(1 / (1e-3 + noise(2 * m * m) ** 4)) @ G, 1.0)


def cahn_hilliard(m=250):
    L, identity = grid(m, 2), sp.eye_array(m * m)
    return sp.bmat([[identity, 5 * L], [-plus(2 * L, 3 * noise(m * m) - 1), identity]])


def optimal_control(m=220):
    L, identity = grid(m, 2), sp.eye_array(m * m)
    return sp.bmat([[1e-4 * identity, L], [L, -1e-2 * identity]])


def space_time_heat(m=50, steps=30):
    return sp.kronsum(3 * grid(m, 2), difference(steps, -1))


def tandem_queues(m=350):
    up, down = difference(m, 1), difference(m, -1)
    passing = sp.eye_array(m * m) - sp.kron(sp.eye_array(m, k=-1), sp.eye_array(m, k=1))
    return plus(sp.kronsum(1.1 * down, 0.9 * up) + passing, 1e-4)


def option_pricing(m=350):
    x, central = sp.diags_array(np.arange(1.0, m + 1)), difference(m, -1) - difference(m, 1)
    line, drift = x @ x @ grid(m, 1), x @ central
    return plus(1e-3 * (sp.kronsum(line, line) - 0.3 * sp.kron(drift, drift)), 1.0)


def layered_circuit(m=200, layers=4):
    vias = sp.diags_array(50.0 * (noise(m * m) < 0.02))
    sheets = sp.kron(sp.diags_array(4.0 ** np.arange(layers)), grid(m, 2))
    return sheets + sp.kron(grid(layers, 1), vias)


SYSTEMS = {
    "label_spreading": label_spreading,
    "total_variation": total_variation,
    "cahn_hilliard": cahn_hilliard,
    "optimal_control": optimal_control,
    "space_time_heat": space_time_heat,
    "tandem_queues": tandem_queues,
    "option_pricing": option_pricing,
    "layered_circuit": layered_circuit,
    "schroedinger_step": lambda: plus(2j * plus(grid(40, 3), noise(40**3)), 1.0),
    "anderson_model": lambda: plus(grid(32, 3), 8 * noise(32**3) - 9),
    "thin_plate_spline": lambda: plus(grid(300, 2) @ grid(300, 2), 1.0 * (noise(300**2) < 0.01)),
    "lattice_4d": lambda: plus(sp.kronsum(grid(13, 2), grid(13, 2)), 1e-3),
}


def peers(A, b, limit):
    """Each is a function that returns x. The iteration stops after about `limit()` seconds."""
    is_symmetric = A.dtype.kind != "c" and abs(A - A.T).max() <= 1e-12 * abs(A).max()
    is_definite = is_symmetric and (A.diagonal() > 0).all()

    def jacobi():
        end = time.perf_counter() + limit()

        def watch(_):
            if time.perf_counter() > end:
                raise TimeoutError

        M, krylov = sp.diags_array(1 / A.diagonal()), sla.cg if is_definite else sla.bicgstab
        return krylov(A, b, rtol=RTOL / 2, M=M, callback=watch)[0]

    kind = "definite" if is_definite else "symmetric" if is_symmetric else "general"
    return {"PARDISO": lambda: pardiso.solve(A, b, kind=kind)[0], "Jacobi": jacobi}


def seconds(solve, A, b, runs):
    """Those of the quickest run, or inf if the answer is not good enough."""
    least = np.inf
    for _ in range(runs):
        start = time.perf_counter()
        try:
            x = solve()
        except TimeoutError:
            break
        elapsed = time.perf_counter() - start
        if np.linalg.norm(b - A @ x) <= RTOL * np.linalg.norm(b):
            least = min(least, elapsed)
    return least


def race(name):
    A = sp.csr_array(SYSTEMS[name]())
    A.sum_duplicates()
    b, times, stages = (A @ noise(A.shape[0])).astype(A.dtype), {}, []

    def plain():
        result = ir_solve(A, b, rtol=RTOL)
        stages[:] = result.stages
        return result.x

    ours = seconds(plain, A, b, runs=2)
    for peer, solve in peers(A, b, lambda: min([1.0, *times.values()])).items():
        times[peer] = seconds(solve, A, b, runs=2)
    best = min(times, key=times.get)
    cells = f"`{name}`", f"{len(b):,}", stages[-1], f"{ours:.3f}", best, f"{times[best] / ours:.1f}"
    print("|", " | ".join(cells), "|", flush=True)
    return times[best] / ours


if __name__ == "__main__":
    print(f"Geometric mean: {np.exp(np.mean(np.log([race(name) for name in SYSTEMS]))):.1f}")
