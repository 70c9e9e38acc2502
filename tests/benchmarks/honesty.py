"""The whole sweep of tempting systems: python -m tests.benchmarks.honesty [COUNT] [FIRST_SEED]"""

import sys
from collections import Counter

from tests.refinement.sweep import generate, judge, lopsided, penalised, singular_up_to_rounding

# Each has COUNT systems, divided by this.
FAMILIES = {generate: 1, lopsided: 3, singular_up_to_rounding: 3, penalised: 3}


def sweep(family, seeds):
    statuses, broken = Counter(), 0
    for case in map(family, seeds):
        result, fault = judge(case)
        statuses[result.status.name] += 1
        statuses["(bound to converge)"] += case.must_converge
        if fault:
            broken += 1
            print(f"{case.label}: {fault} ({result.status.name})", flush=True)
    print(f"{family.__name__}: {len(seeds)} systems, {broken} broken: {dict(statuses)}", flush=True)
    return broken


def main(count=3000, first=0):
    broken = [sweep(f, range(first, first + count // part)) for f, part in FAMILIES.items()]
    return int(any(broken))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
