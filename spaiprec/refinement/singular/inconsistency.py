"""How much of b lies outside the range of a singular A, and whether rounding explains that."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spaiprec.operators import vectors
from spaiprec.precision import Array
from spaiprec.refinement.request import Request
from spaiprec.refinement.singular.null_space import NullSpace

_ROUNDING_OF_B = 1000  # units of u: b is often what is left of larger terms, such as b − mean(b)
_ROUNDING_OF_PRODUCTS = 4  # units of u·|A||x|
_NEARLY = 0.99  # of rtol: a larger share leaves no room for the residual
_SCALED_SLACK = 10  # row scaling alone moves a share by less than this
# The most that is excused with scaled rows. It is looser than √u, since Nλ spreads the rounding
# errors of the large rows of a component over its small rows too.
SCALED_CAP = 1e-3


class Inconsistency(NamedTuple):
    """Shares of b in the 2-norm. The scaled ones have each row in its own units, and are zero if
    no row can hide another."""

    share: float
    scaled_share: float
    # The larger of the two, for those components on which it is more than their rounding errors.
    unexplained: float

    def meets_rtol(self, request: Request) -> bool:
        if request.rtol is None:
            return False
        return self.share < _NEARLY * request.rtol and self.scaled_share <= request.scaled_rtol

    def could_be_rounding(self, request: Request) -> bool:
        return self.unexplained <= _ROUNDING_OF_B * request.data_roundoff

    def is_excused(self, request: Request) -> bool:
        """However large x is, no more than √u of b is put down to rounding."""
        is_small = (
            self.share <= math.sqrt(request.data_roundoff) and self.scaled_share <= SCALED_CAP
        )
        return is_small and self.could_be_rounding(request)

    def exceeds(self, limit: float) -> bool:
        return max(self.share, self.unexplained) > limit


def measure_inconsistency(
    null_space: NullSpace,
    absorbed: Array,
    b: Array,
    *,
    products: Array,
    row_sizes: Array | None,
    roundoff: float,
) -> Inconsistency:
    """`absorbed` is the part of b that no x accounts for, and `products` is |A||x|.

    Each component is held to its own rounding errors, so that a large one cannot excuse another.
    """
    N, b_norm = null_space.N, vectors.norm(b)
    members = np.flatnonzero(np.diff(N.indptr))
    components = N.indices if null_space.is_disjoint else np.zeros(len(members), np.intp)

    def norms(v: Array) -> Array:
        sizes = np.abs(v[members])
        unit = vectors.power_of_two(vectors.largest(sizes))
        with np.errstate(all="ignore"):
            return np.asarray(unit * np.sqrt(np.bincount(components, (sizes / unit) ** 2)))

    def scaled_share(v: Array) -> float:
        if row_sizes is None:
            return 0.0
        with np.errstate(all="ignore"):
            return float(np.divide(vectors.norm(v / row_sizes), vectors.norm(b / row_sizes)))

    rounding = _ROUNDING_OF_B * roundoff * norms(b)
    rounding += _ROUNDING_OF_PRODUCTS * max(roundoff, null_space.defect) * norms(products)
    unexplained = absorbed.copy()
    unexplained[members[(norms(absorbed) <= rounding)[components]]] = 0
    return Inconsistency(
        share=vectors.norm(absorbed) / b_norm,
        scaled_share=scaled_share(absorbed),
        unexplained=max(
            vectors.norm(unexplained) / b_norm, scaled_share(unexplained) / _SCALED_SLACK
        ),
    )
