"""Measure the PETSc plug-in: ``python -m tests.benchmarks.petsc_plugin [PART ...]``.

The parts are iterations (on 1, 2 and 4 ranks), scaling (the time and the memory of set-up),
parasails (set-up plus solve against hypre's ParaSails), settings (other options), cg (FSAI against
Jacobi), gamg (FSAI as its smoother), transport (SPAI as its smoother) and growth (GAMG with FSAI as
the problem grows). The last four take the systems of tests/benchmarks/applications. The ranks run
in the Python that SPAIPREC_PETSC_PYTHON names; .ci/petsc-env makes one. Linux only.
"""

import argparse
import os
import re
import sys
from contextlib import ExitStack, closing
from functools import cache
from statistics import median

import numpy as np
import scipy.sparse as sp

from spaiprec import gallery
from tests.benchmarks.applications import race, systems
from tests.benchmarks.contenders import CONTENDERS
from tests.benchmarks.problems import SIZES, matrix_file
from tests.benchmarks.processes import why_missing
from tests.benchmarks.report import RTOL
from tests.petsc.launch import Ranks, fact, fsai, spai, under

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


def _application(ranks, name, size, contenders, rounds):
    """Print a line for each of the contenders, which take turns on one application."""
    path, runs = systems.ensure(name, size), {label: [] for label in contenders}
    system = systems.read(path)
    stopping = {"ksp_norm_type": "unpreconditioned", "ksp_rtol": race.RTOL, "ksp_atol": 0}
    for options in contenders.values():  # loads the kernels
        warm_up = str(systems.ensure(name, "tenth"))
        ranks.run("timed_application", warm_up, options | {"ksp_max_it": 1})
    for _ in range(rounds):
        for label, options in contenders.items():
            runs[label].append(ranks.run("timed_application", str(path), options | stopping))
    for label, found in runs.items():
        set_up, solve = (
            median(max(c[key] for c in run) for run in found) for key in ("set-up", "solve")
        )
        last, n = found[-1], len(system.b)
        residual = system.residual(np.frombuffer(b"".join(cost["x"] for cost in last)))
        held = sum(map(int, re.findall(r"^ *bytes: (\d+)$", last[0]["view"], re.MULTILINE)))
        print(
            f"{name}, n = {n:,}, {len(last)} ranks, {label}: {last[0]['iterations']} iterations to "
            f"{residual:.0e}, set-up {set_up:.2f} s, solve {solve:.2f} s, "
            f"peak {sum(cost['peak'] for cost in last) / n:.0f} B/row, ours {held / n:.0f} B/row",
            flush=True,
        )


def _gamg(krylov, smoother):
    return {"ksp_type": krylov, "ksp_max_it": 100, "pc_type": "gamg"} | under(
        "mg_levels_", smoother
    )


def cg(start, size, rounds):
    for name in "poisson3d", "poisson3d_shuffled", "pore_network":
        ours = {"FSAI": fsai() | {"ksp_type": "cg"}}
        jacobi = {"Jacobi": {"pc_type": "jacobi", "ksp_type": "cg"}}
        _application(start(2), name, size, jacobi | ours, rounds)
        for count in 1, 4:
            _application(start(count), name, size, ours, rounds=1)


def gamg(start, size, rounds):
    contenders = {"GAMG's default": _gamg("cg", {}), "FSAI": _gamg("cg", fsai())}
    for name in "poisson3d", "elasticity3d":
        _application(start(2), name, size, contenders, rounds)


def transport(start, size, rounds):
    richardson, unsmoothed = {"ksp_type": "richardson"}, {"pc_gamg_agg_nsmooths": 0}
    smoothers = {
        "GAMG's default": {},
        "SPAI in Chebyshev": spai(),
        "SOR in Richardson": richardson | {"pc_type": "sor"},
        "SPAI in Richardson": richardson | spai(),
    }
    contenders = {label: _gamg("bcgs", smoother) for label, smoother in smoothers.items()}
    for label in "SOR in Richardson", "SPAI in Richardson":
        contenders[f"{label}, unsmoothed aggregates"] = contenders[label] | unsmoothed
    _application(start(2), "transport2d", size, contenders, rounds)


def growth(start, size, rounds):
    for each in reversed(systems.SIZES[systems.SIZES.index(size) :]):
        _application(start(2), "poisson3d", each, {"FSAI": _gamg("cg", fsai())}, rounds)


def main():
    parts = {
        part.__name__: part
        for part in (iterations, scaling, parasails, settings, cg, gamg, transport, growth)
    }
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
