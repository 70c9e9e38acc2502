"""Conjugate gradients with reliable updates, for Hermitian definite matrices of either sign.

In low precision the recurred residual drifts from the true one, by about u·‖A‖·‖y‖ for the solution
y so far. Before that matters, y is moved to double and the true residual takes over (van der Vorst
and Ye, SIAM J. Sci. Comput. 22, 2000). The direction carries on: each is made conjugate to the one
before, and each step minimises the error along it, whatever has happened to the residual.

COCG is the same recurrence for a complex symmetric matrix, with xᵀy in place of xᴴy (van der Vorst
and Melissen, IEEE Trans. Magn. 26, 1990). It minimises nothing, but takes one product an iteration.
"""

from __future__ import annotations

import logging
import math
from functools import cached_property

import numpy as np

from spaiprec._kernels.operators.vectors import dot
from spaiprec._kernels.solvers import cg as kernels
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix
from spaiprec.operators import vectors
from spaiprec.operators.solver import Budget, Correction
from spaiprec.operators.sparse import true_residual
from spaiprec.precision import DOUBLE, Array
from spaiprec.solvers.bicgstab import InnerBicgstab
from spaiprec.solvers.system import ScaledSystem

logger = logging.getLogger(__name__)

_DRIFT = 1e-2  # the share of the residual that may be drift
_LEAST_FALL = 0.3  # of the residual between two updates, which are costly
_SMALLEST = 1e-8  # times the residual at the last update; its squares must stay in range
_ISOTROPIC = 1e-2  # |rᵀr| over rᴴr/√n, which is what it is for random phases


class InnerCg:
    """Solves Ây = r, preconditioned by M̂."""

    is_bilinear = False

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

    def _inner(self, x: Array, y: Array) -> complex:
        return self._dot(x.conj() if self.is_bilinear else x, y)

    def _take(self, r: Array) -> tuple[float, float]:
        """Make r the residual, with y = 0. Returns the size that it is divided by, and its norm."""
        size = self.system.load(r, self.r)
        self.y[:] = 0
        return size, size * math.sqrt(self._dot(self.r, self.r).real)

    def solve(self, r: Array, needed: float) -> Correction:
        system, sums, is_bilinear = self.system, self.sums, self.is_bilinear
        y, p, q, d = self.y, self.p, self.q, np.zeros_like(r)
        A, (size, peak) = system.sliced.arrays, self._take(r)
        target = peak * (self.tau if self.exactly else max(self.tau, needed))
        norms, curvature = [peak], 0.0
        q_r: complex | None = None
        # COCG's error may grow again, so it keeps the best of its updates.
        safest, safest_norm = np.zeros_like(r), peak
        p[:] = q[:] = 0
        while True:
            z = system.precondition(self.r, self.z)
            q_z = q_r if z is self.r and q_r is not None else self._inner(q, z)
            beta, before = -q_z / (curvature or 1), curvature
            slope = kernels.turn(self._team(), p, z, self.r, beta, is_bilinear, sums[0])
            curvature = kernels.product(self._team(), A, p, q, is_bilinear, sums[0])
            if not is_bilinear:
                curvature = curvature.real
            self.budget.spend()
            is_indefinite = not is_bilinear and curvature * before < 0
            if is_indefinite or not 0 < abs(curvature) < math.inf:
                logger.info("CG hands over: in %s precision, A is not definite.", system.format)
                d = safest if is_bilinear else d + system.unload(y, size)
                return Correction(d, len(norms), gave_up=True)
            alpha = slope / curvature
            r_r, y_y, q_r = kernels.step(self._team(), (y, self.r, p, q), alpha, is_bilinear, sums)

            norm, drift = size * math.sqrt(r_r), size * math.sqrt(y_y) * self.roundoff
            peak = max(peak, norm)
            gave_up = not norm < math.inf or self.budget.gives_up(norms, norm, target)
            is_done = norm <= target and drift <= target
            is_due = drift > _DRIFT * norm and norm < _LEAST_FALL * peak
            if gave_up and is_bilinear and not norm < safest_norm:
                return Correction(safest, len(norms) - 1, gave_up)
            if gave_up or is_due or norm <= max(target, _SMALLEST * peak):
                d += system.unload(y, size)
                if gave_up or is_done:
                    return Correction(d, len(norms) - 1, gave_up)
                size, peak = self._take(true_residual(self.A, d, r, DOUBLE, system.workers))
                q_r = None
                if is_bilinear and peak < safest_norm:
                    safest, safest_norm = d.copy(), peak
                # A true residual far above the recurred one is the floor that rounding d sets.
                if peak <= target or norm <= min(target, peak / 4):
                    return Correction(d, len(norms) - 1)


class InnerCocg(InnerCg):
    """It cannot start from an r with rᵀr = 0, such as a plane wave over whole periods or a vortex.

    A symmetry of A may keep that so for every later residual, so BiCGStab takes such an r.
    """

    is_bilinear = True

    @cached_property
    def _bicgstab(self) -> InnerBicgstab:
        return InnerBicgstab(self.A, self.system, self.tau, self.exactly, self.budget)

    def solve(self, r: Array, needed: float) -> Correction:
        self._take(r)
        z = self.system.precondition(self.r, self.z)
        usual = self._dot(self.r, self.r).real / math.sqrt(self.system.n)
        if abs(self._inner(self.r, z)) < _ISOTROPIC * usual:
            return self._bicgstab.solve(r, needed)
        return super().solve(r, needed)
