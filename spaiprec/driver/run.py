"""The work on one formulation of the system. It does what the controller says, and reports."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from spaiprec.driver.call import Call, Column, HeadStart
from spaiprec.driver.set_up import SetUp
from spaiprec.driver.system import System
from spaiprec.operators.solver import Method
from spaiprec.precision import DOUBLE, QUAD, Array
from spaiprec.refinement import stopping
from spaiprec.refinement.componentwise import measure_rows, refine_small_entries
from spaiprec.refinement.condition import assess
from spaiprec.refinement.diagnosis import condition_from_below
from spaiprec.refinement.evidence import Accepted, Check, Conditioning, Evidence
from spaiprec.refinement.gate import check_answer
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.loop import Monitor, Passed, refine
from spaiprec.refinement.outcomes import Outcome, Unverified
from spaiprec.refinement.problem import Iterate, Problem
from spaiprec.refinement.request import Promise, Request
from spaiprec.refinement.singular.consistency import Consistency
from spaiprec.refinement.verification import Verifier

logger = logging.getLogger(__name__)

_ROW_DIGITS = 4  # of a row of A⁻¹, of which only the signs count
_DIAGNOSIS = 0.25  # of a method's budget, to look for the reason why it has failed


def callers_problem(system: System, column: Column, request: Request) -> Problem:
    """The caller's own A and b, with the finest residuals that A allows."""
    residuals = QUAD if request.has_entries else DOUBLE
    return Problem(system.A, system.norm, column.b, request.working, residuals, column.workers)


class Run:
    """Refinement of `set_up.system`, which is the caller's A or stands in for it."""

    def __init__(
        self, call: Call, column: Column, set_up: SetUp, request: Request, x0: Array | None
    ) -> None:
        self.call, self.column, self.set_up, self.request = call, column, set_up, request
        self.evidence: Evidence = set_up.evidence.copy()
        self.solvers: list[InnerSolver] = []  # one for each method, in order
        self.other_iterations = 0  # of those that only served a diagnosis
        b, border = column.b, set_up.border
        if border:
            b, x0 = border.padded(b), None if x0 is None else border.start(x0)
        self.x0 = x0
        self.problem = Problem(
            set_up.system,
            set_up.norm,
            b,
            request.working,
            request.residuals,
            column.workers,
            row_sizes=border.row_sizes if border else None,
        )
        self.consistency = Consistency(border, self.problem, request) if border else None
        self.monitor = Monitor(self.problem, self._new_rule(), request.max_steps, self._on_step)

    @cached_property
    def verifier(self) -> Verifier:
        steps = 2 * max(self.request.max_steps, 100)
        return Verifier(self.problem, self.set_up.probes, self.column.is_leading, steps)

    def _new_rule(self) -> stopping.StoppingRule:
        match self.request.promise:
            case Promise.RESIDUAL:
                tolerance = self.consistency.tolerance if self.consistency else None
                return stopping.SmallResidual(self.problem, self.request, tolerance)
            case Promise.BACKWARD_ERROR:
                return stopping.SmallBackwardError(self.problem)
            case Promise.FORWARD_ERROR:
                return stopping.SmallForwardError(self.problem, self.verifier)

    def _on_step(self, x: Array) -> None:
        self.column.advance(1)
        if (callback := self.call.options.callback) is not None:
            callback(self.restored(x))

    @property
    def solver(self) -> InnerSolver:
        return self.solvers[-1]

    @property
    def iterations(self) -> int:
        return self.other_iterations + sum(solver.iterations for solver in self.solvers)

    def _new_solver(self, method: Method) -> InnerSolver:
        rtol, is_last = self.request.rtol, self.set_up.strategy.is_last(method)
        # The last digit takes about twice the digits of x: half of them go into verifying it.
        digits = -math.log10(min(rtol, 0.1) if rtol else self.problem.u**2)
        return InnerSolver(self.problem, method, digits, self.column.stop, is_last=is_last)

    def use(self, method: Method) -> None:
        """Go on with this method."""
        logger.info("Solving with %s", method.name)
        for earlier in self.solvers:
            earlier.release()
        self.solvers.append(self._new_solver(method))

    def refine(self) -> Outcome:
        """The first method gives the start. A later one takes over where the last has left off."""
        if len(self.solvers) > 1:
            # Iterates drift along a null vector, until rounding them leaves more than rtol.
            self.monitor.hand_over(afresh=self.evidence.is_singular and bool(self.request.rtol))
        elif head_start := self.head_start:
            self._take_over(head_start)
        elif self.x0 is not None:
            self.monitor.begin(self.problem.inward(self.x0), is_guess=True)
        elif (start := self.solver.start()) is not None:  # Mb, in u_f
            self.monitor.begin(start, is_guess=False)
        return refine(self.monitor, self.solver)

    @property
    def head_start(self) -> HeadStart | None:
        """The column's, if it was made by the method that this run begins with."""
        found = self.column.head_start
        is_same = (
            found and self.request is self.call.request and found.method is self.solvers[0].method
        )
        return found if is_same else None

    def _take_over(self, head_start: HeadStart) -> None:
        monitor, x = self.monitor, self.problem.inward(head_start.x)
        monitor.begin(x, is_guess=False)
        monitor.history += head_start.steps
        self.other_iterations += len(head_start.steps)
        if isinstance(monitor.rule, stopping.SmallForwardError) and head_start.error < math.inf:
            doubt = math.ldexp(head_start.error, self.problem.shift)
            monitor.rule.anchor = stopping.Anchor(x=x, e=0.0, doubt=doubt)

    def refine_small_entries(self) -> Outcome:
        return refine_small_entries(self.monitor, self.solver)

    def bound_condition(self) -> float:
        """A lower bound on κ, from what the present method cannot solve for."""
        method = self.solver.method
        solver = self._new_solver(replace(method, iterations=_DIAGNOSIS * method.iterations))
        found = condition_from_below(self.problem, solver.solve)
        self.other_iterations += solver.iterations
        return found

    def assess(self, answer: Iterate, is_decisive: bool) -> Conditioning | Unverified:
        if (head_start := self.head_start) and head_start.condition is not None:
            return Conditioning(head_start.condition)
        return assess(
            self.verifier,
            self.solver,
            answer,
            self._row_of_inverse,
            roundoff=self.request.matrix_format.unit_roundoff,
            wants_estimate=self.call.options.wants_condition,
            is_decisive=is_decisive,
        )

    def _row_of_inverse(self, row: int) -> Array | None:
        other = self.set_up.transposed() if self.set_up.can_transpose else None
        if other is None or other.method is None:
            return None
        unit, problem = np.zeros_like(self.problem.b), self.problem
        unit[row] = 1
        transposed = Problem(
            other.system, other.norm, unit, problem.working, problem.residuals, problem.workers
        )
        return InnerSolver(transposed, other.method, _ROW_DIGITS, self.column.stop).solve(unit).d

    @property
    def forward_error(self) -> float:
        """A bound for `best_answer`, or inf."""
        monitor = self.monitor
        if monitor.accepted:
            return monitor.accepted.forward_error
        error = monitor.rule.forward_error
        return error if error < 1 and monitor.judged is monitor.iterate else math.inf

    def best_answer(self) -> Iterate:
        """The last iterate that was accepted or whose error is known, and else the best."""
        monitor = self.monitor
        if monitor.accepted:
            return monitor.accepted.iterate
        if self.forward_error < 1:
            return monitor.iterate
        if monitor.stable and monitor.best.size == 0 and not self.evidence.is_singular:
            # The solution is so large that rounding it leaves a residual larger than b.
            return monitor.stable
        return monitor.best

    def restored(self, z: Array) -> Array:
        """The caller's x, from an iterate of the system that is refined."""
        x = self.problem.outward(z[: len(self.column.b)])
        if unused := self.call.system.unused:
            x[unused.columns] = 0
        return x

    def measure_answer(self) -> None:
        """Enter into the evidence all that is known of the answer without another solve."""
        evidence = self.evidence
        if passed := self.monitor.accepted:
            evidence.accepted = Accepted(self.monitor.rule.limit, self._componentwise_error(passed))
        answer, evidence.forward_error = self.best_answer(), self.forward_error
        if self.consistency:
            evidence.forward_error = self.consistency.forward_error(answer, self.forward_error)
            if evidence.accepted and self.request.has_null_space:
                evidence.inconsistency = self.consistency.measure(answer)
        evidence.check = self._check(answer)

    @cached_property
    def _callers_problem(self) -> Problem:
        if self.set_up.system is self.call.system.A:
            return self.problem
        return callers_problem(self.call.system, self.column, self.request)

    def _callers_x(self, answer: Iterate) -> Array:
        own = self._callers_problem
        return own.inward(self.restored(answer.x).astype(own.b.dtype))

    def _componentwise_error(self, passed: Passed) -> float:
        """With `null_space`, the promise is about the bordered system."""
        own = self._callers_problem
        if (
            own is self.problem
            or self.request.has_null_space
            or math.isnan(passed.componentwise_error)
        ):
            return passed.componentwise_error
        return measure_rows(own, self._callers_x(passed.iterate)).error

    def _check(self, answer: Iterate) -> Check:
        """The last gate. It costs a residual only if the refined system is not the caller's."""
        own, border, absorbed = self._callers_problem, self.set_up.border, None
        if own is self.problem:
            return check_answer(own, own.exactly(answer), self.request)
        if border and self.request.has_null_space:
            absorbed = own.rescaled(border.absorbed(answer.x), self.problem)
        return check_answer(own, own.at(self._callers_x(answer)), self.request, absorbed)
