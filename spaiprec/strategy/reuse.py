"""What the choice for one matrix leaves to the next, after `update`.

The method that worked is offered at its measured rate in up to three ways: with its preconditioner
as it is, refitted, or built anew. Reuse is charged with the work that it has wasted since the last
new set-up, so that it ends when that set-up would have paid.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.precision import DOUBLE, Array
from spaiprec.refinement.methods import Usage
from spaiprec.strategy import builders, forecasts, prices
from spaiprec.strategy.builders import Built
from spaiprec.strategy.candidates import FIRST_TRY, JACOBI, Candidate
from spaiprec.strategy.context import Context
from spaiprec.strategy.forecasts import Forecast
from spaiprec.strategy.inner_solvers import Gmres
from spaiprec.strategy.turns import Turn

_ALIKE = 0.02  # the mean change of the diagonal's share of its row, below which old trials stand
_CLOSE = 0.2  # the change of any row, below which an old preconditioner is tried as it is
_ON_OLD_FACTORS = 3  # the substitutions that a digit takes with them, over those with new ones
_COARSENED = (builders.multilevel, builders.saddle_point)


class Sizes(NamedTuple):
    """Of the rows of a matrix, to tell how far a later one has moved without keeping it."""

    diagonal: Array
    sums: Array

    @classmethod
    def of(cls, A: Matrix) -> Sizes:
        return cls(A.diagonal, A.row_sums)

    def are_alike(self, other: Sizes) -> bool:
        with np.errstate(all="ignore"):
            change = np.abs(self.diagonal / self.sums - other.diagonal / other.sums)
        return bool(change.mean() < _ALIKE)

    def distance(self, other: Sizes) -> float:
        """The largest relative change of a row."""
        change = np.maximum(np.abs(self.diagonal - other.diagonal), np.abs(self.sums - other.sums))
        return float((change / self.sums).max())


@dataclass(kw_only=True)
class EarlierChoice:
    winner: Candidate
    built: Built | None  # None once it has been used or passed over, which frees it
    turns: tuple[Turn, ...]  # of the methods that lost to it
    decided_on: Sizes  # the matrix on which they did
    fitted_to: Sizes  # the matrix that `built` belongs to
    new_digit: float  # the work of one, when the set-up was new
    last_digit: float  # and on the last matrix
    wasted: float  # the work by which reuse has exceeded the first of these
    is_alike: bool
    distance: float = math.inf  # of the new matrix from `fitted_to`
    reach: float = _CLOSE  # the distance up to which the preconditioner is tried as it is
    kept: Candidate | None = None
    refitted: Candidate | None = None

    def candidates(self, usual: tuple[Candidate, ...]) -> tuple[Candidate, ...]:
        winner = self.winner
        if self.distance <= self.reach:
            self.kept = Candidate(
                name=f"{winner.name} of an earlier matrix",
                forecast=self._keeping,
                build=partial(self._reused, refit=False),
                solver=Gmres(DOUBLE, restart=20) if winner.factors else winner.solver,
            )
        if winner.build in _COARSENED:
            self.refitted = Candidate(
                name=f"{winner.name} on its earlier coarsening",
                forecast=self._refitting,
                build=partial(self._reused, refit=True),
                solver=winner.solver,
            )
        return (*filter(None, (self.kept, self.refitted)), *usual)

    def informed(self, candidate: Candidate, forecast: Forecast) -> Forecast:
        """The forecast, with what was measured in place of what was expected."""
        if candidate is not self.winner or not self.is_alike:
            return forecast
        return forecast._replace(a_digit=self.new_digit, chance=1.0)

    def _keeping(self, context: Context) -> Forecast:
        a_digit = self.last_digit
        if self.winner.factors and a_digit == self.new_digit:
            a_digit *= _ON_OLD_FACTORS
        return Forecast(forecasts.on_A(prices.LAYOUT, context), a_digit, shared=self.wasted)

    def _refitting(self, context: Context) -> Forecast:
        set_up = forecasts.on_A(prices.MULTILEVEL_UPDATE, context)
        return Forecast(set_up, self.new_digit, shared=self.wasted)

    def _reused(self, context: Context, refit: bool) -> Built | None:
        if self.built is None:
            return None
        old, M = self.built
        form = context.given if old.is_given else context.balanced
        if old.order is not None:
            form = context.local
        if old.order is not form.order or (old.rows is None) != (form.rows is None):
            return None
        if not refit:
            return Built(form, M)
        refitted, self.built = M.updated(form.A), None
        return None if refitted is M else Built(form, refitted)


def carry_over(
    before: EarlierChoice | None,
    context: Context,
    turn: Turn,
    built: Built | None,
    usage: Usage,
    A: Matrix,
) -> EarlierChoice | None:
    """What the method of this turn leaves to the matrix A. `before` is what it had been left."""
    candidate, digits = turn.candidate, context.choices.digits
    old, new = Sizes.of(context.A), Sizes.of(A)
    if built is None or candidate in (FIRST_TRY, JACOBI) or A.is_complex != context.A.is_complex:
        return None
    if usage.solves:
        last = max(usage.iterations / usage.solves, 1) * turn.iteration / digits
    elif before:
        last = before.last_digit
    else:
        return None
    choice = EarlierChoice(
        winner=candidate,
        built=built,
        turns=(),
        decided_on=before.decided_on if before and before.is_alike else old,
        fitted_to=old,
        new_digit=last,
        last_digit=last,
        wasted=0.0,
        is_alike=False,
    )
    if before:
        before.built = None
        has_failed = any(earlier.candidate is before.kept for earlier in turn.earlier)
        choice.reach = before.distance / 2 if has_failed else before.reach
        if candidate in (before.kept, before.refitted):
            choice.winner, choice.new_digit = before.winner, min(before.new_digit, last)
            choice.wasted = before.wasted + usage.solves * digits * (last - choice.new_digit)
        if candidate is before.kept:
            choice.fitted_to = before.fitted_to
    reuses = (before.kept, before.refitted) if before else ()
    choice.turns = tuple(
        replace(earlier, earlier=(), rivals=[], inner=None)
        for earlier in turn.earlier
        if earlier.candidate not in (choice.winner, *reuses)
    )
    choice.is_alike = choice.decided_on.are_alike(new)
    choice.distance = choice.fitted_to.distance(new)
    return choice
