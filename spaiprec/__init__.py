"""Solve sparse systems to the last digit, with low precision doing most of the work."""

import gc
from importlib import import_module
from typing import TYPE_CHECKING

# Importing makes many objects and no garbage. Looking for some would take half as long again.
_was_collecting = gc.isenabled()
gc.disable()
try:
    from spaiprec import gallery
    from spaiprec.driver.api import IterativeRefinement, ir_solve
    from spaiprec.driver.check import check_solver
    from spaiprec.driver.drop_in import SolveError, factorized, spsolve
    from spaiprec.driver.factorization import Factorization, splu
    from spaiprec.preconditioners.approximate.fsai import FSAIPreconditioner
    from spaiprec.preconditioners.approximate.spai import SPAIPreconditioner
    from spaiprec.preconditioners.incomplete.preconditioner import ILUPreconditioner
    from spaiprec.preconditioners.lu.preconditioner import LUPreconditioner
    from spaiprec.preconditioners.multilevel.preconditioner import MultilevelPreconditioner
    from spaiprec.preconditioners.saddle_point.preconditioner import SaddlePointPreconditioner
    from spaiprec.refinement.check import SolverCheck
    from spaiprec.refinement.result import ConvergenceWarning, RefinementResult, Status
    from spaiprec.solvers.gmres import MixedPrecisionGMRES, gmres
finally:
    if _was_collecting:
        gc.enable()

if TYPE_CHECKING:
    from spaiprec.driver.integrate import BDF, Radau
    from spaiprec.files import read_matrix, read_vector

__version__ = "0.1.0"

__all__ = [
    "BDF",
    "ConvergenceWarning",
    "FSAIPreconditioner",
    "Factorization",
    "ILUPreconditioner",
    "IterativeRefinement",
    "LUPreconditioner",
    "MixedPrecisionGMRES",
    "MultilevelPreconditioner",
    "Radau",
    "RefinementResult",
    "SPAIPreconditioner",
    "SaddlePointPreconditioner",
    "SolveError",
    "SolverCheck",
    "Status",
    "check_solver",
    "factorized",
    "gallery",
    "gmres",
    "ir_solve",
    "read_matrix",
    "read_vector",
    "splu",
    "spsolve",
]

# These are slow to import and no solve needs them, so they wait until they are asked for.
_DEFERRED = {
    "BDF": "spaiprec.driver.integrate",
    "Radau": "spaiprec.driver.integrate",
    "read_matrix": "spaiprec.files",
    "read_vector": "spaiprec.files",
}


def __getattr__(name: str) -> object:
    if name not in _DEFERRED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_DEFERRED[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
