"""The numerical factorisation: its memory, its threads, and the tables that it leaves."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from spaiprec._kernels.lu import heap, numbering
from spaiprec._kernels.lu import multifrontal as kernels
from spaiprec._kernels.lu.elimination import Crew
from spaiprec._kernels.lu.pivots import WIDEST, Thresholds
from spaiprec._kernels.lu.substitution import SPARE, Triangles
from spaiprec._runtime.layouts import LANES, LINE
from spaiprec._runtime.memory import available_memory
from spaiprec._runtime.threads import aside, team
from spaiprec.inputs import transposed
from spaiprec.precision import Array, Format
from spaiprec.preconditioners.lu.analysis import Analysis
from spaiprec.preconditioners.lu.errors import check_memory, out_of_memory, overflow, zero_pivot
from spaiprec.preconditioners.lu.front_factors import FrontFactors
from spaiprec.preconditioners.lu.scaling import Symmetry
from spaiprec.progress import progress_bar

# A pivot is at least this share of the largest entry beside it: the usual choice of sparse direct
# solvers, and the largest with which some pivot always exists.
_THRESHOLD, _CAREFUL_THRESHOLD = 0.01, 0.25
_THREADS_FROM = 100_000  # entries
_INTERRUPTIBLE_FROM = 500_000  # entries; fewer are done within a second
_MOST_THREADS = 32  # each has n integers of scratch, and the top of the tree has no work for more
_SUBTREES_A_THREAD = 8  # at least: the threads' shares then differ by only a few per cent
_FRONT_OVERHEAD, _ENTRY_COST = 20_000, 30  # in operations, of a front and of each of its entries
# The subtrees of a solve, as shares of the factors. A smaller one is not worth its outlets.
_SOLVED_SHARES = (1 / 24, 1 / 4000)
_SOLVED_APART_FROM = 200_000  # entries
_LARGEST_CHUNK = 65_536  # entries
_COPIED_BELOW = 2**22  # bytes; to shrink so small an array in place would be slower
_PROGRESS_EVERY = 0.1  # seconds


def factor(
    analysis: Analysis,
    precision: Format,
    *,
    workers: int,
    careful: bool = False,
    progress: bool = False,
    max_memory: float | None = None,
) -> FrontFactors:
    """Factor in single or double. With `careful`, pivots are larger, and more are delayed.

    Raises SingularError, RangeError, or MemoryError. The factors are the same for any `workers`.
    """
    format, n = precision.for_data(analysis.A.is_complex), analysis.A.shape[0]
    threads = min(workers, _MOST_THREADS) if analysis.entries >= _THREADS_FROM else 1
    planned = analysis.bytes(precision)
    allowed = check_memory(planned, n, format, max_memory)
    threshold = _CAREFUL_THRESHOLD if careful else _THRESHOLD
    thresholds = Thresholds(threshold, threshold**0.5, 4 * format.smallest_normal)
    spare = _usual_spare(analysis, threads)
    try:
        lines = _lines(analysis)
        while True:
            most_spare = int(min((allowed - planned) / format.carrier.itemsize, spare))
            job = _job(analysis, lines, format, thresholds, threads, most_spare)
            status = _run(job, analysis, threads, progress)
            if status == heap.SINGULAR:
                raise zero_pivot(format)
            if status == heap.RUNNING:
                return _collected(job, analysis, format)
            if most_spare < spare:
                raise MemoryError
            # So many pivots were delayed that the fronts outgrew their room.
            spare = 4 * len(job.values)
            del job
            allowed = available_memory() if max_memory is None else max_memory
    except MemoryError as error:
        raise out_of_memory(n, format) from error


def _usual_spare(analysis: Analysis, threads: int) -> int:
    """Room above the ceiling, for delays, labels and scratch. It costs only where it is used."""
    structure, n = analysis.structure, analysis.A.shape[0]
    scratch = (
        8 * min(structure.largest_order + LANES, WIDEST) * (structure.largest_order + 4 * LANES)
    )
    return (
        analysis.sides * (structure.factors_size + 3 * structure.fronts_size + threads * scratch)
        + 32 * n
    )


def _lines(analysis: Analysis) -> tuple[kernels.Lines, kernels.Lines]:
    B, scales, order = analysis.blocks.inner.csr, analysis.scales, analysis.structure.order
    row_scale = scales.rows.take(order)
    column_scale = row_scale if scales.columns is scales.rows else scales.columns.take(order)
    rows = kernels.Lines(B.indptr, B.indices, B.data, row_scale, column_scale)
    if analysis.is_symmetric:
        return rows, rows
    C = transposed(B)
    return kernels.Lines(C.indptr, C.indices, C.data, column_scale, row_scale), rows


def _job(
    analysis: Analysis,
    lines: tuple[kernels.Lines, kernels.Lines],
    format: Format,
    thresholds: Thresholds,
    threads: int,
    spare: int,
) -> kernels.Job:
    structure, n, sides = analysis.structure, analysis.A.shape[0], analysis.sides
    chunk = min(_LARGEST_CHUNK, (sides * structure.factors_size // 16 + SPARE) & -LANES)
    ceiling = (sides * structure.peak_size + threads * chunk) & -LANES
    values = np.empty(ceiling + spare + 2 * SPARE, format.carrier)
    start = -values.ctypes.data % 64 // values.itemsize  # of the first whole cache line
    shared = np.zeros(heap.SHARED_WORDS, np.int64)
    shared[heap.GAP_COUNT : heap.GAPS + 2] = 1, start, start + ((ceiling + spare) & -LANES)
    own = np.zeros((threads, heap.OWN_WORDS), np.int64)
    own[:, heap.FREE_LISTS :] = heap.NONE
    return kernels.Job(
        n=n,
        tree=structure.tree,
        order=structure.order,
        step=structure.step,
        lines=lines,
        sides=sides,
        is_hermitian=format.is_complex and analysis.symmetry is Symmetry.HERMITIAN,
        thresholds=thresholds,
        values=values,
        entry_bytes=values.itemsize,
        ceiling=start + ceiling,
        chunk=chunk,
        shared=shared,
        own=own.reshape(-1),
        growth=np.zeros(threads * LINE),
        position=np.empty(threads * n, np.int32),
        done=np.empty(len(structure.tree.parent) * kernels.FRONT_WORDS, np.int64),
        diagonal=np.empty(n, format.carrier),
        below=np.empty(n, format.carrier),
    )


def _run(job: kernels.Job, analysis: Analysis, threads: int, progress: bool) -> int:
    """How the factorisation ended. This thread stays in Python, where it can see a Ctrl-C."""
    work = partial(_factor_fronts, job, analysis, threads)
    try:
        if progress:
            _with_bar(work, job, analysis)
        elif analysis.entries >= _INTERRUPTIBLE_FROM:
            aside(work)
        else:
            work()
        return int(job.shared[heap.STATUS])
    finally:
        job.shared[heap.STATUS] = heap.INTERRUPTED


def _with_bar(work: Callable[[], None], job: kernels.Job, analysis: Analysis) -> None:
    widths, orders = analysis.structure.shapes()
    total, is_over = (orders**3 - (orders - widths) ** 3).sum() / 3, threading.Event()
    with progress_bar(True, "Factorisation", 100, "%") as advance:
        shown = 0

        def follow() -> None:
            nonlocal shown
            while not is_over.wait(_PROGRESS_EVERY):
                done = min(99, int(100 * job.own[heap.WORK_DONE :: heap.OWN_WORDS].sum() / total))
                advance(done - shown)
                shown = done

        follower = threading.Thread(target=follow, name="spaiprec", daemon=True)
        follower.start()
        try:
            aside(work)
        finally:
            is_over.set()
            follower.join()
        advance(100 - shown)


def _factor_fronts(job: kernels.Job, analysis: Analysis, threads: int) -> None:
    """Threads take whole subtrees, the largest first, and then share each front above those."""
    alone, structure = team(1, 0), analysis.structure
    edges = np.array([0, len(structure.tree.parent)], np.int64)
    if threads > 1:
        widths, orders = structure.shapes()
        weights = (widths + _ENTRY_COST) * orders**2 + _FRONT_OVERHEAD
        subtrees = structure.subtrees(weights, 1 / (_SUBTREES_A_THREAD * threads))
        stretches = subtrees[np.argsort(-subtrees[:, 2], kind="stable"), :2].flatten()
        board = team(threads, len(job.values))
        kernels.factor_fronts(board, threads, Crew(alone, alone, 1), job, len(subtrees), stretches)
        edges = np.concatenate([edges[:1], subtrees[:, :2].ravel(), edges[1:]])
    crew = Crew(board=team(threads, len(job.values)), alone=alone, threads=threads)
    kernels.factor_fronts(alone, 1, crew, job, len(edges) // 2, edges)


def _collected(job: kernels.Job, analysis: Analysis, format: Format) -> FrontFactors:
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
    row_scale, rows = analysis.scales.rows, analysis.blocks.rows
    if rows is not None:
        row_scale, moved_steps = np.empty(n), row_steps.copy()
        row_scale[rows], row_steps[rows] = analysis.scales.rows, moved_steps
    return FrontFactors(
        triangles=triangles,
        steps=(row_steps, column_steps),
        scales=(row_scale, analysis.scales.columns),
        entries=int(analysis.entries) + 2 * max(0, size - structure.factors_size),
        growth=float(job.growth.max()),
    )


def _shortened(values: Array, size: int) -> Array:
    if values.nbytes < _COPIED_BELOW:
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
