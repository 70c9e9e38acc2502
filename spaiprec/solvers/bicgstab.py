"""BiCGStab with reliable updates, for large systems that are not Hermitian and definite.

It keeps a few vectors where GMRES keeps a basis. In low precision its recurred residual drifts from
the true one, by rounding errors the size of the largest residual so far. So whenever the residual
has fallen well below that peak, the solution so far is moved to double and the true residual takes
over, while the search direction carries on (Sleijpen and van der Vorst, Computing 56, 1996).
"""

from __future__ import annotations

import math

import numpy as np

from spaiprec._kernels.operators.vectors import dot
from spaiprec._kernels.solvers import bicgstab as kernels
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.operators import vectors
from spaiprec.operators.solver import Budget, Correction
from spaiprec.operators.sparse import true_residual
from spaiprec.precision import DOUBLE, Array
from spaiprec.solvers.system import ScaledSystem

_SOONEST, _LATEST = 3e-2, 1e-4  # the fall from the peak that calls for an update
_HARMLESS = 1e-3  # a drift, as a share of the residual
_DRIFT = 0.2  # a true residual further than this share from the recurred one breaks the recurrence
_DIVERGED = 1e12  # times the first residual


class InnerBicgstab:
    """Solves ÂM̂y = r, with d = M̂y."""

    def __init__(
        self, A: Matrix, system: ScaledSystem, tau: float, exactly: bool, budget: Budget
    ) -> None:
        self.A, self.system, self.tau, self.exactly, self.budget = A, system, tau, exactly, budget
        self.y, self.r, self.p, self.v, self.t, self.z = (system.new_vector() for _ in range(6))
        self.sums = vectors.block_sums(system.format, system.n, 4)
        self.roundoff = system.format.unit_roundoff
        self.size = self.norm = 0.0  # r holds the residual over `size`; `norm` is r's own
        # With the usual shadow, the first residual, convection drives the residual up by factors
        # that single precision does not survive. A random one keeps the peaks near a hundred.
        noise = np.random.default_rng(0).uniform(-1, 1, kernels.SHADOW)
        self.shadow = noise.astype(system.format.dtype)

    def _team(self) -> Array:
        return team(self.system.workers, 4 * self.system.n)

    def _dot(self, x: Array, y: Array) -> float:
        return dot(self._team(), x, y, self.sums[0]).real

    def _take(self, r: Array, carry_on: bool) -> float:
        """Make r the residual. Keep the direction if asked to, and if r is close to the old one.

        Returns how far the old one had drifted, as a share of r.
        """
        size, drift = self.system.load(r, self.t), math.inf
        self.r, self.t = self.t, self.r
        norm = math.sqrt(self._dot(self.r, self.r))
        if carry_on and norm:
            # t ← t − α·r. α is complex if the vectors are, so that the kernel compiles once.
            alpha = size / self.size + (0j if self.system.format.is_complex else 0)
            kernels.half_step(self._team(), self.t, self.r, alpha)
            drift = math.sqrt(self._dot(self.t, self.t)) * self.size / (size * norm)
        if drift < _DRIFT:
            self.p *= self.size / size
        else:
            self.p[:] = self.r
        self.y[:] = 0
        self.size, self.norm = size, norm
        return drift

    def _product(self, x: Array, y: Array) -> tuple[complex, complex, complex, complex]:
        x, A = self.system.precondition(x, self.z), self.system.sliced.arrays
        return kernels.product(self._team(), A, x, y, self.shadow, self.r, self.sums)

    def _iterate(self) -> bool:
        """One iteration. False on a breakdown."""
        self.budget.spend()
        sigma, _, _, rho = self._product(self.p, self.v)
        if not (sigma and rho):
            return False
        alpha = rho / sigma
        kernels.half_step(self._team(), self.r, self.v, alpha)
        shadow_t, t_s, t_t, shadow_s = self._product(self.r, self.t)
        omega = t_s / t_t if t_t else 0 * t_s
        beta = (shadow_s - omega * shadow_t) / (sigma * omega) if omega else omega
        work, scalars = (self.y, self.r, self.p, self.v, self.t), (alpha, omega, beta)
        self.norm = math.sqrt(kernels.full_step(self._team(), work, scalars, self.sums))
        return bool(omega)

    def solve(self, r: Array, needed: float) -> Correction:
        system, d = self.system, np.zeros_like(r)
        self._take(r, carry_on=False)
        start = peak = milestone = self.size * self.norm
        target = start * (self.tau if self.exactly else max(self.tau, needed))
        iterations, reached_at, patience = 0, 0, 100 + math.sqrt(system.n)
        best, update_at = [start], _SOONEST
        while True:
            healthy = self._iterate()
            iterations += 1
            norm = self.size * self.norm
            peak = max(peak, norm)
            if norm < milestone / 2:
                milestone, reached_at = norm, iterations
            late = self.budget.gives_up(best, norm, target) or iterations - reached_at > patience
            gave_up = late or not norm < _DIVERGED * start
            if gave_up and not norm < start:
                return Correction(np.zeros_like(r), iterations, gave_up)
            if gave_up or not healthy or norm <= max(target, update_at * peak):
                d += system.unload(system.precondition(self.y, self.z), self.size)
                if gave_up or norm <= target:
                    return Correction(d, iterations, gave_up)
                drift = self._take(true_residual(self.A, d, r, DOUBLE, system.workers), healthy)
                # An update costs as much as two iterations, so wait longer if the drift was slight.
                update_at = min(max(norm / peak * drift / _HARMLESS, _LATEST), _SOONEST)
                peak = self.size * self.norm
