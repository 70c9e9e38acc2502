"""Sparse matrices held in a format, and the base on which preconditioners meet solvers."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator

from spaiprec import vectors
from spaiprec._kernels import csr, sliced
from spaiprec._kernels.csr import Csr, Pattern, Scaled
from spaiprec._kernels.numbers import LANES
from spaiprec._kernels.vectors import scale
from spaiprec.inputs import Matrix, from_arrays, index_type, read_only
from spaiprec.precision import DOUBLE, QUAD, SINGLE, Array, Format, data_format, format_of
from spaiprec.threads import resolve_workers, team
from spaiprec.vectors import ONE

# product(x, y) sets y from x. Both are kernel vectors of one format, in which it computes.
Product: TypeAlias = Callable[[Array, Array], None]

_EXTREMES = (partial(np.min, initial=1), partial(np.max, initial=1))


def _filled(shape: tuple[int, int], counts: Array, format: Format) -> Csr:
    """Writable CSR arrays for rows of these lengths."""
    indptr = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=indptr[1:])
    count = int(indptr[-1])
    index = index_type(max(count, *shape))
    return Csr(
        *shape, indptr.astype(index), np.empty(count, index), np.empty(count, format.carrier)
    )


def scaled(A: Csr, left: Array = ONE, right: Array = ONE) -> Scaled:
    """diag(left)·A·diag(right), without a copy."""
    return Scaled(*A, vectors.diagonal(left), vectors.diagonal(right))


def transposed(A: Scaled, format: Format, workers: int) -> Csr:
    """Aᵀ, rounded to `format`."""
    shape, counts = (A.columns, A.rows), np.zeros(A.columns, np.int32)
    entries, grain = len(A.data), A.columns // workers + 1
    nothing = _filled(shape, counts[:0], format)
    csr.transpose(team(workers, entries), A, nothing, counts, False, grain)
    T = _filled(shape, counts, format)
    csr.transpose(team(workers, entries), A, T, counts, True, grain)
    return from_arrays(shape, T.indptr, T.indices, T.data)


def row_squares(A: Scaled, workers: int) -> Array:
    squares = np.empty(A.rows)
    csr.row_squares(team(workers, len(A.data)), A, squares)
    return squares


def true_residual(A: Any, x: Array, b: Array, format: Format, workers: int) -> Array:
    """b − Ax for vectors of doubles, in double.

    A `Matrix` computes it in `format`. Someone else's operator gets x in that format.
    """
    format = format.for_data(b.dtype.kind == "c")
    if not isinstance(A, Matrix):
        with np.errstate(all="ignore"):
            return b - np.asarray(A.matvec(x.astype(format.dtype))).reshape(len(b))
    r, model = np.empty_like(b), np.empty(0, format.carrier)
    csr.residual(team(workers, A.nnz), A.csr, read_only(x), read_only(b), r, model)
    return r


def magnitude(A: Matrix, x: Array, workers: int) -> Array:
    """|A|·|x|."""
    y = np.empty(A.shape[0])
    csr.magnitude(team(workers, A.nnz), A.csr, np.abs(x), y)
    return y


def hides_residual(A: Matrix, x: Array, b_norm: float, tolerance: float, workers: int) -> bool:
    """Whether x is so large that even in double-double b − Ax could round to under `tolerance`.

    A singular matrix does that: its iterates grow until b is lost among the products.
    """
    rounding = QUAD.unit_roundoff * vectors.norm(magnitude(A, x, workers))
    return not rounding <= max(tolerance / 100, DOUBLE.unit_roundoff * b_norm)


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
            board, self.arrays, counts, _filled(self.shape, counts[:0], self.format), False
        )
        A = _filled(self.shape, counts, self.format)
        sliced.unpack(board, self.arrays, counts, A, True)
        return from_arrays(self.shape, A.indptr, A.indices, A.data)


class ScaledInverse(LinearOperator):
    """P = diag(column_scale)·C·diag(row_scale), where C is close to the inverse of
    diag(row_scale)·A·diag(column_scale).

    This is all that our solvers know of our preconditioners. They fold the scalings into A, and
    apply the well-scaled core C in any precision. A subclass calls this constructor, and gives C
    through `_core`. A scale is an array of n doubles, or of one that stands for all.
    """

    _is_scaling = False  # whether C is the identity

    def __init__(
        self,
        n: int,
        dtype: np.dtype[Any],
        built_in: Format,
        scales: tuple[Array, Array],
        workers: int | None,
    ) -> None:
        super().__init__(dtype, (n, n))
        self._built_in, self._workers = built_in, workers
        self._row_scale, self._column_scale = scales
        self._threads = resolve_workers(workers)
        self._fits_single = all(is_moderate(f(d), SINGLE) for d in scales for f in _EXTREMES)

    def __getstate__(self) -> dict[str, Any]:
        # SciPy keeps its array namespace, a module, on the instance.
        return {key: value for key, value in vars(self).items() if key != "_xp"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["dtype"], state["shape"])
        self.__dict__ |= state | {"_threads": resolve_workers(state["_workers"])}

    def _core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        """y = C·x, or Cᵀ·x, in the format of the kernel vectors x and y. x is not changed."""
        raise NotImplementedError

    def _core_times(self, x: Array, y: Array, factor: float, transpose: bool) -> None:
        """As `_core`, times a power of two. A subclass may fuse the two."""
        self._core(x, y, self._threads, transpose)
        y *= factor

    def _apply(self, v: Array, transpose: bool = False) -> Array:
        """P·v or Pᵀ·v, for a vector of the dtype to compute in."""
        n, format = len(v), format_of(v)
        before, after = (self._row_scale, self._column_scale)[:: -1 if transpose else 1]
        x, y = np.require(v, requirements=["C", "A", "W"]), vectors.zeros(format, n)
        board, factor = team(self._threads, n), 1.0
        if len(before) > 1 or not is_moderate(before[0], format):
            x, unscaled = np.empty_like(x), x
            scale(board, unscaled, full_scale(before, n), x)
        else:
            factor = before[0]
        if len(after) == 1 and is_moderate(after[0], format):
            self._core_times(x, y, factor * after[0], transpose)
        else:
            self._core_times(x, y, factor, transpose)
            scale(board, y, full_scale(after, n), y)
        return y[:n]

    def _widened(self, v: Any) -> tuple[Array, np.dtype[Any]]:
        """v in the precision to compute in, and the result's dtype: the wider of v's and ours.

        Scales can leave the range of single where P does not, and then the work is in double.
        """
        v = np.asarray(v)
        if v.itemsize > (16 if v.dtype.kind == "c" else 8):
            raise TypeError(f"The preconditioner cannot compute in {v.dtype}. Use double.")
        format = data_format(self.dtype, v.dtype)
        working = format if self._fits_single else DOUBLE.for_data(format.is_complex)
        return v.astype(working.dtype, copy=False), format.dtype

    def _apply_to_each(self, v: Any, transpose: bool) -> Array:
        (v, dtype), n = self._widened(v), self.shape[0]
        if v.size == n:
            result = self._apply(v.reshape(n), transpose)
        else:  # Recent SciPy passes a batch of vectors along the last axis.
            result = self._apply_block(v.reshape(-1, n).T, transpose).T
        return result.reshape(v.shape).astype(dtype, copy=False)

    def _apply_block(self, V: Array, transpose: bool) -> Array:
        """`_apply` for the columns of V. A subclass may read C once for all of them."""
        result = np.empty(V.shape, V.dtype, order="F")
        for column in range(V.shape[1]):
            result[:, column] = self._apply(V[:, column], transpose)
        return result

    def _matvec(self, v: Any) -> Array:
        return self._apply_to_each(v, False)

    def _rmatvec(self, v: Any) -> Array:
        return self._apply_to_each(np.asarray(v).conj(), True).conj()

    def _matmat(self, V: Any) -> Array:
        return self._apply_to_columns(V, False)

    def _rmatmat(self, V: Any) -> Array:
        return self._apply_to_columns(V.conj(), True).conj()

    def _apply_to_columns(self, V: Any, transpose: bool) -> Array:
        V, dtype = self._widened(V.toarray() if hasattr(V, "toarray") else V)
        V = np.moveaxis(V, -2, 0)
        block = V.reshape(len(V), int(np.prod(V.shape[1:])))
        result = self._apply_block(block, transpose).astype(dtype, copy=False)
        return np.moveaxis(result.reshape(V.shape), 0, -2)


def is_moderate(factor: float, format: Format) -> bool:
    """Whether the product of two such factors is safely in range."""
    return format.smallest_normal**0.25 < factor < format.largest**0.25


def full_scale(scale: Array, n: int) -> Array:
    return scale if len(scale) == n else np.full(n, scale[0])
