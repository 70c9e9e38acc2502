"""The whole sweep of tempting systems: python -m tests.benchmarks.honesty [FAMILY ...]"""

import argparse
import faulthandler
import re
import sys
import warnings
from collections import Counter

from spaiprec import ConvergenceWarning, Status
from tests.benchmarks import large_systems
from tests.refinement import combined, reuse, sweep

SYSTEMS_IN = {
    sweep.generate: 3000,
    sweep.lopsided: 1000,
    sweep.singular_up_to_rounding: 1000,
    sweep.penalised: 1000,
    combined.combined: 2000,
    large_systems.large_and_ill_conditioned: 200,
    large_systems.large_and_floating: 100,
    large_systems.large_and_penalised: 100,
}
# These solve for themselves, and give a case, a result and a fault for each right-hand side.
SET_UPS_IN = {reuse.many_solves: 300, reuse.mixed_block: 300}


def without_lu(case):
    """Small systems then go to the compiled iterative methods, which are allowed to fail."""
    return case._replace(options=case.options | {"fallback": False}, must_converge=False)


def family_of(stage):
    """The name of a method, without its sizes."""
    return re.sub(r" ?\([^()]*\)", "", stage)


def outcomes(family, seeds, has_fallback):
    for seed in seeds:
        if family in SET_UPS_IN:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                yield from family(seed)
        else:
            case = family(seed) if has_fallback else without_lu(family(seed))
            yield case, *sweep.judge(case)


def tally(judged, methods):
    counts = Counter()
    for case, result, fault in judged:
        counts.update([result.status.name, "systems"])
        counts.update({"bound to converge": int(case.must_converge), "broken": int(bool(fault))})
        methods.update(map(family_of, result.stages[-1:] if result.converged else []))
        if fault:
            print(f"{case.label}: {fault} ({result.status.name})", file=sys.stderr, flush=True)
    return counts


def main():
    faulthandler.enable()
    families = {family.__name__: family for family in SYSTEMS_IN | SET_UPS_IN}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=families, help=", ".join(families))
    parser.add_argument("--share", type=float, default=1.0, help="of each family to run")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--no-fallback", action="store_true", help="solve with fallback=False")
    arguments = parser.parse_args()
    columns = ["systems", *(status.name for status in Status), "bound to converge", "broken"]
    print(f"| Family | {' | '.join(columns)} |\n{'| --- ' * (len(columns) + 1)}|")
    methods, broken = Counter(), 0
    for name in arguments.families:
        count = round(arguments.share * (SYSTEMS_IN | SET_UPS_IN)[families[name]])
        seeds = range(arguments.first_seed, arguments.first_seed + count)
        counts = tally(outcomes(families[name], seeds, not arguments.no_fallback), methods)
        print(f"| {name} | {' | '.join(str(counts[column]) for column in columns)} |", flush=True)
        broken += counts["broken"]
    print("\nThe successes came from:")
    for method, count in methods.most_common():
        print(f"{count:>6}  {method}")
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main())
