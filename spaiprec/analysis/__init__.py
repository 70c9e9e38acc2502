"""What the theory of Carson and Khan says about a matrix: condition numbers and bounds."""

from spaiprec.analysis import bounds
from spaiprec.analysis.conditioning import ConditionNumber, cond, cond2_transpose, kappa_inf
from spaiprec.analysis.report import Analysis, analyze

__all__ = [
    "Analysis",
    "ConditionNumber",
    "analyze",
    "bounds",
    "cond",
    "cond2_transpose",
    "kappa_inf",
]
