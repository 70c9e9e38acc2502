"""What a cycle asks of the smoother of a level, and the two ways to give it.

A step of smoothing is x += weight·S·(b − Ax). The steps on the way up mirror those on the way
down, so the cycle is Hermitian if A and S are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel.inverses import Inverse
from spaiprec.preconditioners.multilevel.layout import Held


class Workspace(NamedTuple):
    """The vectors of a level. Those that its smoother never writes take no memory."""

    b: Array
    x: Array
    spare: Array
    other: Array
    between: Array  # for the factors of S


class Smoothed(NamedTuple):
    """The iterate factor·vector, and where the smoother wants it once it has been corrected."""

    vector: Array
    factor: float
    corrected: Array


class Smoother(Protocol):
    """One or two steps each way. Both methods may overwrite x."""

    @property
    def weights(self) -> tuple[float, ...]:
        """Of the steps on the way down."""

    @property
    def parts(self) -> tuple[Inverse, ...]:
        """What a step reads, beside A."""

    def down(self, A: Held, b: Array, x: Array, work: Workspace, workers: int) -> Smoothed:
        """Smooth from zero."""

    def up(self, A: Held, b: Array, x: Array, sign: float, work: Workspace, workers: int) -> None:
        """Smooth the corrected iterate, and leave the result times `sign` in x."""

    def adjoint(self, flipped: Callable[[Held], Held]) -> Smoother:
        """The smoother of Aᴴ, given the way to the adjoint of a matrix."""


class Fused(NamedTuple):
    """The diagonal smoother. A is scaled so that S = I, and a step is one pass over A."""

    weights: tuple[float, ...]
    parts: tuple[Inverse, ...] = ()

    def down(self, A: Held, b: Array, x: Array, work: Workspace, workers: int) -> Smoothed:
        first, last = self.weights[0], self.weights[-1]
        if len(self.weights) == 1:  # the step gives first·b, which need not be stored
            return Smoothed(vector=b, factor=first, corrected=work.spare)
        A.combine(b, work.spare, b, b, (-first * last, first + last, 0.0), workers)
        return Smoothed(vector=work.spare, factor=1.0, corrected=x)

    def up(self, A: Held, b: Array, x: Array, sign: float, work: Workspace, workers: int) -> None:
        first, last, t = self.weights[0], self.weights[-1], work.spare
        if len(self.weights) == 2:
            A.combine(x, t, x, b, (-last, 1.0, last), workers)
        A.combine(t, x, t, b, (-sign * first, sign, sign * first), workers)

    def adjoint(self, flipped: Callable[[Held], Held]) -> Smoother:
        return self


class Stepping(NamedTuple):
    """Any approximate inverse as S. A step forms the residual, and then applies S to that."""

    weights: tuple[float, ...]
    S: Inverse

    @property
    def parts(self) -> tuple[Inverse, ...]:
        return (self.S,)

    def down(self, A: Held, b: Array, x: Array, work: Workspace, workers: int) -> Smoothed:
        t = work.spare if len(self.weights) == 1 else work.other
        self.S.combine(b, t, b, (self.weights[0], 0.0), work.between, workers)
        if len(self.weights) == 2:
            A.combine(t, x, b, b, (-1.0, 1.0, 0.0), workers)
            self.S.combine(x, work.spare, t, (self.weights[1], 1.0), work.between, workers)
        return Smoothed(vector=work.spare, factor=1.0, corrected=work.other)

    def up(self, A: Held, b: Array, x: Array, sign: float, work: Workspace, workers: int) -> None:
        t, free = work.other, work.spare
        if len(self.weights) == 2:
            A.combine(t, x, b, b, (-1.0, 1.0, 0.0), workers)
            self.S.combine(x, free, t, (self.weights[1], 1.0), work.between, workers)
            t, free = free, t
        A.combine(t, free, b, b, (-1.0, 1.0, 0.0), workers)
        self.S.combine(free, x, t, (sign * self.weights[0], sign), work.between, workers)

    def adjoint(self, flipped: Callable[[Held], Held]) -> Smoother:
        return Stepping(weights=self.weights, S=self.S.adjoint(flipped))
