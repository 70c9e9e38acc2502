"""Time spaiprec and its peers on the model problems: ``python -m tests.benchmarks.peers``.

Each library runs in a warm process of its own, and the contenders take turns. PETSc and hypre run
under mpiexec, in the Python that SPAIPREC_PETSC_PYTHON names (.ci/petsc-env makes one). The exit
code is 1 if a contender failed; one that is not installed is only reported. Linux only.
"""

import argparse
import json
import sys
import time
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from tests.benchmarks.contenders import CONTENDERS
from tests.benchmarks.problems import PROBLEMS, SIZES, matrix_file
from tests.benchmarks.processes import SolveFailed, Workers, cores, processor, why_missing
from tests.benchmarks.report import RTOL, markdown

# The BLAS threads of the last contender, and of the check, spin for a while before they sleep.
_SETTLING_SECONDS = 0.1
_TIGHTENINGS = 3


def _say(message):
    print(message, file=sys.stderr, flush=True)


def _timed_run(solve, contender, path, A, rtol):
    """One run that meets the true residual, starting from the tolerance `rtol`."""
    b = np.ones(A.shape[0])
    for _ in range(1 + _TIGHTENINGS):
        time.sleep(_SETTLING_SECONDS)
        run = solve(path, rtol)
        residual = float(np.linalg.norm(b - A @ run.pop("x")) / np.linalg.norm(b))
        if residual <= RTOL:
            return run | {"residual": residual, "rtol": rtol}
        # Ours promises the true residual, so it gets no second try. Nor does a peer that gave up.
        if contender.library == "spaiprec" or run["note"] or not residual < 1:
            break
        rtol *= 0.9 * RTOL / residual
    raise SolveFailed(f"the true residual is {residual:.1e}. {run['note']}".strip())


def _take_turn(workers, contender, row, problem, path, A):
    solve = partial(workers.get(contender.library).solve, contender.method, row["settings"])
    if not row["runs"]:
        # The plain call's method depends on the size, so it warms up on the matrix itself.
        first = path if contender.key == "ours" else matrix_file(problem, "warm-up")
        row["warm_up_seconds"] = solve(first, RTOL)["seconds"]
    rtol = row["runs"][-1]["rtol"] if row["runs"] else RTOL
    row["runs"].append(_timed_run(solve, contender, path, A, rtol))


def _new_row(contender, problem):
    missing = why_missing(contender.library)
    return {
        "key": contender.key,
        "label": contender.label,
        "families": contender.families,
        "settings": contender.settings_for(problem),
        "failure": missing and f"missing: {missing}",
        "runs": [],
    }


def run_case(workers, contenders, problem, size, rounds):
    """Every contender on one matrix, in turn, `rounds` times."""
    path = matrix_file(problem, size)
    A = sp.load_npz(path)
    rows = [_new_row(contender, problem) for contender in contenders]
    for turn in range(1, rounds + 1):
        for contender, row in zip(contenders, rows, strict=True):
            if row["failure"]:
                continue
            try:
                _take_turn(workers, contender, row, problem, path, A)
                outcome = f"{row['runs'][-1]['seconds']:.3f} s"
            except SolveFailed as error:
                workers.discard(contender.library)
                row["failure"] = f"failed: {str(error).splitlines()[-1]}"
                outcome = f"failed: {error}"
            _say(f"{problem} {size} {turn}/{rounds}  {contender.key}: {outcome}")
    nbytes = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
    return {"problem": problem, "size": size, "n": A.shape[0], "bytes": nbytes, "rows": rows}


def run(contenders, problems, sizes, rounds):
    """The results of a whole run, as plain data."""
    with Workers() as workers:
        cases = [run_case(workers, contenders, p, size, rounds) for size in sizes for p in problems]
    return {"processor": processor(), "cores": cores(), "rounds": rounds, "cases": cases}


def _arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.peers", description=__doc__)
    keys = [contender.key for contender in CONTENDERS]
    add = parser.add_argument
    add("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    add("--sizes", nargs="+", choices=SIZES, default=SIZES)
    names = f"names, or patterns like 'ilu-*', of: {', '.join(keys)}"
    add("--contenders", nargs="+", default=["*"], metavar="NAME", help=names)
    add("--rounds", type=int, default=3, help="timed runs of each contender (default: 3)")
    add("--json", type=Path, metavar="FILE", help="save every run")
    add("--markdown", type=Path, metavar="FILE", help="save the tables")
    add("--chart", type=Path, metavar="FILE", help="save a bar chart, as PNG or SVG")
    add("--load", type=Path, metavar="FILE", help="report a saved JSON file and run nothing")
    arguments = parser.parse_args()

    # Checked now, not after a quarter of an hour of solves.
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    for pattern in arguments.contenders:
        if not any(fnmatch(key, pattern) for key in keys):
            parser.error(f"no contender matches {pattern!r}; choose from {', '.join(keys)}")
    for path in filter(None, (arguments.json, arguments.markdown, arguments.chart)):
        if not path.parent.is_dir():
            parser.error(f"cannot write {path}: there is no folder {path.parent}")
    if arguments.load and not arguments.load.is_file():
        parser.error(f"there is no file {arguments.load}")
    if arguments.chart and why_missing("matplotlib"):
        parser.error("--chart needs matplotlib: pip install matplotlib")
    return arguments


def main():
    arguments = _arguments()
    if arguments.load:
        results = json.loads(arguments.load.read_text(encoding="utf-8"))
    else:
        chosen = [c for c in CONTENDERS if any(fnmatch(c.key, p) for p in arguments.contenders)]
        problems, sizes = dict.fromkeys(arguments.problems), dict.fromkeys(arguments.sizes)
        results = run(chosen, problems, sizes, arguments.rounds)

    if arguments.json:
        arguments.json.write_text(json.dumps(results, indent=1) + "\n", encoding="utf-8")
    tables = markdown(results)
    print(tables, end="")
    if arguments.markdown:
        arguments.markdown.write_text(tables, encoding="utf-8")
    if arguments.chart:
        from tests.benchmarks.chart import draw

        draw(results, arguments.chart)
    if not arguments.load and arguments.contenders == ["*"]:
        from tests.benchmarks import kernels

        kernels.main()
    failures = [row["failure"] or "" for case in results["cases"] for row in case["rows"]]
    return int(any(failure.startswith("failed") for failure in failures))


if __name__ == "__main__":
    sys.exit(main())
