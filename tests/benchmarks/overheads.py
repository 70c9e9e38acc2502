"""Scaling, and sharing the machine: python -m tests.benchmarks.overheads [PART ...]"""

import subprocess
import sys
from functools import partial

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import spaiprec
from spaiprec import IterativeRefinement, SPAIPreconditioner, gallery
from tests.benchmarks.measure import medians
from tests.benchmarks.problems import matrix_file


def set_up():
    large, small = (sp.load_npz(matrix_file("swirl", size)) for size in ("full", "tenth"))
    for build in SPAIPreconditioner, IterativeRefinement:
        calls = [partial(build, A, workers=k) for A, k in [(large, 1), (large, 2), (small, 2)]]
        one, two, tenth = medians(*calls, rounds=7)
        growth = two / tenth * 10 * small.shape[0] / large.shape[0]
        print(
            f"{build.__name__}: {two:.2f} s on two cores, {one / two:.2f} times as fast as on one; "
            f"ten times the rows take {growth:.1f} times as long"
        )


def arrow():
    def matrix(n):
        A = sp.lil_array(sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)))
        A[0, 1:] = A[1:, 0] = 1.0
        return A.tocsr()

    calls = [partial(SPAIPreconditioner, matrix(n)) for n in (10**4, 10**5)]
    small, large = medians(*calls, rounds=3)
    print(f"arrow matrix: ten times the rows take {large / small:.1f} times as long to set up")


def small():
    A, b = gallery.convection(10), np.ones(1000)
    theirs, ours = medians(*(partial(f, A, b, rtol=1e-10) for f in (sla.gmres, spaiprec.gmres)))
    print(f"n = 1000: gmres is {theirs / ours:.1f} times as fast as SciPy's")


def busy_core():
    for size in "full", "tenth":
        A = sp.load_npz(matrix_file("swirl", size))
        solve = partial(spaiprec.ir_solve, A, np.ones(A.shape[0]), rtol=1e-10)
        (alone,) = medians(solve, rounds=3)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
            try:
                (shared,) = medians(solve, rounds=3)
            finally:
                rival.kill()
        print(
            f"n = {A.shape[0]}: beside a busy process a solve takes {shared / alone:.2f} x as long"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (set_up, arrow, small, busy_core)}
    for name in sys.argv[1:] or parts:
        parts[name]()
