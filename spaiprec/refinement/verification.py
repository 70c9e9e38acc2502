"""A bound on the forward error that trusts nothing but residuals.

A small correction proves nothing: an iterative solver can meet its tolerance and still miss the
error along a small singular direction. So the error e = A⁻¹r is solved for until what is left of
r, s, cannot matter, and a second solve shows how small that is. With weights W ≥ |A||x| + |b|,

    ‖A⁻¹s‖∞ ≤ ρ·‖W⁻¹s‖₂,   where ρ is the largest 2-norm of a row of A⁻¹W.

The *probe* solves Ay = Wg for a Gaussian g until ‖g − W⁻¹Ay‖₂ ≤ δ. The entry of y in that largest
row is then ρ·(N ± δ) for a standard normal N, so ρ ≤ F·‖y‖∞ except with probability about 1/F.
No solver can fake this, and a singular A passes only with probability about δ.

Both solves update s in double-double whatever u_r is, and count the rounding of each update: a
correction can be huge just where x, and so W, is tiny.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators import vectors
from spaiprec.operators.sparse import magnitude, true_residual
from spaiprec.operators.vectors import largest
from spaiprec.precision import DOUBLE, QUAD, Array
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.outcomes import Unverified
from spaiprec.refinement.problem import Iterate, Problem
from spaiprec.refinement.trend import Trend

DELTA = 1e-6
_SAFETY = 1e3  # F
_PROBE_NOISE = 0.1  # rounding errors larger than this, beside g's unit entries, void a probe
_NOISE_SAFETY = 100  # F for the rounding errors of the residuals, which are not adversarial either
# The largest of four probes is no more often five times too small than one is a hundred times.
_MORE_PROBES, _NOISE_SAFETY_OF_MANY = 3, 5
REMAINDER = 4  # the bound on A⁻¹s to reach, in units of u·‖x‖∞
# The first probe has the row sums of |A| for weights, which cover every x. If that makes it too
# pessimistic, W follows x. Where x is tiny, it is then raised to this share of the row sums, so
# that no solver is asked for accuracy in entries that do not count.
GENERAL_WEIGHT = 2  # times the row sums, since |b| ≤ |A||x|
_FLOORS = (1e-6, 1e-30, 1e-100, 1e-200, 0.0)
_LEAST_SHARE = 1e-24  # of a probe's |A||y|: such a weight is well above the rounding errors
_MOST_EXCESS = 1e3  # of |A||x| + |b| over the weights of a probe that was made for another x


class Probe(NamedTuple):
    weights: Array  # for an x of unit size
    y: Array
    gain: float  # ‖y‖∞

    @classmethod
    def of(cls, A: Matrix, weights: Array, y: Array) -> Probe:
        """That of a real A is real, even if it was solved for a complex b."""
        return cls(weights=weights, y=y if A.is_complex else y.real, gain=largest(y))


class Estimate(NamedTuple):
    e: Array  # x* − x
    doubt: float  # a bound on the error of e
    noise: float  # the share of `doubt` that only a finer u_r would lower
    iterations: int = 0


class _Solved(NamedTuple):
    y: Array
    left: float  # ‖W⁻¹s‖₂
    moved: float  # Σ‖d‖∞
    rounding: float  # ‖W⁻¹·‖∞ of the rounding errors in all updates of s


class Probes:
    """What probes have shown about one matrix. It holds for every b, so it is kept."""

    def __init__(self) -> None:
        self.general: Probe | None = None  # with the row sums of |A| for weights
        self.sharp: Probe | None = None  # the last whose weights follow an x


def new_generator() -> np.random.Generator:
    """The seed is fixed, so that a solve can be repeated exactly."""
    return np.random.default_rng(20221)


def terms_of(A: Matrix) -> float:
    """How the rounding errors of a long row add up."""
    return max(1.0, math.sqrt(largest(A.row_lengths)) / 10)


def remainder_of(probe: Probe, left: float) -> float:
    """A bound on ‖A⁻¹s‖∞, given ‖W⁻¹s‖₂."""
    return _SAFETY * probe.gain * left


def noise_of(probe: Probe, rounding: float) -> float:
    """What rounding errors in a residual can add to that, given the largest of W⁻¹ times them."""
    return _NOISE_SAFETY * probe.gain * rounding


class Verifier:
    """It only adds to `probes` if it `keeps_probes`, so that no result depends on which of the
    columns that are solved side by side comes first."""

    def __init__(self, problem: Problem, probes: Probes, keeps_probes: bool, steps: int) -> None:
        self.problem, self.max_steps = problem, steps
        self.probes = probes if keeps_probes else copy.copy(probes)
        self.probe: Probe | None = None  # the last that has served

    @cached_property
    def rng(self) -> np.random.Generator:
        return new_generator()

    @cached_property
    def terms(self) -> float:
        return terms_of(self.problem.matrix)

    def estimate(self, iterate: Iterate, solver: InnerSolver) -> Estimate | Unverified:
        """The error of an iterate, if this solver can solve well enough to tell."""
        tight = self._tight_weights(iterate)
        tolerable = 10 * REMAINDER * self.problem.u * iterate.size
        best: Estimate | None = None
        for probe in self._probes(tight, iterate.size, solver):
            if isinstance(probe, Unverified):
                return best if best and (solver.is_last or best.noise < 2 * tolerable) else probe
            spent = solver.iterations
            if (estimate := self._solve_for_error(iterate, tight, probe, solver)) is None:
                return Unverified()
            estimate = estimate._replace(iterations=solver.iterations - spent)
            if tolerable < estimate.noise < _NOISE_SAFETY * tolerable:
                estimate = self._with_more_probes(estimate, probe, solver)
            if best is None or estimate.doubt < best.doubt:
                best, self.probe = estimate, probe
            if estimate.noise <= tolerable:
                break
        assert best is not None  # the probes end with one that is sound, or say why not
        return best

    def _with_more_probes(self, estimate: Estimate, probe: Probe, solver: InnerSolver) -> Estimate:
        """Near the limit of u_r, most of the doubt is the allowance for one unlucky probe."""
        gains = [probe.gain]
        for _ in range(_MORE_PROBES):
            solved = self._solve_random(probe.weights, solver)
            if solved is None or solved.rounding >= _PROBE_NOISE:
                return estimate
            gains.append(largest(solved.y))
        noise = estimate.noise * _NOISE_SAFETY_OF_MANY * max(gains) / (_NOISE_SAFETY * probe.gain)
        return estimate._replace(noise=noise, doubt=estimate.doubt - estimate.noise + noise)

    def sharp_probe(self, iterate: Iterate, solver: InnerSolver) -> Probe | Unverified:
        """A probe whose weights follow this iterate."""
        tight = self._tight_weights(iterate)
        return next(self._new_probes(tight, iterate.size, solver))

    def solve_within(
        self, r: Array, probe: Probe, error: float, solver: InnerSolver
    ) -> Array | None:
        """A⁻¹r to within `error` in each entry, or None if this solver does not get there."""
        solved = self._reduce(r, probe.weights, error / (_SAFETY * probe.gain), solver)
        return None if solved is None else solved.y

    def _tight_weights(self, iterate: Iterate) -> Array:
        problem = self.problem
        products = magnitude(problem.matrix, iterate.x, problem.workers)
        return np.asarray((products + np.abs(problem.b)) / iterate.size)

    def _probes(
        self, tight: Array, size: float, solver: InnerSolver
    ) -> Iterator[Probe | Unverified]:
        """Probes of ever sharper weights, for as long as they can be solved."""
        probes = self.probes
        if probes.general is None and probes.sharp is None:
            weights = GENERAL_WEIGHT * self.problem.matrix.row_sums
            if (solved := self._solve_random(weights, solver)) is None:
                # Unless these weights made it overflow, sharper ones are no easier to solve for.
                if not self._may_overflow(weights, tight):
                    yield Unverified()
            elif solved.rounding < _PROBE_NOISE:
                probes.general = Probe.of(self.problem.matrix, weights, solved.y)
        for kept in probes.general, probes.sharp:
            if kept and self._may_serve(kept, tight, size):
                yield kept
        yield from self._new_probes(tight, size, solver)

    def _may_overflow(self, weights: Array, tight: Array) -> bool:
        """Whether A's columns, and not only this x, could make these weights far too large."""
        if not (tight < _FLOORS[1] * weights).any():
            return False
        return bool(np.abs(self.problem.matrix.csr.data).min() < _FLOORS[1] * self.problem.norm)

    def _may_serve(self, probe: Probe, tight: Array, size: float) -> bool:
        """Whether the weights cover this x, and leave room for the rounding of its residual."""
        with np.errstate(all="ignore"):
            excess = largest(np.maximum(tight, _least_weight(size)) / probe.weights)
        noise = noise_of(probe, self.problem.residuals.unit_roundoff * self.terms * excess)
        return excess < _MOST_EXCESS and noise < REMAINDER * self.problem.u

    def _new_probes(
        self, tight: Array, size: float, solver: InnerSolver
    ) -> Iterator[Probe | Unverified]:
        """The last of them is an `Unverified`, unless the sharpest probe is sound."""
        row_sums, failure = self.problem.matrix.row_sums, None
        for floor in _FLOORS:
            raised = floor * row_sums
            weights = np.maximum(np.maximum(tight, raised), _least_weight(size))
            solved = self._solve_random(weights, solver)
            if solved is not None and solved.rounding >= _PROBE_NOISE:
                weights, solved = self._with_heavier_rows(weights, solved, solver)
            if solved is None:
                failure = Unverified()
                if not self._may_overflow(weights, tight):
                    break
            elif solved.rounding >= _PROBE_NOISE:
                # A weak method's corrections can be far larger than what they add up to.
                failure = Unverified(is_swamped=True)
            else:
                failure = None
                self.probes.sharp = Probe.of(self.problem.matrix, weights, solved.y)
                yield self.probes.sharp
            if (tight >= raised).all():
                break
        if failure:
            yield failure

    def _with_heavier_rows(
        self, weights: Array, swamped: _Solved, solver: InnerSolver
    ) -> tuple[Array, _Solved | None]:
        """Another probe, for weights that are raised where those of the last were too light.

        If A's columns differ widely in size, a row of Ay can have terms so far above its weight
        that their rounding swamps it. Any larger weights give a valid bound too.
        """
        with np.errstate(all="ignore"):
            least = _LEAST_SHARE * magnitude(self.problem.matrix, swamped.y, self.problem.workers)
        if not (least > weights).any():
            return weights, swamped
        weights = np.maximum(weights, least)
        return weights, self._solve_random(weights, solver)

    def _solve_random(self, weights: Array, solver: InnerSolver) -> _Solved | None:
        g = self.rng.standard_normal(len(weights))
        with np.errstate(over="ignore"):
            s = (weights * g).astype(self.problem.b.dtype)
        return self._reduce(s, weights, DELTA, solver)

    def _solve_for_error(
        self, iterate: Iterate, tight: Array, probe: Probe, solver: InnerSolver
    ) -> Estimate | None:
        problem, size, rho = self.problem, iterate.size, _SAFETY * probe.gain
        solved = self._reduce(iterate.r, probe.weights, REMAINDER * problem.u * size / rho, solver)
        if solved is None:
            return None
        in_r = problem.residuals.unit_roundoff * self.terms * largest(tight / probe.weights) * size
        noise = noise_of(probe, in_r + solved.rounding)
        doubt = remainder_of(probe, solved.left) + noise + 4 * DOUBLE.unit_roundoff * solved.moved
        return Estimate(e=solved.y, doubt=doubt, noise=noise)

    def _reduce(
        self, s: Array, weights: Array, target: float, solver: InnerSolver
    ) -> _Solved | None:
        """Refine Ay = s, updating s itself: unlike b − Ax, it has no floor from rounding y."""
        A, workers = self.problem.matrix, self.problem.workers
        y, moved, rounding = np.zeros_like(s), 0.0, 0.0
        trend, gave_up = Trend(), False
        for _ in range(self.max_steps):
            with np.errstate(all="ignore"):
                relative = s / weights
            left = vectors.norm(relative)
            rounding += DOUBLE.unit_roundoff * largest(relative)
            if left <= target:
                return _Solved(y=y, left=left, moved=moved, rounding=rounding)
            if moved:  # a first step may well raise the residual as it lowers the error
                trend.record(left, vectors.norm(s))
            if trend.stalled or not left < math.inf or (gave_up and not solver.is_last):
                break
            d, _, gave_up = solver.solve(s, 0.3 * target / left)
            step = largest(d)
            if not 0 < step < math.inf:
                break
            y += d
            moved += step
            s = true_residual(A, d, s, QUAD, workers)
            with np.errstate(all="ignore"):
                products = largest(magnitude(A, d, workers) / weights)
            rounding += QUAD.unit_roundoff * self.terms * products
        return None


def _least_weight(size: float) -> float:
    """Below this, the low part of a product underflows, and so a residual is less exact."""
    return DOUBLE.smallest_normal / QUAD.unit_roundoff / min(size, 1.0)
