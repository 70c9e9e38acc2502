"""cond(A, x) = ‖|A⁻¹||A||x|‖∞ / ‖x‖∞, which tells whether the data determine any digit of x.

With W = |A||x| / ‖x‖∞, every vector of signs s gives the lower bound ‖A⁻¹Ws‖∞, and the signs of the
largest row of A⁻¹ give the figure itself (Hager, SIAM J. Sci. Stat. Comput. 5, 1984).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from spaiprec.operators.sparse import magnitude
from spaiprec.operators.vectors import largest
from spaiprec.precision import Array
from spaiprec.refinement.evidence import Conditioning
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.outcomes import Unverified
from spaiprec.refinement.problem import Iterate
from spaiprec.refinement.verification import Probe, Verifier

# Roughly row i of A⁻¹, or None if the transposed system cannot be solved.
RowOfInverse: TypeAlias = Callable[[int], "Array | None"]

_WELL_CONDITIONED = 50  # a bound this low is close enough, since cond(A, x) is at least one
_ALIGNED = 10  # right signs gain this much over random ones, and come this close to the most: √n
_ROUGHLY = 0.03  # the reduction of the residual that an estimate needs
_UNLUCKY = 100  # the factor by which chance may leave a probe too small


class _Estimator:
    """Of one iterate, from the probe that has verified it."""

    def __init__(
        self, verifier: Verifier, solver: InnerSolver, iterate: Iterate, probe: Probe
    ) -> None:
        self.verifier, self.solver, self.iterate, self.probe = verifier, solver, iterate, probe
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
        size = largest(self.solver.solve(r.astype(self.problem.b.dtype), _ROUGHLY).d)
        return size if size < math.inf else 0.0

    def may_reach(self, limit: float) -> bool:
        return _UNLUCKY * math.sqrt(self.n) * self.probe.gain >= limit

    def from_below(self, limit: float, row_of_inverse: RowOfInverse) -> float | None:
        """A lower bound that trusts only residuals, or None if a solve for it fails.

        It stops improving once it is past `limit`.
        """
        W, best = self._weights(), 1.0
        error = max(limit, self.probe.gain) / 100
        for signs in self._candidates(row_of_inverse):
            r = (W * signs).astype(self.problem.b.dtype)
            if (y := self.verifier.solve_within(r, self.probe, error, self.solver)) is None:
                return None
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


def assess(
    verifier: Verifier,
    solver: InnerSolver,
    answer: Iterate,
    row_of_inverse: RowOfInverse,
    *,
    roundoff: float,
    wants_estimate: bool,
    is_decisive: bool,
) -> Conditioning | Unverified:
    """cond(A, x), and a lower bound on it if it may be past 1/roundoff.

    If the bound `is_decisive` for the status, a solver that cannot find one has failed.
    """
    limit, probe = 1 / roundoff, verifier.probe
    if probe is None or (probe is verifier.probes.general and probe.gain > limit / _UNLUCKY):
        found = verifier.sharp_probe(answer, solver)
        if isinstance(found, Unverified):
            return found
        probe = found
    estimator = _Estimator(verifier, solver, answer, probe)
    is_close = estimator.may_reach(limit)
    estimate = estimator.estimate() if wants_estimate or is_close else math.nan
    if not (is_close and _UNLUCKY * estimate >= limit):
        return Conditioning(estimate)
    if (bound := estimator.from_below(limit, row_of_inverse)) is None:
        return Unverified() if is_decisive else Conditioning(estimate)
    return Conditioning(bound if bound >= 0.1 * limit else max(estimate, bound), bound)
