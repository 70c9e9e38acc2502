"""Our own LU for pivots that stay on the diagonal.

Its pattern is then known beforehand, so it can work on dense panels, on all cores, and on one
triangle if the matrix is symmetric. That makes it several times as fast as SuperLU, which is left
for the matrices that need to pivot.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.lu import panel_solve, supernodal
from spaiprec._kernels.lu import panels as layout
from spaiprec._kernels.lu.panels import WIDEST, Panels, Updates
from spaiprec._kernels.lu.symbolic import NONE
from spaiprec._runtime.layouts import LANES, Csr
from spaiprec._runtime.threads import aside, team
from spaiprec.inputs import from_arrays
from spaiprec.operators import vectors
from spaiprec.precision import Array, Format, format_of
from spaiprec.preconditioners.lu.balancing import Balanced
from spaiprec.preconditioners.lu.ordering import inverse_order
from spaiprec.preconditioners.lu.symbolic import Analysis, graph_pattern

# Multipliers of this many times 1/√u still leave a few digits for refinement to work with.
_MOST_GROWTH = 30
_SUBTREES_A_THREAD = 16  # at least: the threads' shares then differ by only a few per cent
_MOST_THREADS = 16  # each has n integers of scratch, and the top of the tree has no work for more
_INTERRUPTIBLE_FROM = 1e9  # operations


class PanelFactors(NamedTuple):
    """The factors, and the number of their entries that are not zero by the pattern."""

    triangles: panel_solve.Triangles
    entries: int

    @property
    def lift(self) -> int:
        return 0

    def substitute(self, x: Array, y: Array, transpose: bool, *, lifted: bool = False) -> None:
        """As `ColumnFactors.substitute`."""
        T, format = self.triangles, format_of(x)
        if transpose:
            T = T._replace(rows=T.columns, columns=T.rows, lower=T.upper, upper=T.lower)
        work, sums = vectors.zeros(format, T.n + 1), vectors.zeros(format, WIDEST * LANES)
        panel_solve.solve(T, x, y, work, sums)


class _Structure(NamedTuple):
    panels: Panels
    updates: Updates
    parent: Array  # of each panel


def factor_on_diagonal(
    balanced: Balanced, analysis: Analysis, format: Format, workers: int
) -> PanelFactors | None:
    """The factors, or None if a pivot is too small."""
    B, n, threads = balanced.B, len(analysis.order), min(workers, _MOST_THREADS)
    step = inverse_order(analysis.order)
    structure = _structure(analysis, step)
    lines, is_symmetric = _lines(B, format)
    size, sides = int(structure.panels.values_at[-1]), 1 if is_symmetric else 2
    # Multipliers that the floor leaves have products in the normal range, where arithmetic is fast.
    floor = 8 * format.smallest_normal**0.5 / format.unit_roundoff
    F = supernodal.Factoring(
        n=n,
        panels=structure.panels,
        updates=structure.updates,
        order=analysis.order,
        step=step,
        lines=lines,
        sides=sides,
        stride=size * (sides - 1),
        values=vectors.zeros(format, size * sides),
        pivots=np.empty(n, format.dtype),
        floor=np.array([floor * (1 + 1j if format.is_complex else 1)], format.dtype),
        most_squares=_MOST_GROWTH**2 / format.unit_roundoff,
        stop=np.zeros(1, np.int64),
        scratch=vectors.zeros(format, threads * supernodal.SCRATCH),
        places=np.empty(threads * supernodal.PLACES, np.int64),
        position=np.empty(threads * n, np.int32),
    )
    if not _run(F, structure, threads, analysis.operations) or not np.isfinite(F.pivots).all():
        return None
    lower = F.values[:size]
    triangles = panel_solve.Triangles(
        n=n,
        rows=balanced.rows[analysis.order],
        columns=analysis.order,
        panels=structure.panels,
        lower=lower,
        pivots=F.pivots,
        upper=lower if is_symmetric else F.values[size:],
    )
    return PanelFactors(triangles=triangles, entries=int(analysis.entries))


def _starts(sizes: Array) -> Array:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def _structure(analysis: Analysis, step: Array) -> _Structure:
    n = len(step)
    is_first = np.zeros(n, np.int8)
    layout.group_columns(analysis.parent, analysis.below, is_first)
    first = np.append(np.flatnonzero(is_first), n).astype(np.int64)
    count, width, last = len(first) - 1, np.diff(first), first[1:] - 1
    height = width + analysis.below[last]
    padded = -(-height // LANES) * LANES
    panels = Panels(
        total=count,
        first=first,
        height=height,
        rows_at=_starts(padded),
        rows=np.full(padded.sum(), n, np.int32),
        values_at=_starts(padded * width),
    )
    panel_of, above = np.cumsum(is_first, dtype=np.int64) - 1, analysis.parent[last]
    tree = layout.Tree(
        panel_of=panel_of,
        parent=np.where(above == NONE, NONE, panel_of[above]),
        filled=width.copy(),
        latest=np.full(count, NONE, np.int64),
    )
    source, begin, end = np.empty((3, analysis.below[last].sum()), np.int32)
    updates = Updates(starts=np.empty(count + 1, np.int64), source=source, begin=begin, end=end)
    layout.link_panels(graph_pattern(analysis.graph), analysis.order, step, panels, tree, updates)
    return _Structure(panels=panels, updates=updates, parent=tree.parent)


def _lines(B: sp.csr_array, format: Format) -> tuple[tuple[Csr, Csr], bool]:
    """The columns and the rows of B in `format`, and whether they agree but for rounding."""
    with np.errstate(under="ignore"):
        rows = from_arrays(B.shape, B.indptr, B.indices, B.data.astype(format.dtype))
    by_rows = sp.csr_array((rows.data, rows.indices, rows.indptr), B.shape)
    by_columns = by_rows.T.tocsr()
    columns = from_arrays(B.shape, by_columns.indptr, by_columns.indices, by_columns.data)
    # B's entries are of order one, so the factors' own rounding errors are as large as this.
    is_symmetric = vectors.largest((by_rows - by_columns).data) <= 4 * format.unit_roundoff
    return (columns, rows), is_symmetric


def _run(F: supernodal.Factoring, structure: _Structure, threads: int, operations: float) -> bool:
    """Threads take whole subtrees, and then share each panel above those. False if it failed."""
    below, ends, above = _schedule(structure, threads)

    def factor() -> None:
        alone, size = team(1, 0), len(F.values)
        supernodal.factor_panels(team(threads, size), alone, 1, F, below, ends)
        whole = np.array([0, len(above)], np.int64)
        supernodal.factor_panels(alone, team(threads, size), threads, F, above, whole)

    try:
        if operations >= _INTERRUPTIBLE_FROM:
            aside(factor)
        else:
            factor()
        return not F.stop[0]
    finally:
        F.stop[0] = 1  # after a Ctrl-C, this ends the work


def _schedule(structure: _Structure, threads: int) -> tuple[Array, Array, Array]:
    """The panels of small subtrees, where each thread's stretch of them ends, and the others."""
    panels, updates, parent = structure
    work = np.zeros(panels.total)
    layout.weigh_subtrees(panels, updates, parent, work)
    is_small = work <= work[parent == NONE].sum() / (_SUBTREES_A_THREAD * threads)
    below = np.flatnonzero(is_small)
    is_root = (parent[below] == NONE) | ~is_small[parent[below]]
    cuts = np.append(0, np.flatnonzero(is_root) + 1)
    done = np.append(0, np.cumsum(work[below[is_root]]))
    ends = cuts[np.searchsorted(done, np.linspace(0, done[-1], threads + 1))]
    return below, ends, np.flatnonzero(~is_small)
