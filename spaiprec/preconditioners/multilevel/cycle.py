"""The V-cycle."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spaiprec.operators import vectors
from spaiprec.precision import Array, DType, format_of
from spaiprec.preconditioners.multilevel.inverses import Inverse
from spaiprec.preconditioners.multilevel.layout import Held
from spaiprec.preconditioners.multilevel.smoothers import Smoother, Workspace


class Stage(NamedTuple):
    """What a cycle reads of a level."""

    A: Held
    smoother: Smoother
    restriction: Held
    interpolation: Held


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """sign·after·V·before, where V is the cycle over the stages. `before` and `after` renumber."""

    stages: list[Stage]
    coarsest: Inverse | None  # None leaves the last level to its diagonal, which is scaled to I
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
        """x = sign·(about A⁻¹b)."""
        own = work[depth]
        if depth == len(self.stages):
            self._solve_coarsest(b, x, own.between, sign, workers)
            return
        (A, smoother, restriction, interpolation), coarse = self.stages[depth], work[depth + 1]
        smoothed, factor, corrected = smoother.down(A, b, x, own, workers)
        A.combine(smoothed, x, b, b, (-factor, 1.0, 0.0), workers)  # the residual
        _product(restriction, x, coarse.b, workers)
        self._descend(depth + 1, coarse.b, coarse.x, 1.0, work, workers)
        interpolation.combine(coarse.x, corrected, smoothed, b, (1.0, factor, 0.0), workers)
        smoother.up(A, b, x, sign, own, workers)

    def _solve_coarsest(self, b: Array, x: Array, spare: Array, sign: float, workers: int) -> None:
        if self.coarsest is None:
            np.multiply(b, sign, out=x)
        else:
            self.coarsest.combine(b, x, b, (sign, 0.0), spare, workers)

    def _workspaces(self, dtype: DType) -> list[Workspace]:
        held: dict[DType, list[Workspace]] = self.of_thread.__dict__.setdefault("held", {})
        if dtype not in held:
            format, count = format_of(np.empty(0, dtype)), len(Workspace._fields)
            held[dtype] = [Workspace(*vectors.zeros(format, count, size)) for size in self.sizes]
        return held[dtype]

    @property
    def matrices(self) -> list[Held]:
        """The levels' matrices, the transfers, and the renumberings."""
        ends = [S for S in (self.before, self.after) if S is not None]
        return ends + [S for s in self.stages for S in (s.A, s.restriction, s.interpolation)]

    @property
    def parts(self) -> list[Held | Inverse]:
        """All that it reads."""
        of_smoothers = [S for stage in self.stages for S in stage.smoother.parts]
        return [*self.matrices, *of_smoothers, *([] if self.coarsest is None else [self.coarsest])]

    @property
    def cost(self) -> int:
        """The entries that it reads."""
        again = sum(
            (2 * len(smoother.weights) - 1) * (A.size + sum(S.size for S in smoother.parts))
            for A, smoother, _, _ in self.stages
        )
        return self.sizes[0] + again + sum(part.size for part in self.parts)


def _product(S: Held, x: Array, y: Array, workers: int) -> Array:
    S.combine(x, y, x, x, (1.0, 0.0, 0.0), workers)
    return y
