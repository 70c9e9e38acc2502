"""Whole scripts, from the start of Python to x, as ratios to the same script with SciPy's spsolve.

    python tests/benchmarks/start_up.py [ROUNDS]

Run it as a file, with a Python in which the package is installed. Each run has an empty cache.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

SCRIPT = """
import numpy as np, scipy.sparse as sp
from {package} import spsolve
A = T = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=({side}, {side}))
for _ in range({dimensions} - 1):
    A = sp.kronsum(A, T)
A = sp.csr_array(A + {shift} * sp.eye_array(A.shape[0])).astype(np.{dtype})
b = np.ones(A.shape[0], A.dtype)
x = spsolve(A, b)
assert np.abs(b - A @ x).max() <= 1000 * np.finfo(A.dtype).eps * np.abs(x).max()
"""
GRIDS = [(10, 2), (50, 2), (150, 2), (320, 2), (5, 3), (14, 3), (24, 3)]
DATA = [("float64", 0), ("float32", 0), ("complex128", 0.1j)]


def seconds(**fields):
    with tempfile.TemporaryDirectory() as folder:
        command, began = [sys.executable, "-c", SCRIPT.format(**fields)], time.perf_counter()
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        subprocess.run(command, cwd=folder, env=environment, check=True)
        return time.perf_counter() - began


def main(rounds):
    for side, dimensions in GRIDS:
        cells = []
        for dtype, shift in DATA:
            fields = {"side": side, "dimensions": dimensions, "dtype": dtype, "shift": shift}
            ratios = []
            for _ in range(rounds):
                ours = seconds(package="spaiprec", **fields)
                theirs = seconds(package="scipy.sparse.linalg", **fields)
                ratios.append(ours / theirs)
                if theirs > 2 * ours:
                    break  # more rounds would take long, and change nothing
            cells.append(f"{dtype} {ours:.2f} s, {statistics.median(ratios):.2f}")
        print(f"{dimensions}D, n = {side**dimensions:<8}", *cells, sep="   ", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
