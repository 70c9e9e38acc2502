"""Solving for one right-hand side: by refinement, unless A is seen to be singular."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spaiprec.driver.set_up import Options, SetUp, is_automatic
from spaiprec.driver.system import System
from spaiprec.inputs import Matrix
from spaiprec.precision import QUAD, Array, Format
from spaiprec.refinement import stopping
from spaiprec.refinement.condition import with_condition
from spaiprec.refinement.diagnosis import WHEN_EMPTY, WHEN_UNUSED, Evidence, explain_stall
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.loop import Monitor, refine
from spaiprec.refinement.problem import Problem
from spaiprec.refinement.result import RefinementResult, Status
from spaiprec.refinement.singular.border import Consistency, inconsistent
from spaiprec.refinement.singular.suspects import Suspect
from spaiprec.refinement.verification import Probes, Verifier

_ROUNDING = 100  # units of u; no smaller share of b is taken for a sign of inconsistency
_ROW_DIGITS = 4  # of a row of A⁻¹, of which only the signs count


@dataclass(kw_only=True)
class Call:
    """What the columns of one b share."""

    system: System
    options: Options
    working: Format
    residuals: Format
    b_format: Format
    probes: Probes = field(default_factory=Probes)
    settled: SetUp | None = None  # what solved the first column


class _Refined(NamedTuple):
    result: RefinementResult
    # The rest is about a bordered system.
    share: float = 0.0  # of b, that the null space had to take
    meets_rtol: bool = False  # even so
    is_solved: bool = False


@dataclass(kw_only=True)
class Column:
    call: Call
    b: Array
    x0: Array | None
    is_first: bool
    workers: int
    stop: threading.Event | None
    advance: Callable[[int], object]  # of the progress bar

    def solve(self) -> RefinementResult:
        if not self.b.any():
            return self._zero()
        unused = self.call.system.unused
        if unused is None:
            return self._solve_filled()
        if (sources := unused.rows[self.b[unused.rows] != 0]).size:
            because = f"row {sources[0]} is empty, and b is not zero there"
            return self._failure(Evidence(singular_because=because, when_singular=WHEN_EMPTY))
        if self.x0 is not None:
            self.x0 = self.x0.copy()
            self.x0[unused.columns] = 0
        result = self._solve_filled()
        result.x[unused.columns] = 0
        return result

    def _solve_filled(self) -> RefinementResult:
        system = self.call.system
        suspects, may_go_around = system.suspects, is_automatic(system.choices)
        if suspects and suspects.obvious:
            return self._solve_singular(suspects.obvious)
        result = self._refine(system.as_asked(), stops_at_suspect=may_go_around).result
        if result.status is Status.ILL_CONDITIONED and may_go_around and self._may_sharpen():
            sharper = replace(self, call=replace(self.call, residuals=QUAD))
            result = _after(result, sharper._refine(system.as_asked()).result)
        is_open = result.status is Status.SINGULAR and result.forward_error == math.inf
        if not (is_open and may_go_around and suspects and suspects.any):
            return result
        if isinstance(system.filled, Matrix) and system.filled.empty_line():
            return result
        return _after(result, self._solve_singular(suspects.any))

    def _may_sharpen(self) -> bool:
        """Whether the library chose residuals in double, and could still choose finer ones."""
        options, has_entries = self.call.options, isinstance(self.call.system.filled, Matrix)
        is_ours = options.residuals is None and options.rtol is None
        return has_entries and is_ours and self.call.residuals is not QUAD

    def _solve_singular(self, suspect: Suspect) -> RefinementResult:
        """No method is spent on a b that the suspect shows to be inconsistent."""
        system, rtol, evidence = self.call.system, self.call.options.rtol, Evidence()
        suspect.enter(evidence)
        u = max(suspect.roundoff, self.call.working.unit_roundoff)
        limit = math.sqrt(u) if rtol is None else max(rtol, _ROUNDING * u)
        share = suspect.share_of(self.b)
        if share is not None and share > limit:
            return self._failure(_with_share(evidence, share))
        if not is_automatic(system.choices):
            return self._refine(system.as_asked()).result
        around = system.around(suspect)
        result, share, meets_rtol, is_solved = self._refine(around)
        if is_solved and meets_rtol:
            return result
        if is_solved and share > limit:
            evidence = _with_share(evidence, share)
        elif rtol is not None or not (is_solved or suspect.is_exact):
            return _after(result, self._refine(system.as_asked()).result)
        elif not suspect.is_exact:
            # Only rounding keeps A regular, so it has a solution of its own, which may be verified.
            own = replace(self, x0=result.x.astype(self.b.dtype), is_first=False)
            found = own._refine(around.deflated(suspect.product), stops_at_suspect=True).result
            if found.forward_error < 1 or found.converged:
                return _after(result, found)
            result = _after(found, result)
        status, message = explain_stall(evidence, overflowed=False, verifying=False)
        return replace(
            result, status=status, message=message, forward_error=math.inf, condition=math.nan
        )

    def _refine(self, set_up: SetUp, stops_at_suspect: bool = False) -> _Refined:
        call, options, border = self.call, self.call.options, set_up.border
        if set_up.method is None:
            return _Refined(self._failure(self._why_no_method(set_up)))
        b, x0, n = self.b, self.x0, len(self.b)
        if border:
            b, x0 = border.padded(b), None if x0 is None else border.start(x0)
        may_hurry = border is None and options.residuals is None and call.residuals is QUAD
        problem = Problem(
            set_up.system,
            set_up.norm,
            b,
            call.working,
            call.residuals,
            self.workers,
            enough=(options.rtol or 0.0) if may_hurry else 0.0,
        )
        consistency = Consistency(border, problem, call.b_format, options.rtol) if border else None
        # The last digit takes about twice the digits of x: half of them go into verifying it.
        digits = -math.log10(min(options.rtol, 0.1) if options.rtol else problem.u**2)
        solver = InnerSolver(
            problem,
            set_up.strategy,
            set_up.method,
            digits,
            self.stop,
            suspects=None if border else call.system.suspects,
            stops_at_suspect=stops_at_suspect,
        )
        solver.evidence = set_up.new_evidence()

        def on_step(x: Array) -> None:
            self.advance(1)
            if options.callback is not None:
                options.callback(problem.outward(x[:n]))

        verifier = None
        if problem.has_entries:
            verifier = Verifier(problem, solver, call.probes, 2 * max(options.max_steps, 100))
        rule = _stopping_rule(solver, options.rtol, verifier, consistency)
        monitor = Monitor(solver, rule, options.max_steps, on_step)
        result = refine(problem, x0, solver, monitor)
        # Later columns all start alike, so that no result depends on the order of the threads.
        if result.converged and self.is_first:
            set_up.method, call.settled = solver.method, set_up
        if verifier and not (result.converged and options.rtol):
            row = partial(self._row_of_inverse, set_up, problem)
            result = with_condition(result, verifier, monitor.answer, row, options.wants_condition)
        if consistency is None:
            return _Refined(result)
        share = consistency.share(monitor.answer)
        return _Refined(
            result=consistency.unbordered(result, monitor.answer),
            share=share,
            meets_rtol=consistency.meets_rtol(share),
            is_solved=result.converged,
        )

    def _row_of_inverse(self, set_up: SetUp, problem: Problem, row: int) -> Array | None:
        other = set_up.transposed() if set_up.can_transpose else None
        if other is None or other.method is None:
            return None
        unit = np.zeros_like(problem.b)
        unit[row] = 1
        call = self.call
        transposed = Problem(
            other.system, other.norm, unit, call.working, call.residuals, self.workers
        )
        solver = InnerSolver(transposed, other.strategy, other.method, _ROW_DIGITS, self.stop)
        while (found := solver.solve(unit)).gave_up and solver.escalate():
            pass
        return found.d

    def _why_no_method(self, set_up: SetUp) -> Evidence:
        system, evidence = self.call.system, replace(set_up.evidence)
        if set_up.border or not isinstance(system.filled, Matrix):
            return evidence
        if system.filled.empty_line():
            is_unused = system.filled.row_lengths == 0
            if is_unused.any() and not system.has_rtol and not self.b[is_unused].any():
                evidence.when_singular = WHEN_UNUSED
        elif system.suspects and system.suspects.any:
            system.suspects.any.enter(evidence)
        return evidence

    def _failure(self, evidence: Evidence) -> RefinementResult:
        status, message = explain_stall(evidence, not evidence.is_singular, verifying=False)
        return self._unsolved(status, message)

    def _zero(self) -> RefinementResult:
        set_up = self.call.system.prepared
        if set_up and set_up.method is None and len(self.b):
            return self._failure(self._why_no_method(set_up))
        return self._unsolved(Status.CONVERGED, "b is zero, and so is x.")

    def _unsolved(self, status: Status, message: str) -> RefinementResult:
        is_exact = status is Status.CONVERGED and self.call.options.rtol is None
        return RefinementResult(
            x=np.zeros(len(self.b), self.call.working.dtype),
            status=status,
            message=message,
            history=[],
            stages=[],
            backward_error=float(self.b.any()),
            forward_error=0.0 if is_exact else math.inf,
        )


def _stopping_rule(
    solver: InnerSolver,
    rtol: float | None,
    verifier: Verifier | None,
    consistency: Consistency | None,
) -> stopping.StoppingRule:
    problem = solver.problem
    if rtol is not None:
        return stopping.SmallResidual(problem, rtol, consistency.tolerance if consistency else None)
    if problem.residuals.digits == problem.working.digits:
        return stopping.SmallBackwardError(problem, solver.examine)
    assert verifier is not None  # an operator has been refused without rtol
    return stopping.SmallForwardError(problem, verifier)


def _with_share(evidence: Evidence, share: float) -> Evidence:
    return replace(evidence, when_singular=f"And {inconsistent(share)} {evidence.when_singular}")


def _after(first: RefinementResult, second: RefinementResult) -> RefinementResult:
    """The second result, with the work of both."""
    return replace(
        second,
        history=first.history + second.history,
        stages=list(dict.fromkeys(first.stages + second.stages)),
        choice=first.choice or second.choice,
        check_iterations=first.check_iterations + second.check_iterations,
    )
