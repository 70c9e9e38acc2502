"""What each promise costs: python -m tests.benchmarks.applications.promises [NAME ...]

It times `spsolve` to a residual of 1e-8, to the last digit normwise, and as it is by default, with
the componentwise promise. With --scipy, it races the last of these against SciPy's `spsolve`. With
--block, it times a product with several vectors at once.
"""

import argparse
import multiprocessing
import time
from functools import partial

import numpy as np
import scipy.sparse.linalg as sla

from spaiprec import spsolve
from spaiprec._kernels.operators import block
from spaiprec._runtime.threads import resolve_workers, team
from spaiprec.inputs import as_matrix
from spaiprec.operators import vectors
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.operators.sparse import scaled
from spaiprec.precision import SINGLE
from tests.benchmarks.applications import systems

PROMISES = [{"rtol": 1e-8}, {"componentwise": False}, {}]
_PATIENCE = 2


def least_times(calls, rounds):
    """The calls take turns. The least time of each leaves out the loading of its kernels."""
    times = np.empty((rounds, len(calls)))
    for turn, which in np.ndindex(times.shape):
        start = time.perf_counter()
        calls[which]()
        times[turn, which] = time.perf_counter() - start
    return times.min(axis=0)


def promises(system, rounds):
    solve, answers = partial(spsolve, system.A, system.b, near_null_space=system.modes), []
    calls = [lambda options=options: answers.append(solve(**options)) for options in PROMISES]
    residual, normwise, default = least_times(calls, rounds)
    sizes = abs(answers[-1][answers[-1] != 0])
    return (
        f"{residual:.3f} s to 1e-8, last digit {normwise / residual:.2f}, componentwise over that "
        f"{default / normwise:.2f}, smallest entry {sizes.min() / sizes.max():.0e}"
    )


def against_scipy(system, rounds):
    """SuperLU cannot be interrupted, so it runs in a child that is ended once it is far behind."""
    A = system.A.tocsc()
    (ours,) = least_times([partial(spsolve, A, system.b)], rounds)
    context = multiprocessing.get_context("fork")
    seconds = context.Value("d", np.inf)

    def theirs():
        (seconds.value,) = least_times([partial(sla.spsolve, A, system.b)], 1)

    child = context.Process(target=theirs)
    child.start()
    child.join(_PATIENCE * ours + 0.1)
    child.kill()
    ratio = f"{seconds.value / ours:.2f}" if seconds.value < np.inf else f"over {_PATIENCE}"
    return f"n = {len(system.b):,}, {ours:.3f} s, SciPy takes {ratio} times as long"


def products(system, rounds):
    A, workers = as_matrix(system.A), resolve_workers(None)
    format, cells = SINGLE.for_data(A.is_complex), []
    S = SlicedMatrix(scaled(A.csr), format, workers)
    for count in 2, 8:
        X, Y = (vectors.zeros(format, count, A.shape[0]) for _ in range(2))
        X += 1

        def apart(X=X, Y=Y):
            for x, y in zip(X, Y, strict=True):
                S.multiply(x, y, workers)

        def together(X=X, Y=Y):
            block.multiply(team(workers, A.nnz), S.arrays, X, Y, 1.0)

        one_by_one, at_once = least_times([apart, together], 10 * rounds)
        cells.append(f"{count} vectors {one_by_one / at_once:.2f} times as fast")
    return ", ".join(cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*systems.APPLICATIONS, *systems.FIELDS])
    parser.add_argument("--size", choices=systems.SIZES, default="full")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--block", action="store_true")
    parser.add_argument("--scipy", action="store_true")
    arguments = parser.parse_args()
    measure = products if arguments.block else against_scipy if arguments.scipy else promises
    for name in arguments.names:
        system = systems.load(name, arguments.size)
        print(f"{name:<24}{measure(system, arguments.rounds)}", flush=True)


if __name__ == "__main__":
    main()
