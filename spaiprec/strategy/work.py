"""Work, which is counted and never timed, so that every machine takes the same path.

Its unit is a nanosecond on the machine that `prices.py` was generated on. Only ratios matter.
"""

from __future__ import annotations

from typing import NamedTuple

SECOND = 1e9


class Price(NamedTuple):
    """The work of one kind of operation: for Python's calls, and for each thing that it handles."""

    call: float
    row: float
    entry: float
    operation: float = 0.0

    def of(self, rows: float, entries: float, operations: float = 0.0, words: float = 1) -> float:
        """`words` is the size of a number, as a multiple of that of a real one in single."""
        data = self.row * rows + self.entry * entries
        return self.call + words * data + self.operation * operations
