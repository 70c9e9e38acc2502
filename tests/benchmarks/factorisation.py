"""The direct solver's rate beside a dense product's, its reuse, and its time on small matrices.

python -m tests.benchmarks.factorisation
"""

import os
import statistics
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from spaiprec import gallery, read_matrix, splu
from spaiprec._runtime.threads import resolve_workers
from spaiprec.inputs import as_matrix
from spaiprec.precision import DOUBLE
from spaiprec.preconditioners.lu.analysis import analysed
from spaiprec.preconditioners.lu.multifrontal import factor


def seconds(call, rounds=3):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def rate():
    dense, workers = np.ones((3000, 3000)), resolve_workers(None)
    product = 2 * 3000**3 / seconds(lambda: dense @ dense)
    for name, A in ("poisson", gallery.poisson(60)), ("swirl", gallery.swirl(50)):
        analysis = analysed(as_matrix(A), workers)
        ours = analysis.operations / seconds(partial(factor, analysis, DOUBLE, workers=workers))
        print(
            f"{name}, n = {A.shape[0]}: {ours / 1e9:.0f} Gflop/s, "
            f"{ours / product:.2f} of the dense product's {product / 1e9:.0f}"
        )


def reuse():
    for A in gallery.poisson(400, dimensions=2), gallery.poisson(40):
        lu, B = splu(A), np.random.default_rng(0).standard_normal((A.shape[0], 64))
        gain = seconds(partial(splu, A)) / seconds(partial(lu.update, A))
        share = seconds(partial(lu.solve, B)) / 64 / seconds(partial(lu.solve, B[:, 0].copy()), 9)
        print(f"n = {A.shape[0]}: update is {gain:.1f} × as fast; a column of 64 costs {share:.2f}")


def solve_once(factorise, A):
    return factorise(A).solve(np.ones(A.shape[0], A.dtype))


def real_matrices(folder):
    ratios = []
    for path in sorted(folder.glob("*.mtx.gz")):
        A = sp.csc_array(read_matrix(path))
        if A.shape[0] == A.shape[1] and abs(A).sum(axis=1).all():
            ours, theirs = (seconds(partial(solve_once, f, A), 5) for f in (splu, sla.splu))
            ratios.append(ours / theirs)
    print(
        f"{len(ratios)} real matrices, relative to SciPy's time: median "
        f"{statistics.median(ratios):.2f}, from {min(ratios):.3f} to {max(ratios):.1f}"
    )


if __name__ == "__main__":
    if "SPAIPREC_MATRICES" in os.environ:
        real_matrices(Path(os.environ["SPAIPREC_MATRICES"]))
    reuse()
    rate()
