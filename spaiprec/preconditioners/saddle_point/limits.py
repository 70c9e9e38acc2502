"""The guard of a set-up whose sums and products may leave the range of their format."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from spaiprec.precision import Array, RangeError


@contextmanager
def within_range() -> Iterator[None]:
    """Turn an overflow, and the division by what has underflowed, into a `RangeError`."""
    try:
        with np.errstate(all="raise", under="ignore"):
            yield
    except FloatingPointError as error:
        raise RangeError(
            "The rows or columns of A differ so much in size that the saddle point preconditioner "
            "overflows. Rescale A, or use LUPreconditioner."
        ) from error


def check_finite(values: Array) -> None:
    """For the results of sparse products and kernels, which overflow in silence."""
    if not np.isfinite(values).all():
        raise FloatingPointError("overflow encountered in a sparse product")
