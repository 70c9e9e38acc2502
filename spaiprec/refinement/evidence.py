"""All that a solve has found out. The strategy reads it to choose, and the verdict to judge."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from spaiprec.operators.singular import Deficiency
from spaiprec.precision import DOUBLE
from spaiprec.refinement.outcomes import NoMethod, Outcome
from spaiprec.refinement.singular.candidates import NullCandidate
from spaiprec.refinement.singular.inconsistency import Inconsistency

SINGULAR_FROM = 1 / (8 * DOUBLE.unit_roundoff)


@dataclass(frozen=True)
class ZeroPivot:
    """An LU in double met a zero pivot, for which its precision is not to blame."""


@dataclass(frozen=True)
class EmptyEquations:
    """A has empty rows, which `rtol` would allow wherever b is zero."""

    deficiency: Deficiency
    has_source: bool  # b is not zero in one of them


Singularity: TypeAlias = Deficiency | EmptyEquations | ZeroPivot


@dataclass(frozen=True)
class NoMemory:
    """A method was left out, or ended, for want of memory."""

    what: str  # such as "an LU"
    needed_bytes: float | None = None


@dataclass(frozen=True)
class NoRange:
    """A preconditioner could not be built within the range of its format or its indices."""

    explanation: str


Obstacle: TypeAlias = NoMemory | NoRange


class Accepted(NamedTuple):
    """A stopping rule has accepted x, for the system that was refined."""

    limit: float  # that the rule holds its measure to
    componentwise_error: float  # nan unless it was asked for


class Measures(NamedTuple):
    """The sizes of a residual r. D scales each row of |A| to a sum of one."""

    residual: float  # ‖r‖₂ / ‖b‖₂
    scaled_residual: float  # ‖Dr‖₂ / ‖Db‖₂, or zero if no row can hide another
    hidden_residual: float  # the same, without the entries that rounding x explains
    backward_error: float  # the larger of that of Ax = b and that of DAx = Db


class Check(NamedTuple):
    """The x that is about to be returned, measured against the caller's own A and b."""

    whole: Measures
    # Of what the promise is about: with `null_space`, b − Ax − Nλ, and else b − Ax again.
    promised: Measures
    absorbed: float = 0.0  # ‖Nλ‖₂ / ‖b‖₂


class Conditioning(NamedTuple):
    """cond(A, x)."""

    estimate: float  # nan if nobody needs it
    lower_bound: float = 1.0


@dataclass
class Evidence:
    # About the matrix.
    singularity: Singularity | None = None  # a proof
    candidate: NullCandidate | None = None  # unless it is exact, rounding may keep A nonsingular
    condition: float = 1.0  # a lower bound on κ∞ of the equilibrated matrix
    # About the methods.
    has_failed_method: bool = False
    obstacles: list[Obstacle] = field(default_factory=list)
    roundoff: float = DOUBLE.unit_roundoff  # of the last solver
    ending: Outcome = field(default_factory=NoMethod)
    # About the answer.
    needs_small_entries: bool = False  # x meets the normwise promise, and only they are left
    accepted: Accepted | None = None
    forward_error: float = math.inf
    check: Check | None = None
    conditioning: Conditioning | None = None
    inconsistency: Inconsistency | None = None

    @property
    def is_surely_singular(self) -> bool:
        return bool(self.singularity or (self.candidate and self.candidate.is_exact))

    @property
    def lacks_memory(self) -> bool:
        return any(isinstance(obstacle, NoMemory) for obstacle in self.obstacles)

    @property
    def is_singular(self) -> bool:
        """Surely, or as far as double precision can tell."""
        return bool(self.singularity or self.candidate) or self.condition >= SINGULAR_FROM

    def copy(self) -> Evidence:
        return replace(self, obstacles=list(self.obstacles))
