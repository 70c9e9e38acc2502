"""What a look at a small part of A shows. It only says which method to try first.

The measures come from the pattern, and from the *couplings* a_ij·a_ji / (a_ii·a_jj). Scaling or
negating rows or columns changes neither. Rows that hold only a boundary value are left out.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators.symmetry import is_hermitian
from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel.components import find_nodes
from spaiprec.preconditioners.saddle_point.constraints import find_constraints
from spaiprec.strategy import layout
from spaiprec.strategy.growth import Fill, Growth, entries_of, estimate_fill, measure_growth
from spaiprec.strategy.work import Price

_SAMPLED_ENTRIES, _SAMPLED_SHARE, _LEAST_ROWS = 4000, 0.02, 50
_LONE_ROW = 0.2  # of the work on one that is coupled to others
_MIRRORED, _UNEQUAL = 12, 1e-3  # entries, and a share of their rows that is no rounding error
_GOLDEN = 0.6180339887498949  # its multiples fall in step with no grid
_MOST_OVERLAP = 3.0  # past this, the measure tells no more, unless A could be definite
_MOST_DEFINITE_OVERLAP = 8.0
_SOFT = 1e-3  # a row's sum over its diagonal, which leaves Jacobi hundreds of iterations
_SOME = 0.15  # a share of the couplings that is no accident
_FEW_CONSTRAINTS = 0.02  # a smaller share of the unknowns does not make a block of its own
_CACHED = 50_000  # unknowns; a vector of fewer stays near the core in any order
_ROWS, _LINE = 256, 16  # consecutive rows that are looked at, and the numbers in a cache line
_SCATTERED = 0.5  # cache lines for each entry; any order with locality has under a fifth


class Survey:
    """Each property is found when it is first asked for. A has no empty row."""

    def __init__(self, A: Matrix, workers: int) -> None:
        self.A, self.n, self.nnz, self.workers = A, A.shape[0], A.nnz, workers
        self.words = 2 if A.is_complex else 1  # in a number

    # The pattern.

    @cached_property
    def _coupled(self) -> Array:
        rows = np.flatnonzero(self.A.row_lengths > 1)
        return rows if len(rows) else np.arange(self.n)

    @cached_property
    def priced_rows(self) -> float:
        """A row that holds only a boundary value takes little of any set-up."""
        return len(self._coupled) + _LONE_ROW * (self.n - len(self._coupled))

    @cached_property
    def growth(self) -> Growth:
        return measure_growth(self.A, self._coupled)

    @cached_property
    def fill(self) -> Fill:
        """An estimate of that of an LU."""
        return estimate_fill(self.A, self.growth)

    @cached_property
    def iteration_price(self) -> Price:
        return layout.iteration_price(self.A)

    @cached_property
    def node_edges(self) -> float:
        """Those of the graph that is ordered, in which rows with one pattern are one vertex."""
        return self.nnz / layout.node_size(self.A) ** 2

    @cached_property
    def is_scattered(self) -> bool:
        """Whether neighbours lie far apart in the numbering, although a better one exists."""
        if len(self._coupled) < _CACHED:
            return False
        rows = self._coupled[len(self._coupled) // 2 :][:_ROWS]
        columns = self.A.csr.indices[entries_of(self.A, rows)]
        lines = len(np.unique(columns // _LINE))
        return lines > _SCATTERED * len(columns) and not self.growth.is_expander

    # The values.

    @cached_property
    def is_hermitian(self) -> bool:
        return self.is_mostly_symmetric and is_hermitian(self.A, self.workers)

    @cached_property
    def is_mostly_symmetric(self) -> bool:
        """Whether a few entries are as large as their mirror images. If not, no pass over A has to
        test its symmetry. Boundary rows and a dense row or two are unlikely to be seen."""
        indptr, indices, sizes = self.A.csr.indptr, self.A.csr.indices, self.A.row_largest
        for row in self._spread(_MIRRORED):
            place = indptr[row] + row % self.A.row_lengths[row]
            column = indices[place]
            start, stop = indptr[column], indptr[column + 1]
            back = start + indices[start:stop].searchsorted(indices.dtype.type(row))
            mirrored = self.A.csr.data[back] if back < stop and indices[back] == row else 0
            difference = abs(abs(self.A.csr.data[place]) - abs(mirrored))
            if difference > _UNEQUAL * max(sizes[row], sizes[column]):
                return False
        return True

    @cached_property
    def is_complex_symmetric(self) -> bool:
        """Whether A = Aᵀ, although it is not Hermitian."""
        is_possible = self.A.is_complex and self.is_mostly_symmetric and not self.is_hermitian
        return is_possible and is_hermitian(self.A, self.workers, conjugate=False)

    @cached_property
    def has_diagonal(self) -> bool:
        return bool(self.A.diagonal.all())

    @cached_property
    def _sample(self) -> Array:
        share = min(_SAMPLED_ENTRIES / self.nnz, _SAMPLED_SHARE)
        return self._spread(max(_LEAST_ROWS, int(share * self.n)))

    def _spread(self, count: int) -> Array:
        """So many of the coupled rows, from all over A."""
        coupled = self._coupled
        if count >= len(coupled):
            return coupled
        return coupled[(np.arange(1, count + 1) * _GOLDEN % 1 * len(coupled)).astype(np.intp)]

    def _by_row(self, terms: Array) -> Array:
        """The sums over each sampled row, of a term for each of their entries."""
        lengths = self.A.row_lengths[self._sample]
        return np.add.reduceat(terms, lengths.cumsum() - lengths)

    @cached_property
    def has_soft_constant(self) -> bool:
        """Whether most rows sum to next to nothing. That depends on the units of the unknowns, but
        where it holds, it shows without a trial that a few iterations will not do."""
        with np.errstate(all="ignore"):
            sums = self._by_row(self.A.csr.data[entries_of(self.A, self._sample)])
        return float(np.mean(np.abs(sums) < _SOFT * self.A.diagonal[self._sample])) > 0.5

    @cached_property
    def _couplings(self) -> Array:
        """Those of the sampled rows, entry by entry. They are zero where a diagonal entry is."""
        A, S, places = self.A, self.A.tocsr(), entries_of(self.A, self._sample)
        rows, columns = self._sample.repeat(A.row_lengths[self._sample]), A.csr.indices[places]
        wanted = np.r_[columns, rows, columns], np.r_[rows, rows, columns]
        mirrored, own, other = np.asarray(S[wanted]).reshape(3, -1)
        with np.errstate(all="ignore"):
            couplings = (A.csr.data[places] / own) * (mirrored / other)
        return np.where(np.isfinite(couplings) & (rows != columns), couplings, 0)

    @cached_property
    def overlap(self) -> float:
        """The mean over the rows of Σⱼ √|coupling|, and at least one.

        It is one for a Laplacian. It is more where large entries of both signs cancel, and then
        there are more kinds of slow error than a diagonal or a coarse constant can remove.
        """
        if np.count_nonzero(self.A.diagonal == 0) > _FEW_CONSTRAINTS * self.n:
            return _MOST_OVERLAP
        sums = self._by_row(np.sqrt(np.abs(self._couplings)))
        most = _MOST_DEFINITE_OVERLAP if np.all(self._couplings.real >= 0) else _MOST_OVERLAP
        return max(1.0, float(np.minimum(sums, most).mean()))

    @cached_property
    def unevenness(self) -> float:
        """In the median row, the couplings over the number of them that carry the weight.

        Jumps and anisotropy raise it. An iteration on one level hardly crosses the weak ones.
        """
        sizes = np.minimum(np.abs(self._couplings), 1)
        counts, roots = self._by_row(1.0 * (sizes > 0)), self._by_row(np.sqrt(sizes))
        ratios = counts * self._by_row(sizes) / np.maximum(roots**2, np.finfo(float).tiny)
        return max(1.0, float(np.median(ratios)))

    @cached_property
    def is_indefinite(self) -> bool:
        """Whether some couplings are negative or over one, as a definite matrix's never are."""
        sizes = np.sqrt(np.abs(self._couplings))
        is_astray = (self._couplings.real < 0) | (sizes > 1)
        return bool(sizes[is_astray].sum() > _SOME * sizes.sum())

    @cached_property
    def has_nodes(self) -> bool:
        """Whether a hierarchy would find the components of a vector, and so their modes."""
        return find_nodes(self.A).size > 1

    @cached_property
    def constraints(self) -> Array | None:
        """A mask of the second block, if A is a saddle point."""
        if self.has_diagonal and not self.is_indefinite:
            return None
        mask = find_constraints(self.A)
        if mask is None and self.has_diagonal and self._has_negated_rows:
            mask = find_constraints(self.A, thorough=True)
        return mask if mask is not None and mask.mean() >= _FEW_CONSTRAINTS else None

    @property
    def _has_negated_rows(self) -> bool:
        """Whether many entries are minus their mirror image, as in [F Bᵀ; −B C]."""
        A, places = self.A, entries_of(self.A, self._sample)
        rows, values = self._sample.repeat(A.row_lengths[self._sample]), A.csr.data[places]
        mirrored = np.asarray(A.tocsr()[A.csr.indices[places], rows]).ravel()
        return float(np.isclose(values, -mirrored, atol=0).mean()) > _SOME

    def pass_on_pattern(self, other: Survey) -> None:
        """Spare another survey the measures of the pattern, which its matrix shares."""
        for name in ("growth", "fill", "is_scattered"):
            if name in vars(self):
                vars(other)[name] = vars(self)[name]
