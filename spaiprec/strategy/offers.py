"""The price of each method for the work that is left, and the cheapest of them."""

from __future__ import annotations

import math
from typing import NamedTuple

from spaiprec.refinement.evidence import Evidence, NoMemory
from spaiprec.strategy import forecasts
from spaiprec.strategy.builders import Builder, Built
from spaiprec.strategy.candidates import Candidate
from spaiprec.strategy.context import Context
from spaiprec.strategy.forecasts import Forecast
from spaiprec.strategy.inner_solvers import ShortRecurrence
from spaiprec.strategy.reuse import EarlierChoice
from spaiprec.strategy.turns import Turn, failures, turns_of


class Demand(NamedTuple):
    """What a method would have to do."""

    digits: float  # for this right-hand side
    later_columns: float = 0.0  # whole solves after that
    in_blocks: bool = True  # whether those come together


class Offer(NamedTuple):
    price: float
    candidate: Candidate
    forecast: Forecast


class Offers:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.built: dict[Builder, Built] = {}  # these need no more set-up
        self.earlier_choice: EarlierChoice | None = None  # for the matrix before an update

    def best(
        self,
        candidates: list[Candidate],
        turns: tuple[Turn, ...],
        demand: Demand,
        evidence: Evidence | None = None,
    ) -> Offer | None:
        """The cheapest that fits in memory. Those that do not are entered into `evidence`."""
        best, context, floors = None, self.context, {c: self.floor(c) for c in candidates}
        lowest, later_digits = math.inf, demand.later_columns * context.choices.digits
        for candidate in sorted(candidates, key=floors.__getitem__):
            if lowest <= floors[candidate]:
                break
            if (forecast := self._forecast(candidate, turns)) is None:
                continue
            if not demand.in_blocks:
                forecast = forecast._replace(later_columns=1.0)
            rank = _after_failures(candidate, forecast, turns).price(demand.digits, later_digits)
            if best and lowest <= rank:
                continue
            if context.has_room_for(forecast.bytes):
                price = forecast.price(demand.digits, later_digits)
                best, lowest = Offer(price, candidate, forecast), rank
            elif evidence is not None and candidate.after is None:
                obstacle = NoMemory(candidate.name, forecast.bytes)
                if obstacle not in evidence.obstacles:
                    evidence.obstacles.append(obstacle)
        return best

    def firm(
        self,
        candidates: list[Candidate],
        turns: tuple[Turn, ...],
        demand: Demand,
        evidence: Evidence | None = None,
        to_beat: float = math.inf,
    ) -> Offer | None:
        """The best offer. If that is an LU and cheaper than `to_beat`, its price is exact."""
        offer = self.best(candidates, turns, demand, evidence)
        if offer and offer.price < to_beat and self.is_estimate(offer):
            self.analyse()
            return self.best(candidates, turns, demand, evidence)
        return offer

    def is_estimate(self, offer: Offer) -> bool:
        """Whether it is an LU that has not been analysed yet."""
        return offer.candidate.factors is not None and self.context.analysis is None

    def analyse(self) -> None:
        """Count the LU, or find that it is too large for the memory."""
        context = self.context
        if context.analysis is None:
            most_entries = forecasts.most_entries(context)
            if most_entries > context.least_entries:
                context.analyse(context.balanced.A, most_entries)

    def floor(self, candidate: Candidate) -> float:
        """No more than its price, and known without a survey."""
        context = self.context
        if candidate.build in self.built:
            return 0.0
        is_unordered = candidate.factors and not (context.analysis or context.earlier_analysis)
        ordering = forecasts.least_analysis(context) if is_unordered else 0.0
        return ordering + forecasts.on_A(candidate.least, context) / candidate.best_chance

    def _forecast(self, candidate: Candidate, turns: tuple[Turn, ...]) -> Forecast | None:
        """With all that has been measured in place of what was expected."""
        if (forecast := candidate.forecast(self.context)) is None:
            return None
        if self.earlier_choice:
            forecast = self.earlier_choice.informed(candidate, forecast)
        if own := turns_of(candidate, turns):
            forecast = forecast._replace(a_digit=own[0].measured_digit, chance=forecasts.EVEN)
        elif candidate.after and candidate.build is candidate.after.build:
            # GMRES mends a breakdown of CG, but is no quicker where that was merely slow.
            seen = turns_of(candidate.after, turns)
            is_short = isinstance(candidate.after.solver, ShortRecurrence)
            was_cg = is_short and self.context.is_hermitian
            if was_cg and seen and seen[-1].measured_digit < math.inf:
                forecast = forecast._replace(a_digit=max(forecast.a_digit, seen[-1].measured_digit))
        if candidate.build in self.built:
            forecast = forecast._replace(set_up=0.0, shared=0.0, bytes=0.0)
        return forecast


def _after_failures(candidate: Candidate, forecast: Forecast, turns: tuple[Turn, ...]) -> Forecast:
    """What has defeated one preconditioner may well defeat the next, which moves an LU ahead.

    It changes only the order: a higher price would give a running method more time.
    """
    if candidate.factors or turns_of(candidate, turns):
        return forecast
    return forecast._replace(chance=forecast.chance / 2 ** failures(turns))
