"""Telling progress from a stall."""

from __future__ import annotations

import math

_GAIN = 0.9  # a measure must fall to this share of its last milestone ...
_PATIENCE = 4  # ... within so many steps


class Trend:
    """Watches measures that should fall. Progress in any one of them counts."""

    def __init__(self) -> None:
        self.milestones: dict[int, float] = {}
        self.idle = 0

    def record(self, *measures: float) -> None:
        self.idle += 1
        for which, measure in enumerate(measures):
            if 0 < measure < _GAIN * self.milestones.get(which, math.inf):
                self.milestones[which], self.idle = measure, 0

    @property
    def stalled(self) -> bool:
        return self.idle >= _PATIENCE
