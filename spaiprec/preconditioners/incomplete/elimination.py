"""One attempt at an incomplete factorisation, for a given shift."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.incomplete import factor
from spaiprec._runtime.layouts import Csr
from spaiprec._runtime.threads import team
from spaiprec.operators.sparse import scaled
from spaiprec.precision import DOUBLE, HALF, Array, Format
from spaiprec.preconditioners.incomplete.ordering import Order
from spaiprec.preconditioners.incomplete.scaling import Problem
from spaiprec.preconditioners.incomplete.settings import Fill

LEAST_PIVOT = 4  # unit roundoffs; with a unit diagonal, a smaller pivot is rounding error
_NULL_PIVOT = 1024  # unit roundoffs, which a long singular chain leaves in its last pivot
_LARGEST_NULL_PIVOT = 0.01  # in 16 bits, so many roundoffs would take in sound pivots
_LARGEST_ENTRY = HALF.largest / 2  # growth beyond this is instability, in any precision
_MOST_ENTRIES = 2**31 - 1  # of one factor, whose indices have 32 bits
_FIRST_ROOM, _MORE_ROOM = 2, 4  # multiples of A's entries, where no limit says what is enough


class Factors(NamedTuple):
    lower: factor.Lines | None  # the columns of L, or None if L = Uᴴ
    pivots: Array  # in double
    upper: factor.Lines
    dropped: float  # the root mean square of what a row has lost
    replaced: int  # pivots that were zero but for rounding, at the end of a singular component


class Elimination:
    """Factorises a problem in a fixed order."""

    def __init__(
        self, problem: Problem, order: Order, fill: Fill, precision: Format, workers: int
    ) -> None:
        self.problem, self.order, self.fill = problem, order, fill
        self.precision, self.workers = precision, workers
        n, lengths = problem.A.rows, np.diff(problem.A.indptr)[order.rows]
        wanted = np.maximum(lengths, len(problem.A.data) / n)
        later = np.arange(n - 1, -1, -1)
        if fill.growth is None:
            self.longest = later.astype(np.int32)
            self.room = self._by_chunk(wanted) * _FIRST_ROOM
        else:
            self.longest = np.minimum(np.ceil(fill.growth * wanted), later).astype(np.int32)
            self.room = self._by_chunk(self.longest)

    def _by_chunk(self, counts: Array) -> Array:
        return np.add.reduceat(counts, self.order.bounds[:-1], dtype=np.int64) + 1

    def attempt(self, shift: float, advance: Callable[[int], object]) -> tuple[Factors | None, int]:
        """The factors with each diagonal entry `shift` further from zero, and the multiplications.

        There are no factors if a pivot vanishes or has the wrong sign, or if entries grow too much.
        """
        updates = 0
        while True:
            chunks = self._new_chunks()
            factors = self._run(shift, chunks, advance)
            updates += int(chunks.updates.sum())
            if (chunks.status == factor.DONE).all():
                return factors, updates
            advance(-int((chunks.step - chunks.bounds[:-1]).sum()))
            if (chunks.status == factor.BROKE_DOWN).any():
                return None, updates
            self.room = np.minimum(self.room * _MORE_ROOM, self._by_chunk(self.longest))

    def _new_chunks(self) -> factor.Chunks:
        if self.room.sum() > _MOST_ENTRIES:
            raise MemoryError("The incomplete factors need over 2³¹ entries. Use a lower level.")
        count = len(self.room)
        return factor.Chunks(
            bounds=self.order.bounds,
            room=np.append(0, np.cumsum(self.room)),
            step=self.order.bounds[:-1].copy(),
            status=np.full(count, factor.RUNNING, np.int64),
            updates=np.zeros(count, np.int64),
            dropped=np.zeros(count),
            replaced=np.zeros(count, np.int64),
        )

    def _run(
        self, shift: float, chunks: factor.Chunks, advance: Callable[[int], object]
    ) -> Factors:
        """Go through the phases, or stop at the first that fails."""
        problem, order, n = self.problem, self.order, self.problem.A.rows
        scales = problem.scaling.rows, problem.scaling.columns
        upper = lower = self._side(problem.A, scales, (order.rows, order.columns), chunks)
        if not problem.is_hermitian:
            lower = self._side(problem.transpose, scales[::-1], (order.columns, order.rows), chunks)
        pivots, rules, work = np.zeros(n, self.precision.carrier), self._rules(shift), self._work()
        for first, end in zip(order.phases[:-1].tolist(), order.phases[1:].tolist(), strict=True):
            status = chunks.status[first:end]
            while (status == factor.RUNNING).any() and status.max() <= factor.DONE:
                board = team(self.workers if end > first + 1 else 1, len(problem.A.data))
                before = chunks.step.sum()
                factor.factor_phase(board, (first, end), upper, lower, pivots, rules, chunks, work)
                advance(int(chunks.step.sum() - before))
            if status.max() > factor.DONE:
                break
        wide = DOUBLE.for_data(self.precision.is_complex).dtype
        return Factors(
            lower=None if problem.is_hermitian else lower.lines,
            pivots=pivots.view(self.precision.dtype).astype(wide),
            upper=upper.lines,
            dropped=math.sqrt(chunks.dropped.sum() / n),
            replaced=int(chunks.replaced.sum()),
        )

    def _rules(self, shift: float) -> factor.Rules:
        return factor.Rules(
            is_hermitian=self.problem.is_hermitian,
            node_size=self.order.node_size,
            least_rank=factor.TOP - self.fill.level,
            tolerance=self.fill.tolerance,
            longest=self.longest,
            shift=shift,
            sign=self.problem.sign,
            least_pivot=LEAST_PIVOT * self.precision.unit_roundoff,
            null_pivot=min(_NULL_PIVOT * self.precision.unit_roundoff, _LARGEST_NULL_PIVOT),
            largest_entry=_LARGEST_ENTRY,
        )

    def _work(self) -> factor.Work:
        stride = self.problem.A.rows + 1  # a list is written one past its end
        size = stride * self.order.width
        return factor.Work(
            stride=stride,
            sums=np.zeros(size, self.precision.carrier),
            ranks=np.zeros(size, np.uint8),
            listed=np.empty(size, np.int32),
            kept=np.empty(size, np.int32),
        )

    def _side(
        self, A: Csr, scales: tuple[Array, ...], orders: tuple[Array, Array], chunks: factor.Chunks
    ) -> factor.Side:
        n, room, (rows, columns) = A.rows, int(chunks.room[-1]), orders
        place = np.empty(n, np.int32)
        place[columns] = np.arange(n, dtype=np.int32)
        lines = factor.Lines(
            begin=np.empty(n, np.int32),
            end=np.empty(n, np.int32),
            indices=np.empty(room, np.int32),
            values=np.empty(room, self.precision.carrier),
        )
        return factor.Side(
            A=scaled(A, *scales),
            source=rows,
            place=place,
            lines=lines,
            ranks=np.empty(room, np.uint8),
            owner=np.empty(room, np.int32),
            head=np.full(n, factor.NONE, np.int32),
            link=np.empty(room, np.int32),
            free=chunks.room[:-1].copy(),
        )
