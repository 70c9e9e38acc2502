"""What the theory of Carson and Khan says about a matrix: condition numbers and bounds."""

from spaiprec.analysis.conditioning import ConditionNumber, cond, cond2_transpose, kappa_inf

__all__ = ["ConditionNumber", "cond", "cond2_transpose", "kappa_inf"]
