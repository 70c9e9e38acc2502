"""What other units, signs, row scalings or numberings cost the plain call.

    python -m tests.benchmarks.applications.disguises [--size SIZE] [NAME ...]

Each figure is the time relative to that for the system as it was assembled. It is inf if the
residual of the disguised system, which is recomputed, is too large.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp

from spaiprec import ir_solve
from tests.benchmarks.applications import systems
from tests.benchmarks.applications.race import RTOL
from tests.benchmarks.measure import fastest
from tests.strategy.systems import scaled

MOST_SECONDS = 10


def disguises(system):
    """The system itself, and then: units within 2, signs, rows within 10, and a random order."""
    A, b, rng, n = system.A, system.b, np.random.default_rng(0), len(system.b)
    units, signs = 2 ** rng.uniform(-1, 1, n), rng.choice([-1.0, 1.0], n)
    for rows, columns in (1, 1), (units, units), (signs, signs), (10 ** rng.uniform(-1, 1, n), 1):
        modes = None if system.modes is None else (system.modes.T / columns).T
        yield systems.System(scaled(A, rows, columns).sorted_indices(), rows * b, modes)
    order = rng.permutation(n)
    modes = None if system.modes is None else system.modes[order]
    yield systems.System(sp.csr_array(A[order][:, order]).sorted_indices(), b[order], modes)


def solve(system):
    A, b, modes = system.A, system.b, system.modes
    return ir_solve(A, b, rtol=RTOL, near_null_space=modes, max_time=MOST_SECONDS).x


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*systems.APPLICATIONS, *systems.FIELDS])
    parser.add_argument("--size", choices=systems.SIZES, default="tenth")
    parser.add_argument("--rounds", type=int, default=2)
    arguments, ratios = parser.parse_args(), []
    warnings.simplefilter("ignore")
    print(f"{'':24} units signs  rows order")
    for name in arguments.names:
        forms = list(disguises(systems.load(name, arguments.size)))
        times, answers = fastest([partial(solve, form) for form in forms], arguments.rounds)
        times[[form.residual(x) > RTOL for form, x in zip(forms, answers, strict=True)]] = np.inf
        ratios.append(times[1:] / times[0])
        print(f"{name:24}", *(f"{ratio:5.1f}" for ratio in ratios[-1]), flush=True)
    print(f"{'Geometric mean':24}", *(f"{mean:5.1f}" for mean in np.exp(np.log(ratios).mean(0))))


if __name__ == "__main__":
    main()
