"""What the set-up has to know of A before it coarsens."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spaiprec._kernels.multilevel.strength import DOMINANT
from spaiprec.inputs import Matrix
from spaiprec.precision import Array

_LONGEST = 1000  # entries; a longer row is a hub or a constraint, and is not sampled
_ZERO, _NEARLY_ZERO = 1e-4, 0.02  # a row's sum, over its diagonal entry
_INTERIOR = 0.4  # if this share of the rows sum to zero, the others are at the boundary
_SOME = 0.1  # the share of the rows with sums of each sign, from which the sums count as mixed
# Of the weight beside the diagonal, at least two thirds opposes it for any finite element of
# diffusion. With unknowns of random signs, half of it does.
_OPPOSING = 0.6


def is_coupled(A: Matrix) -> Array:
    """Marks the rows that are more than their diagonal, unlike identity and penalty rows."""
    return A.row_sums > (1 + DOMINANT) * A.diagonal


def is_elliptic(A: Matrix, jacobi: Array) -> bool:
    """Whether the diagonal of the coupled rows keeps to one side of zero. `jacobi` inverts it.

    If it does not, no diagonal smooths, and no coarse level would help.
    """
    if jacobi.dtype.kind != "c" and (jacobi.min() > 0 or jacobi.max() < 0):
        return True
    coupled = is_coupled(A)
    phases = jacobi[coupled] * A.diagonal[coupled]
    return bool(((phases * phases.sum().conjugate()).real > 0).all())


class Sample:
    """The entries of some rows of A. `owner` is the place in `rows` of each entry's row."""

    def __init__(self, A: Matrix, rows: Array) -> None:
        self.A, indptr = A, A.csr.indptr
        lengths = indptr[rows + 1] - indptr[rows]
        self.rows, lengths = rows[lengths <= _LONGEST], lengths[lengths <= _LONGEST]
        self.owner = np.repeat(np.arange(len(lengths)), lengths)
        shifts = indptr[self.rows] - (np.cumsum(lengths) - lengths)
        places = np.arange(len(self.owner)) + shifts[self.owner]
        self.columns, self.values = A.csr.indices[places], A.csr.data[places]

    @classmethod
    def random(cls, A: Matrix, count: int) -> Sample:
        return cls(A, np.random.default_rng(0).integers(A.shape[0], size=count))

    @cached_property
    def is_beside(self) -> Array:
        """Marks the entries off the diagonal."""
        return self.columns != self.rows[self.owner]

    @cached_property
    def relative(self) -> Array:
        """The real part of each entry over the diagonal entry of its row, or zero if that is."""
        pivots = np.full(len(self.rows), np.inf, self.values.dtype)
        pivots[self.owner[~self.is_beside]] = self.values[~self.is_beside]
        return (self.values / pivots[self.owner]).real

    @cached_property
    def couplings(self) -> Array:
        """The entries off the diagonal of A scaled to a unit diagonal, and zero for the others."""
        own, other = self.A.diagonal[self.rows[self.owner]], self.A.diagonal[self.columns]
        is_defined = self.is_beside & (other > 0)
        return np.where(is_defined, self.relative * np.sqrt(own) / np.sqrt(other), 0)

    @property
    def has_mixed_signs(self) -> bool:
        """Whether the couplings hardly prefer to oppose the diagonal."""
        sizes = np.abs(self.couplings)
        return bool(sizes[self.couplings < 0].sum() < _OPPOSING * sizes.sum())

    @property
    def is_constant_smooth(self) -> bool:
        """Whether the rows sum to zero, or all err to one side as with a mass or a wave."""
        sums = np.bincount(self.owner, self.relative, len(self.rows))
        if np.count_nonzero(np.abs(sums) <= _ZERO) >= _INTERIOR * len(sums):
            return True
        rarer = min(np.count_nonzero(sums < -_NEARLY_ZERO), np.count_nonzero(sums > _NEARLY_ZERO))
        return not (rarer > _SOME * len(sums) or self.has_mixed_signs)

    def with_signs(self, signs: Array) -> Sample:
        """The same rows of diag(signs)·A·diag(signs)."""
        result = Sample(self.A, self.rows)
        result.values = self.values * signs[self.rows[self.owner]] * signs[self.columns]
        return result
