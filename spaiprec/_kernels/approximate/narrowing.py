"""Adaptive storage: rounding a finished row to the narrowest format that does not harm it.

Rounding row p by δ changes its row of I − PA by δ·A, and ‖δ·A‖₂ ≤ Σ|δ_j|·‖a_j‖₂. That sum is the
*harm*. It takes one pass over the row, where δ·A itself would take one over all that it reaches.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._runtime.compiler import part
from spaiprec._runtime.numbers import get, like, plain, put


class Target(NamedTuple):
    model: Any  # an empty array in the format
    smallest: float  # its least positive number


class Narrowing(NamedTuple):
    tolerance: float  # of a row's harm
    row_norms: Any  # of the scaled matrix
    first_choice: Target
    second_choice: Target


@part
def _round_if_harmless(
    N: Narrowing, target: Target, pattern: Any, values: Any, stride: int, count: int
) -> bool:
    harm = 0.0
    for j in range(count):
        value = get(values, j * stride)
        rounded = plain(like(target.model, value))
        change = abs(rounded - plain(value)) if rounded != 0 else target.smallest
        harm += change * N.row_norms[pattern[j]]
    if not harm <= N.tolerance:  # an overflow ends here too
        return False
    for j in range(count):
        value = get(values, j * stride)
        rounded = like(target.model, value)
        put(values, j * stride, rounded)
        # No entry becomes zero, so that the pattern does not depend on the storage.
        if plain(rounded) == 0 and plain(value) != 0:
            put(values, j * stride, plain(value) / abs(plain(value)) * target.smallest)
    return True


@part
def narrow_row(N: Narrowing | None, pattern: Any, values: Any, stride: int, count: int) -> None:
    """Round the entries values[j·stride] in place, if one of the two formats does no harm."""
    if N is None:
        return
    if not _round_if_harmless(N, N.first_choice, pattern, values, stride, count):
        _round_if_harmless(N, N.second_choice, pattern, values, stride, count)
