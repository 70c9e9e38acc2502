"""The V-cycle. Each level is scaled so that a step of smoothing is x += weight·(b − Ax)."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spaiprec.operators import vectors
from spaiprec.precision import Array, DType, format_of
from spaiprec.preconditioners.multilevel.layout import Held


class Stage(NamedTuple):
    """What a cycle reads of a level."""

    A: Held
    weights: tuple[float, ...]  # of one or two steps, on the way down and again on the way up
    restriction: Held
    interpolation: Held


class Workspace(NamedTuple):
    """The vectors of a level."""

    b: Array
    x: Array
    spare: Array


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """sign·after·V·before, where V is the cycle over the stages. `before` and `after` renumber."""

    stages: list[Stage]
    coarsest: list[Held]  # the two factors of its inverse, or none
    sizes: list[int]
    before: Held | None
    after: Held | None
    sign: float
    of_thread: threading.local = field(default_factory=threading.local)

    def apply(self, b: Array, x: Array, workers: int) -> None:
        work = self._workspaces(x.dtype)
        top = work[0]
        if self.before is not None:
            b = _product(self.before, b, top.b, workers)
        elif len(b) < len(top.b):  # the kernel reads whole lanes
            top.b[: len(b)] = b
            b = top.b
        self._descend(0, b, x if self.after is None else top.x, self.sign, work, workers)
        if self.after is not None:
            _product(self.after, top.x, x, workers)

    def apply_inside(self, b: Array, x: Array, workers: int) -> None:
        """x = V·b, for padded vectors in the numbering of the finest level."""
        self._descend(0, b, x, 1.0, self._workspaces(x.dtype), workers)

    def _descend(
        self, depth: int, b: Array, x: Array, sign: float, work: list[Workspace], workers: int
    ) -> None:
        """x = sign·(about A⁻¹b). The first step from zero gives weight·b, which is not stored."""
        t = work[depth].spare
        if depth == len(self.stages):
            self._solve_coarsest(b, x, t, sign, workers)
            return
        A, weights, restriction, interpolation = self.stages[depth]
        first, last, coarse = weights[0], weights[-1], work[depth + 1]
        smoothed, factor = b, first
        if len(weights) == 2:
            A.combine(b, t, b, b, (-first * last, first + last, 0.0), workers)
            smoothed, factor = t, 1.0
        A.combine(smoothed, x, b, b, (-factor, 1.0, 0.0), workers)  # the residual
        _product(restriction, x, coarse.b, workers)
        self._descend(depth + 1, coarse.b, coarse.x, 1.0, work, workers)
        corrected = x if len(weights) == 2 else t
        interpolation.combine(coarse.x, corrected, smoothed, b, (1.0, factor, 0.0), workers)
        if len(weights) == 2:
            A.combine(x, t, x, b, (-last, 1.0, last), workers)
        A.combine(t, x, t, b, (-sign * first, sign, sign * first), workers)

    def _solve_coarsest(self, b: Array, x: Array, spare: Array, sign: float, workers: int) -> None:
        if self.coarsest:
            first, second = self.coarsest
            _product(second, _product(first, b, spare, workers), x, workers, sign)
        else:
            np.multiply(b, sign, out=x)

    def _workspaces(self, dtype: DType) -> list[Workspace]:
        held: dict[DType, list[Workspace]] = self.of_thread.__dict__.setdefault("held", {})
        if dtype not in held:
            format = format_of(np.empty(0, dtype))
            held[dtype] = [Workspace(*vectors.zeros(format, 3, size)) for size in self.sizes]
        return held[dtype]

    @property
    def matrices(self) -> list[Held]:
        ends = [S for S in (self.before, self.after) if S is not None]
        of_stages = [S for s in self.stages for S in (s.A, s.restriction, s.interpolation)]
        return [*ends, *of_stages, *self.coarsest]

    @property
    def cost(self) -> int:
        """The entries that it reads."""
        again = sum((2 * len(stage.weights) - 1) * stage.A.size for stage in self.stages)
        return self.sizes[0] + again + sum(matrix.size for matrix in self.matrices)


def _product(S: Held, x: Array, y: Array, workers: int, factor: float = 1.0) -> Array:
    S.combine(x, y, x, x, (factor, 0.0, 0.0), workers)
    return y
