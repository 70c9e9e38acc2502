"""Adaptive storage beside single and bfloat16.

SPAIPREC_MATRICES=FOLDER python -m tests.benchmarks.storage real    iterations and bytes
python -m tests.benchmarks.storage large [NAME ...]                 set-up and product
"""

import csv
import os
import statistics
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from spaiprec import FSAIPreconditioner, SPAIPreconditioner, gmres, read_matrix
from tests.benchmarks.measure import clocked
from tests.benchmarks.problems import PROBLEMS, matrix_file

STORAGES = ("single", "bfloat16", "auto")
SMALL = 6000  # unknowns
ROUNDS, PRODUCTS = 5, 10


def iterations(A, M, b):
    """Of GMRES(100) to a true residual of 1e-8, or inf if 2000 do not reach it."""
    steps = []
    watch = {"callback": steps.append, "callback_type": "pr_norm"}
    x, _ = gmres(A, b, M=M, rtol=1e-8, restart=100, maxiter=20, **watch)
    return len(steps) if np.linalg.norm(b - A @ x) <= 1e-8 * np.linalg.norm(b) else np.inf


def real_cases():
    folder = Path(os.environ["SPAIPREC_MATRICES"])
    with (folder / "INDEX.tsv").open() as index:
        for row in csv.DictReader(index, delimiter="\t"):
            A = read_matrix(folder / f"{row['name']}.mtx.gz")
            if A.shape[0] < SMALL and row["set"] != "singular" and A.dtype.kind != "c":
                yield row["name"], A, SPAIPreconditioner
                if row["kind"] == "spd":
                    yield row["name"], A, FSAIPreconditioner


def real():
    print("matrix, method, iterations with", STORAGES, "and bytes of auto relative to bfloat16")
    slower, failed, sizes = {s: [] for s in STORAGES[1:]}, {s: [] for s in STORAGES[1:]}, []
    for name, A, method in real_cases():
        b = A @ np.random.default_rng(0).standard_normal(A.shape[0])
        built = {storage: method(A, storage=storage) for storage in STORAGES}
        counts = {storage: iterations(A, M, b) for storage, M in built.items()}
        sizes.append(built["auto"].nbytes / built["bfloat16"].nbytes)
        print(f"{name:16}", method.__name__[:4], *counts.values(), f"{sizes[-1]:.2f}")
        for storage in STORAGES[1:]:
            if counts[storage] > 1.2 * counts["single"] + 2:
                (failed if counts[storage] == np.inf else slower)[storage].append(name)
    print(f"{len(sizes)} cases. Failed where single converged: {failed}. Slower: {slower}.")
    print(
        f"Bytes relative to bfloat16: median {statistics.median(sizes):.2f}, most {max(sizes):.2f}"
    )


def compare(name, A, method):
    """Each round builds anew: where the arrays happen to lie moves a product by a tenth."""
    v, built = np.ones(A.shape[0]), {}
    set_ups, products = {s: [] for s in STORAGES}, {s: [] for s in STORAGES}
    for _ in range(ROUNDS):
        for storage in STORAGES:
            built[storage], seconds = clocked(method, A, storage=storage)
            set_ups[storage].append(seconds)
        for storage, M in [*built.items()] * 3:
            products[storage] += [clocked(M.matvec, v)[1] for _ in range(PRODUCTS)]

    def over(times, storage):
        return statistics.median(times["auto"]) / statistics.median(times[storage])

    print(
        f"{name} {method.__name__[:4]}: set-up {over(set_ups, 'single'):.2f} of single's; product "
        f"{over(products, 'bfloat16'):.2f} of bfloat16's and "
        f"{over(products, 'single'):.2f} of single's"
    )
    print(f"  {built['auto']}")


def large(*names):
    for name in names or PROBLEMS:
        A = sp.csr_array(sp.load_npz(matrix_file(name, "full")))
        compare(name, A, SPAIPreconditioner)
        if abs(A - A.T).max() <= 1e-12 * abs(A).max():
            compare(name, A, FSAIPreconditioner)


if __name__ == "__main__":
    {"real": real, "large": large}[sys.argv[1]](*sys.argv[2:])
