"""The block triangular solve: first the constraints, then the unknowns that they act on."""

from __future__ import annotations

from typing import NamedTuple

from spaiprec._kernels.saddle_point.blocks import add_taken, place
from spaiprec._runtime.threads import team
from spaiprec.operators import vectors
from spaiprec.precision import Array, format_of
from spaiprec.preconditioners.saddle_point.coupling import Coupling
from spaiprec.preconditioners.saddle_point.parts import Part
from spaiprec.preconditioners.saddle_point.schur import SchurInverse


class BlockTriangle(NamedTuple):
    """The inverse of [F G; 0 S], scaled. With exact blocks GMRES would need two iterations."""

    first: Array  # the places of F's unknowns in a vector
    second: Array  # and of the constraints
    cycle: Part  # for F
    minus_G: Coupling
    schur: SchurInverse

    @property
    def cost(self) -> int:
        return self.cycle.cost + self.minus_G.nnz + self.schur.cost

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)

    def apply(self, x: Array, y: Array, workers: int, transpose: bool) -> None:
        """Write the two blocks of y. Any other entries are left as they are."""
        format, board = format_of(x), team(workers, len(x))
        u = vectors.zeros(format, len(self.first))
        if transpose:
            force = vectors.zeros(format, len(self.first))
            add_taken(board, x, self.first, force)
            self.cycle.apply_core(force, u, workers, True)
            defect = self.minus_G.times(u, workers, True)
            add_taken(board, x, self.second, defect)
            p = self.schur.times(defect, workers, True)
        else:
            defect = vectors.zeros(format, len(self.second))
            add_taken(board, x, self.second, defect)
            p = self.schur.times(defect, workers, False)
            force = self.minus_G.times(p, workers)
            add_taken(board, x, self.first, force)
            self.cycle.apply_core(force, u, workers, False)
        place(board, u, self.first, y)
        place(board, p, self.second, y)
