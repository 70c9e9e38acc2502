"""Telling progress from a stall."""

from __future__ import annotations

import math

_GAIN = 0.9  # a measure must fall to this share of its last milestone ...
_PATIENCE = 4  # ... within so many steps


class Trend:
    """Watches measures that should fall, such as the residual and the correction.

    Progress in any one counts: on an ill-conditioned system the error can fall for several steps
    while the residual does not, and with a Krylov solver the other way round.
    """

    def __init__(self) -> None:
        self.milestones: dict[int, float] = {}
        self.idle = 0

    def record(self, *measures: float) -> None:
        self.idle += 1
        for which, measure in enumerate(measures):
            if which not in self.milestones:
                self.milestones[which] = measure
            elif 0 < measure < _GAIN * self.milestones[which]:
                self.milestones[which], self.idle = measure, 0
        if not all(measure < math.inf for measure in measures):
            self.idle = _PATIENCE + 1

    @property
    def stalled(self) -> bool:
        return self.idle > _PATIENCE
