"""Solve sparse systems to the last digit, with low precision doing most of the work."""

from spaiprec import gallery
from spaiprec.preconditioners.lu import LUPreconditioner
from spaiprec.preconditioners.spai import SPAIPreconditioner
from spaiprec.solvers.gmres import MixedPrecisionGMRES, gmres

__all__ = ["LUPreconditioner", "MixedPrecisionGMRES", "SPAIPreconditioner", "gallery", "gmres"]
