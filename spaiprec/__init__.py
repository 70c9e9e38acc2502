"""Solve sparse systems to the last digit, with low precision doing most of the work."""

import gc
from typing import TYPE_CHECKING

# Importing makes many objects and no garbage. Looking for some would take half as long again.
_was_collecting = gc.isenabled()
gc.disable()
try:
    from spaiprec import files, gallery
    from spaiprec.driver.api import IterativeRefinement, ir_solve
    from spaiprec.driver.check import check_solver
    from spaiprec.driver.drop_in import SolveError, factorized, spsolve
    from spaiprec.driver.factorization import Factorization, splu
    from spaiprec.driver.integrate import BDF, Radau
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


def __getattr__(name: str) -> object:
    """The readers are imported when they are first asked for."""
    if name not in ("read_matrix", "read_vector"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(files, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
