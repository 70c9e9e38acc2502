"""What the caller asked for, and so what a success has to deliver."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from spaiprec.precision import Format

PROMISED_ERROR = 100  # units of u
COMPONENTWISE_ERROR = 8  # units of u
_SCALED_SLACK = 10  # times rtol: row scaling alone moves a sound residual by less than this


class Promise(Enum):
    FORWARD_ERROR = auto()
    RESIDUAL = auto()
    BACKWARD_ERROR = auto()


class Componentwise(Enum):
    """Whether the componentwise backward error has to be small too."""

    NO = auto()
    WANTED = auto()  # by default; without it, x is still returned under the normwise promise
    REQUIRED = auto()


@dataclass(frozen=True, kw_only=True)
class Request:
    working: Format  # u
    residuals: Format  # u_r
    matrix_format: Format  # in which A was given
    b_format: Format
    rtol: float | None
    componentwise: Componentwise
    max_steps: int
    max_time: float | None
    max_memory: float | None
    # Advice must not name what the caller has tried already.
    has_entries: bool
    has_solver: bool
    has_M: bool
    has_null_space: bool
    fallback: bool

    @cached_property
    def promise(self) -> Promise:
        if self.rtol is not None:
            return Promise.RESIDUAL
        is_finer = self.residuals.digits > self.working.digits
        return Promise.FORWARD_ERROR if is_finer else Promise.BACKWARD_ERROR

    @cached_property
    def u(self) -> float:
        return self.working.unit_roundoff

    @property
    def data_roundoff(self) -> float:
        """That of the coarsest of A, b and x."""
        return max(self.matrix_format.unit_roundoff, self.b_format.unit_roundoff, self.u)

    @cached_property
    def scaled_rtol(self) -> float:
        """What `rtol` asks of the residual with scaled rows. Zero without `rtol`."""
        return self.rtol * min(_SCALED_SLACK, max(1.0, self.rtol**-0.5)) if self.rtol else 0.0

    @cached_property
    def large_residual(self) -> float:
        """A relative residual above this is a success only if A is shown to be nonsingular."""
        return max(math.sqrt(max(self.matrix_format.unit_roundoff, self.u)), self.scaled_rtol)

    def is_met_in_every_row(self, componentwise_error: float) -> bool:
        is_asked = self.componentwise is not Componentwise.NO
        return not is_asked or componentwise_error <= COMPONENTWISE_ERROR * self.u
