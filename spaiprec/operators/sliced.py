"""A sparse matrix held in a format, for fast products."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spaiprec._kernels.operators import sliced
from spaiprec._runtime.layouts import LANES, Csr, Pattern, Scaled
from spaiprec._runtime.threads import team
from spaiprec.inputs import from_arrays
from spaiprec.operators import vectors
from spaiprec.operators.sparse import empty_csr
from spaiprec.precision import Array, Format


class SlicedMatrix:
    """A matrix, rounded to `format` and laid out for fast products.

    A's rows must be sorted. It may be rectangular.
    """

    def __init__(self, A: Scaled, format: Format, workers: int) -> None:
        self.shape, self.format = (A.rows, A.columns), format
        windows, per_window = -(-A.rows // sliced.WINDOW), sliced.WINDOW // LANES
        steps = np.zeros(windows * per_window + 1, np.int64)
        base, span = np.empty((2, windows), np.int64)
        # The positions past the last row write their zeros into the padding of y.
        order = np.tile(np.arange(sliced.WINDOW, dtype=np.uint16), windows)
        scratch = np.empty(windows * sliced.SCRATCH, np.int64)
        sliced.plan(team(workers, len(A.data)), Pattern(*A[:4]), steps, base, span, order, scratch)

        np.cumsum(steps, out=steps)
        first, count = steps[:-1:per_window], np.diff(steps[::per_window])
        shared = np.where(base == sliced.SHARED, count, 0)
        gathered = count - shared
        ends = np.where(base == sliced.SHARED, np.cumsum(shared), np.cumsum(gathered))
        column_type = np.uint16 if span.max(initial=0) < 2**16 else np.uint32
        self.arrays = sliced.Sliced(
            rows=A.rows,
            steps=steps[: -(-A.rows // LANES) + 1],
            values=vectors.zeros(format, LANES * int(steps[-1])),
            base=base,
            shift=ends - count - first,
            offsets=np.zeros(shared.sum(), np.int32),
            columns=np.zeros(LANES * gathered.sum(), column_type),
            order=order[: vectors.padded(A.rows)],
        )
        sliced.fill(team(workers, len(A.data)), A, self.arrays, scratch)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays[1:])

    @cached_property
    def nnz(self) -> int:
        values = self.arrays.values
        return int(np.count_nonzero(values & 0x7FFF if values.itemsize == 2 else values != 0))

    def multiply(self, x: Array, y: Array, workers: int, factor: float = 1.0) -> None:
        """y = factor·S·x in the precision of the kernel vectors x and y."""
        sliced.multiply(team(workers, len(self.arrays.values)), self.arrays, x, y, factor)

    def unpacked(self, workers: int) -> Csr:
        """The nonzeros, in CSR form and in this format."""
        counts = np.zeros(self.shape[0], np.int32)
        board = team(workers, len(self.arrays.values))
        sliced.unpack(
            board, self.arrays, counts, empty_csr(self.shape, counts[:0], self.format), False
        )
        A = empty_csr(self.shape, counts, self.format)
        sliced.unpack(board, self.arrays, counts, A, True)
        return from_arrays(self.shape, A.indptr, A.indices, A.data)
