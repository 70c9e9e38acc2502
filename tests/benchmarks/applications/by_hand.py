"""The plain call against the best of our own preconditioners, named by hand.

    python -m tests.benchmarks.applications.by_hand [--size SIZE] [NAME ...]

A preconditioner is stopped once it has taken as long as the plain call, so no ratio is below one.
Those that finish take turns with the plain call, and the least time of each counts.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np

import spaiprec
from spaiprec._runtime import deadline
from tests.benchmarks.applications import systems
from tests.benchmarks.applications.race import RTOL
from tests.benchmarks.measure import clocked

AIM = 1.5
SLACK = 1.15  # so that chance does not drop one that ties


def preconditioners(system):
    """Each takes A. One that does not suit A raises."""
    modes = {"near_null_space": system.modes}
    return {
        "diagonal SPAI": partial(spaiprec.SPAIPreconditioner, max_growth_steps=0),
        "SPAI": spaiprec.SPAIPreconditioner,
        "FSAI": spaiprec.FSAIPreconditioner,
        "incomplete factors": spaiprec.ILUPreconditioner,
        "multilevel": partial(spaiprec.MultilevelPreconditioner, **modes),
        "saddle point": spaiprec.SaddlePointPreconditioner,
        "LU in single": partial(spaiprec.LUPreconditioner, precision="single"),
        "LU in double": partial(spaiprec.LUPreconditioner, precision="double"),
    }


def plain(system):
    result, seconds = clocked(
        spaiprec.ir_solve, system.A, system.b, rtol=RTOL, near_null_space=system.modes
    )
    return seconds if system.residual(result.x) <= RTOL else np.inf


def named(system, build, limit):
    """Its seconds, or inf if it fails or is stopped."""
    start = time.monotonic()
    try:
        with deadline.until(start + limit):
            M = build(system.A)
    except (deadline.OutOfTimeError, ArithmeticError, MemoryError, ValueError):
        return np.inf
    left = max(start + limit - time.monotonic(), 1e-9)
    x = spaiprec.ir_solve(system.A, system.b, M=M, rtol=RTOL, max_time=left).x
    seconds = time.monotonic() - start
    return seconds if system.residual(x) <= RTOL else np.inf


def compare(system, rounds):
    """The plain call's seconds, and the name and the seconds of the quickest of all."""
    builders = preconditioners(system)
    least = dict.fromkeys(["plain", *builders], np.inf)
    for turn in range(rounds):
        least["plain"] = min(least["plain"], plain(system))
        for name, build in builders.items():
            # A short run may have lost only by loading its kernels, and gets another turn.
            if turn == 0 or least[name] < np.inf or least["plain"] < 0.1:
                limit = SLACK * min(least.values())
                least[name] = min(least[name], named(system, build, limit))
    best = min(least, key=least.get)
    return least["plain"], best, least[best]


def main():
    everything = [name for name in systems.PARAMETERS if name not in systems.COUPLED]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=everything)
    parser.add_argument("--size", choices=systems.SIZES, default="full")
    parser.add_argument("--rounds", type=int, default=3)
    arguments, ratios = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for name in arguments.names:
        seconds, best, its_seconds = compare(systems.load(name, arguments.size), arguments.rounds)
        ratios.append(seconds / its_seconds)
        print(f"{name:24} {seconds:7.3f} s {ratios[-1]:5.2f} {best}", flush=True)
    mean, over = np.exp(np.log(ratios).mean()), sum(ratio > AIM for ratio in ratios)
    print(f"Mean {mean:.2f}, worst {max(ratios):.2f}; {over} of {len(ratios)} are over {AIM}.")


if __name__ == "__main__":
    main()
