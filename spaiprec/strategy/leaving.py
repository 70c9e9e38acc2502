"""When a running method is left for another. All amounts are counted work."""

from __future__ import annotations

import math

from spaiprec.precision import SINGLE
from spaiprec.strategy import forecasts, prices
from spaiprec.strategy.candidates import DOUBLE_LU, FIRST_TRY, JACOBI
from spaiprec.strategy.context import Context
from spaiprec.strategy.offers import Demand, Offers
from spaiprec.strategy.turns import Turn, failures
from spaiprec.strategy.work import SECOND

_DOUBT = 0.2  # the share of the lowest price that a method may spend without showing a good rate
_NEARLY_DONE = 0.5  # one that needs only this share of what it has spent is never left
_PLATEAU = 4  # digits; CG may gain nothing for as long as so many take it later
_LEAST_PATIENCE = 0.5 * SECOND  # for a method that nothing could follow
_CROSSINGS = 30  # of a surface, in the iterations that diffusion on it could need


def is_too_soon(context: Context, spent: float, rest: float) -> bool:
    """Whether so little is at stake that no other method needs a price, which spares the survey."""
    cheapest_set_up = forecasts.on_A(prices.CHOLESKY_SET_UP, context)
    return rest <= _NEARLY_DONE * spent or max(rest, spent) <= cheapest_set_up / 2


def loses(offers: Offers, turn: Turn, spent: float, rest: float, demand: Demand) -> bool:
    """Whether to leave a method whose rate says that it needs `rest` more."""
    context, rivals = offers.context, turn.rivals
    if turn.candidate is FIRST_TRY and context.is_best_as_given:
        rivals = [rival for rival in rivals if rival is not JACOBI]
    if any(rival.factors for rival in rivals) and _is_worth_analysing(offers, spent, rest):
        offers.analyse()
    while True:
        if (offer := offers.best(rivals, turn.earlier, demand)) is None:
            return spent > patience(context, turn)
        price = offer.price
        # A rate that keeps falling promises too much, so less is believed as time goes on.
        if rest <= price * price / (price + spent):
            return False
        # With a sure way at hand, each failure halves the doubt, which bounds their sum.
        halvings = failures(turn.earlier) if offer.candidate.factors else 0
        if spent < _doubt(offers, turn, price, demand) / 2**halvings:
            return False
        if not offers.is_estimate(offer):
            return True
        offers.analyse()


def _is_worth_analysing(offers: Offers, spent: float, rest: float) -> bool:
    """The estimate of an LU may be far too high, so a long solve pays for the exact price."""
    affordable = _DOUBT * (spent + min(rest, spent))
    if affordable <= offers.floor(DOUBLE_LU) or affordable <= forecasts.analysis(offers.context):
        return False
    return offers.context.has_room_for(forecasts.lu(offers.context, SINGLE).bytes)


def _doubt(offers: Offers, turn: Turn, price: float, demand: Demand) -> float:
    """The work that it may spend without showing a good rate.

    The first try gets some only if Jacobi was expected to be the cheapest, and Jacobi only until
    it should be converging. On a small system, to find that out would take longer than the doubt.
    """
    context = offers.context
    if turn.candidate not in (FIRST_TRY, JACOBI) or context.is_quick_to_order:
        return _DOUBT * price
    own = offers.best([JACOBI], (), demand)
    if own is None:
        return 0.0
    if turn.candidate is FIRST_TRY and (own.price > price or not context.is_best_as_given):
        return 0.0
    return min(_DOUBT * price, _PLATEAU * own.forecast.a_digit)


def patience(context: Context, turn: Turn) -> float:
    """What a method that has no rival may spend."""
    crossings = _CROSSINGS * math.sqrt(context.A.shape[0]) * turn.iteration
    return max(turn.candidate.patience, _LEAST_PATIENCE, crossings)
