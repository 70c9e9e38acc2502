"""What makes each of our preconditioners a SciPy `LinearOperator`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from spaiprec._kernels.operators import vectors as kernels
from spaiprec._runtime.threads import resolve_workers, team
from spaiprec.inputs import Matrix, Operator, as_matrix
from spaiprec.operators import vectors
from spaiprec.operators.preconditioner import AnyPreconditioner, Preconditioner, is_complex
from spaiprec.precision import DOUBLE, SINGLE, Array, DType, Format, data_format, format_of

if TYPE_CHECKING:
    from spaiprec.operators.sliced import SlicedMatrix

_EXTREMES = (partial(np.min, initial=1), partial(np.max, initial=1))


class ScaledInverse(LinearOperator):
    """The base of our preconditioners. It meets the protocol `Preconditioner`, and builds every
    product of a `LinearOperator` from that.

    A subclass calls this constructor, and gives `apply_core`, `label` and `cost`.
    """

    is_scaling = False
    is_hermitian = False
    is_complete = False
    needs_gmres = False
    needs_double = False

    def __init__(
        self,
        n: int,
        dtype: DType,
        built_in: Format,
        scales: tuple[Array, Array],
        workers: int | None,
    ) -> None:
        super().__init__(dtype, (n, n))
        self.built_in, self._workers = built_in, workers
        self.row_scale, self.column_scale = scales
        self._threads = resolve_workers(workers)
        self._fits_single = all(is_moderate(f(d), SINGLE) for d in scales for f in _EXTREMES)

    def __getstate__(self) -> dict[str, Any]:
        # SciPy keeps its array namespace, a module, on the instance.
        return {key: value for key, value in vars(self).items() if key != "_xp"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["dtype"], state["shape"])
        self.__dict__ |= state | {"_threads": resolve_workers(state["_workers"])}

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        raise NotImplementedError

    @property
    def label(self) -> str:
        return type(self).__name__

    @property
    def cost(self) -> int:
        raise NotImplementedError

    def updated(self, A: Matrix) -> Preconditioner:
        return self

    def scaled_matrix(self, A: Matrix) -> SlicedMatrix | None:
        return None

    def _core_times(self, x: Array, y: Array, factor: float, transpose: bool) -> None:
        """As `apply_core`, times a power of two. A subclass may fuse the two."""
        self.apply_core(x, y, self._threads, transpose)
        y *= factor

    def _apply(self, v: Array, transpose: bool = False) -> Array:
        """P·v or Pᵀ·v, for a vector of the dtype to compute in."""
        n, format = len(v), format_of(v)
        before, after = (self.row_scale, self.column_scale)[:: -1 if transpose else 1]
        x, y = np.require(v, requirements=["C", "A", "W"]), vectors.zeros(format, n)
        board, factor = team(self._threads, n), 1.0
        if len(before) > 1 or not is_moderate(before[0], format):
            x, unscaled = np.empty_like(x), x
            kernels.scale(board, unscaled, full_scale(before, n), x)
        else:
            factor = before[0]
        if len(after) == 1 and is_moderate(after[0], format):
            self._core_times(x, y, factor * after[0], transpose)
        else:
            self._core_times(x, y, factor, transpose)
            kernels.scale(board, y, full_scale(after, n), y)
        return y[:n]

    def _widened(self, v: ArrayLike) -> tuple[Array, DType]:
        """v in the precision to compute in, and the result's dtype: the wider of v's and ours.

        Scales can leave the range of single where P does not, and then the work is in double.
        """
        v = np.asarray(v)
        if v.itemsize > (16 if v.dtype.kind == "c" else 8):
            raise TypeError(f"The preconditioner cannot compute in {v.dtype}. Use double.")
        format = data_format(self.dtype, v.dtype)
        working = format if self._fits_single else DOUBLE.for_data(format.is_complex)
        return v.astype(working.dtype, copy=False), format.dtype

    def _apply_to_each(self, v: ArrayLike, transpose: bool) -> Array:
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

    def _matvec(self, v: ArrayLike) -> Array:
        return self._apply_to_each(v, False)

    def _rmatvec(self, v: ArrayLike) -> Array:
        return self._apply_to_each(np.asarray(v).conj(), True).conj()

    def _matmat(self, V: Array) -> Array:
        return self._apply_to_columns(V, False)

    def _rmatmat(self, V: Array) -> Array:
        return self._apply_to_columns(V.conj(), True).conj()

    def _apply_to_columns(self, V: Any, transpose: bool) -> Array:
        V, dtype = self._widened(V.toarray() if hasattr(V, "toarray") else V)
        V = np.moveaxis(V, -2, 0)
        block = V.reshape(len(V), int(np.prod(V.shape[1:])))
        result = self._apply_block(block, transpose).astype(dtype, copy=False)
        return np.moveaxis(result.reshape(V.shape), 0, -2)


class Transposed(ScaledInverse):
    """Pᵀ, which shares all that P holds."""

    def __init__(self, M: Preconditioner) -> None:
        super().__init__(M.shape[0], M.dtype, M.built_in, (M.column_scale, M.row_scale), 1)
        self.original = M
        self.is_scaling, self.is_hermitian = M.is_scaling, M.is_hermitian
        self.is_complete = M.is_complete
        self.needs_gmres, self.needs_double = M.needs_gmres, M.needs_double

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        self.original.apply_core(x, y, workers, not transpose)

    @property
    def label(self) -> str:
        return f"{self.original.label}, transposed"

    @property
    def cost(self) -> int:
        return self.original.cost


def in_real_parts(apply_core: Callable[..., None]) -> Callable[..., None]:
    """Lets a real preconditioner take a complex vector as two, which spares it as many kernels."""

    @wraps(apply_core)
    def apply(M: ScaledInverse, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        if x.dtype.kind != "c" or M.dtype.kind == "c":
            return apply_core(M, x, y, workers, transpose)
        n = M.shape[0]
        given, found = vectors.zeros(format_of(x).for_data(False), 2, n)
        for source, target in (x.real, y.real), (x.imag, y.imag):
            given[:n] = source[:n]
            apply_core(M, given, found, workers, transpose)
            target[: len(found)] = found[: len(target)]

    return apply


def transposed_copy(M: AnyPreconditioner) -> AnyPreconditioner:
    if is_native(M):
        return Transposed(M)
    if isinstance(M, Matrix):
        return replace(as_matrix(M.tocsr().T, "M"), dtype=M.dtype)
    return M.T if is_foreign(M) else None


def updated_copy(M: AnyPreconditioner, A: Operator) -> AnyPreconditioner:
    """One of our preconditioners, recomputed from A's entries if it can be. Any other is kept."""
    if is_native(M) and isinstance(A, Matrix):
        return M.updated(A)
    if is_foreign(M) and is_complex(A) and not (is_complex(M) or isinstance(M, _InRealParts)):
        return _InRealParts(M)
    return M


class _InRealParts(LinearOperator):
    """Someone else's real operator, which may refuse the vectors of a matrix that turns complex."""

    def __init__(self, M: LinearOperator) -> None:
        super().__init__(M.dtype, M.shape)
        self.M = M

    def _matvec(self, v: Array) -> Array:
        return _by_parts(self.M.matvec, v)

    def _rmatvec(self, v: Array) -> Array:
        return _by_parts(self.M.rmatvec, v)


def _by_parts(product: Callable[[Array], Array], v: Array) -> Array:
    if v.dtype.kind != "c":
        return product(v)
    return product(v.real.copy()) + 1j * product(v.imag.copy())


def is_native(M: object) -> TypeGuard[Preconditioner]:
    """Whether M is one of our preconditioners, and not a matrix or someone else's operator."""
    return isinstance(M, ScaledInverse)


def is_foreign(M: object) -> TypeGuard[LinearOperator]:
    """Whether M is someone else's operator, which may refuse a format, or a second thread."""
    return isinstance(M, LinearOperator) and not is_native(M)


def is_moderate(factor: float, format: Format) -> bool:
    """Whether the product of two such factors is safely in range."""
    return format.smallest_normal**0.25 < factor < format.largest**0.25


def full_scale(scale: Array, n: int) -> Array:
    return scale if len(scale) == n else np.full(n, scale[0])
