"""BiCGStab with reliable updates: the inner solver that the strategy tries first on large systems.

It keeps a few vectors where GMRES keeps a basis. Refinement makes it safe: each step replaces the
recurred residual by the true one, and the search direction carries on from step to step.
"""

from __future__ import annotations

import math

import numpy as np

from spaiprec import vectors
from spaiprec._kernels import bicgstab as kernels
from spaiprec._kernels.vectors import dot
from spaiprec.precision import Array
from spaiprec.solvers.protocol import Correction, Pace
from spaiprec.solvers.system import ScaledSystem
from spaiprec.threads import team


class InnerBicgstab:
    """Solves ÂM̂y = r, with d = M̂y. Â must be a matrix."""

    def __init__(self, system: ScaledSystem, tau: float, exactly: bool, pace: Pace) -> None:
        self.system, self.tau, self.exactly, self.pace = system, tau, exactly, pace
        self.y, self.r, self.p, self.v, self.t, self.z, self.shadow = (
            system.new_vector() for _ in range(7)
        )
        self.sums = vectors.block_sums(system.format, system.n, 4)
        self.roundoff = system.format.unit_roundoff
        self.norm = 0.0  # of r, or zero when there is no recurrence to carry on

    def _team(self) -> Array:
        return team(self.system.workers, 4 * self.system.n)

    def _dot(self, x: Array, y: Array) -> complex:
        return dot(self._team(), x, y, self.sums[0])

    def _begin(self, r: Array) -> float:
        """Take r as the residual, keeping the direction if r is the recurred one but for scale."""
        size = self.system.load(r, self.t)
        self.r, self.t = self.t, self.r
        norm = math.sqrt(self._dot(self.r, self.r).real)
        if self.norm and self._dot(self.r, self.t).real > 0.98 * norm * self.norm:
            self.p *= norm / self.norm
        else:
            self.p[:] = self.shadow[:] = self.r
        self.y[:] = 0
        self.norm = norm
        return size

    def _product(self, x: Array, y: Array) -> tuple[complex, complex, complex, complex]:
        x, A = self.system.precondition(x, self.z), self.system.A.matrix.arrays
        return kernels.product(self._team(), A, x, y, self.shadow, self.r, self.sums)

    def _iterate(self) -> bool:
        """One iteration. False on a breakdown."""
        sigma, _, _, rho = self._product(self.p, self.v)
        if not (sigma and rho):
            return False
        alpha = rho / sigma
        kernels.half_step(self._team(), self.r, self.v, alpha)
        shadow_t, t_s, t_t, shadow_s = self._product(self.r, self.t)
        omega = t_s / t_t if t_t else 0 * t_s
        beta = (shadow_s - omega * shadow_t) / (sigma * omega) if omega else omega
        work = (self.y, self.r, self.p, self.v, self.t)
        self.norm = math.sqrt(
            kernels.full_step(self._team(), work, (alpha, omega, beta), self.sums)
        )
        return bool(omega) and math.isfinite(self.norm)

    def solve(self, r: Array, needed: float) -> Correction:
        size, start = self._begin(r), self.norm
        target = start * (self.tau if self.exactly else max(self.tau, needed))
        patience = 100 + math.sqrt(self.system.n)
        iterations, milestone, reached_at, healthy = 0, start, 0, True
        while healthy and self.norm > target:
            healthy = self._iterate()
            iterations += 1
            self.pace.spend()
            if self.norm < milestone / 2:
                milestone, reached_at = self.norm, iterations
            healthy &= self.pace.left > 0 and iterations - reached_at < patience
        gave_up = not self.norm <= target
        usable = self.norm < start
        self.norm *= healthy
        if not usable:
            self.norm = 0.0
            return Correction(np.zeros_like(r), iterations, gave_up=True)
        d = self.system.unload(self.system.precondition(self.y, self.z), size)
        return Correction(d, iterations, gave_up)
