"""How refinement with one method can end. These report what happened, and decide nothing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Met:
    """The stopping rule is satisfied."""


@dataclass(frozen=True)
class Stalled:
    """The method makes no more progress, or has found itself too slow."""

    left_range: bool = False  # its last correction was inf or NaN, or too small to hold


@dataclass(frozen=True)
class Unverified:
    """x looks finished, but the method cannot solve the systems that would show it."""

    is_swamped: bool = False  # it solved them, but their rounding errors were too large to trust


@dataclass(frozen=True)
class OutOfRange:
    """The solution does not fit the working precision, so no method helps."""


@dataclass(frozen=True)
class AtRoundingFloor:
    """Rounding x alone leaves a larger residual than `rtol`."""

    residual: float


@dataclass(frozen=True)
class ResidualsTooCoarse:
    """The rounding of the residuals hides the last digits of x."""


@dataclass(frozen=True)
class StepsSpent:
    """`max_steps` steps are taken."""


@dataclass(frozen=True)
class OutOfTime:
    """`max_time` has passed."""


@dataclass(frozen=True)
class NoMethod:
    """There was no method to try. The evidence says why."""


Outcome: TypeAlias = (
    Met
    | Stalled
    | Unverified
    | OutOfRange
    | AtRoundingFloor
    | ResidualsTooCoarse
    | StepsSpent
    | OutOfTime
    | NoMethod
)
