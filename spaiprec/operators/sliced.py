"""A sparse matrix held in a format, for fast products."""

from __future__ import annotations

from collections import Counter
from functools import cache, cached_property
from typing import Any

import numpy as np

from spaiprec._kernels.operators import sliced, slicing
from spaiprec._runtime.layouts import LANES, Csr, Diagonal, Scaled, pattern_of
from spaiprec._runtime.threads import team
from spaiprec.inputs import from_arrays
from spaiprec.operators import vectors
from spaiprec.operators.sparse import empty_csr
from spaiprec.precision import HALF, Array, DType, Format, format_of

_SLICES = sliced.WINDOW // LANES  # in a window
_HUBS_FROM = 100_000  # entries; below this, the padding that long rows cause costs little
_NO_ROW = Diagonal(values=np.zeros(1, np.uint8), mask=0)


class SlicedMatrix:
    """A matrix, rounded to `format` and laid out for fast products.

    A's rows must be sorted. It may be rectangular. If `compact`, the slices whose real values
    half precision holds exactly are kept in half, which changes no result.
    """

    def __init__(self, A: Scaled, format: Format, workers: int, *, compact: bool = False) -> None:
        self.shape, self.format = (A.rows, A.columns), format
        entries, is_wide = len(A.data), _NO_ROW
        compact = compact and not format.is_complex and format.digits > HALF.digits
        if compact:
            is_wide = Diagonal(values=np.empty(A.rows + 1, np.uint8), mask=-1)
            slicing.find_wide(team(workers, entries), A, np.empty(0, HALF.carrier), is_wide.values)
        plan = _planned(A, is_wide, workers)
        self.arrays = _allocated(A, plan, format, _wide_slices(plan, A.rows) if compact else None)
        slicing.fill(team(workers, entries), A, plan, self.arrays)
        if plan.is_hub.any():
            hubs = _allocated_hubs(A, np.flatnonzero(plan.is_hub.view(bool)), format)
            self.arrays = self.arrays._replace(hubs=hubs)
        # Also without hubs: which kernels a build finds must not depend on the pattern.
        slicing.fill_hubs(team(workers, entries), A, self.arrays.hubs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.arrays.far_columns is None:
            self.arrays = _from_earlier_release(self.arrays, self.format)

    @property
    def nbytes(self) -> int:
        return self.arrays.nbytes

    @cached_property
    def entries_by_format(self) -> dict[str, int]:
        """How many nonzeros are held in each format, the narrowest first."""
        counts: Counter[str] = Counter()
        for part in filter(None, [self.arrays, self.arrays.singles, self.arrays.hubs]):
            values = part.values
            if not len(values) and part is not self.arrays:
                continue
            is_nonzero = values & 0x7FFF if values.itemsize == 2 else values != 0
            counts[format_of(values).name] += int(np.count_nonzero(is_nonzero))
        return dict(counts)

    @property
    def nnz(self) -> int:
        return sum(self.entries_by_format.values())

    def _team(self, workers: int) -> Array:
        S = self.arrays
        return team(workers, LANES * int(S.steps[-1]) + len(S.hubs.values))

    def multiply(self, x: Array, y: Array, workers: int, factor: float = 1.0) -> None:
        """y = factor·S·x in the precision of the kernel vectors x and y."""
        sliced.multiply(self._team(workers), self.arrays, x, y, factor)

    def unpacked(self, workers: int) -> Csr:
        """The nonzeros, in CSR form and in this format."""
        counts = np.zeros(self.shape[0], np.int32)
        board = self._team(workers)
        sliced.unpack(
            board, self.arrays, counts, empty_csr(self.shape, counts[:0], self.format), False
        )
        A = empty_csr(self.shape, counts, self.format)
        sliced.unpack(board, self.arrays, counts, A, True)
        return from_arrays(self.shape, A.indptr, A.indices, A.data)


def _from_earlier_release(S: sliced.Sliced, format: Format) -> sliced.Sliced:
    """Then the type of `columns` told their width, and `hubs` could be None."""
    is_far = S.columns.itemsize > 2
    near, far = room_for_columns(0, is_far)
    return S._replace(
        columns=near if is_far else S.columns,
        far_columns=S.columns if is_far else far,
        is_far=is_far,
        hubs=S.hubs._replace(number=len(S.hubs.rows)) if S.hubs else no_hubs(format.carrier),
    )


def _planned(A: Scaled, is_wide: Diagonal, workers: int) -> slicing.Plan:
    windows, entries = -(-A.rows // sliced.WINDOW), len(A.data)
    plan = slicing.Plan(
        is_wide=is_wide,
        allows_hubs=entries >= _HUBS_FROM,
        steps=np.zeros(windows * _SLICES + 1, np.int64),
        base=np.empty(windows, np.int64),
        span=np.empty(windows, np.int64),
        order=np.empty(windows * sliced.WINDOW, np.uint16),
        is_hub=np.zeros(A.rows, np.uint8),
        offsets=np.empty(slicing.room_for_offsets(A.rows, entries), np.int32),
        buckets=np.empty(windows * slicing.BUCKETS, np.int32),
    )
    slicing.plan(team(workers, entries), pattern_of(A), plan)
    return plan


def _wide_slices(plan: slicing.Plan, rows: int) -> Array:
    """For each slice, whether it holds a row that needs more than half precision."""
    is_wide = np.zeros(len(plan.order), bool)
    is_wide[:rows] = plan.is_wide.values[:rows] > plan.is_hub  # a hub is in no slice
    by_window, order = is_wide.reshape(-1, sliced.WINDOW), plan.order.reshape(-1, sliced.WINDOW)
    chosen = by_window.any(axis=1) & (plan.base != sliced.SHARED)
    by_window[chosen] = np.take_along_axis(by_window[chosen], order[chosen], axis=1)
    return np.logical_or.reduce(is_wide.reshape(-1, LANES), axis=1)


def _allocated(
    A: Scaled, plan: slicing.Plan, format: Format, wide_slices: Array | None
) -> sliced.Sliced:
    """The arrays that the plan calls for, not yet filled. Slices not marked wide are in half."""
    slices, steps = -(-A.rows // LANES), np.cumsum(plan.steps)
    first, count = steps[:-1:_SLICES], np.diff(steps[::_SLICES])
    shared = np.where(plan.base == sliced.SHARED, count, 0)
    gathered = count - shared
    ends = np.where(plan.base == sliced.SHARED, np.cumsum(shared), np.cumsum(gathered))
    is_far = bool(plan.span.max(initial=0) >= slicing.NARROW_SPAN)
    columns, far_columns = room_for_columns(LANES * gathered.sum(), is_far)

    singles, hubs, own_steps = None, no_hubs(format.carrier), int(steps[-1])
    if wide_slices is not None:
        wide_steps = np.cumsum(plan.steps * np.append(False, wide_slices))[: slices + 1]
        if wide_steps[-1] == 0 < own_steps and not plan.is_hub.any():
            format, hubs = HALF, no_hubs(HALF.carrier)
        elif wide_steps[-1] < own_steps:
            values = vectors.uninitialised(format, LANES * int(wide_steps[-1]))
            singles = sliced.Singles(steps=wide_steps, values=values)
            format, own_steps = HALF, own_steps - int(wide_steps[-1])
    return sliced.Sliced(
        rows=A.rows,
        steps=steps[: slices + 1],
        values=vectors.uninitialised(format, LANES * own_steps),
        base=plan.base,
        shift=ends - count - first,
        offsets=np.empty(shared.sum(), np.int32),
        columns=columns,
        far_columns=far_columns,
        is_far=is_far,
        order=plan.order[: vectors.padded(A.rows)],
        hubs=hubs,
        singles=singles,
    )


def room_for_columns(count: int, is_far: bool) -> tuple[Array, Array]:
    """The `columns` and the `far_columns` of a sliced matrix, of which one is empty."""
    near, far = (0, count) if is_far else (count, 0)
    return np.empty(near, np.uint16), np.empty(far, np.uint32)


@cache
def no_hubs(carrier: DType) -> sliced.Hubs:
    nothing = np.zeros(0, np.int64)
    return sliced.Hubs(
        number=0,
        first=nothing,
        rows=nothing,
        indptr=nothing,
        indices=np.zeros(0, np.uint32),
        values=np.zeros(0, carrier),
    )


def _allocated_hubs(A: Scaled, rows: Array, format: Format) -> sliced.Hubs:
    indptr = np.append(0, np.cumsum(A.indptr[rows + 1] - A.indptr[rows], dtype=np.int64))
    return sliced.Hubs(
        number=len(rows),
        first=np.searchsorted(rows, np.arange(0, A.rows + sliced.WINDOW, sliced.WINDOW)),
        rows=rows,
        indptr=indptr,
        indices=np.empty(indptr[-1], np.uint32),
        values=np.empty(indptr[-1], format.carrier),
    )
