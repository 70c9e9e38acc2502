"""Building the rows of an approximate inverse, on all threads."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from spaiprec._kernels.approximate import alike, batch, fsai, spai
from spaiprec._kernels.approximate.least_squares import ABSENT, Workspace
from spaiprec._kernels.approximate.narrowing import Narrowing, Target
from spaiprec._runtime.layouts import LANES, Csr, Pattern, Scaled
from spaiprec._runtime.threads import aside, share, team
from spaiprec.inputs import from_arrays, read_only
from spaiprec.operators import vectors
from spaiprec.operators.sparse import row_squares, transposed
from spaiprec.precision import DOUBLE, HALF, SINGLE, Array, Format, RangeError
from spaiprec.preconditioners.approximate.patterns import dense_from, keep_largest
from spaiprec.progress import progress_bar

UNLIMITED = 2**31 - 1
# The share of ε that adaptive storage may add to the residual of a row.
STORAGE_SHARE = 1 / 16
_ALIKE_FROM = 20_000  # rows; below this, looking for alike rows would save little time
_LONG_ROW = 1e8  # operations; a row that may take more is built where Ctrl-C need not wait for it
_MOSTLY = 0.7  # the share of rows that must repeat the one before, for sharing lanes to pay
_LONGEST_CHUNK = 8192  # rows that a thread takes at once
_FIRST_HEIGHT, _FIRST_WIDTH, _FIRST_OUTPUT = 9 * LANES, 32, 2**17  # each doubles on demand

# Fits what rows it can from `first` to `end`, many at once, before the general kernel sees them.
Shortcut: TypeAlias = Callable[[int, int], None]
# Makes one thread's shortcut, from that thread's slot and shadow.
ShortcutMaker: TypeAlias = Callable[[Array, Array], Shortcut]


@dataclass(frozen=True)
class Settings:
    """How rows are built. The formats are real; None lifts a limit."""

    eps: float
    precision: Format
    storage: Format
    max_growth_steps: int | None
    max_new: int
    max_nnz: int | None
    score: str = "full"
    row_work: float = math.inf
    auto_cap: bool = False  # `max_nnz` limits growth, and a starting pattern only where dense
    narrows: bool = False  # rows are rounded further than `storage` where that does no harm


@dataclass(frozen=True)
class BuiltRows:
    matrix: Csr  # in the storage format
    residual_norms: Array
    flags: Array  # what happened to each row, in the kernel's bits

    @property
    def deficient(self) -> int:
        """The rows that dropped an entry because it added no rank."""
        return int(np.count_nonzero(self.flags & spai.DEFICIENT))

    @property
    def overflowed(self) -> int:
        """The rows that stopped growing because the next solution was out of range."""
        return int(np.count_nonzero(self.flags & spai.OVERFLOWED))


def _narrowing(settings: Settings, storage: Format, squares: Array) -> Narrowing | None:
    """Half comes first, and not bfloat16: in the same bytes it has three more digits, and the
    rows of a scaled matrix seldom leave its range."""
    first = SINGLE if storage.is_complex else HALF
    if not settings.narrows or first.digits >= storage.digits:
        return None
    return Narrowing(
        tolerance=STORAGE_SHARE * settings.eps,
        row_norms=np.sqrt(squares),
        first_choice=_target(first),
        second_choice=_target(SINGLE),
    )


def _target(format: Format) -> Target:
    smallest = 2 * format.unit_roundoff * format.smallest_normal
    return Target(model=np.empty(0, format.carrier), smallest=smallest)


def _candidate_lists(A: Scaled, settings: Settings, workers: int) -> Csr:
    """For each column, the rows that may join a pattern through it.

    Under a cap on entries, a dense row never joins, and a dense column offers only its largest
    entries. Either would otherwise give every row O(n) work.
    """
    wide = DOUBLE.for_data(A.data.dtype.kind == "c")
    T, dense = transposed(A, wide, workers), dense_from(A)
    is_dense = np.diff(A.indptr) > dense
    if settings.max_nnz is not None and (is_dense.any() or (np.diff(T.indptr) > dense).any()):
        return keep_largest(T, np.where(is_dense[T.indices], 0, np.abs(T.data)), dense // 4)
    return T


def _find_shifted(A: Pattern | Scaled, workers: int) -> Array:
    shifts = np.zeros(A.rows, np.uint8)
    alike.find_shifted(team(workers, len(A.indices)), A.indptr, A.indices, shifts)
    return shifts


def _mostly(marks: Array) -> bool:
    return bool(np.count_nonzero(marks) > _MOSTLY * len(marks))


class Job:
    """What the threads share. A subclass names the kernel and gives it its `limits`."""

    label: str
    kernel: Callable[..., tuple[int, int, int]]
    limits: spai.Limits | fsai.Limits

    def __init__(self, A: Scaled, start: Pattern, settings: Settings, workers: int) -> None:
        is_complex, n = A.data.dtype.kind == "c", start.rows
        self.A, self.wide = A, DOUBLE.for_data(is_complex)
        self.format = settings.precision.for_data(is_complex)
        self.storage = settings.storage.for_data(is_complex)
        self.safe_square = 16 * self.format.smallest_normal
        self.transpose = from_arrays(
            (0, 0), np.zeros(1), A.indices[:0], np.empty(0, self.wide.dtype)
        )
        self.row_squares = row_squares(A, workers) if settings.narrows else np.empty(0)
        self.halt = np.zeros(1, np.uint8)
        self.shortcuts: list[ShortcutMaker] = []
        self.rows = spai.Rows(
            indptr=read_only(start.indptr),
            indices=read_only(start.indices),
            fitted=np.empty(0, self.storage.carrier),
            flags=np.zeros(n, np.uint8),
            lengths=np.empty(n, np.int32),
            residual_norms=np.empty(n),
            narrowing=_narrowing(settings, self.storage, self.row_squares),
        )
        self.chunk = min(max(n // 64, 64), _LONGEST_CHUNK)
        self.chunks: deque[tuple[int, int]] = deque()
        self.pieces: dict[int, tuple[Array, Array]] = {}

    def refit(self) -> None:
        """Prepare for rows that cannot grow. They are quick, so the chunks are longer."""
        self.chunk = min(max(8 * self.chunk, 1024), _LONGEST_CHUNK)
        self._add_shortcut(self._fit_batches)

    def skip(self, done: Array, values: Array) -> None:
        """Let the rows marked `done` keep these values on the starting pattern."""
        self.rows = self.rows._replace(fitted=values.copy(), flags=done * np.uint8(spai.FITTED))
        self.chunk = min(self.chunk * len(done) // max(int((~done).sum()), 1), _LONGEST_CHUNK)
        self.shortcuts.clear()

    def run(self, workers: int, progress: bool) -> BuiltRows:
        rows, n, chunk = self.rows, len(self.rows.flags), self.chunk
        self.chunks.extend((first, min(first + chunk, n)) for first in range(0, n, chunk))
        with progress_bar(progress, self.label, n, "row") as advance:
            try:
                share(partial(_work, self, advance), max(1, min(workers, len(self.chunks) // 2)))
            except BaseException:
                self.halt[0] = True
                raise
        self.shortcuts.clear()  # they refer to this job, and would keep its arrays alive
        pieces = [self.pieces.pop(first) for first in sorted(self.pieces)]
        matrix = from_arrays(
            (n, self.A.rows),
            np.concatenate([[0], np.cumsum(rows.lengths)]),
            np.concatenate([_indices(0)[:0], *(piece[0] for piece in pieces)]),
            np.concatenate([rows.fitted[:0], *(piece[1] for piece in pieces)]),
        )
        return BuiltRows(matrix=matrix, residual_norms=rows.residual_norms, flags=rows.flags)

    def _add_shortcut(self, shortcut: ShortcutMaker) -> None:
        self.shortcuts.append(shortcut)
        fitted = np.empty(len(self.rows.indices), self.storage.carrier)
        self.rows = self.rows._replace(fitted=fitted)

    def _fit_batches(self, slot: Array, shadow: Array) -> Shortcut:
        raise NotImplementedError

    def _new_batch(self, slot: Array, shadow: Array) -> tuple[alike.Lanes, batch.Batch]:
        width = min(int(np.diff(self.rows.indptr).max(initial=0)), batch.WIDTH)
        lanes = self._new_lanes(slot, shadow, batch.HEIGHT, width, batch.ENTRIES)
        return lanes, batch.Batch(
            waiting=_indices(LANES * (batch.WIDTH + 1)),
            counts=np.zeros(batch.WIDTH + 1, np.int32),
            places=_indices(LANES * batch.ENTRIES),
            ends=_indices(LANES * batch.WIDTH),
        )

    def _new_lanes(
        self, slot: Array, shadow: Array, height: int, width: int, entries: int
    ) -> alike.Lanes:
        return alike.Lanes(
            roundoff=self.format.unit_roundoff,
            safe_square=self.safe_square,
            slot=slot,
            shadow=shadow,
            extent=_indices(width),
            picks=_indices(LANES),
            columns=vectors.zeros(self.format, LANES * height * (width + 1)),
            residual=vectors.zeros(self.format, LANES * height),
            entries=vectors.zeros(self.wide, LANES * entries),
            exact_residual=vectors.zeros(self.wide, LANES * height),
            stored=vectors.zeros(self.storage, LANES * width),
            verdicts=vectors.zeros(DOUBLE, 3 * LANES),
        )


class SpaiJob(Job):
    label = "SPAI"
    kernel = staticmethod(spai.build_rows)

    def __init__(self, A: Scaled, start: Pattern, settings: Settings, workers: int) -> None:
        super().__init__(A, start, settings, workers)
        self.limits = spai.Limits(
            eps=float(settings.eps),
            growth_steps=as_limit(settings.max_growth_steps),
            max_new=as_limit(settings.max_new),
            max_nnz=as_limit(settings.max_nnz),
            row_work=float(settings.row_work),
            shadow_score=settings.score == "shadow",
        )
        if self.limits.growth_steps:
            self.transpose = _candidate_lists(A, settings, workers)
            if not settings.narrows:  # or they are there already
                self.row_squares = row_squares(A, workers)
        if start.rows >= _ALIKE_FROM and _mostly(own := _find_shifted(start, workers)):
            shifts = own if start.indices is A.indices else _find_shifted(A, workers), own
            self._add_shortcut(partial(self._fit_alike, shifts))

    def _fit_alike(self, shifts: tuple[Array, Array], slot: Array, shadow: Array) -> Shortcut:
        lanes = self._new_lanes(slot, shadow, alike.HEIGHT, alike.WIDTH, alike.HEIGHT)
        eps = self.limits.eps if self.limits.growth_steps else math.inf
        return lambda first, end: alike.fit_alike(first, end, self.A, eps, lanes, self.rows, shifts)

    def _fit_batches(self, slot: Array, shadow: Array) -> Shortcut:
        lanes, lists = self._new_batch(slot, shadow)
        return lambda first, end: batch.fit(first, end, self.A, lanes, lists, self.rows)


class _Builder:
    """One thread's workspace, which grows when a row needs more."""

    def __init__(self, job: Job) -> None:
        A, self.job = job.A, job
        self.slot, self.shadow = np.full(A.columns, ABSENT, np.int32), _indices(A.columns)
        size = max(A.rows, A.columns) + 2
        self.search = spai.Search(
            transpose=job.transpose,
            row_squares=job.row_squares,
            slot=np.full(A.rows, ABSENT, np.int32),
            tried=_indices(size),
            candidates=_indices(size),
            products=np.zeros(size, job.wide.dtype),
            scores=np.zeros(size, np.float64 if job.format.name == DOUBLE.name else np.float32),
            accepted=np.empty(size, job.storage.carrier),
            halt=job.halt,
        )
        self.workspace = self._new_workspace(_FIRST_HEIGHT, _FIRST_WIDTH)
        self.out = self._new_output(_FIRST_OUTPUT)
        self.shortcuts = [make(self.slot, self.shadow) for make in job.shortcuts]

    def _new_workspace(self, height: int, width: int) -> Workspace:
        numbers = partial(vectors.zeros, self.job.format)
        return Workspace(
            height=height,
            width=width,
            roundoff=self.job.format.unit_roundoff,
            safe_square=self.job.safe_square,
            slot=self.slot,
            shadow=self.shadow,
            pattern=_indices(width),
            extent=_indices(width),
            columns=numbers(width * height),
            reflectors=numbers(width * height),
            tau=numbers(width),
            triangle=numbers(width**2),
            rhs=numbers(height),
            solution=numbers(width),
            residual=numbers(height),
        )

    def _new_output(self, room: int) -> Csr:
        """Room for the entries of rows, one after the other. Its shape and indptr are not read."""
        data = np.empty(room, self.job.storage.carrier)
        return Csr(rows=0, columns=0, indptr=self.slot, indices=_indices(room), data=data)

    def build(self, row: int, end: int, stop: threading.Event) -> None:
        job, rows = self.job, self.job.rows
        for shortcut in self.shortcuts:
            shortcut(row, end)
        if (rows.flags[row:end] == spai.FITTED).all():
            span = slice(rows.indptr[row], rows.indptr[end])
            job.pieces[row] = rows.indices[span], rows.fitted[span]
            rows.lengths[row:end] = np.diff(rows.indptr[row : end + 1])
            return
        while row < end and not stop.is_set():
            W, out, first = self.workspace, self.out, row
            call = partial(job.kernel, row, end, job.A, job.limits, W, self.search, job.rows, out)
            row, written, reason = aside(call) if W.height * W.width**2 > _LONG_ROW else call()
            job.pieces[first] = out.indices[:written].copy(), out.data[:written].copy()
            if reason == spai.NEEDS_HEIGHT:
                self.workspace = self._new_workspace(2 * W.height - LANES, W.width)
            elif reason == spai.NEEDS_WIDTH:
                self.workspace = self._new_workspace(W.height, 2 * W.width)
            elif reason == spai.NEEDS_OUTPUT:
                self.out = self._new_output(2 * len(out.data))


def as_limit(cap: int | None) -> int:
    """A cap as a kernel takes it."""
    return UNLIMITED if cap is None else min(cap, UNLIMITED)


def _indices(count: int) -> Array:
    return np.empty(count + 1, np.int32)


def _work(job: Job, advance: Callable[[int], object], stop: threading.Event) -> None:
    builder = _Builder(job)
    while not stop.is_set():
        try:
            first, end = job.chunks.popleft()
        except IndexError:
            return
        builder.build(first, end, stop)
        advance(end - first)


def build_rows(
    A: Scaled, start: Pattern, settings: Settings, workers: int, progress: bool = False
) -> BuiltRows:
    """Rows m_k that make ‖e_k − m_k·A‖₂ small, one for each row of the starting pattern.

    A may be rectangular, and may have more rows than the pattern.
    """
    built = SpaiJob(A, start, settings, workers).run(workers, progress)
    check_range(built, settings)
    return built


def check_range(built: BuiltRows, settings: Settings, line: str = "row") -> None:
    """Refuse a row of which the format's range has left nothing."""
    lost = ((built.flags & spai.OVERFLOWED) > 0) & (np.diff(built.matrix.indptr) == 0)
    if lost.any():
        raise RangeError(
            f"{line.title()} {np.argmax(lost)} of the preconditioner overflows with "
            f"precision='{settings.precision}' and storage='{settings.storage}'. "
            "Use scaling='auto' or 'equilibrate', or a format of wider range."
        )
