"""Residuals with each row in its own units, so that penalty rows cannot hide the others."""

from __future__ import annotations

import numpy as np

from spaiprec.operators import vectors
from spaiprec.operators.sparse import magnitude
from spaiprec.operators.vectors import largest
from spaiprec.precision import DOUBLE, Array
from spaiprec.refinement.problem import Iterate, Problem

_ORDINARY_SPREAD = 1e3  # between the sizes of rows; within it, none is taken to hide another
_ROUNDING = 4  # units of u·|A||x| that the rounding of x and of the residual can explain


class RowScale:
    """D⁻¹ holds the sums of the rows of |A|."""

    def __init__(self, problem: Problem, sizes: Array) -> None:
        self.problem, self.sizes = problem, sizes
        b = self._scaled(problem.b)
        self.b_norm, self.b_size = vectors.norm(b), largest(b)

    def _scaled(self, v: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(v / self.sizes)

    def residual(self, r: Array) -> float:
        """‖Dr‖₂ / ‖Db‖₂."""
        return vectors.norm(self._scaled(r)) / max(self.b_norm, DOUBLE.smallest_normal)

    def backward_error(self, iterate: Iterate) -> float:
        """That of DAx = Db."""
        scale = max(iterate.size + self.b_size, DOUBLE.smallest_normal)
        return largest(self._scaled(iterate.r)) / scale

    def without_rounding(self, iterate: Iterate) -> Array:
        """r without the entries that are mere rounding. In a huge row even those would be all
        that a solver sees."""
        problem = self.problem
        rounding = _ROUNDING * problem.u * magnitude(problem.matrix, iterate.x, problem.workers)
        return np.where(np.abs(iterate.r) > rounding, iterate.r, 0)


def row_scale_for(problem: Problem) -> RowScale | None:
    """None for an ordinary system, and for an operator, whose rows are not known."""
    sizes = None if problem.row_sizes is None else uneven_sizes(problem.row_sizes)
    return None if sizes is None else RowScale(problem, sizes)


def uneven_sizes(sizes: Array) -> Array | None:
    """The sizes of the rows, if some could hide others."""
    low, high = sizes.min(), sizes.max()
    if low == 0:  # an empty row has no units of its own
        sizes = np.where(sizes > 0, sizes, high)
        low = sizes.min()
    return sizes if high / _ORDINARY_SPREAD > low else None
