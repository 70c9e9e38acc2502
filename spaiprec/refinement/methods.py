"""What refinement asks of a strategy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from spaiprec.inputs import Operator
from spaiprec.operators.kind import Kind
from spaiprec.operators.solver import Method
from spaiprec.refinement.evidence import Evidence


@dataclass
class Usage:
    """What one method has done on one matrix, counted over all calls."""

    solves: int = 0  # right-hand sides
    iterations: int = 0  # those that verify included


class Methods(Protocol):
    """The methods to try on one matrix, in order. Reasons to skip one go into `evidence`."""

    def first(self, evidence: Evidence) -> Method | None:
        """The method that last worked, or else the first that can be set up."""

    def after(self, method: Method, evidence: Evidence) -> Method | None:
        """The next method, since this one has failed."""

    def is_last(self, method: Method) -> bool: ...


class Strategy(Methods, Protocol):
    """Methods that can follow their matrix."""

    def reconsider(self, method: Method, usage: Usage, columns: int) -> Method:
        """The method for so many more right-hand sides: this one, or one whose larger set-up
        would have paid by now."""

    def updated(self, A: Operator, kind: Kind, method: Method, usage: Usage) -> Strategy:
        """The strategy for new values of the matrix, starting where `method` stands in this one."""

    def transposed(self, A: Operator, kind: Kind, method: Method) -> Strategy:
        """The strategy for the transpose, which `A` is. It shares the set-up."""
