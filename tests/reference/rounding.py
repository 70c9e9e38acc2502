"""Rounding by its definition, for where NumPy has none or rounds twice."""

import math
from fractions import Fraction

import ml_dtypes
import numpy as np


def nearest(x, dtype):
    """Doubles rounded once to `dtype`, ties to even. ml_dtypes goes through single."""
    limits = ml_dtypes.finfo(dtype)
    with np.errstate(all="ignore"):
        spacing = np.maximum(np.frexp(x)[1] - 1, limits.minexp) - limits.nmant
        return np.ldexp(np.rint(np.ldexp(x, -spacing)), spacing).astype(dtype)


def rounded(x, dtype):
    x = np.asarray(x)
    return x.astype(dtype) if np.dtype(dtype).kind == "c" else nearest(x.astype(float), dtype)


def fractions(pairs):
    """The exact values of double-double numbers."""
    return [Fraction(high) + Fraction(low) for high, low in pairs.tolist()]


def is_normalised(pairs):
    return all(abs(low) <= math.ulp(high) / 2 for high, low in pairs.tolist())
