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

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spaiprec.operators import vectors
from spaiprec.operators.sparse import magnitude, true_residual
from spaiprec.operators.vectors import largest
from spaiprec.precision import DOUBLE, QUAD, Array
from spaiprec.refinement.inner import InnerSolver
from spaiprec.refinement.problem import Iterate, Problem
from spaiprec.refinement.trend import Trend

_DELTA = 1e-6
_SAFETY = 1e3  # F
_PROBE_NOISE = 0.1  # rounding errors larger than this, beside g's unit entries, void a probe
_NOISE_SAFETY = 100  # F for the rounding errors of the residuals, which are not adversarial either
# The largest of four probes is no more often five times too small than one is a hundred times.
_MORE_PROBES, _NOISE_SAFETY_OF_MANY = 3, 5
_REMAINDER = 4  # the bound on A⁻¹s to reach, in units of u·‖x‖∞
# Where x is tiny, W is raised to this share of |A|·‖x‖∞, so that no solver is asked for accuracy in
# entries that do not count. The later values serve if the first made the probe pessimistic.
_FLOORS = (1e-6, 1e-30, 1e-100)
_TOO_WIDE = "Rounding swamps the check of x. Scale A's columns, or give rtol."


class Probe(NamedTuple):
    weights: Array  # for an x of unit size
    y: Array
    gain: float  # ‖y‖∞


class Estimate(NamedTuple):
    e: Array  # x* − x
    doubt: float  # a bound on the error of e
    noise: float  # the share of `doubt` that only a finer u_r would lower
    iterations: int


class _Solved(NamedTuple):
    y: Array
    left: float  # ‖W⁻¹s‖₂
    moved: float  # Σ‖d‖∞
    rounding: float  # ‖W⁻¹·‖∞ of the rounding errors in all updates of s
    iterations: int


class Probes:
    """The probe of one call. Columns of b share it where their weights are much alike."""

    def __init__(self) -> None:
        self.shared: Probe | None = None
        self.open = True  # to the first column only, so that no result depends on timing


class Verifier:
    def __init__(
        self, problem: Problem, solver: InnerSolver, probes: Probes, max_steps: int
    ) -> None:
        self.problem, self.solver, self.probes = problem, solver, probes
        self.max_steps = max_steps
        self.probe: Probe | None = None  # the last that has served

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(20221)

    @cached_property
    def terms(self) -> float:
        """How the rounding errors of a long row add up."""
        return max(1.0, math.sqrt(largest(self.problem.matrix.row_lengths)) / 10)

    def estimate(self, iterate: Iterate) -> Estimate | None:
        """The error of an iterate, or None if no method can solve well enough to tell."""
        problem, size = self.problem, iterate.size
        tight = self._tight_weights(iterate)
        estimates = []
        for probe in self._probes(tight, size):
            if (estimate := self._solve_for_error(iterate, tight, probe)) is None:
                break
            tolerable = 10 * _REMAINDER * problem.u * size
            if tolerable < estimate.noise < _NOISE_SAFETY * tolerable:
                estimate = self._with_more_probes(estimate, probe)
            estimates.append(estimate)
            self.probe = probe
            if estimate.noise <= tolerable:
                break
        return min(estimates, key=lambda estimate: estimate.doubt, default=None)

    def _with_more_probes(self, estimate: Estimate, probe: Probe) -> Estimate:
        """Near the limit of u_r, most of the doubt is the allowance for one unlucky probe."""
        gains = [probe.gain]
        for _ in range(_MORE_PROBES):
            g = self.rng.standard_normal(len(probe.weights))
            solved = self._reduce((probe.weights * g).astype(probe.y.dtype), probe.weights, _DELTA)
            if solved is None or solved.rounding >= _PROBE_NOISE:
                return estimate
            gains.append(largest(solved.y))
        noise = estimate.noise * _NOISE_SAFETY_OF_MANY * max(gains) / (_NOISE_SAFETY * probe.gain)
        return estimate._replace(noise=noise, doubt=estimate.doubt - estimate.noise + noise)

    def new_probe(self, iterate: Iterate) -> Probe | None:
        """A probe for an iterate that needed none to be accepted."""
        return next(self._probes(self._tight_weights(iterate), iterate.size), None)

    def solve_within(self, r: Array, probe: Probe, error: float, escalates: bool) -> Array | None:
        """A⁻¹r to within `error` in each entry, or None if no method that is tried gets there."""
        solve = self._solve if escalates else self._reduce
        solved = solve(r, probe.weights, error / (_SAFETY * probe.gain))
        return None if solved is None else solved.y

    def _tight_weights(self, iterate: Iterate) -> Array:
        problem = self.problem
        products = magnitude(problem.matrix, iterate.x, problem.workers)
        return np.asarray((products + np.abs(problem.b)) / iterate.size)

    def _probes(self, tight: Array, size: float) -> Iterator[Probe]:
        """Probes of ever sharper weights, for as long as they can be solved."""
        problem, shared = self.problem, self.probes.shared
        if shared and len(shared.y) == len(tight) and largest(tight / shared.weights) < 1e3:
            yield shared
        # Below this, the low part of a product underflows, and so the residual is less exact.
        least = DOUBLE.smallest_normal / QUAD.unit_roundoff / min(size, 1.0)
        for floor in _FLOORS:
            raised = floor * problem.matrix.row_sums
            weights = np.maximum(np.maximum(tight, raised), least)
            g = self.rng.standard_normal(len(weights))
            solved = self._solve((weights * g).astype(problem.b.dtype), weights, _DELTA)
            if solved is None:
                return
            if is_sound := solved.rounding < _PROBE_NOISE:
                probe = Probe(weights=weights, y=solved.y, gain=largest(solved.y))
                if self.probes.open:
                    self.probes.shared = probe
                yield probe
            if (tight >= raised).all():
                break
        if not is_sound:
            # A weak method's corrections can be far larger than what they add up to.
            self.solver.evidence.advice.append(_TOO_WIDE)
            if self.solver.escalate():
                yield from self._probes(tight, size)

    def _solve_for_error(self, iterate: Iterate, tight: Array, probe: Probe) -> Estimate | None:
        problem, size, rho = self.problem, iterate.size, _SAFETY * probe.gain
        solved = self._solve(iterate.r, probe.weights, _REMAINDER * problem.u * size / rho)
        if solved is None:
            return None
        in_r = problem.residuals.unit_roundoff * self.terms * largest(tight / probe.weights) * size
        noise = _NOISE_SAFETY * probe.gain * (in_r + solved.rounding)
        doubt = rho * solved.left + noise + 4 * DOUBLE.unit_roundoff * solved.moved
        return Estimate(e=solved.y, doubt=doubt, noise=noise, iterations=solved.iterations)

    def _solve(self, s: Array, weights: Array, target: float) -> _Solved | None:
        before = self.solver.iterations
        while (solved := self._reduce(s, weights, target)) is None:
            if not self.solver.escalate():
                return None
        return solved._replace(iterations=self.solver.iterations - before)

    def _reduce(self, s: Array, weights: Array, target: float) -> _Solved | None:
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
                return _Solved(y=y, left=left, moved=moved, rounding=rounding, iterations=0)
            if moved:  # a first step may well raise the residual as it lowers the error
                trend.record(left, vectors.norm(s))
            if trend.stalled or not left < math.inf or (gave_up and self.solver.can_escalate):
                break
            d, _, gave_up = self.solver.solve(s, 0.3 * target / left)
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
