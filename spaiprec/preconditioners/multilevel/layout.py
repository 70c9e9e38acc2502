"""The set-up's matrices, scaled and rounded into the layouts that a cycle reads."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from spaiprec._kernels.multilevel import layout as kernels
from spaiprec._kernels.multilevel.cycle import combine, combine_blocks
from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._kernels.operators.sliced import WINDOW, Sliced, unpack
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.threads import team
from spaiprec.inputs import read_only
from spaiprec.operators import vectors
from spaiprec.operators.sliced import no_hubs, room_for_columns
from spaiprec.operators.sparse import empty_csr
from spaiprec.precision import HALF, Array, Format, format_of
from spaiprec.preconditioners.multilevel import rows

Factors = tuple[float, float, float]


class Held(Protocol):
    """A matrix S of the cycle."""

    shape: tuple[int, int]
    format: Format
    size: int  # the entries that a product reads
    nbytes: int

    def combine(
        self, x: Array, y: Array, u: Array, v: Array, factors: Factors, workers: int
    ) -> None:
        """y = α·S·x + β·u + γ·v, for factors (α, β, γ)."""

    def as_rows(self, format: Format, workers: int) -> Rows:
        """S in a format that holds it, each row in the order in which a product adds it."""

    def in_half(self, workers: int) -> Held:
        """A real S, rounded to half precision; or S itself, if it is out of that range."""

    def is_finite(self) -> bool:
        """Whether every entry is."""


class HeldSlices:
    """For scalar matrices, whose rows are too short for a vector."""

    def __init__(self, S: Sliced, columns: int) -> None:
        self._S, self.shape, self.format = S, (S.rows, columns), format_of(S.values)
        self.size, self.nbytes = len(S.values) + len(S.hubs.values), S.nbytes

    def combine(
        self, x: Array, y: Array, u: Array, v: Array, factors: Factors, workers: int
    ) -> None:
        combine(team(workers, self.size), self._S, x, y, u, v, factors)

    def as_rows(self, format: Format, workers: int) -> Rows:
        counts, board = np.zeros(self.shape[0], np.int32), team(workers, self.size)
        unpack(board, self._S, counts, empty_csr(self.shape, counts[:0], format), False)
        A = empty_csr(self.shape, counts, format)
        unpack(board, self._S, counts, A, True)
        return rows.from_csr(A)

    def in_half(self, workers: int) -> Held:
        values = _in_half(self._S.values, workers)
        hubs = self._S.hubs if self._S.hubs.number else no_hubs(values.dtype)
        return HeldSlices(self._S._replace(values=values, hubs=hubs), self.shape[1])

    def is_finite(self) -> bool:
        return all(_is_finite(part.values) for part in (self._S, self._S.hubs))


class HeldBlocks:
    """For systems: a block needs one index, and its piece of x lies together."""

    def __init__(self, S: Rows) -> None:
        self._S, self._block = S, ((0,) * S.height, (0,) * S.width)
        self.shape, self.format = (S.rows * S.height, S.columns * S.width), format_of(S.data)
        self.size, self.nbytes = len(S.data), S.begin.nbytes + S.indices.nbytes + S.data.nbytes

    def combine(
        self, x: Array, y: Array, u: Array, v: Array, factors: Factors, workers: int
    ) -> None:
        combine_blocks(team(workers, self.size), self._S, self._block, x, y, u, v, factors)

    def as_rows(self, format: Format, workers: int) -> Rows:
        data = self._S.data.view(self.format.dtype).astype(format.dtype)
        return rows.finished(self._S._replace(data=data))

    def in_half(self, workers: int) -> Held:
        return HeldBlocks(rows.finished(self._S._replace(data=_in_half(self._S.data, workers))))

    def is_finite(self) -> bool:
        return _is_finite(self._S.data)


def _is_finite(values: Array) -> bool:
    if values.itemsize > 2:
        return bool(np.isfinite(values.view(values.real.dtype)).all())
    # NumPy is slow on the 16-bit formats. Without their signs, their bits order as they do.
    infinity = np.array(np.inf, format_of(values).dtype).view(np.uint16)
    return bool((values.view(np.uint16) & 0x7FFF).max(initial=0) < infinity)


def _in_half(values: Array, workers: int) -> Array:
    if vectors.largest(values) > HALF.largest:
        return values
    rounded = vectors.uninitialised(HALF, len(values))
    kernels.round_values(team(workers, len(values)), read_only(values), rounded)
    return rounded


def laid_out(A: Rows, left: Array, right: Array, format: Format, workers: int) -> Held:
    """diag(left)·A·diag(right). The order of the terms in each row is kept."""
    if A.height * A.width == 1:
        board = team(workers, 4 * len(A.data))
        S = _planned(A, format, board)
        kernels.fill(board, A, (left, right), S)
        return HeldSlices(S, A.columns)
    return HeldBlocks(scaled_copy(A, left, right, format, workers))


def scaled_copy(A: Rows, left: Array, right: Array, format: Format, workers: int) -> Rows:
    """diag(left)·A·diag(right), with its rows side by side."""
    indptr = np.zeros(A.rows + 1, np.int32)
    np.cumsum(A.end - A.begin, out=indptr[1:])
    copy = A._replace(
        begin=indptr[:-1],
        end=indptr[1:],
        indices=np.empty(indptr[-1], np.int32),
        data=vectors.uninitialised(format, int(indptr[-1]) * A.height * A.width),
    )
    kernels.copy_blocks(team(workers, 4 * len(A.data)), A, (left, right), copy)
    return rows.finished(copy)


def adjoint(S: Held, precision: Format, workers: int) -> Held:
    T = rows.adjoint(S.as_rows(precision, workers), workers)
    return laid_out(T, np.ones(S.shape[1]), np.ones(S.shape[0]), S.format, workers)


def _planned(A: Rows, format: Format, board: Array) -> Sliced:
    windows = -(-A.rows // WINDOW)
    steps = np.zeros(windows * (WINDOW // LANES) + 1, np.int64)
    base, span = np.empty((2, windows), np.int64)
    order = np.empty(windows * WINDOW, np.uint16)
    buckets = np.zeros(windows * kernels.BUCKETS, np.int32)
    kernels.plan(board, A._replace(data=None), steps, base, span, order, buckets)
    np.cumsum(steps, out=steps)
    size = LANES * int(steps[-1])
    is_far = bool(span.max(initial=0) >= 2**16)
    columns, far_columns = room_for_columns(size, is_far)
    return Sliced(
        rows=A.rows,
        steps=steps[: -(-A.rows // LANES) + 1],
        values=vectors.uninitialised(format, size),
        base=base,
        shift=np.zeros(windows, np.int64),
        offsets=np.zeros(0, np.int32),
        columns=columns,
        far_columns=far_columns,
        is_far=is_far,
        singles=None,
        hubs=no_hubs(format.carrier),
        order=order[: vectors.padded(A.rows)],
    )
