"""The set-up's matrices, scaled and rounded into the layout that a cycle reads."""

from __future__ import annotations

import numpy as np

from spaiprec._kernels.multilevel import layout as kernels
from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._kernels.operators.sliced import SCRATCH, WINDOW, Sliced, unpack
from spaiprec._runtime.layouts import LANES, Csr
from spaiprec._runtime.threads import team
from spaiprec.operators import vectors
from spaiprec.operators.sparse import empty_csr
from spaiprec.precision import Array, DType, Format


def laid_out(A: Rows, left: Array, right: Array, format: Format, workers: int) -> Sliced:
    """diag(left)·A·diag(right). The order of the terms in each row is kept."""
    n = A.rows * A.height
    windows = -(-n // WINDOW)
    steps = np.zeros(windows * (WINDOW // LANES) + 1, np.int64)
    base, span = np.empty((2, windows), np.int64)
    order = np.empty(windows * WINDOW, np.uint16)
    board = team(workers, 4 * len(A.data))
    kernels.plan(board, A, steps, base, span, order, np.zeros(windows * SCRATCH, np.int64))
    np.cumsum(steps, out=steps)
    size = LANES * int(steps[-1])
    S = Sliced(
        rows=n,
        steps=steps[: -(-n // LANES) + 1],
        values=_aligned(size, format.carrier),
        base=base,
        shift=np.zeros(windows, np.int64),
        offsets=np.zeros(0, np.int32),
        columns=np.empty(size, np.uint16 if span.max(initial=0) <= 2**16 else np.uint32),
        order=order[: vectors.padded(n)],
    )
    kernels.fill(board, A, (left, right), S)
    return S


def _aligned(size: int, dtype: DType) -> Array:
    memory = np.empty(size * dtype.itemsize + 64, np.uint8)
    start = -memory.__array_interface__["data"][0] % 64
    return memory[start : start + size * dtype.itemsize].view(dtype)


def unpacked(S: Sliced, columns: int, format: Format, workers: int) -> Csr:
    """The nonzeros of S in `format`, each row's in the order in which a product adds them."""
    shape, counts = (S.rows, columns), np.zeros(S.rows, np.int32)
    board = team(workers, len(S.values))
    unpack(board, S, counts, empty_csr(shape, counts[:0], format), False)
    A = empty_csr(shape, counts, format)
    unpack(board, S, counts, A, True)
    return A
