"""Conjugate gradients with reliable updates, for Hermitian definite matrices of either sign.

In low precision the recurred residual drifts from the true one, by about u·‖A‖·‖y‖ for the solution
y so far. Before that matters, y is moved to double and the true residual takes over (van der Vorst
and Ye, SIAM J. Sci. Comput. 22, 2000). The direction carries on: each is made conjugate to the one
before, and each step minimises the error along it, whatever has happened to the residual.
"""

from __future__ import annotations

import logging
import math

import numpy as np

from spaiprec._kernels.operators.vectors import dot
from spaiprec._kernels.solvers import cg as kernels
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.operators import vectors
from spaiprec.operators.solver import Budget, Correction
from spaiprec.operators.sparse import true_residual
from spaiprec.precision import DOUBLE, Array
from spaiprec.solvers.system import ScaledSystem

logger = logging.getLogger(__name__)

_DRIFT = 1e-2  # the share of the residual that may be drift
_LEAST_FALL = 0.3  # of the residual between two updates, which are dear
_SMALLEST = 1e-8  # times the residual at the last update; its squares must stay in range


class InnerCg:
    """Solves Ây = r, preconditioned by M̂."""

    def __init__(
        self, A: Matrix, system: ScaledSystem, tau: float, exactly: bool, budget: Budget
    ) -> None:
        self.A, self.system, self.tau, self.exactly, self.budget = A, system, tau, exactly, budget
        self.y, self.r, self.p, self.q, self.z = (system.new_vector() for _ in range(5))
        self.sums = vectors.block_sums(system.format, system.n, 3)
        self.roundoff = system.format.unit_roundoff

    def _team(self) -> Array:
        return team(self.system.workers, 4 * self.system.n)

    def _dot(self, x: Array, y: Array) -> complex:
        return dot(self._team(), x, y, self.sums[0])

    def _take(self, r: Array) -> tuple[float, float]:
        """Make r the residual, with y = 0. Returns the size that it is divided by, and its norm."""
        size = self.system.load(r, self.r)
        self.y[:] = 0
        return size, size * math.sqrt(self._dot(self.r, self.r).real)

    def solve(self, r: Array, needed: float) -> Correction:
        system, sums = self.system, self.sums
        y, p, q, d = self.y, self.p, self.q, np.zeros_like(r)
        size, peak = self._take(r)
        target = peak * (self.tau if self.exactly else max(self.tau, needed))
        norms, curvature = [peak], 0.0
        q_r: complex | None = None
        p[:] = q[:] = 0
        while True:
            z = system.precondition(self.r, self.z)
            q_z = q_r if z is self.r and q_r is not None else self._dot(q, z)
            slope = kernels.turn(self._team(), p, z, self.r, -q_z / (curvature or 1), sums[0])
            before = curvature
            curvature = kernels.product(self._team(), system.sliced.arrays, p, q, sums[0])
            self.budget.spend()
            if not 0 < abs(curvature) < math.inf or curvature * before < 0:
                logger.info("CG hands over: in %s precision, A is not definite.", system.format)
                d += system.unload(y, size)
                return Correction(d, len(norms), gave_up=True)
            r_r, y_y, q_r = kernels.step(self._team(), (y, self.r, p, q), slope / curvature, sums)

            norm, drift = size * math.sqrt(r_r), size * math.sqrt(y_y) * self.roundoff
            peak = max(peak, norm)
            gave_up = not norm < math.inf or self.budget.gives_up(norms, norm, target)
            is_done = norm <= target and drift <= target
            is_due = drift > _DRIFT * norm and norm < _LEAST_FALL * peak
            if gave_up or is_due or norm <= max(target, _SMALLEST * peak):
                d += system.unload(y, size)
                if gave_up or is_done:
                    return Correction(d, len(norms) - 1, gave_up)
                size, peak = self._take(true_residual(self.A, d, r, DOUBLE, system.workers))
                q_r = None
                # A true residual far above the recurred one is the floor that rounding d sets.
                if peak <= target or norm <= min(target, peak / 4):
                    return Correction(d, len(norms) - 1)
