"""The V-cycle, with one step of smoothing on the way down and one on the way up."""

from __future__ import annotations

import threading
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.multilevel.cycle import combine
from spaiprec._kernels.operators.sliced import Sliced
from spaiprec._runtime.threads import team
from spaiprec.operators import vectors
from spaiprec.precision import Array, DType, format_of


class Stage(NamedTuple):
    """What a cycle reads of a level."""

    A: Sliced
    weight: float
    restriction: Sliced
    interpolation: Sliced


class Workspace(NamedTuple):
    """The vectors of a level."""

    b: Array
    x: Array
    spare: Array


class Cycle:
    """sign·after·V·before, where V is the cycle over the stages. `before` and `after` renumber."""

    def __init__(
        self,
        *,
        stages: list[Stage],
        coarsest: list[Sliced],
        sizes: list[int],
        before: Sliced | None,
        after: Sliced | None,
        sign: float,
    ) -> None:
        self.stages, self.coarsest, self.sizes = stages, coarsest, sizes
        self.before, self.after, self.sign = before, after, sign
        self._of_thread = threading.local()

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

    def _descend(
        self, depth: int, b: Array, x: Array, sign: float, work: list[Workspace], workers: int
    ) -> None:
        """x = sign·(about A⁻¹b). The first smoothing gives weight·b, which is never stored."""
        spare = work[depth].spare
        if depth == len(self.stages):
            if self.coarsest:
                first, second = self.coarsest
                _product(second, _product(first, b, spare, workers), x, workers, sign)
            else:
                np.multiply(b, sign, out=x)
            return
        A, weight, restriction, interpolation = self.stages[depth]
        coarse = work[depth + 1]
        combine(_team(A, workers), A, b, spare, b, b, (-weight, 1.0, 0.0))  # the residual
        _product(restriction, spare, coarse.b, workers)
        self._descend(depth + 1, coarse.b, coarse.x, 1.0, work, workers)
        board = _team(interpolation, workers)
        combine(board, interpolation, coarse.x, spare, b, b, (1.0, weight, 0.0))  # the corrected x
        combine(_team(A, workers), A, spare, x, spare, b, (-sign * weight, sign, sign * weight))

    def _workspaces(self, dtype: DType) -> list[Workspace]:
        held: dict[DType, list[Workspace]] = vars(self._of_thread).setdefault("held", {})
        if dtype not in held:
            format = format_of(np.empty(0, dtype))
            held[dtype] = [Workspace(*vectors.zeros(format, 3, size)) for size in self.sizes]
        return held[dtype]

    @cached_property
    def matrices(self) -> list[Sliced]:
        ends = [S for S in (self.before, self.after) if S is not None]
        of_stages = [S for s in self.stages for S in (s.A, s.restriction, s.interpolation)]
        return [*ends, *of_stages, *self.coarsest]


def _team(S: Sliced, workers: int) -> Array:
    return team(workers, len(S.values))


def _product(S: Sliced, x: Array, y: Array, workers: int, factor: float = 1.0) -> Array:
    combine(_team(S, workers), S, x, y, x, x, (factor, 0.0, 0.0))
    return y
