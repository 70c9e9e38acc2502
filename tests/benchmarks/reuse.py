"""What reuse saves: python -m tests.benchmarks.reuse [update|block|loads|damage|cg MATRIX_DIR]"""

import csv
import pickle
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from spaiprec import (
    FSAIPreconditioner,
    IterativeRefinement,
    SPAIPreconditioner,
    gallery,
    gmres,
    read_matrix,
)
from tests.benchmarks.measure import clocked


def iterations(solver, A, b, M, cap):
    """The iterations to a relative residual of 1e-8, or `cap` if the solver fails."""
    steps = []
    options = {"restart": 50, "callback_type": "legacy"} if solver is gmres else {}
    _, info = solver(
        A, b, rtol=1e-8, M=M, maxiter=cap, callback=lambda _: steps.append(1), **options
    )
    return cap if info else len(steps)


def drifted(A, rng):
    A = A.copy()
    A.data *= rng.uniform(0.99, 1.01, A.nnz)
    return A


def drifted_symmetrically(A, rng):
    lower = drifted(sp.csr_array(sp.tril(A)), rng)
    return sp.csr_array(lower + sp.tril(lower, -1).T)


def time_update(name, A, kind, eps, steps=20):
    drift, solver = (drifted, gmres) if kind is SPAIPreconditioner else (drifted_symmetrically, cg)
    rng, n = np.random.default_rng(0), A.shape[0]
    b, M = rng.standard_normal(n), kind(A, eps)
    M.update(drift(A, rng))  # compiles
    M, times, counts = kind(A, eps), [], []
    for _ in range(steps):
        A = drift(A, rng)
        fresh, building = clocked(kind, A, eps)
        times.append((building, clocked(M.update, A)[1]))
        counts.append([iterations(solver, A, b, P, 1000) for P in (fresh, M)])
    (building, updating), (new, kept) = np.median(times, axis=0), np.transpose(counts)
    print(
        f"{kind.__name__[:4]} {name:15} n={n:<6} eps={eps:<4} {fresh.nnz / n:4.1f} a row: "
        f"build {building * 1e3:5.1f} ms, update {building / updating:.1f} x as fast; "
        f"entries {M.nnz / fresh.nnz:.2f} x; iterations at worst {max(kept / new):.2f} x "
        f"({kept[-1]} and {new[-1]} at the end)"
    )


def update():
    # The shifts are an implicit time step's. Without them the drift makes the matrix indefinite.
    for name, A in {
        "convection(30)": gallery.convection(30),
        "swirl(30)": gallery.swirl(30),
        "mesh(30000)": gallery.mesh(30_000),
    }.items():
        A = sp.csr_array(A + 0.02 * sp.diags_array(A.diagonal()))
        for eps in 0.3, 0.2:
            time_update(name, A, SPAIPreconditioner, eps)
    A = sp.csr_array(gallery.poisson(30) + 0.12 * sp.eye_array(30**3))
    for eps in 0.1, 0.05:
        time_update("poisson(30)", A, FSAIPreconditioner, eps)


def block(count=16):
    for name, A, kind in [
        ("swirl(80)", gallery.swirl(80), SPAIPreconditioner),
        ("mesh(100000)", gallery.mesh(100_000), SPAIPreconditioner),
        ("poisson(80)", gallery.poisson(80), FSAIPreconditioner),
    ]:
        M, B = kind(A), np.random.default_rng(0).standard_normal((A.shape[0], count))
        for order in "CF":
            B = np.asarray(B, order=order)
            ways = M.matmat, lambda B, M=M: [M @ b for b in B.T]
            whole, apart = np.median(
                [[clocked(way, B)[1] for way in ways] for _ in range(7)], axis=0
            )
            print(f"{name:13} order {order}: M @ B is {apart / whole:.1f} x as fast as by columns")


def loads(count=16):
    A = gallery.swirl(46)
    B = np.random.default_rng(0).standard_normal((A.shape[0], count))
    for rtol in 1e-10, None:
        refine = IterativeRefinement(A, rtol=rtol)
        ways = refine.solve, lambda B, refine=refine: [refine.solve(b) for b in B.T]
        runs = [[clocked(way, B) for way in ways] for _ in range(3)]
        whole, apart = np.median([[seconds for _, seconds in run] for run in runs], axis=0)
        (together, _), (singles, _) = runs[0]
        answers = together.x, np.column_stack([single.x for single in singles])
        worst = [
            max(np.linalg.norm(B - A @ X, axis=0) / np.linalg.norm(B, axis=0)) for X in answers
        ]
        print(
            f"rtol={rtol}: {count} at once are {apart / whole:.2f} x as fast as one by one; "
            f"residuals {worst[0]:.1e} and {worst[1]:.1e}"
        )


def against_jacobi(folder):
    with open(Path(folder, "INDEX.tsv")) as index:
        names = [r["name"] for r in csv.DictReader(index, delimiter="\t") if r["kind"] == "spd"]
    ratios = []
    print(f"{'FSAI / Jacobi':13} {'b random':>15} {'b = 1':>15} {'b = A·1':>15}")
    for name in names:
        A = read_matrix(Path(folder, f"{name}.mtx.gz"))
        n, both = A.shape[0], (FSAIPreconditioner(A), sp.diags_array(1 / A.diagonal()))
        loads = np.random.default_rng(0).standard_normal(n), np.ones(n), A @ np.ones(n)
        counts = [[iterations(cg, A, b, M, 10 * n) for M in both] for b in loads]
        print(f"{name:13}", *(f"{f'{ours} / {theirs}':>15}" for ours, theirs in counts))
        ratios.append([ours / theirs for ours, theirs in counts])
    print(f"{'median':13}", *(f"{ratio:15.2f}" for ratio in np.median(ratios, axis=0)))


def damage():
    """Change each byte of a file in two ways, and cut it at each length."""
    rng, A = np.random.default_rng(0), gallery.poisson(2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "M.npz")
        for kind in SPAIPreconditioner, FSAIPreconditioner:
            kind(A).save(path)
            whole, expected, outcomes = path.read_bytes(), pickle.dumps(kind.load(path)), Counter()
            for at, byte in enumerate(whole):
                values = byte ^ 1 << rng.integers(8), byte ^ 255
                changed = [whole[:at] + bytes([value]) + whole[at + 1 :] for value in values]
                for content in *changed, whole[:at]:
                    path.write_bytes(content)
                    try:
                        is_same = pickle.dumps(kind.load(path)) == expected
                        outcomes["the same" if is_same else "WRONG"] += 1
                    except ValueError as error:
                        outcomes["refused" if str(path) in str(error) else "UNCLEAR"] += 1
            print(kind.__name__, f"{len(whole)} bytes:", dict(outcomes))


if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or ["update"]
    parts = {part.__name__: part for part in (update, block, loads, damage)}
    (parts | {"cg": against_jacobi})[name](*arguments)
