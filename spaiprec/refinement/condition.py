"""cond(A, x) = ‖|A⁻¹||A||x|‖∞ / ‖x‖∞, which tells whether the data determine any digit of x.

With W = |A||x| / ‖x‖∞, every vector of signs s gives the lower bound ‖A⁻¹Ws‖∞, and the signs of the
largest row of A⁻¹ give the figure itself (Hager, SIAM J. Sci. Stat. Comput. 5, 1984).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from spaiprec.inputs import Matrix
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


def may_reach(probe: Probe, limit: float) -> bool:
    """Whether cond(A, x) could be as large as this, for an x that the probe's weights cover."""
    return _UNLUCKY * math.sqrt(len(probe.y)) * probe.gain >= limit


def estimate_conditions(
    A: Matrix, X: Array, probe: Probe, solve: Callable[[Array], Array], workers: int
) -> list[float]:
    """cond(A, x) for each row of X. `solve` applies A⁻¹, roughly, to each row of its argument.

    The probe sees a row's 2-norm, which can be √n below its 1-norm. One solve with the probe's own
    signs closes that gap where A⁻¹ is anything like symmetric.
    """
    n, gain = X.shape[1], probe.gain / 2  # its weights are about 2W where b counts
    if (most := _bound_by_dominance(A)) <= _WELL_CONDITIONED:
        return [min(most, max(1.0, gain))] * len(X)

    def sample(R: Array) -> Array:
        sizes = np.abs(solve(R.astype(X.dtype, copy=False))).max(axis=1)
        return np.where(sizes < math.inf, sizes, 0.0)

    W = np.array([_weights(A, x, workers) for x in X])
    found = sample(W * _signs(probe.y))
    is_open = found < max(_ALIGNED, math.sqrt(n) / _ALIGNED) * gain
    if is_open.any():
        # The signs did not help. The probe may be unlucky, or too large for its raised weights.
        other = sample(W[is_open] * np.random.default_rng(2).standard_normal(n))
        is_raised = (probe.weights > 10 * W[is_open]).any(axis=1)
        gains = np.where(is_raised, other, np.maximum(gain, other))
        # Take the middle of the gap. A small gain leaves no room for much of one.
        found[is_open] = np.maximum(found[is_open], gains * np.minimum(n**0.25, gains))
    return [max(1.0, estimate) for estimate in found.tolist()]


def _weights(A: Matrix, x: Array, workers: int) -> Array:
    with np.errstate(all="ignore"):
        return magnitude(A, x, workers) / largest(x)


def _bound_by_dominance(A: Matrix) -> float:
    """cond(A) ≤ (1 + q)/(1 − q) if the rest of each row is at most q times its diagonal."""
    least_share = float((A.diagonal / A.row_sums).min())  # 1/(1 + q)
    return 1 / (2 * least_share - 1) if least_share > 0.5 else math.inf


def _from_below(
    verifier: Verifier,
    solver: InnerSolver,
    x: Array,
    probe: Probe,
    limit: float,
    row_of_inverse: RowOfInverse,
) -> float | None:
    """A lower bound that trusts only residuals, or None if a solve for it fails.

    It stops improving once it is past `limit`.
    """
    problem, best, error = verifier.problem, 1.0, max(limit, probe.gain) / 100
    W = _weights(problem.matrix, x, problem.workers)
    for signs in _singular_signs(probe, row_of_inverse):
        r = (W * signs).astype(problem.b.dtype)
        if (y := verifier.solve_within(r, probe, error, solver)) is None:
            return None
        best = max(best, largest(y) - error)
        if best >= limit:
            break
    return best


def _singular_signs(probe: Probe, row_of_inverse: RowOfInverse) -> Iterator[Array]:
    """The signs of a left singular vector: for a Hermitian A, for any, and for an M-matrix."""
    yield _signs(probe.y)
    row = row_of_inverse(int(np.argmax(np.abs(probe.y))))
    yield np.ones(len(probe.y)) if row is None else _signs(row).conj()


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
    limit, probe = 1 / roundoff, verifier.probe or verifier.probes.general
    if probe is None or (probe is verifier.probes.general and probe.gain > limit / _UNLUCKY):
        found = verifier.sharp_probe(answer, solver)
        if isinstance(found, Unverified):
            return found
        probe = found
    problem, is_close, estimate = verifier.problem, may_reach(probe, limit), math.nan
    if wants_estimate or is_close:
        (estimate,) = estimate_conditions(
            problem.matrix,
            answer.x[None],
            probe,
            lambda R: solver.solve(R[0], _ROUGHLY).d[None],
            problem.workers,
        )
    if not (is_close and _UNLUCKY * estimate >= limit):
        return Conditioning(estimate)
    if (bound := _from_below(verifier, solver, answer.x, probe, limit, row_of_inverse)) is None:
        return Unverified() if is_decisive else Conditioning(estimate)
    return Conditioning(bound if bound >= 0.1 * limit else max(estimate, bound), bound)
