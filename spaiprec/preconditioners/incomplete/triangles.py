"""Incomplete factors, laid out for fast solves."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.incomplete import layout, solve
from spaiprec._kernels.incomplete.factor import Lines
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.threads import team
from spaiprec.operators import vectors
from spaiprec.precision import DOUBLE, Array, Format, format_of
from spaiprec.preconditioners.incomplete.ordering import Order


class Triangles:
    """L·D·U ≈ A[order.rows][:, order.columns], where L and U have unit diagonals.

    `upper` holds the rows of U, and `lower` the columns of L, or None if L = Uᴴ.
    """

    def __init__(
        self,
        order: Order,
        lower: Lines | None,
        pivots: Array,
        upper: Lines,
        storage: Format,
        workers: int,
    ) -> None:
        self.order, self.pivots, self.storage, self._workers = order, pivots, storage, workers
        self.is_hermitian = lower is None
        rows_of_lower = _transposed(lower or upper, order, self.is_hermitian, workers)
        self._lower = _laid_out(rows_of_lower, order, False, storage, workers)
        self._upper = _laid_out(upper, order, True, storage, workers)
        self.entries = _count(rows_of_lower) + len(pivots) + _count(upper)

        self._lower.triangle.source[self._lower.position] = order.rows
        self._upper.triangle.source[self._upper.position] = self._lower.position
        inverse_pivots = np.zeros(len(self._upper.triangle.source), pivots.dtype)
        inverse_pivots[self._upper.position] = 1 / pivots
        self._solver = solve.Solver(
            phases=order.phases,
            bounds=order.bounds,
            lower=self._lower.triangle,
            upper=self._upper.triangle,
            inverse_pivots=inverse_pivots,
            position=self._upper.position,
            target=order.columns,
        )

    @property
    def cost(self) -> int:
        """The entries that a solve reads, padding included."""
        return len(self._solver.lower.values) + len(self.pivots) + len(self._solver.upper.values)

    @property
    def nbytes(self) -> int:
        S = self._solver
        arrays = [*S.lower, *S.upper, S.inverse_pivots, S.position, S.target]
        return sum(array.nbytes for array in arrays)

    def solve(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        """y = (LDU)⁻¹·x or (LDU)⁻ᵀ·x, in the format of the kernel vectors x and y."""
        if transpose and (self.storage.is_complex or not self.is_hermitian):
            return self._transpose.solve(x, y, workers)
        scratch = np.empty((2, len(self._solver.inverse_pivots)), y.dtype)
        solve.solve(_team(self.order, workers, self.cost), self._solver, x, y, *scratch)

    def unpacked(self) -> tuple[sp.csr_array, sp.csr_array]:
        """L and U without their diagonals, in double."""
        return _unpacked(self._lower), _unpacked(self._upper)

    @cached_property
    def _transpose(self) -> Triangles:
        L, U = self.unpacked()
        order = self.order._replace(rows=self.order.columns, columns=self.order.rows)
        lower, upper = as_lines(U), as_lines(L.T.tocsr())
        return Triangles(order, lower, self.pivots, upper, self.storage, self._workers)


class _LaidOut(NamedTuple):
    triangle: solve.Triangle
    position: Array  # of each row


def as_lines(T: sp.csr_array) -> Lines:
    """The rows of a strict triangle, which must be sorted."""
    indptr = T.indptr.astype(np.int32)
    return Lines(
        begin=indptr[:-1], end=indptr[1:], indices=T.indices.astype(np.int32), values=T.data.copy()
    )


def _count(lines: Lines) -> int:
    return int((lines.end - lines.begin).sum())


def _team(order: Order, workers: int, entries: int) -> Array:
    return team(workers if order.width > 1 else 1, entries)


def _transposed(lines: Lines, order: Order, conjugate: bool, workers: int) -> Lines:
    n, count = len(lines.begin), _count(lines)
    T = Lines(
        begin=np.zeros(n, np.int32),
        end=np.zeros(n, np.int32),
        indices=np.empty(count, np.int32),
        values=np.empty(count, lines.values.dtype),
    )
    layout.transpose(team(workers, count), order.bounds, lines, T, False, conjugate)
    np.cumsum(T.end[:-1], out=T.begin[1:])
    T.end[:] = T.begin
    layout.transpose(team(workers, count), order.bounds, lines, T, True, conjugate)
    return T


def _laid_out(
    lines: Lines, order: Order, is_backward: bool, storage: Format, workers: int
) -> _LaidOut:
    """All of a triangle but its `source`."""
    n, chunks, count = len(lines.begin), len(order.bounds) - 1, _count(lines)
    positions = 1 + n + layout.LENGTHS * chunks
    plan = layout.Schedule(
        bounds=order.bounds,
        is_backward=is_backward,
        position=np.empty(n, np.int32),
        row=np.empty(positions, np.int32),
        first=np.empty(positions, np.int32),
        entries=np.empty(positions, np.int64),
        slices=np.empty(2 * chunks, np.int64),
        depth=np.empty(n, np.int32),
        by_length=np.empty(n, np.int32),
        counts=np.empty(positions, np.int32),
    )
    layout.schedule(team(workers, count), lines._replace(values=np.empty(0)), plan)

    # Close the gaps between the chunks' slices, and count their entries from the very first.
    first, entries, slices, total, pieces = [], [], [], 0, 0
    for start, stop in plan.slices.reshape(-1, 2).tolist():
        first.append(plan.first[start : stop + 1])
        entries.append(plan.entries[start : stop + 1] + total)
        slices += [pieces, pieces + stop - start]
        total, pieces = int(entries[-1][-1]), pieces + stop - start + 1
    triangle = solve.Triangle(
        slices=np.array(slices, np.int64),
        first=np.concatenate(first),
        entries=np.concatenate(entries),
        columns=np.empty(total, np.uint32),
        values=vectors.uninitialised(storage, total),
        source=np.zeros(positions, np.uint32),
    )
    layout.fill(team(workers, count), lines, plan.row, plan.position, triangle)
    return _LaidOut(triangle=triangle, position=plan.position)


def _unpacked(laid_out: _LaidOut) -> sp.csr_array:
    T, n, format = laid_out.triangle, len(laid_out.position), format_of(laid_out.triangle.values)
    row_in = np.zeros(len(T.source), np.int32)
    row_in[laid_out.position] = np.arange(n)
    held = np.flatnonzero(T.columns != solve.ZERO)
    piece = np.repeat(np.arange(len(T.first) - 1), np.diff(T.entries))[held]
    lane = (held - T.entries[piece]) % LANES * (np.diff(T.first) > 1)[piece]
    values = T.values[held].view(format.dtype).astype(DOUBLE.for_data(format.is_complex).dtype)
    places = row_in[T.first[piece] + lane], row_in[T.columns[held]]
    return sp.csr_array((values, places), shape=(n, n))
