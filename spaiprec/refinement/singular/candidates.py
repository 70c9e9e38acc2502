"""Candidate null vectors: the usual reasons for a singular matrix, which are quick to try."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators.sparse import magnitude, true_residual
from spaiprec.precision import DOUBLE, QUAD, Array
from spaiprec.refinement.singular.null_space import (
    NullSpace,
    constants_on,
    data_roundoff,
    floating_components,
    spanned_by,
)

_ASSEMBLY = 64  # units of u: what the rounding of an assembly may leave of one row's sum


@dataclass(frozen=True, kw_only=True)
class NullCandidate:
    """Vectors that A maps to zero, or so nearly that u·cond(A, x) ≥ 1 for an x along them."""

    null_space: NullSpace
    product: Array  # of A with their sum, formed in double-double
    description: str
    argument: str  # for null_space=

    @property
    def is_exact(self) -> bool:
        return not self.product.any()


class NullCandidates:
    def __init__(self, A: Matrix, workers: int) -> None:
        self.A, self.workers, self.roundoff = A, workers, data_roundoff(A.dtype)

    @cached_property
    def obvious(self) -> NullCandidate | None:
        """The candidate if all of A floats. An ordinary matrix pays one sum of its entries."""
        A = self.A
        with np.errstate(all="ignore"):
            may_float = abs(A.csr.data.sum()) <= _ASSEMBLY * self.roundoff * A.row_sums.sum()
        return self._constants if may_float else None

    @cached_property
    def any(self) -> NullCandidate | None:
        return self._constants or self._pressure()

    def _product(self, v: Array) -> Array:
        v = v.astype(DOUBLE.for_data(self.A.is_complex).dtype)
        return true_residual(self.A, -v, np.zeros_like(v), QUAD, self.workers)

    @cached_property
    def _constants(self) -> NullCandidate | None:
        A = self.A
        sums = self._product(np.ones(A.shape[0]))
        labels = floating_components(A, np.abs(sums) <= _ASSEMBLY * self.roundoff * A.row_sums)
        if labels is None:
            return None
        # A component's constant has about the condition number Σ|a_ij| / |Σa_ij|. A weak
        # grounding of every row can hide under each row's rounding, but not in this total.
        total, total_imag, size = (
            np.bincount(labels + 1, weights) for weights in (sums.real, sums.imag, A.row_sums)
        )
        floats = np.hypot(total, total_imag) <= self.roundoff * size
        floats[0] = False
        if not floats.any():
            return None
        labels = np.where(floats, np.cumsum(floats) - 1, -1)[labels + 1]
        return NullCandidate(
            null_space=constants_on(A, labels),
            product=np.where(labels >= 0, sums, 0),
            description=_describe_components(labels),
            argument='"constant", or the rigid-body modes if it is an elastic body',
        )

    def _pressure(self) -> NullCandidate | None:
        """An enclosed flow leaves free a constant on its constraints."""
        A = self.A
        v = (A.diagonal == 0).astype(float)
        if v.all() or not v.any():
            return None
        sums, sizes = self._product(v), magnitude(self.A, v, self.workers)
        # An entry that is zero on paper is assembled with the error of its larger neighbours.
        allowed = _ASSEMBLY * self.roundoff * np.minimum(A.row_sums, sizes.max())
        if (np.abs(sums) > allowed).any() or np.abs(sums).sum() > 4 * self.roundoff * sizes.sum():
            return None
        return NullCandidate(
            null_space=spanned_by(A, v[:, None]),
            product=sums,
            description="a constant on the unknowns with a zero diagonal, such as a pressure,",
            argument="(A.diagonal() == 0)",
        )


def _describe_components(labels: Array) -> str:
    count, members = labels.max() + 1, np.flatnonzero(labels >= 0)
    if count > 1:
        return (
            f"a constant on each of {count} connected components, one of them with unknown "
            f"{members[0]},"
        )
    if len(members) == len(labels):
        return "a constant vector"
    return f"a constant on the {len(members)} unknowns that are connected to unknown {members[0]}"
