"""A budget that measures the rate of a solver, and asks now and then whether to keep it."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

from spaiprec.operators.solver import Budget

_LOOKS_APART = 1.15  # each look comes after so many times the iterations of the last
# The shares of the iterations that show the rate. The first ones flatter it, and are left out. The
# shorter span counts if it is the better one, since Krylov methods tend to speed up.
_RECENT = (2 / 3, 1 / 3)
_WELL, _LEVELLED = 4, 0.25  # digits, and a share of the mean rate
_EXACT = 1e-300  # stands for a residual of zero


class Progress(NamedTuple):
    iterations: int
    rate: float  # digits an iteration
    digits_left: float
    digits_gained: float = 0.0

    @property
    def mean_rate(self) -> float:
        return self.digits_gained / self.iterations

    @property
    def has_levelled_off(self) -> bool:
        """Whether it did well, and then met what looks like the limit of its precision."""
        return self.digits_gained >= _WELL and self.rate < _LEVELLED * self.mean_rate


class Trial(Budget):
    """It ends when `should_leave` says so, which is first asked after `first_look` iterations."""

    def __init__(
        self,
        should_leave: Callable[[Progress], bool],
        first_look: int,
        digits: float,
        stop: threading.Event | None,
    ) -> None:
        super().__init__(math.inf, digits, stop)
        self.should_leave, self.next_look = should_leave, float(first_look)
        self.goal = digits
        self.gained = [0.0]  # the digits after each iteration, over all the solves
        self.before = 0.0  # this solve

    def aim(self, needed: float) -> None:
        if needed:
            self.goal = self.gained[-1] - math.log10(needed)

    def gives_up(self, best: list[float], norm: float, target: float) -> bool:
        gained = self.gained
        if len(best) == 1:
            self.before = gained[-1]
        best.append(max(min(best[-1], norm), _EXACT * best[0]))
        if best[-1] > 0:
            gained.append(self.before + math.log10(best[0] / best[-1]))
        iterations = len(gained) - 1
        if self.left < 0 or iterations < self.next_look or best[-1] <= target:
            return self.left < 0
        self.next_look = _LOOKS_APART * iterations
        spans = [math.ceil(share * iterations) for share in _RECENT]
        progress = Progress(
            iterations=iterations,
            rate=max((gained[-1] - gained[-1 - span]) / span for span in spans),
            digits_gained=gained[-1],
            digits_left=max(self.goal - gained[-1], math.log10(best[-1] / max(target, _EXACT))),
        )
        return self.should_leave(progress)

    interrupts = gives_up
