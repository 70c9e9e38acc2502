"""Telling SciPy's call `update(x, f)` from our own `update(A_new)`."""

from __future__ import annotations

import numpy as np


def is_newton_step(first: object, second: object, n: int) -> bool:
    """Whether `update` got an iterate and its residual. Any other pair is an error."""
    if second is None:
        return False
    if all(isinstance(vector, np.ndarray) and vector.shape == (n,) for vector in (first, second)):
        return True
    raise TypeError(
        "update takes one matrix, as in M.update(A_new), and its options by keyword. A second "
        f"argument is only for SciPy's Newton solvers, which pass two vectors of length {n}."
    )
