"""The methods that the plain call chooses among. A new method is one more entry."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from spaiprec.precision import DOUBLE, QUAD, SINGLE, Format
from spaiprec.strategy import builders, forecasts, prices
from spaiprec.strategy.context import Context
from spaiprec.strategy.forecasts import Forecast
from spaiprec.strategy.inner_solvers import Direct, Gmres, InnerChoice, ShortRecurrence
from spaiprec.strategy.work import SECOND, Price

Forecaster: TypeAlias = Callable[[Context], Forecast | None]  # None if the method does not suit A

_NOTHING = Price(call=0, row=0, entry=0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Candidate:
    name: str  # as a report calls it
    forecast: Forecaster
    build: builders.Builder
    solver: InnerChoice
    # It is a remedy for the failure of this one, and is not offered before that.
    after: Candidate | None = None
    # The work that it may always spend on one right-hand side, if no LU could follow it.
    patience: float = 0.0
    # A part of its set-up that is known without a survey. It spares the forecast of a sure loser.
    least: Price = _NOTHING
    best_chance: float = 1.0  # that its forecast ever gives it
    factors: Format | None = None  # the precision, if it is an LU


def _remedy(forecast: Forecaster, times_the_cost: float) -> Forecaster:
    """The forecast of a method so many times as costly as one that has failed."""

    def remedy(context: Context) -> Forecast | None:
        first = forecast(context)
        return first and first._replace(
            set_up=times_the_cost * first.set_up,
            a_digit=times_the_cost * first.a_digit,
            bytes=times_the_cost * first.bytes,
            chance=forecasts.UNLIKELY,
        )

    return remedy


def _in_double(failed: Candidate, restart: int = 100) -> Candidate:
    """Single precision may fail on large jumps, and a short recurrence on strong convection."""

    def forecast(context: Context) -> Forecast | None:
        first = failed.forecast(context)
        return first and first._replace(a_digit=4 * first.a_digit, chance=forecasts.UNLIKELY)

    return Candidate(
        name=f"{failed.name} in double",
        forecast=forecast,
        build=failed.build,
        solver=Gmres(DOUBLE, restart=restart),
        after=failed,
        patience=2 * SECOND,
    )


# Jacobi on A as it was given, before anything is known of it.
FIRST_TRY = Candidate(
    name="Jacobi",
    forecast=forecasts.first_try,
    build=builders.first_try,
    solver=ShortRecurrence(SINGLE),
)
JACOBI = Candidate(
    name="Jacobi", forecast=forecasts.jacobi, build=builders.jacobi, solver=ShortRecurrence(SINGLE)
)
INCOMPLETE = Candidate(
    name="incomplete factors",
    forecast=forecasts.incomplete,
    build=builders.incomplete,
    least=prices.CHOLESKY_SET_UP,
    best_chance=forecasts.FAIR,
    solver=ShortRecurrence(SINGLE),
)
MULTILEVEL = Candidate(
    name="multigrid",
    forecast=forecasts.multilevel,
    build=builders.multilevel,
    least=prices.MULTILEVEL_SET_UP,
    solver=ShortRecurrence(SINGLE),
)
SADDLE_POINT = Candidate(
    name="the saddle point preconditioner",
    forecast=forecasts.saddle_point,
    build=builders.saddle_point,
    least=prices.SADDLE_POINT_SET_UP,
    solver=Gmres(SINGLE, restart=50),  # with convection, BiCGStab in single is erratic on it
)
SPAI = Candidate(
    name="a SPAI",
    forecast=forecasts.spai,
    build=builders.coarse_spai,
    least=prices.SPAI_SET_UP,
    best_chance=forecasts.UNLIKELY,
    solver=Gmres(SINGLE, restart=50),
)
SINGLE_LU = Candidate(
    name="an LU in single",
    forecast=partial(forecasts.lu, precision=SINGLE),
    build=builders.single_lu,
    solver=Direct(),
    least=prices.SINGLE_LU,
    factors=SINGLE,
)
DOUBLE_LU = Candidate(
    name="an LU in double",
    forecast=partial(forecasts.lu, precision=DOUBLE),
    build=builders.double_lu,
    solver=Direct(),
    least=prices.SINGLE_LU,
    factors=DOUBLE,
)
CAREFUL_LU = Candidate(
    name="an LU with careful pivots",
    forecast=DOUBLE_LU.forecast,
    build=builders.careful_lu,
    solver=Gmres(DOUBLE, restart=50, products=QUAD),
    after=DOUBLE_LU,
    patience=0.5 * SECOND,
    factors=DOUBLE,
)

CANDIDATES = (
    JACOBI,
    INCOMPLETE,
    MULTILEVEL,
    SADDLE_POINT,
    SPAI,
    SINGLE_LU,
    DOUBLE_LU,
    # The remedies.
    Candidate(
        name="Jacobi in double",
        forecast=forecasts.jacobi_in_double,
        build=builders.jacobi,
        solver=ShortRecurrence(DOUBLE),
    ),
    _in_double(INCOMPLETE),
    _in_double(MULTILEVEL),
    _in_double(SADDLE_POINT),
    _in_double(SPAI, restart=300),
    Candidate(
        name="finer incomplete factors",
        forecast=_remedy(forecasts.incomplete, times_the_cost=6),
        build=builders.fine_incomplete,
        solver=Gmres(DOUBLE, restart=400),
        after=INCOMPLETE,
        patience=4 * SECOND,
    ),
    Candidate(
        name="a finer SPAI",
        forecast=_remedy(forecasts.spai, times_the_cost=6),
        build=builders.fine_spai,
        solver=Gmres(DOUBLE, restart=400),
        after=SPAI,
        patience=4 * SECOND,
    ),
    Candidate(
        name="GMRES on an LU in single",
        forecast=SINGLE_LU.forecast,
        build=builders.single_lu,
        solver=Gmres(DOUBLE, restart=20),
        after=SINGLE_LU,
        factors=SINGLE,
    ),
    CAREFUL_LU,
)
SET_UP_ANEW = {
    each for each in CANDIDATES if not each.factors and each.build is not builders.jacobi
}
