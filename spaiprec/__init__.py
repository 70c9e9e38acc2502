"""Solve sparse systems to the last digit, with low precision doing most of the work."""

from spaiprec import gallery
from spaiprec.driver.api import IterativeRefinement, ir_solve
from spaiprec.driver.check import check_solver
from spaiprec.files import read_matrix, read_vector
from spaiprec.preconditioners.approximate.fsai import FSAIPreconditioner
from spaiprec.preconditioners.approximate.spai import SPAIPreconditioner
from spaiprec.preconditioners.lu.preconditioner import LUPreconditioner
from spaiprec.preconditioners.multilevel.preconditioner import MultilevelPreconditioner
from spaiprec.refinement.check import SolverCheck
from spaiprec.refinement.result import ConvergenceWarning, RefinementResult, Status
from spaiprec.solvers.gmres import MixedPrecisionGMRES, gmres

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "FSAIPreconditioner",
    "IterativeRefinement",
    "LUPreconditioner",
    "MixedPrecisionGMRES",
    "MultilevelPreconditioner",
    "RefinementResult",
    "SPAIPreconditioner",
    "SolverCheck",
    "Status",
    "check_solver",
    "gallery",
    "gmres",
    "ir_solve",
    "read_matrix",
    "read_vector",
]
