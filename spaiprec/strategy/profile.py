"""One look at A, for the price of a few products. It needs no Numba.

Most of it is judged from a sample of the rows. A wrong guess costs time, never accuracy.
"""

from __future__ import annotations

from enum import Enum
from functools import cached_property

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.precision import Array, data_format
from spaiprec.preconditioners.saddle_point.constraints import find_constraints
from spaiprec.strategy.growth import Growth, entries_of, measure_growth
from spaiprec.strategy.lu_guess import Fill, guess_fill

_SAMPLED_ENTRIES = 4000
_LEAST_ROWS = 100
_WEAK = 1e-3  # a diagonal entry below this share of its row's largest would not stay a pivot
_ASTRAY = 0.01  # the share of rows, such as a normalisation, that a Krylov method can absorb
_FEW_CONSTRAINTS = 0.02  # a smaller share of the unknowns does not make a block of its own
_NEGATED_SHARE = 0.15  # of the entries; the two couplings of a flow hold a third or more
_ROUNDING = 1e-6  # of an entry, even in single
_NEARLY_ZERO = 0.02  # a row sum, over the diagonal


class Character(Enum):
    """What A does to a constant vector. That tells the kind of equation behind it."""

    DIFFUSIVE = "its rows sum to zero or more, as in diffusion, transport and elasticity"
    WAVE = "its rows sum to less than zero, as in a wave problem"
    MIXED = "its row sums are irregular"
    NO_DIAGONAL = "its diagonal has zeros or mixed signs"


class Profile:
    """Each property is found when a rule first asks for it. A has no empty row."""

    def __init__(self, A: Matrix) -> None:
        self.A, self.n, self.nnz = A, A.shape[0], A.nnz
        self.words = 2 if A.is_complex else 1  # in a number

    @cached_property
    def growth(self) -> Growth:
        return measure_growth(self.A)

    @cached_property
    def fill(self) -> Fill:
        """That of an LU."""
        return guess_fill(
            self.A, self.growth, is_network=self.is_network, is_high_order=self.is_high_order
        )

    @cached_property
    def _rows(self) -> Array:
        """The sample: multiples of the golden ratio, which fall in step with no grid."""
        count = max(_LEAST_ROWS, _SAMPLED_ENTRIES * self.n // self.nnz)
        if count >= self.n:
            return np.arange(self.n)
        return (np.arange(1, count + 1) * 0.6180339887498949 % 1 * self.n).astype(np.intp)

    @cached_property
    def _entries(self) -> tuple[Array, Array, Array]:
        """The sample's rows, columns and values, entry by entry."""
        A, places = self.A, entries_of(self.A, self._rows)
        return (
            self._rows.repeat(A.row_lengths[self._rows]),
            A.csr.indices[places],
            A.csr.data[places],
        )

    @cached_property
    def _pivots(self) -> Array:
        """The sample's diagonal entries, if none is zero."""
        rows, columns, values = self._entries
        return values[rows == columns]

    @cached_property
    def _mirrored(self) -> Array:
        """ā_ji for each entry a_ij of the sample."""
        rows, columns, _ = self._entries
        return np.asarray(self.A.tocsr()[columns, rows]).ravel().conj()

    @cached_property
    def _skew(self) -> Array:
        """|a_ij − ā_ji| for each entry of the sample, over the largest of the smaller row."""
        A, (rows, columns, values) = self.A, self._entries
        with np.errstate(all="ignore"):
            return np.abs(values - self._mirrored) / np.minimum(
                A.row_largest[rows], A.row_largest[columns]
            )

    @property
    def is_hermitian(self) -> bool:
        """Up to the rounding of an assembly, which may cost a third of the digits."""
        return bool(self._skew.max() <= data_format(self.A.dtype).unit_roundoff ** (2 / 3))

    @property
    def is_convective(self) -> bool:
        """Whether neighbours pull on each other unequally, as in a flow."""
        return self.opposing_share > 0.85 and float(np.mean(self._skew > 0.01)) > 0.25

    @cached_property
    def weak_share(self) -> float:
        """The share of the rows whose diagonal entry is zero, or next to nothing."""
        return np.count_nonzero(self.A.diagonal < _WEAK * self.A.row_largest) / self.n

    @property
    def keeps_pivots(self) -> bool:
        """Whether an LU can mostly pivot on the diagonal, and so keep the fill that it plans."""
        return self.weak_share < 0.03

    @cached_property
    def _is_coupled(self) -> Array:
        """Marks the sampled rows that are not just a boundary value or its penalty."""
        return self.A.row_sums[self._rows] > 1.001 * self.A.diagonal[self._rows]

    @cached_property
    def has_diagonal(self) -> bool:
        """Whether the diagonal has no zero, and in the coupled rows mostly keeps to one side."""
        if not self.A.diagonal.all():
            return False
        with np.errstate(all="ignore"):
            phases = (self._pivots / np.abs(self._pivots))[self._is_coupled]
        astray = np.count_nonzero((phases * phases.sum().conjugate()).real <= 0)
        return bool(astray <= _ASTRAY * len(phases))

    @cached_property
    def has_real_diagonal(self) -> bool:
        """Whether the diagonal is real and of one sign, so that Jacobi is a plain scaling."""
        if not self.has_diagonal or self._pivots.imag.any():
            return False
        return bool((self._pivots.real > 0).all() or (self._pivots.real < 0).all())

    @cached_property
    def _row_sums(self) -> Array:
        """The quartiles of the coupled rows' sums, each over its diagonal entry."""
        lengths = self.A.row_lengths[self._rows]
        with np.errstate(all="ignore"):
            sums = (
                np.add.reduceat(self._entries[2], lengths.cumsum() - lengths) / self._pivots
            ).real
        sums = np.sort(sums[self._is_coupled]) if self._is_coupled.any() else np.ones(1)
        return sums[[len(sums) * k // 4 for k in (1, 2, 3)]]

    @cached_property
    def character(self) -> Character:
        if not self.has_diagonal:
            return Character.NO_DIAGONAL
        lower, median, upper = self._row_sums
        # The walls hold the lowest eigenvalue up by about (π/diameter)².
        held_up = 10 / self.growth.diameter**2
        if upper < -held_up and lower > 2 * upper:
            return Character.WAVE
        is_diffusive = lower > -_NEARLY_ZERO and median > -held_up
        # A large sum shows dominance only if the entries cannot be large for another reason.
        is_diffusive &= lower < _NEARLY_ZERO or self.is_scalar or self.is_hermitian
        return Character.DIFFUSIVE if is_diffusive else Character.MIXED

    @property
    def _has_negated_rows(self) -> bool:
        """Whether many entries are minus their mirror image, as in a stabilised [F Bᵀ; −B C]."""
        values = self._entries[2]
        is_negated = np.abs(values / 2 + self._mirrored / 2) < _ROUNDING * np.abs(values)
        return not self.A.is_complex and float(is_negated.mean()) > _NEGATED_SHARE

    @cached_property
    def constraints(self) -> Array | None:
        """A mask of the second block, if A is a saddle point."""
        is_hidden = self.has_diagonal and self._has_negated_rows
        if self.has_diagonal and self.keeps_pivots and not is_hidden:
            return None
        mask = find_constraints(self.A, thorough=is_hidden)
        return mask if mask is not None and mask.mean() >= _FEW_CONSTRAINTS else None

    @property
    def reynolds(self) -> float:
        """In a saddle point, convection over diffusion across the domain: the skew part of the
        first block over its symmetric part, times the width of the graph."""
        assert self.constraints is not None
        rows, columns, values = self._entries
        # A boundary value that keeps its column is unsymmetric too, but convects nothing.
        is_inside = ~(self.constraints[rows] | self.constraints[columns]) & (self._mirrored != 0)
        is_inside &= rows != columns
        with np.errstate(all="ignore"):
            skew = np.abs(values - self._mirrored)[is_inside].sum()
            symmetric = np.abs(values + self._mirrored)[is_inside].sum()
            return float(np.nan_to_num(skew / symmetric * self.growth.diameter))

    @property
    def dominance(self) -> float:
        """What most rows sum to, over their diagonal: the mass in a time step, for one. It holds
        the lowest eigenvalue of the scaled matrix up."""
        return max(0.0, float(self._row_sums[0])) if self.character is Character.DIFFUSIVE else 0.0

    @cached_property
    def opposing_share(self) -> float:
        """How much of the weight beside the diagonal opposes it: all of it in an M-matrix, four
        fifths for scalar finite elements, and two thirds for vector ones."""
        if not self.has_diagonal:
            return 0.0
        rows, columns, values = self._entries
        with np.errstate(all="ignore"):
            beside = (values / self._pivots.repeat(self.A.row_lengths[self._rows]))[rows != columns]
            total = np.abs(beside).sum()
            return float(np.maximum(-beside.real, 0).sum() / total) if total else 1.0

    @property
    def is_m_matrix(self) -> bool:
        """Or nearly one, as differences, finite volumes and Delaunay triangles give."""
        return self.opposing_share > 0.95

    @cached_property
    def contrast(self) -> float:
        """The upper decile of the coupled rows' diagonal over the lower. Jumps raise it."""
        sizes = np.sort(self.A.diagonal[self._rows][self._is_coupled])
        if len(sizes) == 0:
            return 1.0
        return float(sizes[len(sizes) * 9 // 10]) / float(sizes[len(sizes) // 10])

    @property
    def is_scalar(self) -> bool:
        """Whether A looks like one equation for one field."""
        return self.opposing_share > 0.75

    @property
    def has_dominant_entries(self) -> bool:
        """Whether each row has one large entry, which a matching could put on the diagonal."""
        A, rows = self.A, self._rows
        return float(np.mean(A.row_largest[rows] >= 0.45 * A.row_sums[rows])) > 1 - _ASTRAY

    @cached_property
    def is_network(self) -> bool:
        """Short rows of very unequal lengths: a circuit or a power grid, and not a mesh."""
        lengths = self.A.row_lengths[self._rows]
        # The rows of mixed elements are unequal too, but longer than those of a circuit.
        longest = 20 if self.constraints is None else 8
        return bool(lengths.mean() < longest and lengths.std() > 0.35 * lengths.mean())

    @property
    def is_high_order(self) -> bool:
        """Long rows of unequal lengths, but no hubs: unknowns on vertices, edges and faces."""
        lengths = self.A.row_lengths[self._rows]
        mean = lengths.mean()
        return bool(mean > 10 and lengths.std() > 0.4 * mean and lengths.max() < 6 * mean)
