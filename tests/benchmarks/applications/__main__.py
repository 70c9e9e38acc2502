"""Race spaiprec and its peers on the systems that simulation packages assemble.

Each library runs in a warm process of its own, and the contenders take turns. PETSc and hypre run
under mpiexec, in the Python that SPAIPREC_PETSC_PYTHON names (.ci/petsc-env makes one). MUMPS and
CHOLMOD run in the one that SPAIPREC_DIRECT_PYTHON names, which needs python-mumps and scikit-sparse
from conda-forge. A peer that is not installed is reported as missing. The systems are assembled
once, into the folder that SPAIPREC_APPLICATIONS names or else the user's cache. The exit code is 1
if our own call failed or ran out of time. Linux only.
"""

import argparse
import json
import sys
from pathlib import Path

from tests.benchmarks.applications import contenders
from tests.benchmarks.applications.contenders import PROBLEMS
from tests.benchmarks.applications.race import Race, Worker
from tests.benchmarks.applications.report import markdown
from tests.benchmarks.applications.systems import (
    APPLICATIONS,
    FIELDS,
    MORE_FIELDS,
    ODD,
    SIZES,
    UNTUNED,
)
from tests.benchmarks.processes import Workers, cores, processor, why_missing

MODES = {
    "race": "against the peers",
    "splu": "splu, and the LU in single with refinement, against PARDISO, MUMPS and CHOLMOD",
    "last-digit": "the call without rtol against the call with it",
    "memory": "our peak against BoomerAMG's",
}
GROUPS = {
    "applications": list(APPLICATIONS),
    "fields": list(FIELDS),
    "more-fields": list(MORE_FIELDS),
    "untuned": list(UNTUNED),
    "odd": list(ODD),
    "flows": ["stokes3d", "stokes2d", "oseen2d", "helmholtz2d"],
}


def _field(problem, mode):
    """Everyone who can take part in a mode."""
    if mode == "splu":
        return [contenders.SPLU, contenders.SINGLE_LU, *contenders.direct_peers(problem)]
    if mode == "last-digit":
        return [contenders.PLAIN, contenders.LAST_DIGIT]
    peers = contenders.peers(problem)
    if mode == "memory":
        peers = [peer for peer in peers if peer.key == "boomeramg"]
    return contenders.ours(problem) + peers


def _chosen(problem, mode, wanted):
    keys = set(wanted)
    if "best" in keys:
        keys |= {"ours", "best-peers"}
    if "best-peers" in keys:
        keys |= set(problem.best_direct if mode == "splu" else problem.best or problem.best_direct)
    if "ours" in keys:
        keys |= {"ours-modes", "ours-single"}
    if "plain" in keys:
        keys.add("ours")
    return [one for one in _field(problem, mode) if "all" in keys or one.key in keys]


def _run(arguments):
    cases = []
    usual = ["fields", "flows"] if arguments.mode == "splu" else PROBLEMS
    names = [name for word in arguments.names or usual for name in GROUPS.get(word, [word])]
    with Workers(Worker) as workers:
        for name in dict.fromkeys(names):
            if chosen := _chosen(PROBLEMS[name], arguments.mode, arguments.contenders):
                race = Race(workers, name, arguments.size, arguments.limit)
                cases.append(race.run(chosen, arguments.rounds))
    machine = {"processor": processor(), "cores": cores()}
    return machine | {"mode": arguments.mode, "rounds": arguments.rounds, "cases": cases}


def _load(paths):
    """The results in these files as one. Of two rows for one contender, the later file's counts."""
    parts = [json.loads(path.read_text(encoding="utf-8")) for path in paths]
    for key in "processor", "cores", "mode", "rounds":
        if len({part[key] for part in parts}) > 1:
            sys.exit(f"These files cannot be joined, since they differ in their {key}.")
    cases = {}
    for case in (case for part in parts for case in part["cases"]):
        joined = cases.setdefault((case["problem"], case["size"]), case)
        joined["rows"] = list({row["key"]: row for row in joined["rows"] + case["rows"]}.values())
    return parts[0] | {"cases": list(cases.values())}


def _arguments():
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__)
    add = parser.add_argument
    names = ", ".join([*GROUPS, *PROBLEMS])
    add("names", nargs="*", metavar="NAME", help=f"of: {names} (default: all that suit the mode)")
    add("--size", choices=SIZES, default="full")
    modes = "; ".join(f"{mode}: {meaning}" for mode, meaning in MODES.items())
    add("--mode", choices=MODES, default="race", help=f"{modes} (default: race)")
    add(
        "--contenders",
        type=lambda text: text.split(","),
        default=["all"],
        metavar="A,B",
        help="all (the default); best: ours and the peers that can be the fastest; best-peers; "
        "ours; plain: ours without modes, or in double only; or names, such as boomeramg, gamg, "
        "ilu, jacobi, pyamg, pardiso, mumps-amf, mumps-metis, cholmod-amd and splu",
    )
    add("--rounds", type=int, default=3, help="timed runs of each contender (default: 3)")
    add("--limit", type=float, default=30, metavar="SECONDS", help="for one solve (default: 30)")
    add("--json", type=Path, metavar="FILE", help="save every run")
    add("--markdown", type=Path, metavar="FILE", help="save the tables")
    add("--chart", type=Path, metavar="FILE", help="save the chart of a race, as PNG or SVG")
    add("--load", type=Path, nargs="+", metavar="FILE", help="report saved runs, and run nothing")
    arguments = parser.parse_intermixed_args()

    # Checked now, not after ten minutes of solves.
    for name in set(arguments.names) - {*GROUPS, *PROBLEMS}:
        parser.error(f"no problem is called {name}; choose from {names}")
    keys = {one.key for problem in PROBLEMS.values() for one in _field(problem, arguments.mode)}
    keys |= {"all", "best", "best-peers", "plain"}
    for key in set(arguments.contenders) - keys:
        parser.error(f"no contender is called {key}; choose from {', '.join(sorted(keys))}")
    if arguments.rounds < 1 or not arguments.limit > 0:
        parser.error("--rounds and --limit must be positive")
    for path in filter(None, (arguments.json, arguments.markdown, arguments.chart)):
        if not path.parent.is_dir():
            parser.error(f"cannot write {path}: there is no folder {path.parent}")
    for path in arguments.load or ():
        if not path.is_file():
            parser.error(f"there is no file {path}")
    if arguments.chart and arguments.mode != "race":
        parser.error("--chart draws a race, and no other mode")
    if arguments.chart and why_missing("matplotlib"):
        parser.error("--chart needs matplotlib: pip install matplotlib")
    return arguments


def main():
    arguments = _arguments()
    results = _load(arguments.load) if arguments.load else _run(arguments)
    if arguments.json:
        arguments.json.write_text(json.dumps(results, indent=1) + "\n", encoding="utf-8")
    tables = markdown(results)
    print(tables, end="")
    if arguments.markdown:
        arguments.markdown.write_text(tables, encoding="utf-8")
    if arguments.chart:
        from tests.benchmarks.applications.chart import draw

        draw(results, arguments.chart)
    rows = [row for case in results["cases"] for row in case["rows"]]
    return int(any(row["failure"] for row in rows if row["key"].startswith("ours")))


if __name__ == "__main__":
    sys.exit(main())
