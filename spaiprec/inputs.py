"""The one door for A, b and M: checks, converts once, and never changes the caller's arrays."""

from __future__ import annotations

import sys
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from spaiprec._kernels.lu import passes
from spaiprec._kernels.operators.csr import survey
from spaiprec._runtime.layouts import BLOCK, NOT_FINITE, OUT_OF_RANGE, UNTIDY, Csr
from spaiprec._runtime.threads import team
from spaiprec.precision import DOUBLE, Array, DType, data_format


@dataclass(frozen=True, eq=False)
class Matrix:
    """A checked matrix: CSR in double, finite, sorted, with no duplicates and no stored zeros.

    The arrays of `csr` are read-only and may be the caller's. `dtype` is that of the data as it
    was given. The other fields hold the largest, the sum and the diagonal of each row of |A|.
    """

    csr: Csr
    dtype: DType
    row_largest: Array
    row_sums: Array
    diagonal: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.csr.rows, self.csr.columns

    @property
    def nnz(self) -> int:
        return len(self.csr.data)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @cached_property
    def row_lengths(self) -> Array:
        return np.diff(self.csr.indptr)

    def tocsr(self) -> sp.csr_array:
        """A read-only SciPy view."""
        return to_scipy(self.csr)

    def empty_line(self) -> str | None:
        """A row or column without entries, as "row 3", if there is one."""
        if self.diagonal.all():
            return None
        columns = np.bincount(self.csr.indices, minlength=self.shape[1])
        for name, counts in ("row", self.row_lengths), ("column", columns):
            if not counts.all():
                return f"{name} {np.argmin(counts)}"
        return None


# A checked A: its entries, or someone else's products.
Operator: TypeAlias = "Matrix | LinearOperator"
# A matrix as the caller gives it: sparse, dense, or an object with a `matvec`.
MatrixLike: TypeAlias = Any


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def to_scipy(A: Csr) -> sp.csr_array:
    return sp.csr_array((A.data, A.indices, A.indptr), shape=(A.rows, A.columns))


def index_type(count: int) -> type[np.signedinteger[Any]]:
    return np.int32 if count < 2**31 else np.int64


def _contiguous(array: Array, dtype: Any) -> Array:
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.aligned else array.copy()


def from_arrays(shape: tuple[int, int], indptr: Array, indices: Array, data: Array) -> Csr:
    """The kernels' view of CSR arrays. One set of array types keeps the compilations few."""
    index = index_type(max(*shape, len(data)))
    typed = (indptr, index), (indices, index), (data, data.dtype)
    arrays = (_contiguous(array, dtype) for array, dtype in typed)
    return Csr(int(shape[0]), int(shape[1]), *map(read_only, arrays))


def transposed(A: Csr) -> Csr:
    """Aᵀ, with sorted rows. On a small matrix SciPy's conversion would take ten times as long."""
    indptr = np.zeros(A.columns + 2, A.indptr.dtype)
    result = passes.Target(indptr, np.empty_like(A.indices), np.empty_like(A.data))
    passes.transpose(A, result)
    return Csr(A.columns, A.rows, *map(read_only, (indptr[:-1], result.indices, result.data)))


def is_matrix_free(A: MatrixLike) -> bool:
    return isinstance(A, LinearOperator) or (hasattr(A, "matvec") and hasattr(A, "shape"))


def is_pydata(A: MatrixLike) -> bool:
    """Whether A is from pydata/sparse. If it is, that package has been imported already."""
    base = getattr(sys.modules.get("sparse"), "SparseArray", None)
    return isinstance(base, type) and isinstance(A, base)


def from_pydata(A: MatrixLike, name: str) -> MatrixLike:
    """A matrix from pydata/sparse as SciPy's, and a vector as NumPy's. Anything else is kept."""
    if not is_pydata(A):
        return A
    if A.ndim == 1:
        return A.todense()
    if A.ndim != 2:
        raise ValueError(f"{name} has shape {A.shape}: expected 2-D.")
    if A.fill_value != 0:
        raise ValueError(f"{name} has the fill value {A.fill_value}. Pass {name}.todense().")
    entries = A.asformat("coo")
    return sp.coo_array((entries.data, tuple(entries.coords)), shape=A.shape)


def as_operator(A: MatrixLike, name: str = "A", workers: int = 1, copy: bool = False) -> Operator:
    """A square `Matrix`, or a square `LinearOperator` if the entries are not given."""
    if not is_matrix_free(A):
        return as_matrix(A, name, workers, copy=copy)
    _check_square(A.shape, name)
    return aslinearoperator(A)


def as_preconditioner(M: MatrixLike, n: int, workers: int) -> Operator | None:
    """`M` as `as_operator` gives it, or None."""
    if M is None:
        return None
    if not is_matrix_free(M) and (callable(M) or hasattr(M, "solve")):
        raise TypeError(
            f"M must be a matrix or a LinearOperator, but got a {type(M).__name__}. "
            f"Pass LinearOperator(A.shape, {'M' if callable(M) else 'M.solve'})."
        )
    M = as_operator(M, "M", workers)
    if M.shape[0] != n:
        raise ValueError(f"M has shape {M.shape}, but A has shape {(n, n)}.")
    return M


def as_matrix(
    A: MatrixLike, name: str = "A", workers: int = 1, *, copy: bool = False, square: bool = True
) -> Matrix:
    """Check a sparse or dense matrix. With `copy`, the result shares no memory with it."""
    if isinstance(A, Matrix):
        return A
    if is_matrix_free(A):
        raise TypeError(
            f"This needs the entries of {name}, but got a LinearOperator. Pass a sparse matrix."
        )
    A = from_pydata(A, name)
    if not sp.issparse(A):
        A = _as_array(A, name)
    if square or A.ndim != 2:
        _check_square(A.shape, name)
    dtype = data_format(A.dtype).dtype
    csr = _to_csr(A, name, copy)
    rows, faults = _survey(csr, workers)
    if faults & OUT_OF_RANGE:
        raise _outside(name, A.shape)
    if faults & UNTIDY:
        tidy = to_scipy(csr).copy()
        tidy.sum_duplicates()
        tidy.eliminate_zeros()
        csr = from_arrays(tidy.shape, tidy.indptr, tidy.indices, tidy.data)
        rows, faults = _survey(csr, workers)
    if faults & NOT_FINITE:
        _raise_not_finite(csr, name, row=int(np.argmin(np.isfinite(rows[1]))))
    largest, sums, diagonal = rows
    return Matrix(csr=csr, dtype=dtype, row_largest=largest, row_sums=sums, diagonal=diagonal)


def _check_square(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        hint = "" if len(shape) == 2 else ": expected 2-D"
        raise ValueError(f"{name} must be a square matrix, but has shape {tuple(shape)}{hint}.")


def _as_array(values: MatrixLike, name: str) -> Array:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them first.")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from error
    if array.dtype.kind not in "biufc" and array.dtype.name != "bfloat16":
        raise TypeError(
            f"{name} must hold numbers, but got a {type(values).__name__} of dtype {array.dtype}."
        )
    return array


def _to_double(values: Array, name: str) -> Array:
    """Widen exactly: an answer for rounded data would not be an answer to the question."""
    wide = DOUBLE.for_data(values.dtype.kind == "c").dtype
    may_round = values.itemsize > wide.itemsize or (
        values.itemsize == 8 and values.dtype.kind in "iu"
    )
    with np.errstate(all="ignore"):
        result = values.astype(wide, copy=False)
        if may_round and not np.array_equal(result.astype(values.dtype), values, equal_nan=True):
            raise TypeError(
                f"{name} holds {values.dtype} values that double precision would round. "
                f"Convert it to {wide} first."
            )
    return result


def _check_pointers(A: MatrixLike, lines: int, name: str) -> None:
    pointers, stored = A.indptr, min(len(A.indices), len(A.data))
    fits = len(pointers) == lines + 1 and pointers[0] == 0 and pointers[-1] <= stored
    if not fits or (pointers[1:] < pointers[:-1]).any():
        raise ValueError(f"{name} is corrupt: its indptr does not fit its entries.")


def _outside(name: str, shape: tuple[int, int]) -> ValueError:
    return ValueError(f"{name} is corrupt: it has an index outside its shape {shape}.")


def _to_csr(A: MatrixLike, name: str, copy: bool) -> Csr:
    if not sp.issparse(A):
        A = sp.csr_array(_to_double(A, name))
    elif A.format == "csr":
        _check_pointers(A, A.shape[0], name)
    elif A.format == "csc":
        # SciPy's conversion trusts the indices, and would write wherever they point.
        _check_pointers(A, A.shape[1], name)
        rows, data = A.indices[: A.indptr[-1]], A.data[: A.indptr[-1]]
        if len(rows) and not 0 <= rows.min() <= rows.max() < A.shape[0]:
            raise _outside(name, A.shape)
        return transposed(from_arrays(A.shape[::-1], A.indptr, rows, _to_double(data, name)))
    else:
        # Widen before duplicates are summed, which could overflow or round in a narrow type.
        A = A.tocoo(copy=True)
        A = sp.csr_array((_to_double(A.data, name), (A.row, A.col)), shape=A.shape)
    count = A.indptr[-1]
    indices = A.indices[:count]
    if indices.itemsize > 4:
        indices = indices.clip(-1, A.shape[1])  # so that narrowing cannot hide a bad one
    arrays = [A.indptr, indices, _to_double(A.data[:count], name)]
    return from_arrays(A.shape, *(array.copy() if copy else array for array in arrays))


def _survey(A: Csr, workers: int) -> tuple[list[Array], int]:
    """The largest, the sum and the diagonal of each row of |A|, and A's faults."""
    rows = [np.empty(A.rows) for _ in range(3)]
    faults = np.zeros(A.rows // BLOCK + 1, np.int64)
    survey(team(workers, len(A.data)), A, *rows, faults)
    return rows, int(np.bitwise_or.reduce(faults))


def _describe(value: complex) -> str:
    return "a NaN" if np.isnan(value) else "an inf"


def _raise_not_finite(A: Csr, name: str, row: int) -> None:
    for p in range(A.indptr[row], A.indptr[row + 1]):
        if not np.isfinite(A.data[p]):
            raise ValueError(
                f"{name} has {_describe(A.data[p])} at row {row}, column {A.indices[p]}."
            )
    raise ValueError(f"The sum of row {row} of |{name}| overflows. Scale {name} down.")


def as_vectors(b: MatrixLike, n: int, name: str) -> tuple[Array, DType]:
    """A finite vector, or a matrix of columns, in double; and the dtype it was given in."""
    b = from_pydata(b, name)
    given = _as_array(b.toarray() if sp.issparse(b) else b, name)
    if given.ndim not in (1, 2) or len(given) != n:
        shapes = f"{name} has shape {given.shape}, but A has shape {(n, n)}"
        raise ValueError(f"{shapes}, so it is of incompatible size.")  # as SciPy's factorized says
    vectors = read_only(_to_double(given, name))
    finite = np.isfinite(vectors)
    if not finite.all():
        place = np.unravel_index(np.argmin(finite), finite.shape)
        where = f"row {place[0]}, column {place[1]}" if len(place) == 2 else f"index {place[0]}"
        raise ValueError(f"{name} has {_describe(vectors[place])} at {where}.")
    return vectors, given.dtype


def as_vector(b: MatrixLike, n: int, name: str) -> tuple[Array, DType]:
    """As `as_vectors`, for one vector, which may be given as a column."""
    vectors, dtype = as_vectors(b, n, name)
    if vectors.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must have shape ({n},) or ({n}, 1), but has {vectors.shape}.")
    return vectors.reshape(n), dtype


def check_count(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, but got {value!r}.")
    return int(value)


def check_tolerance(value: object, name: str, *, zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) else np.nan
    if not (0 < number < np.inf or (zero and number == 0)):
        kind = "non-negative" if zero else "positive"
        raise ValueError(f"{name} must be a finite, {kind} number, but got {value!r}.")
    return number


def check_choice(value: Any, name: str, choices: Collection[Any]) -> Any:
    if (not np.isscalar(value) and value is not None) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, but got {value!r}.")
    return value
