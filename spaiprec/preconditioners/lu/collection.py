"""From the heap that a factorisation leaves to the factors that a solve reads."""

from __future__ import annotations

import numpy as np

from spaiprec._kernels.lu import heap, numbering
from spaiprec._kernels.lu import multifrontal as kernels
from spaiprec._kernels.lu.substitution import SPARE, Triangles
from spaiprec._runtime.layouts import LANES
from spaiprec.precision import Array, Format
from spaiprec.preconditioners.lu.analysis import COPIED_BELOW, Analysis
from spaiprec.preconditioners.lu.errors import overflow
from spaiprec.preconditioners.lu.front_factors import FrontFactors

# The subtrees of a solve, as shares of the factors. A smaller one is not worth its outlets.
_SOLVED_SHARES = (1 / 24, 1 / 4000)
_SOLVED_APART_FROM = 200_000  # entries


def collect_factors(job: kernels.Job, analysis: Analysis, format: Format) -> FrontFactors:
    """Number the pivots as they were taken, and keep of the heap only the factors."""
    n, tree, structure = job.n, job.tree, analysis.structure
    words = job.values[: len(job.values) & -2].view(np.int64)
    starts, steps = np.empty(len(tree.parent) + 1, np.int64), np.empty((2, n), np.int32)
    panels = numbering.Panels(*np.empty((3, n + 1), np.int64))
    count, size, end = numbering.number_pivots(
        tree, job.done, words, job.sides, panels, starts, steps.reshape(-1)
    )
    panels = numbering.Panels(*(array[: count + 1].copy() for array in panels))

    subtrees = np.empty((0, 2), np.int64)
    if analysis.entries >= _SOLVED_APART_FROM:
        widths, orders = structure.shapes()
        subtrees = structure.subtrees((widths + 2) * (orders + LANES), *_SOLVED_SHARES)[:, :2]
    outlets_at = np.zeros(len(subtrees) + 1, np.int64)
    job.done[(subtrees[:, 1] - 1) * kernels.FRONT_WORDS + kernels.ORDER_LEFT].cumsum(
        out=outlets_at[1:]
    )
    lines, outlets, edges = [], [], subtrees.flatten()
    for side in range(job.sides):
        lines.append(np.zeros(panels.rows_at[count] + LANES, np.int32))
        outlets.append(np.empty(outlets_at[-1], np.int32))
        numbering.list_lines(
            tree, job.done, words, side, steps[side], edges, lines[-1], outlets[-1]
        )
    del words

    diagonal, below = np.empty((2, n), format.carrier)
    diagonal[steps[1]], below[steps[1]] = job.diagonal, job.below
    row_steps, column_steps = steps[0].take(structure.step), steps[1].take(structure.step)
    stages = _stages(analysis)
    coupling_at, coupling_steps, couplings = _couplings(analysis, row_steps, column_steps, format)
    if not (np.isfinite(diagonal).all() and np.isfinite(couplings).all()):
        raise overflow(format)
    triangles = Triangles(
        n=n,
        sides=job.sides,
        is_hermitian=job.is_hermitian,
        panels=panels,
        lines=(lines[0], lines[-1]),
        values=_shortened(job.values, end + SPARE),
        diagonal=diagonal,
        below=below,
        stage_count=len(stages) - 1,
        stage_panels=starts[stages],
        stage_subtrees=subtrees[:, 0].searchsorted(stages).astype(np.int64, copy=False),
        subtrees=starts[edges],
        outlets_at=outlets_at,
        outlets=(outlets[0], outlets[-1]),
        coupling_at=coupling_at,
        coupling_steps=coupling_steps,
        couplings=couplings,
    )
    if analysis.blocks.rows is not None:
        row_steps[analysis.blocks.rows] = row_steps.copy()
    return FrontFactors(
        triangles=triangles,
        steps=(row_steps, column_steps),
        scales=analysis.scales_of_A(),
        entries=int(analysis.entries) + 2 * max(0, size - structure.factors_size),
        growth=float(job.growth.max()),
    )


def _shortened(values: Array, size: int) -> Array:
    if values.nbytes < COPIED_BELOW:
        return values[:size].copy()
    values.resize(size, refcheck=False)  # no view of it is left
    return values


def _stages(analysis: Analysis) -> Array:
    """The first front of each diagonal block, and lastly their number. Each block is one tree."""
    parent = analysis.structure.tree.parent
    if analysis.blocks.block is None:
        return np.array([0, len(parent)])
    return np.concatenate([[0], (parent == heap.NONE).nonzero()[0] + 1])


def _couplings(
    analysis: Analysis, row_steps: Array, column_steps: Array, format: Format
) -> tuple[Array, Array, Array]:
    """The scaled entries outside the diagonal blocks, as CSR by step."""
    outer, scales = analysis.blocks.outer, analysis.scales
    if outer is None:
        return np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, format.carrier)
    lengths, rows = outer.indptr[1:] - outer.indptr[:-1], np.empty_like(row_steps)
    rows[row_steps] = np.arange(len(rows))
    lengths, starts = lengths[rows], np.zeros(len(rows) + 1, np.int64)
    lengths.cumsum(out=starts[1:])
    taken = np.arange(starts[-1]) + (outer.indptr[rows] - starts[:-1]).repeat(lengths)
    columns = outer.indices[taken]
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        data = outer.data[taken] * scales.rows[rows].repeat(lengths) * scales.columns[columns]
        return starts, column_steps[columns], data.astype(format.carrier, copy=False)
