"""cond(A, x) = ‖|A⁻¹||A||x|‖∞ / ‖x‖∞, and the verdict when the data determine no digit of x.

With W = |A||x| / ‖x‖∞, every vector of signs s gives the lower bound ‖A⁻¹Ws‖∞, and the signs of the
largest row of A⁻¹ give the figure itself (Hager, SIAM J. Sci. Stat. Comput. 5, 1984).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from spaiprec.operators.sparse import magnitude
from spaiprec.operators.vectors import largest
from spaiprec.precision import Array
from spaiprec.refinement.problem import Iterate
from spaiprec.refinement.result import RefinementResult, Status
from spaiprec.refinement.verification import Probe, Verifier

# Roughly row i of A⁻¹, or None if the transposed system cannot be solved.
RowOfInverse: TypeAlias = Callable[[int], "Array | None"]

_WELL_CONDITIONED = 50  # a bound this low is close enough, since cond(A, x) is at least one
_ALIGNED = 10  # right signs gain this much over random ones, and come this close to the most: √n
_ROUGHLY = 0.03  # the reduction of the residual that an estimate needs
_UNLUCKY = 100  # the factor by which chance may leave a probe too small


class Conditioning:
    """Of one iterate, from the probe that has verified it."""

    def __init__(self, verifier: Verifier, iterate: Iterate, probe: Probe) -> None:
        self.verifier, self.iterate, self.probe = verifier, iterate, probe
        self.problem, self.n = verifier.problem, len(iterate.x)

    def _weights(self) -> Array:
        problem = self.problem
        return magnitude(problem.matrix, self.iterate.x, problem.workers) / self.iterate.size

    def estimate(self) -> float:
        """The probe sees a row's 2-norm, which can be √n below its 1-norm. One rough solve with
        the probe's own signs closes that gap where A⁻¹ is anything like symmetric."""
        gain = self.probe.gain / 2  # its weights are about 2W where b counts
        if (most := self._bound_by_dominance()) <= _WELL_CONDITIONED:
            return min(most, max(1.0, gain))
        W = self._weights()
        found = self._sample(W * _signs(self.probe.y))
        if found >= max(_ALIGNED, math.sqrt(self.n) / _ALIGNED) * gain:
            return max(1.0, found)
        # The signs did not help. The probe may be unlucky, or too large for its raised weights.
        is_raised = (self.probe.weights > 10 * W).any()
        other = self._sample(W * np.random.default_rng(2).standard_normal(self.n))
        gain = other if is_raised else max(gain, other)
        # Take the middle of the gap. A small gain leaves no room for much of one.
        return max(1.0, found, gain * min(self.n**0.25, gain))

    def _bound_by_dominance(self) -> float:
        """cond(A) ≤ (1 + q)/(1 − q) if the rest of each row is at most q times its diagonal."""
        A = self.problem.matrix
        least_share = float((A.diagonal / A.row_sums).min())  # 1/(1 + q)
        return 1 / (2 * least_share - 1) if least_share > 0.5 else math.inf

    def _sample(self, r: Array) -> float:
        size = largest(self.verifier.solver.solve(r.astype(self.problem.b.dtype), _ROUGHLY).d)
        return size if size < math.inf else 0.0

    def may_reach(self, limit: float) -> bool:
        return _UNLUCKY * math.sqrt(self.n) * self.probe.gain >= limit

    def from_below(self, limit: float, row_of_inverse: RowOfInverse, is_decisive: bool) -> float:
        """A lower bound that trusts only residuals. It stops improving once it is past `limit`.

        Only a bound that decides the status is worth setting up a stronger method.
        """
        W, best = self._weights(), 1.0
        for signs in self._candidates(row_of_inverse):
            r = (W * signs).astype(self.problem.b.dtype)
            error = max(limit, self.probe.gain) / 100
            if (y := self.verifier.solve_within(r, self.probe, error, is_decisive)) is not None:
                best = max(best, largest(y) - error)
            if best >= limit:
                break
        return best

    def _candidates(self, row_of_inverse: RowOfInverse) -> Iterator[Array]:
        """The signs of a left singular vector: for a Hermitian A, for an M-matrix, and for any."""
        yield _signs(self.probe.y)
        if (row := row_of_inverse(int(np.argmax(np.abs(self.probe.y))))) is not None:
            yield _signs(row).conj()
        else:
            yield np.ones(self.n)


def _signs(v: Array) -> Array:
    return np.exp(1j * np.angle(v)) if v.dtype.kind == "c" else np.copysign(1.0, v)


def _unchecked(result: RefinementResult, answer: Iterate, iterations: int) -> RefinementResult:
    """A huge x has a small backward error whatever b is. That is of use only if A is regular."""
    message = (
        f"The backward error is small, but the relative residual is {answer.residual:.0e}, and no "
        "method that was tried could show that A is regular. Look for a missing boundary "
        "condition or a repeated equation, or try solver=LUPreconditioner(A, precision='double')."
    )
    return replace(
        result,
        status=Status.ILL_CONDITIONED,
        message=message,
        check_iterations=result.check_iterations + iterations,
    )


def with_condition(
    result: RefinementResult,
    verifier: Verifier,
    answer: Iterate,
    row_of_inverse: RowOfInverse,
    wants_estimate: bool,
) -> RefinementResult:
    """The result with its `condition`, and with what follows if that is past 1/u."""
    problem, solver = verifier.problem, verifier.solver
    roundoff, spent = problem.matrix_roundoff, solver.iterations
    is_useless = answer.residual > math.sqrt(max(roundoff, problem.u))
    probe = verifier.probe if result.forward_error < 1 else None
    if probe is None and is_useless and (result.converged or answer.is_stable(problem.u)):
        is_open = result.status in (Status.CONVERGED, Status.ILL_CONDITIONED, Status.STALLED)
        probe = verifier.new_probe(answer) if is_open else None
        if probe is None and result.converged:
            return _unchecked(result, answer, solver.iterations - spent)
    if probe is None:
        return result
    conditioning, bound = Conditioning(verifier, answer, probe), 1.0
    is_close = conditioning.may_reach(1 / roundoff)
    condition = conditioning.estimate() if wants_estimate or is_close else math.nan
    if is_close and _UNLUCKY * condition * roundoff >= 1:
        bound = conditioning.from_below(1 / roundoff, row_of_inverse, is_decisive=is_useless)
        condition = bound if bound * roundoff >= 0.1 else max(condition, bound)
    check_iterations = result.check_iterations + solver.iterations - spent
    result = replace(result, condition=condition, check_iterations=check_iterations)
    if bound * roundoff < 1:
        return result
    finding = (
        f"A is singular up to rounding: cond(A, x) is at least {bound:.0e}, so the rounding of "
        "its entries leaves no digit of x determined"
    )
    way_out = solver.evidence.when_singular
    if solver.try_suspects():
        evidence = solver.evidence
        way_out = f"The cause is that {evidence.suspected_because}. {evidence.when_singular}"
    if is_useless:
        message = f"{finding}, and the relative residual is {answer.residual:.0e}. {way_out}"
        return replace(result, status=Status.SINGULAR, message=message)
    if result.status is Status.SINGULAR:
        return replace(result, message=f"{finding}. {way_out}")
    return replace(result, message=f"{result.message} But {finding}. {way_out}")
