"""All that comes before the arithmetic of a factorisation, and what that will cost."""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from spaiprec._runtime import deadline
from spaiprec.inputs import Matrix
from spaiprec.operators.transversal import check_pattern
from spaiprec.precision import Array, Format
from spaiprec.preconditioners.lu import scaling
from spaiprec.preconditioners.lu.blocks import Blocks, find_blocks, match_rows, split
from spaiprec.preconditioners.lu.delays import delay_weak
from spaiprec.preconditioners.lu.ordering import count_fill, fill_reducing_order
from spaiprec.preconditioners.lu.scaling import Scales
from spaiprec.preconditioners.lu.structure import Structure, find_structure
from spaiprec.preconditioners.lu.symmetry import Symmetry, find_symmetry

_THREADS_FROM = 100_000  # entries
_MOST_THREADS = 32  # each has n integers of scratch, and the top of the tree has no work for more
_BYTES_AN_UNKNOWN = 116  # in steps, pivots and vectors
_LABEL_BYTES = 48  # for each unknown, in the records of the panels
_KEPT_A_THREAD = 600_000  # entries at most, in its scratch and in the small blocks that it recycles
# Bytes. Factors are copied out of a heap so small, since to shrink it in place would be slower.
COPIED_BELOW = 2**22


class Form(Enum):
    """What the factors have to be."""

    QUICKEST = "whatever is quickest"
    TRIANGLES = "one L and one U, whatever symmetry or blocks A has"
    MATCHED = "with the largest product of entries on the diagonal"
    SYMMETRIC = "L·D·Lᴴ or L·D·Lᵀ of all of A, if A is symmetric"


class Analysis(NamedTuple):
    """A matrix that is ready to be factored, in single or in double.

    The counts are exact while no pivot has to be delayed.
    """

    A: Matrix
    blocks: Blocks
    symmetry: Symmetry  # of the diagonal blocks
    scales: Scales  # likewise
    structure: Structure
    asked_ordering: str
    workers: int  # that `bytes` reckons with

    @property
    def is_symmetric(self) -> bool:
        return self.symmetry is not Symmetry.NONE

    @property
    def sides(self) -> int:
        """The triangles that are computed and stored."""
        return 1 if self.is_symmetric else 2

    @property
    def ordering(self) -> str:
        return self.structure.method

    @property
    def entries(self) -> float:
        """Those of L and U together, although a symmetric matrix stores only L."""
        outer = self.blocks.outer
        return self.structure.entries + (0 if outer is None else len(outer.data))

    @property
    def operations(self) -> float:
        """The real additions and multiplications."""
        return self.structure.operations * _operation_cost(self.A, self.symmetry)

    def threads(self, workers: int) -> int:
        """How many of these workers a factorisation uses."""
        return min(workers, _MOST_THREADS) if self.entries >= _THREADS_FROM else 1

    def bytes(self, precision: Format) -> int:
        """The most memory that factoring takes at one time, beyond A and this analysis.

        Fronts leave gaps when they are freed, and threads have several under way. Together that has
        been seen to take up to as much again as the fronts themselves.
        """
        structure, threads = self.structure, self.threads(self.workers)
        kept = threads * min(_KEPT_A_THREAD, self.sides * structure.scratch_size)
        slack = (self.sides * structure.fronts_size + kept) * self._entry_bytes(precision)
        return self.least_bytes(precision, threads) + slack + _LABEL_BYTES * self.A.shape[0]

    def least_bytes(self, precision: Format, threads: int) -> int:
        """As `bytes`, if the fronts were factored in their order and left no gaps."""
        A, structure = self.blocks.inner.csr, self.structure
        values = self.sides * structure.peak_size * self._entry_bytes(precision)
        copy = values if values < COPIED_BELOW else 0
        transpose = 0 if self.is_symmetric else A.data.nbytes + A.indices.nbytes
        rows = self.sides * structure.tree.rows.nbytes
        vectors = _BYTES_AN_UNKNOWN * A.rows + threads * structure.step.nbytes
        return int(values + copy + transpose + rows + vectors)

    def _entry_bytes(self, precision: Format) -> int:
        return precision.for_data(self.A.is_complex).carrier.itemsize

    def scales_of_A(self) -> tuple[Array, Array]:
        """The scales of the rows and the columns, numbered as in A itself."""
        if self.blocks.rows is None:
            return self.scales.rows, self.scales.columns
        rows = np.empty_like(self.scales.rows)
        rows[self.blocks.rows] = self.scales.rows
        return rows, self.scales.columns

    def updated(self, A: Matrix, workers: int) -> Analysis:
        """The analysis of a matrix of the same shape. It keeps the order while that suits A."""
        return self._reused(A, workers) or analysed(A, workers, self.asked_ordering)

    def _reused(self, A: Matrix, workers: int) -> Analysis | None:
        blocks = split(A, self.blocks.rows, self.blocks.block)
        if blocks is None:
            return None
        if not self.structure.was_made_for(blocks.inner.csr):
            check_pattern(A)
            if not self.structure.holds(blocks.inner.csr):
                return None
        symmetry, scales = _scaled(blocks, workers, None if blocks.rows is None else self.scales)
        if scales is None or not scaling.couplings_fit(blocks.outer, scales, workers):
            return None
        return self._replace(A=A, blocks=blocks, symmetry=symmetry, scales=scales, workers=workers)

    def equilibrated(self, workers: int) -> Analysis:
        """With scales under which a small backward error is small for A itself too."""
        if self.is_symmetric:
            return self._replace(
                scales=scaling.equilibrate_symmetrically(self.blocks.inner, workers)
            )
        return self._replace(scales=scaling.equilibrate(self.blocks.inner, workers))


def analyse(
    A: Matrix,
    *,
    workers: int,
    ordering: str = "auto",
    most_entries: float = math.inf,
    form: Form = Form.QUICKEST,
) -> Analysis | None:
    """Scale and order A. None if the factors would have more than `most_entries`.

    Raises SingularPatternError if A is singular whatever its values.
    """
    blocks, symmetry, scales = _prepared(A, workers, form)
    if not scaling.couplings_fit(blocks.outer, scales, workers):
        blocks, symmetry, scales = _matched(A, A, workers, Form.TRIANGLES)
    B = blocks.inner
    found = fill_reducing_order(
        B.csr.indptr,
        B.csr.indices,
        method=ordering,
        workers=workers,
        operation_cost=_operation_cost(A, symmetry),
        most_entries=most_entries,
    )
    if found is None:
        return None
    order = found.order if scales.is_weak is None else delay_weak(B, scales, found.order)
    if blocks.block is not None:
        order = order[np.argsort(blocks.block[order], kind="stable")]
    deadline.check()
    if order is not found.order:
        found = count_fill(found.graph, order, found.method)
        deadline.check()
    return Analysis(
        A=A,
        blocks=blocks,
        symmetry=symmetry,
        scales=scales,
        structure=find_structure(found, B.csr),
        asked_ordering=ordering,
        workers=workers,
    )


def analysed(
    A: Matrix, workers: int, ordering: str = "auto", form: Form = Form.QUICKEST
) -> Analysis:
    """As `analyse`, whatever the factors cost."""
    analysis = analyse(A, workers=workers, ordering=ordering, form=form)
    assert analysis is not None
    return analysis


def _operation_cost(A: Matrix, symmetry: Symmetry) -> float:
    return (4 if A.is_complex else 1) * (1 if symmetry is Symmetry.NONE else 0.5)


def _prepared(A: Matrix, workers: int, form: Form) -> tuple[Blocks, Symmetry, Scales]:
    """Rows move only if they must, since that spoils a symmetric pattern."""
    blocks = Blocks(inner=A)
    # As many constraints as other unknowns determine those, and a matching finds that block form.
    zeros = A.shape[0] - np.count_nonzero(A.diagonal)
    is_hollow = zeros > 0 and 2 * zeros >= A.shape[0]
    if form is Form.MATCHED or (is_hollow and form is not Form.SYMMETRIC):
        return _matched(A, A, workers, form)
    check_pattern(A)
    if form is Form.TRIANGLES:
        symmetry, scales = Symmetry.NONE, scaling.unsymmetric_scales(A, workers)
    elif (symmetry := find_symmetry(A)) is Symmetry.NONE:
        # Rows that hold boundary values are blocks of their own, and may leave a symmetric rest.
        blocks = find_blocks(A)
        symmetry, scales = _scaled(blocks, workers)
    else:
        scales = scaling.symmetric_scales(A, workers)
        if form is Form.SYMMETRIC and scales is None:
            scales = scaling.equilibrate_symmetrically(A, workers)
    return (blocks, symmetry, scales) if scales else _matched(A, blocks.inner, workers, form)


def _matched(A: Matrix, inner: Matrix, workers: int, form: Form) -> tuple[Blocks, Symmetry, Scales]:
    """A with large entries moved to its diagonal. All those lie in its diagonal blocks, `inner`."""
    matching = match_rows(A, inner)
    rows = matching.rows
    blocks = split(A, rows, None) if form is Form.TRIANGLES else find_blocks(A, rows)
    assert blocks is not None
    return blocks, Symmetry.NONE, scaling.matched_scales(blocks.inner, matching, workers)


def _scaled(
    blocks: Blocks, workers: int, start: Scales | None = None
) -> tuple[Symmetry, Scales | None]:
    symmetry = find_symmetry(blocks.inner)
    if symmetry is Symmetry.NONE:
        return symmetry, scaling.unsymmetric_scales(blocks.inner, workers, start)
    return symmetry, scaling.symmetric_scales(blocks.inner, workers)
