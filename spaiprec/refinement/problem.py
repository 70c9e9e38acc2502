"""One system Ax = b in its working and residual precisions, and the iterates of its solution."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spaiprec.inputs import Matrix, Operator
from spaiprec.operators import vectors
from spaiprec.operators.sparse import magnitude, true_residual
from spaiprec.operators.vectors import exponent, largest, ldexp
from spaiprec.precision import DOUBLE, QUAD, Array, Format

_STABLE = 100  # units of u


@dataclass(frozen=True, eq=False)
class Iterate:
    x: Array
    r: Array
    size: float  # ‖x‖∞
    residual: float  # ‖r‖₂ / ‖b‖₂
    backward_error: float

    @property
    def is_finite(self) -> bool:
        return self.size < math.inf and self.residual < math.inf

    def is_stable(self, u: float) -> bool:
        """Whether its backward error can be put down to rounding."""
        return self.backward_error <= _STABLE * u


def infinity_norm(A: Operator) -> float:
    """‖A‖∞. For an operator it is a lower bound, so that a backward error is not understated."""
    if isinstance(A, Matrix):
        return largest(A.row_sums)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (3, A.shape[0]))
    return max(largest(np.asarray(A.matvec(v), complex)) for v in signs)


class Problem:
    """Vectors are held in double. If b is extreme, b and x are held scaled by 2^shift, which puts
    them either side of one and leaves room for a residual that is u² times smaller."""

    def __init__(
        self,
        A: Operator,
        norm: float,
        b: Array,
        working: Format,
        residuals: Format,
        workers: int,
        *,
        row_sizes: Array | None = None,  # if not the sums of the rows of |A|
    ) -> None:
        self.A, self.norm, self.workers = A, norm, workers
        self.row_sizes = A.row_sums if row_sizes is None and isinstance(A, Matrix) else row_sizes
        self.working, self.residuals = working.for_data(b.dtype.kind == "c"), residuals
        self.has_entries = isinstance(A, Matrix)
        self.u = working.unit_roundoff
        shift = exponent(norm) // 2 - exponent(largest(b))
        self.shift = shift if abs(shift) > 24 else 0
        self.b = self._shifted(b, self.shift)
        self.b_size, self.b_norm = largest(self.b), vectors.norm(self.b)
        self._exact: Iterate | None = None  # the last that `exactly` has formed

    @property
    def matrix(self) -> Matrix:
        """A, where `has_entries` is known to hold."""
        assert isinstance(self.A, Matrix)
        return self.A

    @staticmethod
    def _shifted(x: Array, shift: int) -> Array:
        return ldexp(x, shift) if shift else x

    def inward(self, x: Array) -> Array:
        """From the caller's scale to ours."""
        return self._shifted(x, self.shift)

    def rescaled(self, v: Array, other: Problem) -> Array:
        """From the scale of another problem to ours."""
        return self._shifted(v, self.shift - other.shift)

    def outward(self, x: Array) -> Array:
        """A new array in the caller's scale and in the working precision."""
        with np.errstate(all="ignore"):
            return self._shifted(x, -self.shift).astype(self.working.dtype)

    def stored(self, x: Array) -> Array:
        """x rounded to exactly what the caller would get, overflow and underflow included."""
        if self.working.name == DOUBLE.name and not self.shift:
            return x
        return self.inward(self.outward(x).astype(x.dtype))

    def rounding_floor(self, x: Array) -> float:
        """About the most that rounding x to u adds to ‖r‖₂."""
        if self.has_entries:
            return self.u * vectors.norm(magnitude(self.matrix, x, self.workers))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(x))
        moved = true_residual(self.A, signs * x, np.zeros_like(x), self.residuals, self.workers)
        return 2 * self.u * vectors.norm(moved)

    def underflows(self, iterate: Iterate, step: float) -> bool:
        """Whether x is so small that the working precision cannot hold all of its digits."""
        size = max(iterate.size, step)
        return size > 0 and math.log2(size) - self.shift < math.log2(self.working.smallest_normal)

    def at(self, x: Array, d: Array | None = None) -> Iterate:
        """x or x + d, rounded to u, with its residual in u_r."""
        with np.errstate(all="ignore"):
            x = self.stored(x if d is None else x + self.stored(d))
        return self.measured(x, true_residual(self.A, x, self.b, self.residuals, self.workers))

    def at_zero(self) -> Iterate:
        return Iterate(
            x=np.zeros_like(self.b), r=self.b, size=0.0, residual=1.0, backward_error=1.0
        )

    def exactly(self, iterate: Iterate) -> Iterate:
        """The iterate with a residual that rounding has not disturbed, to judge and to report."""
        if self.residuals.name == QUAD.name or not self.has_entries:
            return iterate
        if self._exact is None or self._exact.x is not iterate.x:
            r = true_residual(self.A, iterate.x, self.b, QUAD, self.workers)
            self._exact = self.measured(iterate.x, r)
        return self._exact

    def measured(self, x: Array, r: Array) -> Iterate:
        size = largest(x)
        backward_error = largest(r) / (self.norm * size + self.b_size)
        return Iterate(
            x=x,
            r=r,
            size=size,
            residual=vectors.norm(r) / self.b_norm,
            backward_error=backward_error,
        )
