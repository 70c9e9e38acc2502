"""Where our time goes. The library never reads the clock, so its functions are wrapped from here.

A phase gets the time inside its functions, less that of the phases which they call. The report
lists any function below that is no longer found, and counts its time with its caller's.
"""

import pkgutil
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import wraps
from unittest.mock import patch

_MULTILEVEL = "spaiprec.preconditioners.multilevel"
_KERNELS = "spaiprec._kernels.multilevel"

PHASES = {
    "checks": ["spaiprec.inputs:as_matrix"],
    "choice": ["spaiprec.driver.set_up:SetUp.__init__"],
    "SPAI or FSAI": [
        "spaiprec:SPAIPreconditioner.__init__",
        "spaiprec:FSAIPreconditioner.__init__",
        "spaiprec.preconditioners.approximate.spai:spai_from_pattern",
    ],
    "LU": [
        "spaiprec:LUPreconditioner.__init__",
        "spaiprec.preconditioners.lu.preconditioner:lu_from_analysis",
        "spaiprec.strategy.context:Context.analyse",
    ],
    "saddle point": ["spaiprec:SaddlePointPreconditioner._build"],
    "other multilevel set-up": ["spaiprec:MultilevelPreconditioner._set_up"],
    "strength": [f"{_KERNELS}.strength:signed_strength", f"{_KERNELS}.strength:norm_strength"],
    "coarsening": [f"{_KERNELS}.splitting:split", f"{_KERNELS}.aggregation:aggregate"],
    "interpolation": [
        f"{_MULTILEVEL}.coarsening:Classical.interpolation",
        f"{_MULTILEVEL}.coarsening:Aggregation.interpolation",
    ],
    "finding modes": [f"{_MULTILEVEL}.modes:missing_rotations"],
    "Galerkin": [f"{_MULTILEVEL}.galerkin:coarse_grid", f"{_MULTILEVEL}.rows:adjoint"],
    "smoothers": [f"{_MULTILEVEL}.smoother:fit", f"{_MULTILEVEL}.smoother:best_weight"],
    "layout": ["spaiprec.solvers.system:ScaledSystem.__init__", f"{_MULTILEVEL}.layout:laid_out"],
    "cycles": [f"{_MULTILEVEL}.cycle:Cycle.apply"],
    "Krylov": ["spaiprec.refinement.inner:InnerSolver.solve"],
    "verification": [
        "spaiprec.refinement.verification:Verifier.estimate",
        "spaiprec.refinement.verification:Verifier.sharp_probe",
    ],
    "refinement": ["spaiprec.driver.columns:solve_columns"],
}


class Clock:
    """The seconds of each phase, on the thread that made it."""

    def __init__(self):
        self.seconds = Counter()
        self.not_found = []
        self._thread = threading.get_ident()
        self._open = []
        self._since = 0.0

    def _charge(self):
        now = time.perf_counter()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now

    def wrap(self, phase, function):
        @wraps(function)
        def timed(*arguments, **keywords):
            if threading.get_ident() != self._thread:
                return function(*arguments, **keywords)
            self._charge()
            self._open.append(phase)
            try:
                return function(*arguments, **keywords)
            finally:
                self._charge()
                self._open.pop()

        return timed


def _places(name, function):
    """The owners and the attributes through which the package reaches a function."""
    if "." in name.partition(":")[2]:
        owner, _, method = name.rpartition(".")
        return [(pkgutil.resolve_name(owner), method)]
    modules = [module for key, module in sys.modules.items() if key.startswith("spaiprec")]
    return [
        (module, attribute)
        for module in modules
        for attribute, value in vars(module).items()
        if value is function
    ]


@contextmanager
def recording(phases):
    """A `Clock` that runs while these phases' functions do."""
    clock, found = Clock(), []
    # All are imported before any is wrapped, or a module could keep a wrapper for good.
    for phase, names in phases.items():
        for name in names:
            try:
                found.append((phase, name, pkgutil.resolve_name(name)))
            except (ImportError, AttributeError):
                clock.not_found.append(name)
    with ExitStack() as stack:
        for phase, name, function in found:
            for owner, attribute in _places(name, function):
                stack.enter_context(patch.object(owner, attribute, clock.wrap(phase, function)))
        yield clock
