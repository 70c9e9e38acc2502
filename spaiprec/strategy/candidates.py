"""The methods that the plain call chooses among. A new method is one more entry."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from spaiprec.precision import DOUBLE, QUAD, SINGLE
from spaiprec.strategy import builders, forecasts
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.forecasts import SECOND, Forecast
from spaiprec.strategy.inner_solvers import Direct, Gmres, InnerChoice, ShortRecurrence
from spaiprec.strategy.profile import Profile


@dataclass(frozen=True, kw_only=True)
class Candidate:
    forecast: Callable[[Profile, Choices], Forecast | None]  # None if it does not suit A
    build: builders.Builder
    solver: InnerChoice
    # Multiplies the score. A second try in a family is both dearer and less likely to work.
    handicap: float = 1.0
    # The most work for one right-hand side, if only an LU, or nothing, could follow.
    patience: float = 0.5 * SECOND
    is_lu: bool = False
    settles_singularity: bool = False  # its zero pivot is not the fault of its precision or scaling


SMALL_LU = Candidate(
    forecast=forecasts.small_lu,
    build=builders.small_lu,
    solver=Direct(),
    is_lu=True,
    handicap=0.75,  # it is sure
)

CANDIDATES = (
    SMALL_LU,
    # One level.
    Candidate(
        forecast=forecasts.local,
        build=builders.local,
        solver=ShortRecurrence(SINGLE, price=forecasts.ONE_LEVEL),
    ),
    # Many levels. Single precision may fail on large jumps, and BiCGStab on strong convection.
    Candidate(
        forecast=forecasts.multilevel, build=builders.multilevel, solver=ShortRecurrence(SINGLE)
    ),
    Candidate(
        forecast=forecasts.multilevel,
        build=builders.multilevel,
        solver=Gmres(DOUBLE, restart=100),
        handicap=2,  # its levels are built already
        patience=2 * SECOND,
    ),
    # A block triangle, for constraints. With convection, BiCGStab in single is erratic on it.
    Candidate(
        forecast=forecasts.saddle_point,
        build=builders.saddle_point,
        solver=Gmres(SINGLE, restart=50),
    ),
    Candidate(
        forecast=forecasts.saddle_point,
        build=builders.saddle_point,
        solver=Gmres(DOUBLE, restart=100),
        handicap=8,
        patience=2 * SECOND,
    ),
    # The paper's method, ever stronger.
    Candidate(
        forecast=forecasts.grown_spai,
        build=builders.lu_if_quick,
        solver=Direct(),
        handicap=0.99,
        is_lu=True,
    ),
    Candidate(
        forecast=forecasts.grown_spai, build=builders.coarse_spai, solver=Gmres(SINGLE, restart=50)
    ),
    Candidate(
        forecast=forecasts.grown_spai,
        build=builders.coarse_spai,
        solver=Gmres(DOUBLE, restart=300),
        handicap=4,
        patience=2 * SECOND,
    ),
    Candidate(
        forecast=forecasts.grown_spai,
        build=builders.fine_spai,
        solver=Gmres(DOUBLE, restart=400),
        handicap=16,
        patience=4.5 * SECOND,
    ),
    # An LU, ever more accurate.
    Candidate(
        forecast=forecasts.planned_lu,
        build=builders.single_lu,
        solver=Gmres(DOUBLE, restart=10),
        is_lu=True,
    ),
    Candidate(
        forecast=forecasts.planned_lu,
        build=builders.double_lu,
        solver=Direct(),
        handicap=2,
        settles_singularity=True,
        is_lu=True,
    ),
    Candidate(
        forecast=forecasts.planned_lu,
        build=builders.pivoted_lu,
        solver=Gmres(DOUBLE, restart=50, products=QUAD),
        handicap=3,
        settles_singularity=True,
        is_lu=True,
    ),
)
