"""The whole sweep of tempting systems: python -m tests.benchmarks.honesty [COUNT] [FIRST_SEED]"""

import sys
from collections import Counter
from itertools import chain

from tests.refinement.sweep import generate, judge, lopsided


def main(count=3000, first=0):
    statuses, broken = Counter(), 0
    seeds = range(first, first + count)
    for case in chain(map(generate, seeds), map(lopsided, seeds[: count // 3])):
        result, fault = judge(case)
        statuses[result.status.name] += 1
        statuses["(bound to converge)"] += case.must_converge
        if fault:
            broken += 1
            print(f"{case.label}: {fault} ({result.status.name})", flush=True)
    print(f"{count + count // 3} systems, {broken} broken promises: {dict(statuses)}")
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
