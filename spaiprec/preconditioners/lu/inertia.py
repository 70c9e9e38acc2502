"""The numbers of positive, negative and zero eigenvalues of a Hermitian matrix.

By Sylvester's law they are those of D in L·D·Lᴴ, and no scaling changes them. But a zero eigenvalue
need not leave a small pivot, nor a small pivot mean a zero eigenvalue. So pivots are only trusted
if the matrix is far from singular.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import as_matrix
from spaiprec.precision import DOUBLE, Array, data_format
from spaiprec.preconditioners.lu.analysis import Analysis
from spaiprec.preconditioners.lu.blocks import Blocks, match_rows
from spaiprec.preconditioners.lu.explicit import Pivots
from spaiprec.preconditioners.lu.front_factors import FrontFactors
from spaiprec.preconditioners.lu.multifrontal import factor
from spaiprec.preconditioners.lu.scaling import Scales, symmetric_matched_scales

# An eigenvalue of the scaled matrix is zero if it is within so many roundings of its norm.
_ZERO_ROUNDINGS = 8
# No sign is in doubt if all eigenvalues exceed so many roundings of the factors' largest term.
_CLEAR_ROUNDINGS = 256
_INVERSE_ITERATIONS = 2  # enough to find an eigenvalue that is at the level of rounding


class Inertia(NamedTuple):
    positive: int
    negative: int
    zero: int


def signs_of_pivots(factors: FrontFactors) -> Inertia:
    values = Pivots(factors).eigenvalues()
    positive, negative = int((values > 0).sum()), int((values < 0).sum())
    return Inertia(positive, negative, zero=len(values) - positive - negative)


def is_far_from_singular(factors: FrontFactors, workers: int) -> bool:
    """Whether the errors in these factors are too small to have changed the inertia."""
    scale = factors.scales[0]
    noise = _CLEAR_ROUNDINGS * factors.format.unit_roundoff * max(factors.growth, 1)
    x = np.random.default_rng(0).standard_normal(len(scale))
    with np.errstate(all="ignore"):
        for _ in range(_INVERSE_ITERATIONS):
            x = factors.solve(x / np.linalg.norm(x) / scale, False, workers) / scale
        return bool(noise * np.linalg.norm(x) < 1)


def inertia_by_shifts(analysis: Analysis, workers: int) -> Inertia:
    """That of a matrix which may be singular, from its analysis as one Hermitian block.

    Wild units can leave small eigenvalues under one scaling, but true zeros show under all.
    """
    first = _counted(analysis, analysis.scales.rows, workers)
    if first.zero == 0:
        return first
    second = _counted(analysis, symmetric_matched_scales(match_rows(analysis.A)).rows, workers)
    return second if second.zero < first.zero else first


def _counted(analysis: Analysis, scale: Array, workers: int) -> Inertia:
    """Count the eigenvalues of the scaled matrix above a small shift, and below its negative."""
    n, S = len(scale), sp.diags_array(scale)
    B = S @ analysis.A.tocsr() @ S
    shift = _ZERO_ROUNDINGS * data_format(analysis.A.dtype).unit_roundoff * abs(B).sum(axis=1).max()

    def signs_after(change: float) -> Inertia:
        C, ones = as_matrix(B + change * sp.eye_array(n)), np.ones(n)
        shifted = analysis._replace(A=C, blocks=Blocks(inner=C), scales=Scales(ones, ones))
        return signs_of_pivots(factor(shifted, DOUBLE, workers=workers, careful=True))

    positive, negative = signs_after(-shift).positive, signs_after(shift).negative
    return Inertia(positive, negative, zero=n - positive - negative)
