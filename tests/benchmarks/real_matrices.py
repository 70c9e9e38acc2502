"""Time and forward error on the real matrices, beside SciPy's splu and spilu with gmres.

SPAIPREC_MATRICES=FOLDER python -m tests.benchmarks.real_matrices [--random] [NAME ...]
"""

import argparse
import csv
import os
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse.linalg as sla

from spaiprec import ir_solve, read_matrix
from tests.reference.exact import exact_solution

LAST_DIGIT = 100 * 2.0**-53


def ours(**options):
    def solve(A, b):
        result = ir_solve(A, b, **options)
        return result.x, result.converged, result.forward_error

    return solve


def direct(A, b):
    return sla.splu(A.tocsc()).solve(b.astype(A.dtype)), True, np.inf


def incomplete(A, b):
    M = sla.LinearOperator(A.shape, sla.spilu(A.tocsc()).solve, dtype=A.dtype)
    x, info = sla.gmres(A, b, M=M, rtol=1e-12, restart=100, maxiter=20)
    return x, info == 0, np.inf


SOLVERS = {
    "ir_solve": ours(),
    "ir_solve, no fallback": ours(fallback=False),
    "splu": direct,
    "spilu with gmres": incomplete,
}


def run(solve, A, b, exact):
    """Seconds, forward error, whether it claimed success, and the error that it claimed."""
    started = time.perf_counter()
    try:
        x, claimed, bound = solve(A, b)
    except RuntimeError:  # SuperLU met a zero pivot
        x, claimed, bound = np.zeros_like(b), False, np.inf
    seconds = time.perf_counter() - started
    return seconds, abs(x - exact).max() / abs(exact).max(), claimed, bound


def summarise(runs):
    print("\n| Solver | Within 100u | Within 1e-9 | Worst error of a success | Median s | Most s |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, outcomes in runs.items():
        seconds, errors, claimed, bounds = map(np.array, zip(*outcomes, strict=True))
        print(
            f"| {name} | {(errors <= LAST_DIGIT).sum()} | {(errors <= 1e-9).sum()} "
            f"| {errors[claimed].max(initial=0):.0e} "
            f"| {statistics.median(seconds):.3f} | {seconds.max():.1f} |"
        )
        # The exact solution is rounded to double too, which can add one more rounding.
        if (errors > bounds + 2.0**-52).any():
            print(f"{name} understated an error!")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["real"], help="matrices or sets of the index")
    parser.add_argument("--random", action="store_true", help="a random b instead of all ones")
    arguments, folder = parser.parse_args(), Path(os.environ["SPAIPREC_MATRICES"])
    warnings.simplefilter("ignore")
    with open(folder / "INDEX.tsv") as index:
        entries = list(csv.DictReader(index, delimiter="\t"))
    print(f"{'seconds, error':<24}" + "".join(f"{name:>24}" for name in SOLVERS))
    runs = {name: [] for name in SOLVERS}
    for entry in entries:
        if not {entry["name"], entry["set"]} & set(arguments.names):
            continue
        A = read_matrix(folder / f"{entry['name']}.mtx.gz")
        n = A.shape[0]
        b = np.random.default_rng(0).standard_normal(n) if arguments.random else np.ones(n)
        exact, line = exact_solution(A, b), f"{entry['name']:<17}{n:>7}"
        ir_solve(A, b)  # so that compiling is not timed
        for name, solve in SOLVERS.items():
            runs[name].append(run(solve, A, b, exact))
            seconds, error, claimed, _ = runs[name][-1]
            line += f"{seconds:>10.3f}{error:>7.0e}{'' if claimed else 'failed':>7}"
        print(line, flush=True)
    summarise(runs)


if __name__ == "__main__":
    main()
