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
def _rounded(value: Any, target: Target) -> Any:
    """An entry never becomes zero, so that the pattern does not depend on the storage."""
    rounded = plain(like(target.model, value))
    return rounded if rounded != 0 or value == 0 else value / abs(value) * target.smallest


@part
def _round_if_harmless(
    N: Narrowing, target: Target, pattern: Any, values: Any, stride: int, count: int
) -> bool:
    harm = 0.0
    for j in range(count):
        value = plain(get(values, j * stride))
        harm += abs(_rounded(value, target) - value) * N.row_norms[pattern[j]]
    if not harm <= N.tolerance:  # an overflow ends here too
        return False
    for j in range(count):
        put(values, j * stride, _rounded(plain(get(values, j * stride)), target))
    return True


@part
def narrow_row(N: Narrowing | None, pattern: Any, values: Any, stride: int, count: int) -> None:
    """Round the entries values[j·stride] in place, if one of the two formats does no harm."""
    if N is None:
        return
    if not _round_if_harmless(N, N.first_choice, pattern, values, stride, count):
        _round_if_harmless(N, N.second_choice, pattern, values, stride, count)
