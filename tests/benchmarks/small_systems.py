"""The plain call on small systems, as ratios to SciPy's direct solvers in the same run.

SPAIPREC_MATRICES=FOLDER python -m tests.benchmarks.small_systems [real] [columns]
"""

import argparse
import csv
import os
import statistics
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from spaiprec import ir_solve, read_matrix
from tests.benchmarks.measure import medians


def direct(A, b):
    return splu(A.tocsc()).solve(b.astype(A.dtype))


def real():
    """The matrices of the index's set "real", to the last digit."""
    folder, ratios = Path(os.environ["SPAIPREC_MATRICES"]), []
    with open(folder / "INDEX.tsv") as index:
        names = [
            row["name"] for row in csv.DictReader(index, delimiter="\t") if row["set"] == "real"
        ]
    for name in names:
        A = read_matrix(folder / f"{name}.mtx.gz")
        b = np.ones(A.shape[0])
        result = ir_solve(A, b)
        ours, theirs = medians(partial(ir_solve, A, b), partial(direct, A, b), rounds=5)
        ratios.append(ours / theirs)
        print(f"{name:<20}{1e3 * ours:8.1f} ms{ours / theirs:6.2f} × splu  {result.stages[-1]}")
    print(f"Median of {len(ratios)}: {statistics.median(ratios):.2f} × splu")


def columns():
    """Many right-hand sides on a 2D grid."""
    T = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(110, 110))
    A = sp.kronsum(T, T, format="csr")
    B = np.random.default_rng(0).standard_normal((A.shape[0], 120))
    X = ir_solve(A, B, rtol=1e-10).x
    assert (np.linalg.norm(B - A @ X, axis=0) <= 1e-10 * np.linalg.norm(B, axis=0)).all()
    ours, theirs = medians(partial(ir_solve, A, B, rtol=1e-10), partial(direct, A, B), rounds=7)
    print(f"120 right-hand sides, n = {A.shape[0]}: {ours:.3f} s, {ours / theirs:.2f} × splu")


def main():
    parts = {part.__name__: part for part in (real, columns)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
