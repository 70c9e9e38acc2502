"""Solve sparse systems to the last digit, with low precision doing most of the work."""

from importlib import import_module
from typing import TYPE_CHECKING

from spaiprec import gallery
from spaiprec.driver.api import IterativeRefinement, ir_solve
from spaiprec.driver.check import check_solver
from spaiprec.driver.drop_in import SolveError, factorized, spsolve
from spaiprec.driver.factorization import Factorization, splu
from spaiprec.files import read_matrix, read_vector
from spaiprec.refinement.check import SolverCheck
from spaiprec.refinement.result import ConvergenceWarning, RefinementResult, Status

if TYPE_CHECKING:
    from spaiprec.driver.integrate import BDF, Radau
    from spaiprec.preconditioners.approximate.fsai import FSAIPreconditioner
    from spaiprec.preconditioners.approximate.spai import SPAIPreconditioner
    from spaiprec.preconditioners.incomplete.preconditioner import ILUPreconditioner
    from spaiprec.preconditioners.lu.preconditioner import LUPreconditioner
    from spaiprec.preconditioners.multilevel.preconditioner import MultilevelPreconditioner
    from spaiprec.preconditioners.saddle_point.preconditioner import SaddlePointPreconditioner
    from spaiprec.solvers.gmres import MixedPrecisionGMRES, gmres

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

# These import Numba, so they wait until they are asked for.
_COMPILED = {
    "BDF": "spaiprec.driver.integrate",
    "Radau": "spaiprec.driver.integrate",
    "FSAIPreconditioner": "spaiprec.preconditioners.approximate.fsai",
    "SPAIPreconditioner": "spaiprec.preconditioners.approximate.spai",
    "ILUPreconditioner": "spaiprec.preconditioners.incomplete.preconditioner",
    "LUPreconditioner": "spaiprec.preconditioners.lu.preconditioner",
    "MultilevelPreconditioner": "spaiprec.preconditioners.multilevel.preconditioner",
    "SaddlePointPreconditioner": "spaiprec.preconditioners.saddle_point.preconditioner",
    "MixedPrecisionGMRES": "spaiprec.solvers.gmres",
    "gmres": "spaiprec.solvers.gmres",
}


def __getattr__(name: str) -> object:
    if name not in _COMPILED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_COMPILED[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_COMPILED})
