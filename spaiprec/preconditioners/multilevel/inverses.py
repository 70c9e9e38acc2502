"""The approximate inverses that a cycle applies: to smooth, and to solve on the last level."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from spaiprec._kernels.operators.vectors import scale
from spaiprec._runtime.threads import team
from spaiprec.precision import Array
from spaiprec.preconditioners.incomplete.preconditioner import ILUPreconditioner
from spaiprec.preconditioners.multilevel.layout import Held


class Inverse(Protocol):
    """S, for the scaled matrix of a level."""

    @property
    def size(self) -> int:
        """The entries that a product reads."""

    @property
    def nbytes(self) -> int: ...

    def combine(
        self,
        r: Array,
        y: Array,
        u: Array,
        factors: tuple[float, float],
        between: Array,
        workers: int,
    ) -> None:
        """y = α·S·r + β·u, for factors (α, β). `between` is scratch; y is none of the others."""

    def adjoint(self, flipped: Callable[[Held], Held]) -> Inverse:
        """Sᴴ, given the way to the adjoint of a matrix."""


class Product(NamedTuple):
    """One matrix, or two in the order in which they meet a vector."""

    matrices: tuple[Held, ...]

    @property
    def size(self) -> int:
        return sum(matrix.size for matrix in self.matrices)

    @property
    def nbytes(self) -> int:
        return sum(matrix.nbytes for matrix in self.matrices)

    def combine(
        self,
        r: Array,
        y: Array,
        u: Array,
        factors: tuple[float, float],
        between: Array,
        workers: int,
    ) -> None:
        if len(self.matrices) == 2:
            self.matrices[0].combine(r, between, r, r, (1.0, 0.0, 0.0), workers)
            r = between
        self.matrices[-1].combine(r, y, u, u, (*factors, 0.0), workers)

    def adjoint(self, flipped: Callable[[Held], Held]) -> Inverse:
        return Product(tuple(flipped(matrix) for matrix in reversed(self.matrices)))


class Substitution(NamedTuple):
    """The solves with incomplete factors, or their adjoint."""

    M: ILUPreconditioner
    is_adjoint: bool = False

    @property
    def size(self) -> int:
        return self.M.cost + 2 * self.M.shape[0]

    @property
    def nbytes(self) -> int:
        return self.M.nbytes

    def combine(
        self,
        r: Array,
        y: Array,
        u: Array,
        factors: tuple[float, float],
        between: Array,
        workers: int,
    ) -> None:
        M, board, (alpha, beta) = self.M, team(workers, len(y)), factors
        before, after = (M.row_scale, M.column_scale)[:: -1 if self.is_adjoint else 1]
        conjugates = self.is_adjoint and y.dtype.kind == "c"  # the core has a transpose only
        scale(board, r.conj() if conjugates else r, before, between)
        M.apply_core(between, y, workers, self.is_adjoint)
        scale(board, y.conj() if conjugates else y, after, y)
        y *= alpha
        if beta != 0:
            y += u if beta == 1 else np.multiply(u, beta, out=between)

    def adjoint(self, flipped: Callable[[Held], Held]) -> Inverse:
        return self._replace(is_adjoint=not self.is_adjoint)
