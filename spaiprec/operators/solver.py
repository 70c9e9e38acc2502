"""What refinement asks of a solver. Every form that users pass is turned into this."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from spaiprec._runtime import deadline
from spaiprec.operators.preconditioner import AnyPreconditioner
from spaiprec.precision import DOUBLE, Array, Format

_TRIAL = 0.6  # the share of a budget that is left when its rate is first judged
_WINDOW = 10  # the fewest iterations that show a rate


class Correction(NamedTuple):
    d: Array
    iterations: int = 1
    gave_up: bool = False  # the solver found itself too slow; d is what it had reached


class Solver(Protocol):
    @property
    def roundoff(self) -> float:
        """The unit roundoff of its arithmetic, as far as that is known."""

    def solve(self, r: Array, needed: float) -> Correction:
        """Approximate d in Ad = r, both in double, for an r of unit size.

        Reducing the residual by the factor `needed` would finish the job, so more is wasted.
        """


class Stopped(Exception):
    """Ends a solve on another thread, when the caller's has failed or was interrupted."""


class Budget:
    """The iterations that an iterative solver may spend on one right-hand side, in all its steps,
    and the `digits` that it has to gain with them."""

    def __init__(self, iterations: float, digits: float, stop: threading.Event | None) -> None:
        self.allowance = self.left = iterations
        self.least_rate, self.stop = digits / iterations, stop

    def aim(self, needed: float) -> None:
        """Note that reducing the next residual by this factor would finish the job."""

    def spend(self) -> None:
        """Count one iteration."""
        self.left -= 1
        if self.stop is not None and self.stop.is_set():
            raise Stopped
        if deadline.is_past():
            self.left = -math.inf
            deadline.check()

    def is_overdrawn(self, iterations: int) -> bool:
        return iterations > 1.5 * self.allowance

    def too_slow(self, iterations: int, before: float, after: float) -> bool:
        # Krylov methods often speed up, so give them the benefit of a factor of three.
        return 3 * math.log10(before / after) < self.least_rate * iterations

    def interrupts(self, best: list[float], norm: float, target: float) -> bool:
        """As `gives_up`, within a cycle of GMRES, which may gain nothing until its last step."""
        return self.left == -math.inf

    def gives_up(self, best: list[float], norm: float, target: float) -> bool:
        """Whether to stop short of `target`. `best` holds the least norm up to each iteration of
        this solve, and gains the entry for `norm`.

        The rate over the later half of them tells how many more are needed. A solve that is
        nearly done may overdraw by half, since the next method has a set-up to pay for.
        """
        best.append(min(best[-1], norm))
        if self.left == -math.inf:
            return True
        if best[-1] <= target or self.left > _TRIAL * self.allowance:
            return self.left < -self.allowance / 2
        half = len(best) // 2
        rate = math.log(best[-1 - half] / best[-1]) / half
        # As in `too_slow`, the iterations that are left count threefold.
        room = (3 * self.left if self.left > 0 else self.left) + self.allowance / 2
        return room < 0 or (half >= _WINDOW and math.log(best[-1] / target) > rate * room)


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to solve, set up for one matrix. It holds no workspace, so threads may share it."""

    name: str
    # (working precision, workers, budget) to a solver with a workspace of its own
    new_solver: Callable[[Format, int, Budget], Solver]
    # Only for a factorisation: (residuals as rows, workers) to their corrections, in one pass.
    solve_block: Callable[[Array, int], Array] | None = None
    iterations: float = math.inf  # for the `Budget`
    # (digits, the signal to stop) to a budget of another kind, in place of that one
    new_budget: Callable[[float, threading.Event | None], Budget] | None = None
    M: AnyPreconditioner = None  # it gives the start
    is_complex: bool = False  # if not, a complex residual is solved for in two parts
    is_thread_safe: bool = True
    products: Callable[[Format], Format] = lambda working: DOUBLE  # u_p
    verifies_early: bool = False  # the solve for the error may take over the last steps
    reason: str = ""  # why the library chose it
    is_trial: bool = False  # the library may well have been wrong, so a failure proves nothing
    is_probe: bool = False  # it is tried on any A, so that leaving it says nothing about this one
    origin: object = None  # what its strategy knows it by

    def budget(self, digits: float, stop: threading.Event | None) -> Budget:
        if self.new_budget is not None:
            return self.new_budget(digits, stop)
        return Budget(self.iterations, digits, stop)
