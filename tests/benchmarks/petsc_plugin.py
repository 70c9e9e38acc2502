"""Measure the PETSc plug-in: ``python -m tests.benchmarks.petsc_plugin [PART ...]``.

The parts are iterations (on 1, 2 and 4 ranks), scaling (the time and the memory of set-up),
parasails (set-up plus solve against hypre's ParaSails) and settings (other options). The ranks run
in the Python that SPAIPREC_PETSC_PYTHON names; .ci/petsc-env makes one. Linux only.
"""

import argparse
import os
import sys
from contextlib import ExitStack, closing
from functools import cache

import numpy as np
import scipy.sparse as sp

from spaiprec import gallery
from tests.benchmarks.contenders import CONTENDERS
from tests.benchmarks.problems import SIZES, matrix_file
from tests.benchmarks.processes import why_missing
from tests.benchmarks.report import RTOL
from tests.petsc.launch import Ranks, fact, spai

KRYLOV = {"BiCGStab": {"ksp_type": "bcgs"}, "GMRES(30)": {"ksp_type": "gmres"}}
SETTINGS = (
    {},
    {"max_growth_steps": 0},
    {"storage": "half"},
    {"eps": 0.2},
    {"eps": 0.2, "overlap": 1},
    {"eps": 0.2, "overlap": 3},
    {"pattern": "diagonal"},
)


def _stopping(rtol):
    return {"ksp_pc_side": "right", "ksp_rtol": rtol, "ksp_atol": 0, "ksp_max_it": 5000}


def _residual(A, x):
    return np.linalg.norm(1 - A @ x) / np.sqrt(len(x))


def _solve(ranks, path, A, options):
    """The slowest rank's costs, for a solve that meets the true residual."""
    rtol = RTOL
    for _ in range(4):
        costs = ranks.run("timed", str(path), options | _stopping(rtol))
        residual = _residual(A, np.frombuffer(b"".join(cost["x"] for cost in costs)))
        if residual <= RTOL:
            set_up, solve = (max(cost[name] for cost in costs) for name in ("set-up", "solve"))
            return costs[0] | {"set-up": set_up, "total": set_up + solve}
        rtol *= 0.9 * RTOL / residual
    raise RuntimeError(f"The true residual is {residual:.1e} with {options}.")


def _race(ranks, problem, size, contenders, rounds):
    """Print a line for each of the contenders, which take turns. Returns their median seconds."""
    path, runs = matrix_file(problem, size), {label: [] for label in contenders}
    A = sp.load_npz(path)
    for options in contenders.values():
        ranks.run("timed", str(path), options | {"ksp_max_it": 1})  # loads the kernels
    for _ in range(rounds):
        for label, options in contenders.items():
            runs[label].append(_solve(ranks, path, A, options))
    totals = {}
    for label, costs in runs.items():
        set_up, totals[label] = np.median([(c["set-up"], c["total"]) for c in costs], axis=0)
        view = costs[0]["view"]
        size = f", P {fact(view, 'bytes') / A.shape[0]:.0f} B/row" if "spaiprec" in view else ""
        print(
            f"{problem}, {label:40} {costs[0]['iterations']:4} iterations, "
            f"set-up {set_up:5.2f} s, in all {totals[label]:5.2f} s{size}"
        )
    return totals


def iterations(start, size, rounds):
    for name, A in ("swirl(40)", gallery.swirl(40)), ("mesh(50_000)", gallery.mesh(50_000)):
        for label, krylov in KRYLOV.items():
            options = spai() | krylov | _stopping(RTOL / 2)
            runs = [start(count).run("solve", A, options) for count in (1, 2, 4)]
            worst = max(_residual(A, np.concatenate([x for x, *_ in run])) for run in runs)
            counts = [run[0][1] for run in runs]
            print(f"{name}, {label}: {counts} iterations, true residuals up to {worst:.1e}")


def scaling(start, size, rounds):
    for problem in "swirl", "mesh":
        path, runs = str(matrix_file(problem, size)), {1: [], 2: [], 4: []}
        for _ in range(1 + rounds):  # the first loads the kernels
            for count, found in runs.items():
                found.append(start(count).run("timed", path, spai(), and_solve=False))
        seconds, peak = (
            {n: np.median([max(c[key] for c in run) for run in runs[n][1:]]) for n in runs}
            for key in ("set-up", "peak")
        )
        for count, ((first, *_), *_) in runs.items():
            fetched = fact(first["view"], "rows of A fetched")
            exchanged = fact(first["view"], "vector entries exchanged in a product")
            print(
                f"{problem}, {count} ranks: set-up {seconds[count]:.3f} s "
                f"({seconds[1] / seconds[count]:.2f} x), {peak[count] / 1e6:.0f} MB a rank "
                f"({peak[1] / peak[count]:.2f} x), {fetched} rows fetched, {exchanged} exchanged"
            )


def parasails(start, size, rounds):
    contenders = {}
    for peer in (c for c in CONTENDERS if c.key.startswith("parasails")):
        options = peer.settings_for("swirl")
        krylov = {name: value for name, value in options.items() if name.startswith("ksp_")}
        contenders[peer.label] = options | {"pc_type": peer.method}
        contenders[peer.label.replace("hypre ParaSails", "spaiprec")] = spai() | krylov
    totals = list(_race(start(2), "swirl", size, contenders, rounds).items())
    for (_, theirs), (label, ours) in zip(totals[::2], totals[1::2], strict=True):
        print(f"{label}: {theirs / ours:.2f} times as fast as ParaSails")


def settings(start, size, rounds):
    contenders = {str(chosen): spai(**chosen) | KRYLOV["BiCGStab"] for chosen in SETTINGS}
    for problem in "swirl", "mesh":
        _race(start(2), problem, size, contenders, rounds)


def main():
    parts = {part.__name__: part for part in (iterations, scaling, parasails, settings)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    parser.add_argument("--size", choices=SIZES, default="full")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part is called {unknown.pop()}; choose from {', '.join(parts)}")
    if reason := why_missing("petsc4py"):
        sys.exit(reason)
    python = os.environ.get("SPAIPREC_PETSC_PYTHON", sys.executable)
    with ExitStack() as stack:
        start = cache(lambda count: stack.enter_context(closing(Ranks(count, python))))
        for name in arguments.parts:
            parts[name](start, arguments.size, arguments.rounds)


if __name__ == "__main__":
    main()
