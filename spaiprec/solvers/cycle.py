"""One restart cycle of GMRES, with modified Gram-Schmidt and Givens rotations."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.operators.vectors import convert, dot
from spaiprec._kernels.solvers import arnoldi
from spaiprec._runtime.threads import team
from spaiprec.operators import vectors
from spaiprec.precision import Array, Format
from spaiprec.solvers.system import ScaledSystem

_FIRST_CAPACITY = 32  # basis vectors; a long restart takes its memory only as it needs it


class Outcome(NamedTuple):
    d: Array
    norm: float  # of the residual that GMRES minimises, by its own recurrence
    iterations: int
    broke_down: bool


class GmresCycle:
    """The basis and the small least squares problem, in u_g. The system's products are in u_p."""

    def __init__(self, system: ScaledSystem, format: Format, side: str) -> None:
        self.system, self.format, self.side = system, format, side
        self.roundoff = max(format.unit_roundoff, system.format.unit_roundoff)
        self.sums = vectors.block_sums(format, system.n)
        self.operand, self.between, self.product = (system.new_vector() for _ in range(3))
        self.combination = vectors.zeros(format, system.n)
        self.V = self.Z = self.H = np.empty((0, 0), format.carrier)
        self.rotations = self.g = np.empty(0, format.carrier)
        self._reserve(1)

    def _reserve(self, steps: int) -> None:
        n, flexible = self.system.n, self.side == "flexible"
        self.V = self._enlarged(self.V, steps + 1, n)
        self.Z = self._enlarged(self.Z, steps, n) if flexible else self.V
        self.H = self._enlarged(self.H, steps, steps + 1)
        self.rotations = self._enlarged(self.rotations, 2 * steps)
        self.g = self._enlarged(self.g, steps + 1)

    def _enlarged(self, old: Array, *shape: int) -> Array:
        new = vectors.zeros(self.format, *shape)
        new[tuple(map(slice, old.shape))] = old
        return new

    def _team(self) -> Array:
        return team(self.system.workers, self.system.n)

    def _as_operand(self, v: Array) -> Array:
        if v.dtype == self.operand.dtype:
            return v
        convert(self._team(), v, self.operand)
        return self.operand

    def _store(self, apply: Callable[[Array, Array], Array], x: Array, v: Array) -> None:
        """v = apply(x), computed in u_p and rounded to u_g."""
        result = apply(x, v if v.dtype == self.product.dtype else self.product)
        if result is not v:
            convert(self._team(), result, v)

    def _normalise(self, v: Array, squares: float) -> float:
        """Scale v to unit length, and return the length that it had."""
        format, n, unit = self.format, self.system.n, 1.0
        if not 4 * n * format.smallest_normal < squares < format.largest:
            # Scale first: the squares leave the range, in half above all.
            values = v.view(format.dtype)
            wide = values.astype(np.complex128 if format.is_complex else np.float64)
            size = vectors.largest(wide)
            if not 0 < size < math.inf:
                return size
            unit = vectors.power_of_two(size) * vectors.power_of_two(math.sqrt(n)) / 32
            values[:] = wide / unit
            squares = dot(self._team(), v, v, self.sums).real
        return unit * arnoldi.normalise(self._team(), v, squares)

    def begin(self, r: Array) -> float:
        """Start from the residual r. Returns its norm, preconditioned if the side is left."""
        system, v = self.system, self.V[0]
        self.size = system.load(r, self.between)
        left = self.side == "left" and system.M is not None
        self._store(system.precondition if left else lambda x, _: x, self.between, v)
        self.size *= self._normalise(v, dot(self._team(), v, v, self.sums).real)
        self.norm = self.size * system.M.gain if left and system.M else self.size
        return self.norm

    def _extend(self, j: int) -> None:
        """Basis vector j + 1, before it is orthogonalised."""
        system, v = self.system, self._as_operand(self.V[j])
        if self.side == "flexible":
            self._store(system.precondition, v, self.Z[j])
            self._store(system.multiply, self._as_operand(self.Z[j]), self.V[j + 1])
        elif self.side == "right" or system.M is None:
            self._store(system.multiply, system.precondition(v, self.between), self.V[j + 1])
        else:
            self._store(system.precondition, system.multiply(v, self.between), self.V[j + 1])

    def run(
        self, target: float, steps: int, observe: Callable[[float], bool | None] | None = None
    ) -> Outcome:
        """After `begin`, iterate until the norm is at most `target`, or for `steps` iterations,
        or until `observe`, which is given each norm, returns true."""
        self.g.view(self.format.dtype)[0] = 1
        # Past the roundoff the recurrence still falls, but the residual does not.
        target = max(target, 4 * self.roundoff * self.norm)
        for j in range(steps):
            if j == len(self.H):
                self._reserve(min(steps, max(_FIRST_CAPACITY, 2 * j)))
            self._extend(j)
            squares = arnoldi.orthogonalise(self._team(), self.V, j, self.H, self.sums)
            length = self._normalise(self.V[j + 1], squares)
            relative, exhausted, useful = arnoldi.rotate(
                self.H, j, length, self.rotations, self.g, self.format.unit_roundoff
            )
            is_enough = observe is not None and observe(relative * self.norm)
            if is_enough or relative * self.norm <= target or exhausted:
                break
        d = self._correction(j + useful)
        if not math.isfinite(length):
            d[:] = length  # an overflow is for the caller to see
        return Outcome(d, relative * self.norm, j + 1, exhausted)

    def _correction(self, count: int) -> Array:
        y = self.combination
        arnoldi.combine(self._team(), self.Z, self.H, self.g, count, y)
        if self.side == "right":
            y = self.system.precondition(self._as_operand(y), self.product)
        return self.system.unload(y, self.size)
