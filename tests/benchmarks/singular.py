"""Pure Neumann problems against grounded ones: python -m tests.benchmarks.singular [N ...]

The grounded problem has the same matrix with its last unknown removed, as users do by hand.
"""

import argparse
import warnings

import numpy as np

from spaiprec import ConvergenceWarning, Status, ir_solve
from tests.benchmarks.measure import fastest
from tests.refinement.networks import floating, grid_edges


def row(unknowns, dimensions, rtol, rounds):
    rng = np.random.default_rng(0)
    A = floating(grid_edges(round(unknowns ** (1 / dimensions)), dimensions), rng)
    A.sort_indices()
    reduced, sources = A[:-1, :-1], rng.random(A.shape[0])
    b = sources - sources.mean()
    calls = [
        lambda: ir_solve(reduced, b[:-1], rtol=rtol),
        lambda: ir_solve(A, b, null_space="constant", rtol=rtol),
        lambda: ir_solve(A, sources, rtol=rtol),
    ]
    (of_grounded, of_neumann, of_verdict), (grounded, neumann, verdict) = fastest(calls, rounds)
    assert grounded.converged and neumann.converged and verdict.status is Status.SINGULAR
    assert np.linalg.norm(b - A @ neumann.x) <= (rtol or 1e-10) * np.linalg.norm(b)
    return (
        f"| {dimensions}D | {A.shape[0]:,} | {rtol or 'none'} | {of_grounded:.3f} "
        f"| {of_neumann / of_grounded:.2f} | {of_verdict / of_grounded:.2f} "
        f"| {neumann.stages[-1]} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("unknowns", type=int, nargs="*", default=[20_000, 1_000_000])
    parser.add_argument("--dimensions", type=int, nargs="+", default=[2, 3])
    parser.add_argument("--rtol", type=float, nargs="+", default=[1e-8, 0], help="0 for none")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    print("| Grid | Unknowns | rtol | Grounded, s | null_space, ratio | Verdict, ratio | Method |")
    print("| --- " * 7 + "|")
    for unknowns in arguments.unknowns:
        for dimensions in arguments.dimensions:
            for rtol in arguments.rtol:
                print(row(unknowns, dimensions, rtol or None, arguments.rounds), flush=True)


if __name__ == "__main__":
    main()
