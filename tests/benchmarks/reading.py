"""Time `read_matrix` against SciPy: python -m tests.benchmarks.reading [ENTRIES [ROUNDS]]"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from spaiprec.files import read_matrix
from tests.benchmarks.measure import medians


def main(entries=5_000_000, rounds=11):
    rng, n = np.random.default_rng(0), entries // 5
    index = np.repeat(np.arange(n), 5), rng.integers(0, n, 5 * n)
    A = sp.coo_array((rng.standard_normal(5 * n), index), shape=(n, n))
    with tempfile.TemporaryDirectory() as folder:
        clean, fortran = Path(folder, "clean.mtx"), Path(folder, "fortran.mtx")
        scipy.io.mmwrite(clean, A, precision=17)
        banner, _, body = clean.read_bytes().partition(b"\n")
        fortran.write_bytes(banner + b"\n" + body.replace(b"e", b"D"))
        assert (read_matrix(clean) != A).nnz == (read_matrix(fortran) != A).nnz == 0
        runs = {
            "scipy.io.mmread, clean": (scipy.io.mmread, clean),
            "the same, then tocsr": (lambda path: scipy.io.mmread(path).tocsr(), clean),
            "read_matrix, clean": (read_matrix, clean),
            "read_matrix, D exponents": (read_matrix, fortran),
        }
        times = medians(*(partial(read, path) for read, path in runs.values()), rounds=rounds)
    for name, taken in zip(runs, times, strict=True):
        print(f"{name:26} {taken:6.2f} s {taken / times[0]:5.2f} x")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
