"""The plain call's strategy: try what is cheap, measure it, and leave it for what is cheaper still.

1. A small system is factored at once. Any other gets a few iterations of Jacobi.
2. Each other method has a price: a forecast, or its measured rate if it has had a turn.
3. A method is left when its rate shows that finishing would cost more than the lowest price.
   Until it has spent a small share of that price, it has the benefit of the doubt.
4. An LU is analysed before anything is left for it, so that its price is exact.
"""

from __future__ import annotations

import logging
import math
import threading
from dataclasses import replace
from functools import partial

from spaiprec.inputs import Matrix, Operator
from spaiprec.operators.kind import Kind
from spaiprec.operators.scaled_inverse import Transposed
from spaiprec.operators.singular import SingularError, SingularPatternError
from spaiprec.operators.solver import Budget, Correction, Method, Solver
from spaiprec.precision import DOUBLE, Array, Format, RangeError
from spaiprec.progress import is_reporting, progress_bar, report
from spaiprec.refinement.evidence import Evidence, NoMemory, NoRange, ZeroPivot
from spaiprec.refinement.methods import Usage
from spaiprec.strategy import forecasts, prices, reuse
from spaiprec.strategy.builders import Builder, Built
from spaiprec.strategy.candidates import CANDIDATES, DOUBLE_LU, JACOBI, PROBE, Candidate
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.context import Context
from spaiprec.strategy.forecasts import Forecast
from spaiprec.strategy.inner_solvers import Direct, Inner
from spaiprec.strategy.trial import Progress, Trial
from spaiprec.strategy.turns import Offer, Turn, still_open, turns_of
from spaiprec.strategy.work import SECOND

logger = logging.getLogger(__name__)

_SMALL = 16_000  # entries of A; a probe and a survey would take about as long as its LU
_FIRST_LOOK = 8  # products, the fewest that show a rate
_DOUBT = 0.2  # the share of the lowest price that a method may spend without showing a good rate
_NEARLY_DONE = 0.5  # one that needs only this share of what it has spent is never left
_RESTART = 2  # digits; what losing the Krylov space costs the next method
_PLATEAU = 4  # digits; CG may gain nothing for as long as so many take it later
_USUAL = 3  # a method that has worked may always take so many times its usual iterations
_LEAST_PATIENCE = 0.5 * SECOND  # for a method that nothing could follow


class Automatic:
    def __init__(self, A: Matrix, choices: Choices) -> None:
        self.context, self.choices = Context(A, choices), choices
        self.candidates: tuple[Candidate, ...] = CANDIDATES
        self.built: dict[Builder, Built] = {}
        self.later_columns: float = choices.columns - 1  # that a set-up is to serve
        self.next_review = 0.0  # the right-hand sides from which `reconsider` looks again
        self.earlier_choice: reuse.EarlierChoice | None = None  # from the matrix before an update
        self.start: Candidate | None = None  # of the transposed matrix, whose set-up is shared
        self.lock = threading.RLock()

    # What refinement asks.

    def first(self, evidence: Evidence) -> Method | None:
        is_small = self.context.A.nnz <= _SMALL and self.choices.fallback
        start = self.start or (DOUBLE_LU if is_small else None)
        if start:
            reason = "its transpose was solved so" if self.start else "A is small"
            return self._begin(start, (), reason, evidence) or self._next(_failed(start), evidence)
        if self.earlier_choice and self.earlier_choice.is_alike:
            return self._next(self.earlier_choice.turns, evidence)
        forecast, method = PROBE.forecast(self.context), None
        if forecast and self.context.has_room_for(forecast.bytes):
            method = self._begin(PROBE, (), "Jacobi is tried first", evidence)
        return method or self._next((), evidence)

    def after(self, method: Method, evidence: Evidence) -> Method | None:
        turn = _turn_of(method)
        is_jacobi = turn.candidate in (PROBE, JACOBI)
        if is_jacobi and turn.outbid_at is None and self.context.survey.is_hermitian:
            self.context.is_seen_indefinite = True  # nothing else ends CG early
        if is_jacobi and turn.outbid_at and turn.outbid_at.has_levelled_off:
            self.context.digit_before_rounding = turn.iteration / turn.outbid_at.mean_rate
        if turn.usual_iterations is None:
            turn.inner = None
        if turn.candidate is PROBE and self._is_local_as_given():
            turn = replace(turn, candidate=JACOBI)
        return self._next(turn.so_far, evidence)

    def is_last(self, method: Method) -> bool:
        return not _turn_of(method).rivals

    def reconsider(self, method: Method, usage: Usage, columns: int) -> Method:
        """As many solves again are expected as there have been, which at most doubles the work."""
        turn, expected = _turn_of(method), usage.solves + columns - 1
        turn.usual_iterations, self.later_columns = usage.iterations / usage.solves, 0
        if expected < self.next_review or turn.candidate.factors is DOUBLE:
            return method
        self.next_review, digits = 2 * expected, self.choices.digits
        rate = digits / max(turn.usual_iterations, 1)
        staying = expected * turn.usual_iterations * turn.iteration
        rivals = [rival for rival in turn.rivals if rival.after is None]
        with self.lock:
            offer = self._firm_offer(
                rivals, turn.so_far, staying, digits, expected - 1, columns > 1
            )
            if offer is None or offer.price >= staying:
                return method
            left = replace(turn, inner=None, outbid_at=Progress(usage.iterations, rate, digits))
            reason = f"{offer.candidate.name} pays over {expected} right-hand sides"
            return self._begin(offer.candidate, left.so_far, reason, Evidence()) or method

    def updated(self, A: Operator, kind: Kind, method: Method, usage: Usage) -> Automatic:
        assert isinstance(A, Matrix)
        other, turn = Automatic(A, self.choices), _turn_of(method)
        self.context.pass_on(other.context)
        built = self.built.get(turn.candidate.build)
        other.earlier_choice = reuse.carry_over(
            self.earlier_choice, self.context, turn, built, usage, A
        )
        if other.earlier_choice:
            other.candidates = other.earlier_choice.candidates(CANDIDATES)
        return other

    def transposed(self, A: Operator, kind: Kind, method: Method) -> Automatic:
        assert isinstance(A, Matrix)
        other, candidate = Automatic(A, self.choices), _turn_of(method).candidate
        if built := self.built.get(candidate.build):
            form = built.form.transposed(A, self.choices.workers)
            other.start, other.built[candidate.build] = candidate, Built(form, Transposed(built.M))
        return other

    # Which method is next.

    def _next(self, turns: tuple[Turn, ...], evidence: Evidence) -> Method | None:
        progress = turns[-1].outbid_at if turns else None
        digits = self._for_next(progress) if progress else self.choices.digits
        with self.lock:
            while True:
                candidates = self._useful(turns, evidence)
                if turns and len(candidates) > 1:  # the last one has just been outbid
                    candidates = [c for c in candidates if c is not turns[-1].candidate]
                try:
                    offer = self._firm_offer(
                        candidates, turns, math.inf, digits, self.later_columns, True, evidence
                    )
                except SingularPatternError as error:
                    evidence.singularity = error.deficiency
                    continue
                if offer is None:
                    return None
                reason = _reason(offer, turns, self.context)
                if method := self._begin(offer.candidate, turns, reason, evidence):
                    return method
                turns = _failed(offer.candidate, turns)

    def _for_next(self, progress: Progress) -> float:
        """The digits that another method would have to gain."""
        return min(progress.digits_left + _RESTART, self.choices.digits)

    def _useful(self, turns: tuple[Turn, ...], evidence: Evidence) -> list[Candidate]:
        """The candidates that could still help, in view of the evidence."""
        candidates = [
            candidate
            for candidate in still_open(self.candidates, turns)
            if self.choices.fallback or not candidate.factors
        ]
        accurate = [candidate for candidate in candidates if candidate.factors is DOUBLE]
        if evidence.is_singular:
            # An accurate LU may show that A is nonsingular after all. A Krylov method finds one of
            # the solutions of a consistent system, which is all that `rtol` asks for.
            plain = [c for c in candidates if not c.factors]
            return accurate * (not evidence.is_surely_singular) + plain * bool(self.choices.rtol)
        has_factored = any(turn.candidate.factors is DOUBLE and turn.iteration for turn in turns)
        return accurate if has_factored or evidence.needs_small_entries else candidates

    def _best_offer(
        self,
        candidates: list[Candidate],
        turns: tuple[Turn, ...],
        digits: float,
        later_columns: float,
        in_blocks: bool = True,
        evidence: Evidence | None = None,
    ) -> Offer | None:
        """The cheapest that fits in memory. Those that do not are entered into `evidence`."""
        best, context, floors = None, self.context, {c: self._floor(c) for c in candidates}
        for candidate in sorted(candidates, key=floors.__getitem__):
            if best and best.price <= floors[candidate]:
                break
            if (forecast := self._forecast(candidate, turns)) is None:
                continue
            if not in_blocks:
                forecast = forecast._replace(later_columns=1.0)
            price = forecast.price(digits, later_columns * self.choices.digits)
            if best and best.price <= price:
                continue
            if context.has_room_for(forecast.bytes):
                best = Offer(price, candidate, forecast)
            elif evidence is not None and candidate.after is None:
                obstacle = NoMemory(candidate.name, forecast.bytes)
                evidence.obstacles += [obstacle] * (obstacle not in evidence.obstacles)
        return best

    def _floor(self, candidate: Candidate) -> float:
        context = self.context
        if candidate.build in self.built:
            return 0.0
        is_unordered = candidate.factors and not (context.analysis or context.earlier_analysis)
        ordering = forecasts.least_analysis(context) if is_unordered else 0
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
            # Another inner solver mends a breakdown, but not a preconditioner that is slow.
            seen = turns_of(candidate.after, turns)
            if seen and seen[-1].measured_digit < math.inf:
                forecast = forecast._replace(a_digit=max(forecast.a_digit, seen[-1].measured_digit))
        if candidate.build in self.built:
            forecast = forecast._replace(set_up=0.0, shared=0.0, bytes=0.0)
        return forecast

    def _firm_offer(
        self,
        candidates: list[Candidate],
        turns: tuple[Turn, ...],
        to_beat: float,
        digits: float,
        later_columns: float,
        in_blocks: bool = True,
        evidence: Evidence | None = None,
    ) -> Offer | None:
        """The best offer. If that is an LU and cheaper than `to_beat`, its price is exact."""
        best = partial(self._best_offer, candidates, turns, digits, later_columns, in_blocks)
        offer = best(evidence)
        if offer and offer.candidate.factors and offer.price < to_beat and not self._analysed():
            return best(evidence)
        return offer

    def _analysed(self) -> bool:
        """Whether the LU had been analysed before this call. Afterwards it has, if it could fit."""
        context = self.context
        if context.analysis is not None:
            return True
        context.analyse(context.balanced.A, forecasts.most_entries(context))
        return False

    # Setting it up.

    def _begin(
        self, candidate: Candidate, earlier: tuple[Turn, ...], reason: str, evidence: Evidence
    ) -> Method | None:
        """None if it cannot be set up. Then `evidence` says why, unless it just does not suit A."""
        turn = Turn(candidate=candidate, earlier=earlier)
        wanted = {candidate.build} | {t.candidate.build for t in earlier if t.inner}
        self.built = {build: built for build, built in self.built.items() if build in wanted}
        if earlier:
            self.context.known_room = None  # for a solver that lives on, it may have changed
        if self.earlier_choice and candidate in CANDIDATES:
            self.earlier_choice.built = None
        try:
            inner = self._set_up(turn)
        except SingularPatternError as error:
            evidence.singularity = error.deficiency
        except SingularError:
            if candidate.factors is DOUBLE:
                evidence.singularity = ZeroPivot()
        except RangeError as error:
            evidence.obstacles.append(NoRange(str(error)))
        except MemoryError:
            evidence.obstacles.append(NoMemory(candidate.name))
        else:
            if inner is not None:
                turn.iteration = inner.iteration
                turn.rivals = [c for c in self._useful(turn.so_far, evidence) if c is not candidate]
                return self._method(turn, inner, reason)
        return None

    def _set_up(self, turn: Turn) -> Inner | None:
        candidate, context = turn.candidate, self.context
        with self.lock:
            if turn.inner is not None:
                return turn.inner
            if candidate.build not in self.built:
                if candidate.factors and context.analysis is None:
                    context.analyse(context.A)
                shown = self.choices.progress and not candidate.factors  # which has its own bar
                with progress_bar(shown, f"Setting up {candidate.name}", None, "matrix"):
                    if (built := candidate.build(context)) is None:
                        return None
                self.built[candidate.build] = built
            form, M = self.built[candidate.build]
            hermitian = M.is_hermitian and (not form.is_given or context.survey.is_hermitian)
            inner = candidate.solver.around(form.A, M, self.choices, hermitian)
            turn.inner = inner._replace(method=form.for_given(inner.method))
            return turn.inner

    def _method(self, turn: Turn, inner: Inner, reason: str) -> Method:
        logger.info("Chose %s: %s", inner.method.name, reason)
        if self.choices.progress and is_reporting():
            report(f"{inner.method.name}: {reason}")
        candidate = turn.candidate
        method = replace(
            inner.method,
            origin=turn,
            reason=reason,
            verifies_early=True,
            is_trial=candidate.factors is not DOUBLE and not candidate.patience,
            is_probe=candidate is PROBE,
        )
        # Only the turn holds the set-up, so that one that has failed can be freed.
        method = replace(method, new_solver=partial(self._new_solver, turn), M=None)
        if isinstance(candidate.solver, Direct):
            return replace(
                method, solve_block=method.solve_block and partial(self._solve_block, turn)
            )
        if turn.rivals and not (candidate.patience and not self._has_sure_way(turn)):
            first_look = _FIRST_LOOK // inner.products
            return replace(
                method, new_budget=partial(Trial, partial(self._is_outbid, turn), first_look)
            )
        return replace(method, iterations=self._patience(turn) / turn.iteration)

    def _new_solver(self, turn: Turn, working: Format, workers: int, budget: Budget) -> Solver:
        inner = turn.inner or self._set_up(turn)
        return inner.method.new_solver(working, workers, budget) if inner else _Gone()

    def _solve_block(self, turn: Turn, R: Array, workers: int) -> Array:
        inner = turn.inner or self._set_up(turn)
        assert inner and inner.method.solve_block  # an LU can always be made again
        return inner.method.solve_block(R, workers)

    # Whether to keep it.

    def _has_sure_way(self, turn: Turn) -> bool:
        exact = [rival for rival in turn.rivals if rival.factors]
        return self._best_offer(exact, turn.so_far, self.choices.digits, 0) is not None

    def _patience(self, turn: Turn) -> float:
        """A large system gets at least what diffusion on a surface of its size could need."""
        crossing = 30 * math.sqrt(self.context.A.shape[0]) * turn.iteration
        return max(turn.candidate.patience, _LEAST_PATIENCE, crossing)

    def _is_local_as_given(self) -> bool:
        return self.context.balanced.is_given and not self.context.survey.is_scattered

    def _is_outbid(self, turn: Turn, progress: Progress) -> bool:
        iterations, rate, digits = progress.iterations, progress.rate, progress.digits_left
        if iterations <= _USUAL * (turn.usual_iterations or 0):
            return False
        spent, later = iterations * turn.iteration, self.later_columns
        a_digit = turn.iteration / rate if rate > 0 else math.inf
        rest = a_digit * (digits + later * self.choices.digits)
        if rest <= _NEARLY_DONE * spent:
            return False
        if max(rest, spent) <= forecasts.on_A(prices.CHOLESKY_SET_UP, self.context) / 2:
            return False  # no other method is set up for that, which spares the survey
        with self.lock:
            if turn.candidate in (PROBE, JACOBI):
                self.context.least_on_one_level = min(a_digit / turn.iteration, iterations)
            try:
                is_outbid = self._loses(turn, spent, rest, self._for_next(progress))
            except SingularPatternError:  # `after` meets that again, and reports it
                is_outbid = True
        if is_outbid:
            turn.outbid_at = progress
        return is_outbid

    def _loses(self, turn: Turn, spent: float, rest: float, digits: float) -> bool:
        rivals, context, later = turn.rivals, self.context, self.later_columns
        if turn.candidate is PROBE and self._is_local_as_given():
            rivals = [rival for rival in rivals if rival is not JACOBI]
        is_long = _DOUBT * spent > self._floor(DOUBLE_LU) and any(rival.factors for rival in rivals)
        if is_long and _DOUBT * spent > forecasts.analysis(context):
            self._analysed()  # the estimate of the fill may be far too high
        while True:
            offer = self._best_offer(rivals, turn.earlier, digits, later)
            price = offer.price if offer else self._patience(turn)
            # A rate that keeps falling promises too much, so less is believed as time goes on.
            if rest <= price * price / (price + spent):
                return False
            if spent < self._doubt(turn, price, digits):
                return False
            if offer is None or not offer.candidate.factors or self._analysed():
                return True

    def _doubt(self, turn: Turn, price: float, digits: float) -> float:
        """The work that it may spend without showing a good rate. The probe gets some only if
        Jacobi was expected to be the cheapest, and Jacobi only until it should be converging."""
        if turn.candidate not in (PROBE, JACOBI) or self.context.is_quick_to_order:
            return _DOUBT * price  # a survey would take longer than that
        own = self._best_offer([JACOBI], (), digits, self.later_columns)
        if own is None:
            return 0.0
        if turn.candidate is PROBE and (own.price > price or not self._is_local_as_given()):
            return 0.0
        return min(_DOUBT * price, _PLATEAU * own.forecast.a_digit)


class _Gone:
    """Stands for a preconditioner of an earlier matrix, which has failed once and been freed."""

    roundoff = DOUBLE.unit_roundoff

    def solve(self, r: Array, needed: float) -> Correction:
        return Correction(0 * r, 0, gave_up=True)


def _turn_of(method: Method) -> Turn:
    assert isinstance(method.origin, Turn)
    return method.origin


def _failed(candidate: Candidate, earlier: tuple[Turn, ...] = ()) -> tuple[Turn, ...]:
    return Turn(candidate=candidate, earlier=earlier).so_far


def _reason(offer: Offer, turns: tuple[Turn, ...], context: Context) -> str:
    found = f"{offer.candidate.name} looked cheapest"
    if offer.candidate.factors and context.analysis:
        entries, operations = context.analysis.entries, context.analysis.operations
        found = f"{offer.candidate.name} takes {entries:.2g} entries and {operations:.2g} flops"
    return f"{turns[-1].account()}, and {found}" if turns else found
