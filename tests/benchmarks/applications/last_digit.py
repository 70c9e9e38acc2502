"""The default call on each system against its exact solution, with and without an LU.

    python -m tests.benchmarks.applications.last_digit [NAME ...]

Each system comes at the largest of its three sizes that has at most 20,000 unknowns. The exit code
is 1 unless every answer is right to the last digit. Without an LU, a field may fail and say so.
"""

import sys

from spaiprec import ir_solve
from tests.benchmarks.applications import systems
from tests.benchmarks.report import table
from tests.reference.exact import Solution

LAST_DIGIT = 100 * 2.0**-53
MOST_UNKNOWNS = 20_000


def small(name):
    sizes = (systems.load(name, size) for size in systems.SIZES)
    return next(system for system in sizes if len(system.b) <= MOST_UNKNOWNS)


def main():
    lines, is_right = [], True
    for name in sys.argv[1:] or [*systems.APPLICATIONS, *systems.FIELDS]:
        system = small(name)
        exact, cells = Solution(system.A, system.b), [f"`{name}`", f"{len(system.b):,}"]
        for fallback in True, False:
            result = ir_solve(system.A, system.b, fallback=fallback)
            error = exact.error(result.x)
            may_fail = not fallback and name not in systems.APPLICATIONS
            is_right &= error <= LAST_DIGIT if result.converged else may_fail
            cells += [f"{result.status.name} by {result.stages[-1]}", f"{error:.1e}"]
        lines.append(cells)
        print(*cells, file=sys.stderr, flush=True)
    print(table(["Problem", "n", "Default", "Error", "`fallback=False`", "Error"], lines))
    return int(not is_right)


if __name__ == "__main__":
    sys.exit(main())
