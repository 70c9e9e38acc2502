"""The plain call's strategy: the cheapest method first, and the next when that proves wrong."""

from __future__ import annotations

import itertools
import math
import threading
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

from spaiprec.inputs import Matrix, Operator
from spaiprec.operators.kind import Kind
from spaiprec.operators.preconditioner import Preconditioner
from spaiprec.operators.scaled_inverse import Transposed
from spaiprec.operators.singular import SingularError, SingularPatternError
from spaiprec.operators.solver import Method
from spaiprec.precision import Array, RangeError
from spaiprec.refinement.evidence import Evidence, NoMemory, NoRange, ZeroPivot
from spaiprec.refinement.methods import Usage
from spaiprec.strategy import builders, forecasts, renumbering
from spaiprec.strategy.candidates import CANDIDATES, SMALL_LU, Candidate
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.forecasts import Forecast

_OVERRUN = 3  # a method may always take so many times its forecast
_NEED_LOCALITY = (builders.local, builders.multilevel)


class Option(NamedTuple):
    candidate: Candidate
    forecast: Forecast
    score: float


class Automatic:
    def __init__(self, A: Matrix, choices: Choices) -> None:
        self.A, self.choices, self.context = A, choices, builders.Context(A, choices)
        self.built: dict[builders.Builder, Preconditioner | None] = {}
        self.start: Candidate | None = None  # what worked on an earlier matrix
        self.lock = threading.RLock()

    @cached_property
    def _obvious(self) -> list[Option]:
        """The LU, for a system so small that a closer look would cost as much."""
        forecast = self.choices.fallback and forecasts.obvious_lu(self.context.profile)
        return [Option(SMALL_LU, forecast, 0.0)] if forecast else []

    @cached_property
    def ranking(self) -> list[Option]:
        forecast_of = cache(lambda rule: rule(self.context.profile, self.choices))
        options = [
            Option(candidate, forecast, candidate.handicap * forecast.score)
            for candidate in CANDIDATES
            if self.choices.fallback or not candidate.is_lu
            if not (self._obvious and candidate is SMALL_LU)
            if (forecast := forecast_of(candidate.forecast))
        ]
        return self._obvious + sorted(options, key=lambda option: option.score)

    @cached_property
    def order(self) -> Array | None:
        """The numbering for the methods that gain from locality, or None for the caller's."""
        theirs = (o.forecast for o in self.ranking if o.candidate.build in _NEED_LOCALITY)
        first = next(theirs, None)
        if first is None or not renumbering.pays(self.context.profile, first.set_up + first.solves):
            return None
        return renumbering.local_order(self.A)

    @cached_property
    def _renumbered(self) -> builders.Context:
        assert self.order is not None
        A = renumbering.renumbered(self.A, self.order, self.choices.workers)
        return builders.Context(A, self.choices)

    def _order_for(self, candidate: Candidate) -> Array | None:
        return self.order if candidate.build in _NEED_LOCALITY else None

    def _context_for(self, candidate: Candidate) -> builders.Context:
        return self.context if self._order_for(candidate) is None else self._renumbered

    def _option(self, rank: int) -> Option | None:
        options = self._obvious if rank < len(self._obvious) else self.ranking
        return options[rank] if rank < len(options) else None

    def first(self, evidence: Evidence) -> Method | None:
        ranked = [option.candidate for option in self.ranking] if self.start else []
        return self._from(ranked.index(self.start) if self.start in ranked else 0, evidence)

    def after(self, method: Method, evidence: Evidence) -> Method | None:
        return self._from(method.rank + 1, evidence)

    def is_last(self, method: Method) -> bool:
        return method.rank == len(self.ranking) - 1

    def _from(self, start: int, evidence: Evidence) -> Method | None:
        for rank in itertools.count(start):
            if (option := self._option(rank)) is None:
                break
            candidate = option.candidate
            if evidence.is_singular and not self._may_help_if_singular(candidate, evidence):
                continue
            try:
                with self.lock:
                    if (M := self._preconditioner(candidate)) is not None:
                        return replace(self._method(rank, option, M), is_trial=start == 0)
            except SingularPatternError as error:
                evidence.singularity = error.deficiency
            except SingularError:
                if candidate.settles_singularity:
                    evidence.singularity = ZeroPivot()
            except RangeError as error:
                evidence.obstacles.append(NoRange(str(error)))
            except MemoryError:
                evidence.obstacles.append(
                    NoMemory("an LU" if candidate.is_lu else "a preconditioner")
                )
        if self.context.lu_is_too_costly:
            direct = "solver=LUPreconditioner(A, precision='double')"
            evidence.obstacles.append(
                NoRange(f"An LU is past its limits; if need be try {direct}.")
            )
        return None

    def _may_help_if_singular(self, candidate: Candidate, evidence: Evidence) -> bool:
        """An accurate LU may show that A is regular after all. A Krylov method finds one of the
        solutions of a consistent system, which is all that `rtol` asks for."""
        if candidate.is_lu:
            return candidate.settles_singularity and not evidence.is_surely_singular
        return self.choices.rtol is not None and candidate.handicap <= 1

    def _preconditioner(self, candidate: Candidate) -> Preconditioner | None:
        if candidate.build not in self.built:
            self.built[candidate.build] = candidate.build(self._context_for(candidate))
        return self.built[candidate.build]

    def _method(self, rank: int, option: Option, M: Preconditioner) -> Method:
        work = self._allowance(rank) if option.score else math.inf
        candidate = option.candidate
        method = candidate.solver.method(self._context_for(candidate).A, M, self.choices, work)
        if (order := self._order_for(candidate)) is not None:
            method = renumbering.in_given_order(method, order)
        return replace(method, rank=rank, verifies_early=True, reason=option.forecast.reason)

    def _allowance(self, rank: int) -> float:
        """The work for one right-hand side: go on for as long as changing would cost.

        A large system gets at least what a diffusion problem of its size could need.
        """
        (candidate, forecast, _), profile = self.ranking[rank], self.context.profile
        rivals = [
            option.score
            for option in self.ranking[rank + 1 :]
            if option.candidate.forecast is not candidate.forecast or candidate.is_lu
        ]
        diffusion = 30 * math.sqrt(profile.n) * forecasts.iteration_work(profile, 20 * profile.n)
        most = max(candidate.patience, diffusion)
        changing = min(rivals, default=math.inf) / self.choices.columns
        return max(_OVERRUN * forecast.solves / self.choices.columns, min(changing, most))

    def reconsider(self, method: Method, usage: Usage, columns: int) -> Method:
        return method

    def updated(self, A: Operator, kind: Kind, method: Method, usage: Usage) -> Automatic:
        other, M = self._continued(A, method)
        # One that cannot follow A, as an LU cannot, is built anew. So is one that only scales.
        if M is not None and other.start:
            followed = M.updated(other._context_for(other.start).A)
            if followed is not M:
                other.built[other.start.build] = followed
        return other

    def transposed(self, A: Operator, kind: Kind, method: Method) -> Automatic:
        other, M = self._continued(A, method)
        other.ranking, other._obvious = self.ranking, self._obvious
        if M is not None and other.start:
            other.built[other.start.build] = Transposed(M)
        return other

    def _continued(self, A: Operator, method: Method) -> tuple[Automatic, Preconditioner | None]:
        """A strategy for A that starts where `method` stands, and that method's M."""
        assert isinstance(A, Matrix)
        other = Automatic(A, self.choices)
        other.start = self.ranking[method.rank].candidate
        if other.start.build in _NEED_LOCALITY:
            other.order = self.order  # M belongs to it
        return other, self.built.get(other.start.build)
