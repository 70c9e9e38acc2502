"""The plain call's strategy: try what is cheap, measure it, and leave it for what is cheaper still.

1. A small system is factored at once. Any other gets a few iterations of Jacobi.
2. Each other method has a price: a forecast, or its measured rate if it has had a turn (`offers`).
3. A method is left when its rate shows that finishing would cost more than the lowest price.
   Until it has spent a small share of that price, it has the benefit of the doubt (`leaving`).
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
from spaiprec.strategy import leaving, reuse
from spaiprec.strategy.builders import Built
from spaiprec.strategy.candidates import CANDIDATES, DOUBLE_LU, FIRST_TRY, JACOBI, Candidate
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.context import Context
from spaiprec.strategy.inner_solvers import Direct, Inner
from spaiprec.strategy.offers import Demand, Offer, Offers
from spaiprec.strategy.trial import Progress, Trial
from spaiprec.strategy.turns import Turn, still_open

logger = logging.getLogger(__name__)

_SMALL = 16_000  # entries of A; a first try and a survey would take about as long as its LU
_FIRST_LOOK = 8  # products, the fewest that show a rate
_RESTART = 2  # digits; what losing the Krylov space costs the next method
_USUAL = 3  # a method that has worked may always take so many times its usual iterations


class Automatic:
    def __init__(self, A: Matrix, choices: Choices) -> None:
        self.context, self.choices = Context(A, choices), choices
        self.candidates: tuple[Candidate, ...] = CANDIDATES
        self.offers = Offers(self.context)
        self.later_columns: float = choices.columns - 1  # that a set-up is to serve
        self.next_review = 0.0  # the right-hand sides from which `reconsider` looks again
        self.start: Candidate | None = None  # of the transposed matrix, whose set-up is shared
        self.lock = threading.RLock()

    # What refinement asks.

    def first(self, evidence: Evidence) -> Method | None:
        is_small = self.context.A.nnz <= _SMALL and self.choices.fallback
        start = self.start or (DOUBLE_LU if is_small else None)
        if start:
            reason = "its transpose was solved so" if self.start else "A is small"
            return self._begin(start, (), reason, evidence) or self._next(_failed(start), evidence)
        if (earlier := self.offers.earlier_choice) and earlier.is_alike:
            return self._next(earlier.turns, evidence)
        forecast, method = FIRST_TRY.forecast(self.context), None
        if forecast and self.context.has_room_for(forecast.bytes):
            method = self._begin(FIRST_TRY, (), "Jacobi is tried first", evidence)
        return method or self._next((), evidence)

    def after(self, method: Method, evidence: Evidence) -> Method | None:
        turn = _turn_of(method)
        is_jacobi = turn.candidate in (FIRST_TRY, JACOBI)
        if is_jacobi and turn.left_at is None and self.context.survey.is_hermitian:
            self.context.is_seen_indefinite = True  # nothing else ends CG early
        if is_jacobi and turn.left_at and turn.left_at.has_levelled_off:
            self.context.digit_before_rounding = turn.iteration / turn.left_at.mean_rate
        if turn.usual_iterations is None:
            turn.inner = None
        if turn.candidate is FIRST_TRY and self.context.is_best_as_given:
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
            demand = Demand(digits, later_columns=expected - 1, in_blocks=columns > 1)
            offer = self.offers.firm(rivals, turn.so_far, demand, to_beat=staying)
            if offer is None or offer.price >= staying:
                return method
            left = replace(turn, inner=None, left_at=Progress(usage.iterations, rate, digits))
            reason = f"{offer.candidate.name} pays over {expected} right-hand sides"
            return self._begin(offer.candidate, left.so_far, reason, Evidence()) or method

    def updated(self, A: Operator, kind: Kind, method: Method, usage: Usage) -> Automatic:
        assert isinstance(A, Matrix)
        # The new matrix is expected to get as many right-hand sides as this one did.
        choices = replace(self.choices, columns=usage.solves or self.choices.columns)
        other, turn = Automatic(A, choices), _turn_of(method)
        self.context.pass_on(other.context)
        built = self.offers.built.get(turn.candidate.build)
        choice = reuse.carry_over(self.offers.earlier_choice, self.context, turn, built, usage, A)
        if choice:
            other.offers.earlier_choice, other.candidates = choice, choice.candidates(CANDIDATES)
        return other

    def transposed(self, A: Operator, kind: Kind, method: Method) -> Automatic:
        assert isinstance(A, Matrix)
        other, candidate = Automatic(A, self.choices), _turn_of(method).candidate
        if candidate in (FIRST_TRY, JACOBI):  # there is no set-up to share
            other.start = candidate
        elif built := self.offers.built.get(candidate.build):
            form = built.form.transposed(A, self.choices.workers)
            other.start = candidate
            other.offers.built[candidate.build] = Built(form, Transposed(built.M))
        return other

    # Which method is next.

    def _next(self, turns: tuple[Turn, ...], evidence: Evidence) -> Method | None:
        demand = self._demand(turns[-1].left_at if turns else None)
        with self.lock:
            while True:
                candidates = self._useful(turns, evidence)
                if turns and len(candidates) > 1:  # the last one has just been left
                    candidates = [c for c in candidates if c is not turns[-1].candidate]
                try:
                    offer = self.offers.firm(candidates, turns, demand, evidence)
                except SingularPatternError as error:
                    evidence.singularity = error.deficiency
                    continue
                if offer is None:
                    return None
                reason = _reason(offer, turns, self.context)
                if method := self._begin(offer.candidate, turns, reason, evidence):
                    return method
                turns = _failed(offer.candidate, turns)

    def _demand(self, progress: Progress | None) -> Demand:
        """What another method would have to do, after the progress of the one before."""
        left = progress.digits_left + _RESTART if progress else math.inf
        return Demand(min(left, self.choices.digits), self.later_columns)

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
            wanted = [] if evidence.is_surely_singular else accurate
            return wanted + plain if self.choices.rtol else wanted
        has_factored = any(turn.candidate.factors is DOUBLE and turn.iteration for turn in turns)
        needs_factors = evidence.needs_small_entries and self.choices.fallback
        return accurate if has_factored or needs_factors else candidates

    # Setting it up.

    def _begin(
        self, candidate: Candidate, earlier: tuple[Turn, ...], reason: str, evidence: Evidence
    ) -> Method | None:
        """None if it cannot be set up. Then `evidence` says why, unless it just does not suit A."""
        turn = Turn(candidate=candidate, earlier=earlier)
        wanted = {candidate.build} | {t.candidate.build for t in earlier if t.inner}
        for build in self.offers.built.keys() - wanted:
            del self.offers.built[build]
        if earlier:
            self.context.known_room = None  # for a solver that lives on, it may have changed
        if self.offers.earlier_choice and candidate in CANDIDATES:
            self.offers.earlier_choice.built = None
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
            if candidate.build not in self.offers.built:
                if candidate.factors and context.analysis is None:
                    context.analyse(context.A)
                shown = self.choices.progress and not candidate.factors  # which has its own bar
                with progress_bar(shown, f"Setting up {candidate.name}", None, "matrix"):
                    if (built := candidate.build(context)) is None:
                        return None
                self.offers.built[candidate.build] = built
            form, M = self.offers.built[candidate.build]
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
            is_probe=candidate is FIRST_TRY,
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
                method, new_budget=partial(Trial, partial(self._should_leave, turn), first_look)
            )
        return replace(method, iterations=leaving.patience(self.context, turn) / turn.iteration)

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
        return self.offers.best(exact, turn.so_far, Demand(self.choices.digits)) is not None

    def _should_leave(self, turn: Turn, progress: Progress) -> bool:
        if progress.iterations <= _USUAL * (turn.usual_iterations or 0):
            return False
        iterations_a_digit = 1 / progress.rate if progress.rate > 0 else math.inf
        digits = progress.digits_left + self.later_columns * self.choices.digits
        spent = turn.iteration * progress.iterations
        rest = turn.iteration * iterations_a_digit * digits
        if leaving.is_too_soon(self.context, spent, rest):
            return False
        with self.lock:
            if turn.candidate in (FIRST_TRY, JACOBI):
                self.context.least_on_one_level = min(iterations_a_digit, progress.iterations)
            try:
                loses = leaving.loses(self.offers, turn, spent, rest, self._demand(progress))
            except SingularPatternError:  # `after` meets that again, and reports it
                loses = True
        if loses:
            turn.left_at = progress
        return loses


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
