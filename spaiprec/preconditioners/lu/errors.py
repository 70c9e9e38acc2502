"""The ways in which a factorisation fails."""

from __future__ import annotations

import math

from spaiprec._runtime.memory import available_memory
from spaiprec.operators.singular import SingularError
from spaiprec.precision import DOUBLE, Format, RangeError

# For smaller factors, to ask the system for its free memory would take a good part of their time.
_UNCHECKED_BYTES = 2**24


def zero_pivot(format: Format) -> SingularError:
    advice = "" if format.name == DOUBLE.name else " If only nearly so, use a finer precision."
    return SingularError(f"A is singular in {format} precision: a pivot is exactly zero.{advice}")


def overflow(format: Format) -> RangeError:
    return RangeError(
        f"The LU factors overflow in {format}, even after scaling. "
        "Use a format of wider range, or another ordering."
    )


def out_of_memory(n: int, format: Format, sizes: str = "") -> MemoryError:
    return MemoryError(
        f"The {format} precision LU factors of this matrix of order {n} do not fit in memory{sizes}"
        ". Solve without an LU, as ir_solve(A, b, fallback=False) does, or free some memory."
    )


def check_memory(needed: int, n: int, format: Format, max_memory: float | None) -> float:
    """The bytes that a factorisation may take. Raises MemoryError if it needs more."""
    if max_memory is None:
        max_memory = available_memory() if needed >= _UNCHECKED_BYTES else math.inf
    if needed > max_memory:
        sizes = f": they need {needed / 1e9:.3g} GB, and {max_memory / 1e9:.3g} GB are available"
        raise out_of_memory(n, format, sizes)
    return max_memory
