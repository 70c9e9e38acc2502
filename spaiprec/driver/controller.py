"""The one place that decides the next step for a right-hand side.

There are two decisions: which formulation of the system to refine (`_next_route`), and which method
to refine it with (`_next_method`). Nothing that is called from here retries or escalates.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from typing import TypeVar

import numpy as np

from spaiprec._runtime import deadline
from spaiprec.driver.call import Call, Column
from spaiprec.driver.run import Run, callers_problem
from spaiprec.driver.set_up import SetUp, is_automatic
from spaiprec.operators.solver import Method
from spaiprec.precision import QUAD, Array
from spaiprec.refinement.evidence import Conditioning, Evidence, NoMemory
from spaiprec.refinement.outcomes import (
    AtRoundingFloor,
    OutOfRange,
    OutOfTime,
    ResidualsTooCoarse,
    Stalled,
    StepsSpent,
    Unverified,
)
from spaiprec.refinement.request import Componentwise, Promise
from spaiprec.refinement.result import RefinementResult, Status
from spaiprec.refinement.singular.candidates import NullCandidate
from spaiprec.refinement.singular.inconsistency import Inconsistency
from spaiprec.refinement.verdict import SOLVED_BY_ZERO, Verdict, has_large_residual, verdict

Found = TypeVar("Found")

_ROUNDING = 100  # units of u; no smaller share of b is taken for a sign of inconsistency


class Route(Enum):
    """The formulations of the system. The last three serve a candidate null vector."""

    AS_ASKED = auto()
    FINER_RESIDUALS = auto()  # the same, where the library chose u_r and may choose again
    BORDERED = auto()  # as if the caller had given the candidate as `null_space`
    DEFLATED = auto()  # A itself, which rounding keeps nonsingular, by the bordered system's method
    REGARDLESS = auto()  # as asked, although A is seen to be singular


class Controller:
    def __init__(self, call: Call, column: Column) -> None:
        self.call, self.column, self.system, self.request = call, column, call.system, call.request
        self.is_automatic = is_automatic(self.system.choices)
        self.runs: dict[Route, Run] = {}
        self.evidence = Evidence()  # what the verdict is to be drawn from
        self.answering: Run | None = None  # whose x is to be returned

    def solve(self) -> RefinementResult:
        if not self.column.b.any() and not self._is_known_to_fail():
            return self._result(SOLVED_BY_ZERO)
        try:
            with deadline.until(self.call.deadline):
                route = self._first_route()
                while route is not None:
                    self._follow(route)
                    route = self._next_route(route)
        except deadline.OutOfTimeError:
            self.evidence.ending = OutOfTime()
        except MemoryError:
            if self.request.has_solver:
                raise
            self.evidence.obstacles.append(NoMemory("the vectors of the solve"))
        return self._result(verdict(self.evidence, self.request))

    # Which formulation.

    def _is_known_to_fail(self) -> bool:
        set_up = self.system.prepared
        return set_up is not None and set_up.method is None and len(self.column.b) > 0

    def _first_route(self) -> Route | None:
        system = self.system
        empty = system.empty_equations(self.column.b)
        if empty and (empty.has_source or not system.unused):
            self.evidence = Evidence(singularity=empty)
            return None
        if self.column.b.any() and system.candidates and system.candidates.obvious:
            return self._route_for(system.candidates.obvious)
        return Route.AS_ASKED

    def _route_for(self, candidate: NullCandidate) -> Route | None:
        """No method is spent on a b that the candidate shows to be inconsistent."""
        outside = self.system.outside_range(candidate, self.column.b, self.request)
        if outside and self._is_inconsistent(outside):
            return self._give_up_as_singular(outside)
        return Route.BORDERED if self.is_automatic else Route.REGARDLESS

    def _next_route(self, last: Route) -> Route | None:
        evidence = self.evidence
        if isinstance(evidence.ending, OutOfTime):
            return None
        if last is Route.BORDERED:
            return self._route_after_bordered()
        if last is Route.DEFLATED and evidence.forward_error == math.inf and not evidence.accepted:
            self.answering = self.runs[Route.BORDERED]
            return self._give_up_as_singular()
        if last not in (Route.AS_ASKED, Route.FINER_RESIDUALS) or not self.is_automatic:
            return None
        status = verdict(evidence, self.request).status
        if status is Status.ILL_CONDITIONED and last is Route.AS_ASKED and self._may_sharpen():
            return Route.FINER_RESIDUALS
        is_open = status is Status.SINGULAR and evidence.forward_error == math.inf
        if is_open and evidence.candidate and self.column.b.any():
            return self._route_for(evidence.candidate)
        return None

    def _route_after_bordered(self) -> Route | None:
        run, candidate = self.runs[Route.BORDERED], self._candidate
        is_solved = run.monitor.accepted is not None
        if is_solved and verdict(run.evidence, self.request).status is Status.CONVERGED:
            return None  # any solution will do for rtol
        assert run.consistency is not None
        if is_solved:
            outside = run.consistency.measure(run.best_answer())
            if self._is_inconsistent(outside):
                return self._give_up_as_singular(outside)
        if self.request.rtol is not None or not (is_solved or candidate.is_exact):
            return Route.REGARDLESS
        # If only rounding keeps A nonsingular, it has a solution of its own, which may be verified.
        return self._give_up_as_singular() if candidate.is_exact else Route.DEFLATED

    @property
    def _candidate(self) -> NullCandidate:
        assert self.system.candidates and self.system.candidates.any
        return self.system.candidates.any

    def _is_inconsistent(self, outside: Inconsistency) -> bool:
        u, rtol = max(self.request.matrix_format.unit_roundoff, self.request.u), self.request.rtol
        return outside.exceeds(math.sqrt(u) if rtol is None else max(rtol, _ROUNDING * u))

    def _give_up_as_singular(self, outside: Inconsistency | None = None) -> Route | None:
        self.evidence = Evidence(candidate=self._candidate, inconsistency=outside)
        return None

    def _may_sharpen(self) -> bool:
        request, is_ours = self.request, self.call.options.residuals is None
        is_forward = request.promise is Promise.FORWARD_ERROR
        return is_ours and is_forward and request.residuals.name != QUAD.name

    def _set_up_for(self, route: Route) -> SetUp:
        if route is Route.BORDERED:
            return self.system.around(self._candidate)
        if route is Route.DEFLATED:
            bordered = self.runs[Route.BORDERED]
            return bordered.set_up.deflated(self._candidate.product, bordered.solver.method)
        return self.system.as_asked()

    # Refining one formulation.

    def _follow(self, route: Route) -> None:
        self.evidence = Evidence()  # in case the set-up is cut short
        set_up, x0 = self._set_up_for(route), self.column.x0
        if set_up.method is None:
            self.evidence = set_up.evidence.copy()
            if set_up.border is None and self.evidence.is_singular:
                self._look_at_structure(self.evidence)
            if route is not Route.BORDERED:
                return
        if route is Route.DEFLATED:
            bordered = self.runs[Route.BORDERED]
            x0 = bordered.restored(bordered.best_answer().x).astype(self.column.b.dtype)
        if route is Route.FINER_RESIDUALS:
            self.request = replace(self.request, residuals=QUAD)
        run = Run(self.call, self.column, set_up, self.request, x0)
        self.answering = self.runs[route] = run
        self.evidence = evidence = run.evidence
        if set_up.method is None:
            return
        run.use(set_up.method)
        evidence.ending = self._with_each_method(route, run.refine)
        if isinstance(evidence.ending, AtRoundingFloor | ResidualsTooCoarse | OutOfRange):
            self._examine(run)
        # Without rtol, the bordered system's answer is only a means to one for A itself.
        if route is Route.BORDERED and self.request.rtol is None:
            return
        self._measure(run)
        if route is not Route.BORDERED and self._needs_conditioning(run):
            self._assess(route, run)
        if self._needs_small_entries(run):
            self._refine_small_entries(route, run)
        if evidence.accepted:
            self._remember(route, run)

    @staticmethod
    def _measure(run: Run) -> None:
        with deadline.until(math.inf):  # an answer that is there is worth one more residual
            run.measure_answer()

    def _needs_small_entries(self, run: Run) -> bool:
        """They are worth more work only if the normwise promise holds."""
        if self.request.componentwise is Componentwise.NO or not run.evidence.accepted:
            return False
        normwise = replace(self.request, componentwise=Componentwise.NO)
        return verdict(run.evidence, normwise).status is Status.CONVERGED

    def _refine_small_entries(self, route: Route, run: Run) -> None:
        run.evidence.needs_small_entries = True
        try:
            run.evidence.ending = self._with_each_method(route, run.refine_small_entries)
        finally:  # the answer may have moved, even if time ran out
            self._measure(run)

    def _needs_conditioning(self, run: Run) -> bool:
        """cond(A, x) is found if a probe is at hand, or if the status turns on it."""
        evidence = run.evidence
        if not self.request.has_entries or isinstance(evidence.ending, OutOfTime):
            return False
        if run.forward_error < 1:
            return True
        assert evidence.check is not None
        if not has_large_residual(evidence.check.promised, self.request):
            return False
        is_settled = evidence.is_singular or isinstance(evidence.ending, OutOfRange | StepsSpent)
        is_stable = run.best_answer().is_stable(self.request.u)
        return evidence.accepted is not None or (is_stable and not is_settled)

    def _assess(self, route: Route, run: Run) -> None:
        evidence, answer = run.evidence, run.best_answer()
        assert evidence.check is not None
        is_decisive = has_large_residual(evidence.check.promised, self.request)
        if is_decisive and evidence.accepted:
            found = self._with_each_method(route, lambda: run.assess(answer, is_decisive))
        else:
            found = run.assess(answer, is_decisive)
        if isinstance(found, OutOfTime):
            evidence.ending = found
        elif isinstance(found, Conditioning):
            evidence.conditioning = found
            if found.lower_bound > 1 and run.set_up.border is None and self.system.candidates:
                evidence.candidate = self.system.candidates.any

    def _remember(self, route: Route, run: Run) -> None:
        """Later right-hand sides start with the method that worked."""
        if route is Route.DEFLATED:
            return
        if self.column.is_leading:
            run.set_up.settle(run.solver.method)
            self.call.settled = run.set_up
        is_counted = run.head_start is not None and len(run.solvers) == 1  # with its block
        run.set_up.note(
            run.solver.method, solves=0 if is_counted else 1, iterations=run.solver.iterations
        )

    # Which method.

    def _with_each_method(
        self, route: Route, work: Callable[[], Found]
    ) -> Found | Stalled | OutOfTime:
        """Do the work with the present method, and with the next ones for as long as it fails."""
        run = self.runs[route]
        while True:
            outcome = self._within_memory(run, work)
            if not isinstance(outcome, Stalled | Unverified):
                return outcome
            if deadline.is_past():
                return OutOfTime()
            run.evidence.has_failed_method = True
            if (method := self._next_method(route, run)) is None:
                return outcome
            run.use(method)

    def _within_memory(self, run: Run, work: Callable[[], Found]) -> Found | Stalled:
        try:
            return work()
        except MemoryError:
            if self.request.has_solver:  # there is no other method, and the error is theirs to see
                raise
            run.evidence.obstacles.append(NoMemory(run.solver.method.name))
            return Stalled()

    def _next_method(self, route: Route, run: Run) -> Method | None:
        failed, evidence = run.solver.method, run.evidence
        if evidence.needs_small_entries:  # A has just been solved with, so it is not to blame
            return run.set_up.strategy.after(failed, evidence)
        # That a trial has failed needs no costly explanation, unless nothing else is left.
        is_trial = failed.is_trial and not run.solver.is_last
        if not (failed.is_probe and is_trial):
            self._examine(run, is_thorough=not is_trial)
        may_go_around = self.is_automatic and route is not Route.REGARDLESS
        if evidence.candidate and may_go_around:
            return None
        method = run.set_up.strategy.after(failed, evidence)
        if method is None and is_trial:
            self._examine(run)
        return method

    def _examine(self, run: Run, is_thorough: bool = True) -> None:
        """Look for a reason, in A itself, why the present method has failed."""
        evidence = run.evidence
        evidence.roundoff = run.solver.roundoff
        if run.set_up.border is None:
            self._look_at_structure(evidence)
        if is_thorough and not (evidence.is_singular or evidence.lacks_memory):
            evidence.condition = max(evidence.condition, run.bound_condition())

    def _look_at_structure(self, evidence: Evidence) -> None:
        system = self.system
        evidence.singularity = system.deficiency or evidence.singularity
        if system.candidates and not system.deficiency:
            evidence.candidate = system.candidates.any

    # The result.

    def _answer(self) -> tuple[Array, float]:
        """x and its backward error. If time ran out before the first step, that is the start."""
        run, column, request = self.answering, self.column, self.request
        if run and run.solvers and (answer := run.best_answer()).size:
            return run.restored(answer.x), run.problem.exactly(answer).backward_error
        start = column.head_start.x if column.head_start else column.x0
        if start is not None and isinstance(self.evidence.ending, OutOfTime):
            own = callers_problem(self.system, column, request)
            if (iterate := own.at(own.inward(start))).is_finite:
                return own.outward(iterate.x), iterate.backward_error
        return np.zeros(len(column.b), request.working.dtype), float(column.b.any())

    def _result(self, found: Verdict) -> RefinementResult:
        evidence, runs = self.evidence, list(self.runs.values())
        history = [step for each in runs for step in each.monitor.history]
        methods = [solver.method for each in runs for solver in each.solvers]
        x, backward_error = self._answer()
        componentwise_error = (
            evidence.accepted.componentwise_error if evidence.accepted else math.nan
        )
        if found is SOLVED_BY_ZERO and self.request.componentwise is not Componentwise.NO:
            componentwise_error = 0.0
        is_exact = found is SOLVED_BY_ZERO and self.request.rtol is None
        return RefinementResult(
            x=x,
            status=found.status,
            message=found.message,
            history=history,
            stages=list(dict.fromkeys(method.name for method in methods)),
            choice="; then ".join(dict.fromkeys(m.reason for m in methods if m.reason)),
            backward_error=backward_error,
            forward_error=0.0 if is_exact else evidence.forward_error,
            condition=evidence.conditioning.estimate if evidence.conditioning else math.nan,
            componentwise_error=componentwise_error,
            check_iterations=sum(r.iterations for r in runs) - sum(s.iterations for s in history),
        )
