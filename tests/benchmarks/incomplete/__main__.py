"""Race `M=ILUPreconditioner(A)` against PETSc's incomplete factorisations, on all cores.

    python -m tests.benchmarks.incomplete [--size SIZE] [--rounds N] [NAME ...]

Each of PETSc's settings runs once, and the fastest then takes turns with ours. The times include
set-up, and every answer must have a true relative residual of 1e-8.
"""

import argparse
import statistics
from typing import NamedTuple

from tests.benchmarks.applications.contenders import Contender
from tests.benchmarks.applications.race import Race, Worker
from tests.benchmarks.applications.systems import SIZES
from tests.benchmarks.processes import Workers, why_missing

_LIMIT = 10  # seconds for one solve
_MOST_ITERATIONS = 1200


class Problem(NamedTuple):
    """What PETSc is told. We are told none of it."""

    is_definite: bool
    node_size: int = 1
    levels: tuple = (0, 1)


PROBLEMS = {
    "waterflood": Problem(is_definite=False, node_size=2, levels=(0, 1, 2)),
    # Its first row is dense, and any fill would spread from there.
    "master_equation": Problem(is_definite=False, levels=(0,)),
    "maxwell3d": Problem(is_definite=True),
    "poisson3d": Problem(is_definite=True),
    "stabilised_flow": Problem(is_definite=False, node_size=4),
    "frame": Problem(is_definite=True, node_size=6),
    "quadratic_jump": Problem(is_definite=True),
}
OURS = Contender(
    key="ours",
    label="spaiprec",
    library="spaiprec",
    method="ours",
    settings={"preconditioner": "ILUPreconditioner"},
)


def peers(problem):
    """Block Jacobi over the ranks, with ILU or incomplete Cholesky, on entries or on nodes."""
    kinds = {("ilu", 1), ("ilu", problem.node_size), ("icc" if problem.is_definite else "ilu", 1)}
    for kind, size in sorted(kinds):
        for level in problem.levels:
            label = f"{kind.upper()}({level})" + (f" on {size}×{size} blocks" if size > 1 else "")
            settings = {
                "block_size": size,
                "ksp_type": "cg" if problem.is_definite else "bcgs",
                "ksp_max_it": _MOST_ITERATIONS,
                "sub_pc_type": kind,
                "sub_pc_factor_levels": level,
                "sub_pc_factor_zeropivot": 0,
            }
            yield Contender(
                key=label, label=label, library="petsc4py", method="bjacobi", settings=settings
            )


def start_worker(library):
    return Worker(library, __package__) if library == "petsc4py" else Worker(library)


def seconds(row):
    if row["failure"]:
        return float("inf")
    return statistics.median(run["seconds"] for run in row["runs"])


def cells(row):
    if row["failure"]:
        return f"| {row['failure']}"
    return f"{row['runs'][0]['iterations']} | {seconds(row):.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", default=list(PROBLEMS))
    parser.add_argument("--size", choices=SIZES, default="full")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PROBLEMS):
        parser.error(f"no problem is called {min(unknown)}; choose from {', '.join(PROBLEMS)}")
    if missing := why_missing("petsc4py"):
        parser.error(missing)

    print("| Problem | n | PETSc's best | Iterations | Seconds | Ours | Seconds | Speed-up |")
    print("| --- " * 8 + "|")
    ratios = []
    with Workers(start_worker) as workers:
        for name in arguments.names:
            race, field = Race(workers, name, arguments.size, _LIMIT), list(peers(PROBLEMS[name]))
            times = [seconds(row) for row in race.run(field, 1)["rows"]]
            result = race.run([field[times.index(min(times))], OURS], arguments.rounds)
            theirs, ours = result["rows"]
            ratios.append(seconds(theirs) / seconds(ours))
            print(
                f"| `{name}` | {result['n']:,} | {theirs['label']} | {cells(theirs)} "
                f"| {cells(ours)} | {ratios[-1]:.1f} |",
                flush=True,
            )
    if all(0 < ratio < float("inf") for ratio in ratios):
        print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
