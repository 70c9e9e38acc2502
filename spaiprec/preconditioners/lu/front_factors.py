"""The factors that the multifrontal method leaves, and solving with them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spaiprec._kernels.lu import substitution as kernels
from spaiprec._kernels.lu.numbering import Panels
from spaiprec._kernels.lu.substitution import SPARE, Triangles
from spaiprec._kernels.lu.tree import ALIGNED_FROM
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.threads import team
from spaiprec.operators import vectors
from spaiprec.precision import DOUBLE, Array, Format, format_of

_ALONE = team(1, 0)
_BLOCK_FROM = 3  # columns; fewer are quicker one by one


@dataclass(frozen=True, eq=False)
class FrontFactors:
    """The factors of B = diag(scales[0])·A·diag(scales[1]).

    Row i of A was eliminated in step steps[0][i], and column j in steps[1][j].
    """

    triangles: Triangles
    steps: tuple[Array, Array]
    scales: tuple[Array, Array]
    entries: int  # of L and U, without the zeros that fronts hold
    growth: float  # about the largest term in |L||D||U|

    @property
    def format(self) -> Format:
        return format_of(self.triangles.values)

    @property
    def nbytes(self) -> int:
        T = self.triangles
        arrays = (T.values, T.diagonal, T.below, T.couplings, T.coupling_steps, *T.panels)
        return sum(array.nbytes for array in (*arrays, *T.lines[: T.sides], *self.steps))

    def solve(
        self, B: Array, transpose: bool, workers: int, working: Format | None = None
    ) -> Array:
        """A⁻¹·B or A⁻ᵀ·B in double, for a vector or a matrix in double. Nothing is checked.

        The work is in the factors' precision unless `working` says otherwise. Each column is
        scaled into its range.
        """
        T = self.triangles
        is_complex = T.values.dtype.kind == "c"
        if is_complex != (B.dtype.kind == "c"):
            if is_complex:
                return self.solve(B.astype(complex), transpose, workers, working)
            parts = np.ascontiguousarray(B if B.ndim == 2 else B[:, None]).view(float)
            return self.solve(parts, transpose, workers, working).view(complex).reshape(B.shape)
        is_by_rows = B.flags.c_contiguous or not B.flags.f_contiguous
        given = np.ascontiguousarray(B if is_by_rows else B.T)
        given = given if given.flags.aligned else given.copy()
        result, count = np.empty_like(given), 1 if B.ndim == 1 else B.shape[1]
        across, down = (1, count) if is_by_rows else (T.n, 1)
        dtype = T.values.dtype if working is None else working.for_data(is_complex).carrier
        size = T.n + len(T.outlets[0])
        work = np.empty(size, dtype) if count < _BLOCK_FROM else _aligned(size * LANES, dtype)
        done = 0
        while done < count:
            lanes = LANES if count - done >= _BLOCK_FROM else 1
            kernels.substitute(
                team(workers, self._shared_entries * lanes),
                _ALONE,
                T,
                int(transpose),
                self.scales,
                self.steps,
                given.ravel(),
                result.ravel(),
                (done * across, min(lanes, count - done), down, across),
                work,
                lanes,
            )
            done += lanes
        return result if is_by_rows else result.T

    @cached_property
    def _shared_entries(self) -> int:
        return self.entries if len(self.triangles.subtrees) else 0

    def substitute(self, x: Array, y: Array, transpose: bool, workers: int = 1) -> None:
        """y = B⁻¹·x or B⁻ᵀ·x, in the vectors' format."""
        T, format = self.triangles, format_of(x)
        if x.dtype.kind == "c" and T.values.dtype.kind != "c":
            for given, found in (x.real, y.real), (x.imag, y.imag):
                self.substitute(given, found, transpose, workers)
            return
        before, after = self.steps[::-1] if transpose else self.steps
        work = vectors.zeros(format, T.n + len(T.outlets[0]))
        work[before] = x[: T.n]
        nothing = np.empty(0, DOUBLE.for_data(format.is_complex).dtype)
        kernels.substitute(
            team(workers, self._shared_entries),
            _ALONE,
            T,
            int(transpose),
            self.scales,
            self.steps,
            nothing,
            nothing,
            (0, 0, 0, 0),
            work,
            1,
        )
        y[: T.n] = work.take(after)

    def __getstate__(self) -> dict[str, Any]:
        """Without the gaps between panels, which hold whatever was in that memory."""
        T, sizes = self.triangles, self.triangles.sides * side_sizes(self.triangles.panels)
        starts = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        places = zip(T.panels.values_at.tolist(), sizes.tolist(), strict=False)
        pieces = [T.values[at : at + size] for at, size in places]
        values = np.concatenate([*pieces, np.zeros(SPARE, T.values.dtype)])
        compact = T._replace(panels=T.panels._replace(values_at=starts), values=values)
        return vars(self) | {"triangles": compact}


def side_sizes(panels: Panels) -> Array:
    """The entries that one side of each panel takes."""
    widths, beyond = panels.first[1:] - panels.first[:-1], panels.rows_at[1:] - panels.rows_at[:-1]
    sizes = widths * beyond + np.maximum(widths * (widths - 1) // 2, -beyond % LANES)
    return np.where(sizes >= ALIGNED_FROM, sizes + -sizes % LANES, sizes)


def _aligned(size: int, dtype: Any) -> Array:
    room = np.empty(size + LANES, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :]
