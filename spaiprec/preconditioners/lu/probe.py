"""Trial solves, which show whether factors that may be inaccurate really are."""

from __future__ import annotations

import numpy as np

from spaiprec.preconditioners.lu.analysis import Analysis
from spaiprec.preconditioners.lu.front_factors import FrontFactors


def backward_error(factors: FrontFactors, analysis: Analysis, workers: int) -> float:
    """That of a solve with A or with Aᵀ, whichever is larger, under the scales of `analysis`.

    Growth in a row of U spoils one of the two, and growth in a column of L the other.
    """
    A, (rows, columns) = analysis.A.tocsr(), analysis.scales_of_A()
    magnitudes = abs(A)
    trials = [(False, A, magnitudes, rows, columns)]
    if not analysis.is_symmetric or analysis.blocks.inner is not analysis.A:
        trials.append((True, A.T, magnitudes.T, columns, rows))
    scaled_b = np.random.default_rng(0).standard_normal(A.shape[0]).astype(A.dtype)
    errors = []
    with np.errstate(all="ignore"):
        for transpose, operator, sizes, left, right in trials:
            b = scaled_b / left
            x = factors.solve(b, transpose, workers)
            residual = np.abs(left * (b - operator @ x)).max()
            norm = (left * (sizes @ right)).max()
            errors.append(residual / norm / np.abs(x / right).max())
    return float(np.max(errors))  # NaN if a solve overflowed


def error_after_a_step(factors: FrontFactors, analysis: Analysis, workers: int) -> float:
    """The componentwise backward error of a solve that has had one step of refinement.

    If the entries of A differ widely in size, a wrong x can have a small normwise backward error.
    One step brings the componentwise one down to rounding, unless the factors have lost what the
    small entries say (Skeel, Math. Comp. 35, 1980).
    """
    A, (rows, _) = analysis.A.tocsr(), analysis.scales_of_A()
    with np.errstate(all="ignore"):
        b = np.random.default_rng(0).standard_normal(A.shape[0]).astype(A.dtype) / rows
        x = factors.solve(b, False, workers)
        x = x + factors.solve(b - A @ x, False, workers)
        return float(np.max(np.abs(b - A @ x) / (abs(A) @ np.abs(x) + np.abs(b))))
