"""The record of each method that has had a turn, and what may be offered after them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from spaiprec.strategy.candidates import SET_UP_ANEW, Candidate
from spaiprec.strategy.inner_solvers import Inner
from spaiprec.strategy.trial import Progress


@dataclass(eq=False, kw_only=True)
class Turn:
    candidate: Candidate
    earlier: tuple[Turn, ...]  # those before it, in order
    rivals: list[Candidate] = field(default_factory=list)  # that could follow it
    inner: Inner | None = None  # None until it is set up, and once it is freed
    iteration: float = 0.0  # the work of one
    left_at: Progress | None = None  # if it was left because another looked cheaper
    usual_iterations: float | None = None  # once it has solved a right-hand side

    @property
    def so_far(self) -> tuple[Turn, ...]:
        return (*self.earlier, self)

    @property
    def measured_digit(self) -> float:
        """The work for which it was seen to gain one."""
        progress = self.left_at
        return self.iteration / progress.rate if progress and progress.rate > 0 else math.inf

    def account(self) -> str:
        """Why it was left."""
        name, progress = self.candidate.name, self.left_at
        if progress is None:
            return f"{name} failed"
        if progress.rate <= 0:
            return f"{name} gained nothing in {progress.iterations} iterations"
        return f"{name} took {1 / progress.rate:.3g} iterations a digit"


def turns_of(candidate: Candidate, turns: tuple[Turn, ...]) -> list[Turn]:
    return [turn for turn in turns if turn.candidate is candidate]


def failures(turns: tuple[Turn, ...]) -> int:
    """The preconditioners that were set up in vain. Jacobi has no set-up, and often fails."""
    failed = (
        turn.candidate for turn in turns if turn.iteration and turn.measured_digit == math.inf
    )
    return sum(candidate in SET_UP_ANEW for candidate in failed)


def still_open(candidates: tuple[Candidate, ...], turns: tuple[Turn, ...]) -> Iterator[Candidate]:
    """Each gets one turn, and a second if it was making progress when it was left."""
    for candidate in candidates:
        own = turns_of(candidate, turns)
        if own and (len(own) > 1 or own[0].measured_digit == math.inf):
            continue
        if candidate.after is None or turns_of(candidate.after, turns):
            yield candidate
