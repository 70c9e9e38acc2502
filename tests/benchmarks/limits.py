"""How closely `max_time` and `max_memory` are kept, and whether a very large LU is started unasked.

    python -m tests.benchmarks.limits [time] [memory] [large]

The memory is the rise of the resident set, so this runs on Linux only. `large` needs 10 GB.
"""

import sys
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp

from spaiprec import gallery, ir_solve
from tests.benchmarks.applications import systems
from tests.benchmarks.measure import measure

RTOL = 1e-8
# Between them, they end with each of the methods.
NAMES = "poisson2d", "elasticity3d", "stokes3d", "dg_transport", "rubber_mount", "waterflood"


def wave(m):
    """Undamped, with eight points to a wavelength: nothing but an LU solves it."""
    A = sp.csr_array(gallery.poisson(m) - 0.6 * sp.eye_array(m**3))
    return systems.System(A=A, b=np.eye(1, m**3, m**3 // 3)[0], modes=None)


def solver(system):
    return partial(ir_solve, system.A, system.b, rtol=RTOL, near_null_space=system.modes)


def time():
    for name in (*NAMES, "wave"):
        solve = solver(wave(70) if name == "wave" else systems.load(name))
        limits = measure(solve)[1] * np.array([0.1, 0.3, 0.5, 0.8])
        late = [measure(partial(solve, max_time=limit))[1] - limit for limit in limits]
        print(f"{name:14} limits up to {limits[-1]:.1f} s are passed by {max(late):.2f} s at most")


def memory():
    for name in NAMES:
        solve, cells = solver(systems.load(name)), []
        for limit in measure(solve)[2] * np.array([1.5, 1.0, 0.7, 0.4]):
            result, _, peak = measure(partial(solve, max_memory=limit, max_time=4))
            cells.append(f"{peak / limit:.2f} of {limit / 1e6:.0f} MB, {result.status.name}")
        print(f"{name:14}", "; ".join(cells), flush=True)


def large():
    system = wave(100)
    result, seconds, peak = measure(solver(system))
    print(f"{seconds:.0f} s, {peak / 1e9:.1f} GB, residual {system.residual(result.x):.0e}")
    print(result.choice)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("time", "memory", "large"):
        {"time": time, "memory": memory, "large": large}[part]()
