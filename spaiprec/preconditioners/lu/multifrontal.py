"""The numerical factorisation: its pivoting, its memory and its threads."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from spaiprec._kernels.lu import heap
from spaiprec._kernels.lu import multifrontal as kernels
from spaiprec._kernels.lu.elimination import Crew
from spaiprec._kernels.lu.pivots import Thresholds
from spaiprec._kernels.lu.substitution import SPARE
from spaiprec._runtime.layouts import LANES, LINE
from spaiprec._runtime.memory import available_memory
from spaiprec._runtime.spawning import started
from spaiprec._runtime.threads import aside, team
from spaiprec.inputs import transposed
from spaiprec.operators.singular import SingularError
from spaiprec.precision import Format
from spaiprec.preconditioners.lu.analysis import Analysis, Form, analysed
from spaiprec.preconditioners.lu.collection import collect_factors
from spaiprec.preconditioners.lu.errors import check_memory, out_of_memory, zero_pivot
from spaiprec.preconditioners.lu.front_factors import FrontFactors
from spaiprec.preconditioners.lu.probe import backward_error, error_after_a_step
from spaiprec.preconditioners.lu.scaling import magnifies_diagonal
from spaiprec.preconditioners.lu.symmetry import Symmetry
from spaiprec.progress import progress_bar

# A pivot is at least this share of the largest entry beside it: the usual choice of sparse direct
# solvers, and the largest with which some pivot always exists.
_THRESHOLD, _CAREFUL_THRESHOLD = 0.01, 0.25
# The share of the digits that growth may cost, and that a scaling may if solves are not refined.
_GROWTH_LOSS, _SCALING_LOSS = 0.4, 0.25
# Entries of the heap. A smaller one is full within a second, however many pivots are delayed.
_INTERRUPTIBLE_FROM = 2_500_000
_SUBTREES_A_THREAD = 8  # at least: the threads' shares then differ by only a few per cent
_FRONT_OVERHEAD, _ENTRY_COST = 20_000, 30  # in operations, of a front and of each of its entries
_LARGEST_CHUNK = 65_536  # entries
_SPARE_AN_UNKNOWN = 32  # entries, for labels
_PROGRESS_EVERY = 0.1  # seconds


def factor(
    analysis: Analysis,
    precision: Format,
    *,
    workers: int,
    careful: bool = False,
    progress: bool = False,
    max_memory: float | None = None,
    most_loss: float = _GROWTH_LOSS,
) -> FrontFactors:
    """Factor in single or double. With `careful`, pivots are larger, and more are delayed.

    The usual pivots can let entries grow exponentially, as along a cycle. If that has cost more
    than the share `most_loss` of the digits, the factors are made again with careful pivots, and
    with large entries matched to the diagonal.

    Raises SingularError, RangeError, or MemoryError. The factors are the same for any `workers`.
    """
    attempt = partial(
        _attempt, precision=precision, workers=workers, progress=progress, max_memory=max_memory
    )
    if not careful:
        with contextlib.suppress(_GrownError):
            factors = attempt(analysis, careful=False)
            if not has_grown(factors) or _is_accurate(factors, analysis, workers, most_loss):
                return factors
            del factors
        if not analysis.is_symmetric and analysis.blocks.rows is None:
            analysis = analysed(analysis.A, workers, analysis.asked_ordering, Form.MATCHED)
    return attempt(analysis, careful=True)


def factor_in_given_units(
    analysis: Analysis, precision: Format, *, workers: int, progress: bool = False
) -> FrontFactors:
    """As `factor`, for solves that nobody refines.

    If the scaling that keeps the factors sparse has cost digits in the units that A came in, they
    are made again under an equilibration.
    """

    def is_good(factors: FrontFactors, equilibrated: Analysis) -> bool:
        is_accurate = _is_accurate(factors, equilibrated, workers, _SCALING_LOSS)
        return is_accurate and _keeps_small_entries(factors, equilibrated, workers)

    factored = partial(factor, precision=precision, workers=workers, progress=progress)
    return _under_better_scales(analysis, factored, is_good, workers)[1]


def factor_for_refinement(
    analysis: Analysis, factored: Callable[[Analysis], FrontFactors], workers: int
) -> tuple[Analysis, FrontFactors]:
    """The result of `factored`, and the analysis that it belongs to.

    If the scaling that keeps the factors sparse has cost digits that refinement cannot win back,
    they are made again under an equilibration.
    """
    is_good = partial(_keeps_small_entries, workers=workers)
    return _under_better_scales(analysis, factored, is_good, workers)


def _under_better_scales(
    analysis: Analysis,
    factored: Callable[[Analysis], FrontFactors],
    is_good: Callable[[FrontFactors, Analysis], bool],
    workers: int,
) -> tuple[Analysis, FrontFactors]:
    """Scales that are in doubt give way to an equilibration, unless their factors prove good."""
    if not magnifies_diagonal(analysis.blocks.inner, analysis.scales):
        return analysis, factored(analysis)
    equilibrated = analysis.equilibrated(workers)
    with contextlib.suppress(SingularError):  # the scales alone can make a pivot cancel
        factors = factored(analysis)
        if is_good(factors, equilibrated):
            return analysis, factors
        del factors
    return equilibrated, factored(equilibrated)


def _keeps_small_entries(factors: FrontFactors, analysis: Analysis, workers: int) -> bool:
    """Whether pivots on a negligible diagonal have left the rest of A its say in a solution."""
    most = factors.format.unit_roundoff ** (1 - _SCALING_LOSS)
    return error_after_a_step(factors, analysis, workers) <= most


class _GrownError(ArithmeticError):
    """Elimination broke down after entries had grown, so that A need not be at fault."""


def has_grown(factors: FrontFactors) -> bool:
    """Whether growth may have cost these factors more digits than `factor` usually allows."""
    return not factors.growth <= _suspect_growth(factors.format)


def _suspect_growth(precision: Format) -> float:
    return float(precision.unit_roundoff**-_GROWTH_LOSS)


def _is_accurate(factors: FrontFactors, analysis: Analysis, workers: int, loss: float) -> bool:
    """Whether a solve loses no more than this share of the digits."""
    return backward_error(factors, analysis, workers) <= factors.format.unit_roundoff ** (1 - loss)


def _attempt(
    analysis: Analysis,
    *,
    precision: Format,
    workers: int,
    careful: bool,
    progress: bool,
    max_memory: float | None,
) -> FrontFactors:
    format, n = precision.for_data(analysis.A.is_complex), analysis.A.shape[0]
    threads = analysis.threads(workers)
    planned = analysis.least_bytes(precision, threads)
    allowed = check_memory(planned, n, format, max_memory)
    threshold = _CAREFUL_THRESHOLD if careful else _THRESHOLD
    thresholds = Thresholds(
        least=threshold,
        preferred=threshold**0.5,
        smallest=4 * format.smallest_normal,
        is_rook=careful,
    )
    spare = _usual_spare(analysis, threads)
    try:
        lines = _lines(analysis)
        while True:
            most_spare = int(min(max(allowed - planned, 0) / format.carrier.itemsize, spare))
            job = _job(analysis, lines, format, thresholds, threads, most_spare)
            status = _run(job, analysis, threads, progress)
            is_suspect = not careful and not job.growth.max() <= _suspect_growth(format)
            is_finite = status != heap.RUNNING or np.isfinite(job.diagonal).all()
            if is_suspect and (status == heap.SINGULAR or not is_finite):
                raise _GrownError
            if status == heap.SINGULAR:
                raise zero_pivot(format)
            if status == heap.RUNNING:
                return collect_factors(job, analysis, format)
            size = len(job.values)
            del job
            if most_spare == spare:
                spare = 4 * size  # so many pivots were delayed that the fronts outgrew their room
            elif threads > 1:
                threads = 1  # which has the fewest fronts under way
            else:
                raise MemoryError
            allowed = available_memory() if max_memory is None else max_memory
    except MemoryError as error:
        raise out_of_memory(n, format) from error


def _usual_spare(analysis: Analysis, threads: int) -> int:
    """Room above the ceiling, for delays, labels and scratch. It costs only where it is used."""
    structure = analysis.structure
    a_side = structure.factors_size + 3 * structure.fronts_size + threads * structure.scratch_size
    return analysis.sides * a_side + _SPARE_AN_UNKNOWN * analysis.A.shape[0]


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
    shared[heap.GAP_COUNT] = 1
    shared[heap.GAPS : heap.GAPS + 2] = start, start + ((ceiling + spare) & -LANES)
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
        elif len(job.values) >= _INTERRUPTIBLE_FROM:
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

        follower = started(follow)
        try:
            aside(work)
        finally:
            is_over.set()
            if follower:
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
        kernels.factor_fronts(
            board, threads, Crew(board=alone, alone=alone, threads=1), job, len(subtrees), stretches
        )
        edges = np.concatenate([edges[:1], subtrees[:, :2].ravel(), edges[1:]])
    crew = Crew(board=team(threads, len(job.values)), alone=alone, threads=threads)
    kernels.factor_fronts(alone, 1, crew, job, len(edges) // 2, edges)
