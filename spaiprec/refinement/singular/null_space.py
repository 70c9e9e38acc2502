"""A basis N of A's null space: checked, and in the forms that the solves need."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from spaiprec.inputs import Matrix, Operator, as_vectors
from spaiprec.operators.vectors import largest, power_of_two
from spaiprec.precision import DOUBLE, Array, DType, data_format
from spaiprec.refinement.problem import infinity_norm

# "constant", a vector, or the columns of an array.
NullSpaceLike: TypeAlias = "str | ArrayLike"

_INDEPENDENT = 1000  # units of u by which a column must stand out of the span of the others


@dataclass(frozen=True, kw_only=True)
class NullSpace:
    """N = QT, with entries of at most about one in N, and orthonormal columns in Q.

    N borders A on both sides. For the transposed system it is Nᴴ that A maps to zero.
    """

    N: sp.csr_array
    Q: sp.csr_array
    T_inverse: sp.csr_array
    is_disjoint: bool  # each column lies on its own connected component of A
    is_right: bool  # AN ≈ 0
    is_left: bool  # NᴴA ≈ 0, as for a Hermitian A
    defect: float  # how far AN is from zero, as a share of |A||N|

    @property
    def dimension(self) -> int:
        return int(self.N.shape[1])

    def transposed(self) -> NullSpace:
        return NullSpace(
            N=self.N.conj(),
            Q=self.Q.conj(),
            T_inverse=self.T_inverse.conj(),
            is_disjoint=self.is_disjoint,
            is_right=self.is_left,
            is_left=self.is_right,
            defect=self.defect,
        )


def data_roundoff(*dtypes: DType | None) -> float:
    """The unit roundoff of the coarsest of these data types."""
    return max(data_format(np.dtype(dtype)).unit_roundoff for dtype in dtypes)


def checked_null_space(A: Operator, given: NullSpaceLike) -> NullSpace | None:
    """None if it has no columns."""
    if isinstance(given, str) and given != "constant":
        raise ValueError(
            f"null_space must be 'constant', a vector or an (n, k) array, but got {given!r}."
        )
    n = A.shape[0]
    if n == 0:
        return None
    if isinstance(given, str):
        if isinstance(A, Matrix):
            sums = A.tocsr() @ np.ones(n)
            floats = np.abs(sums) <= math.sqrt(data_roundoff(A.dtype)) * A.row_sums
            if (labels := floating_components(A, floats)) is not None:
                return constants_on(A, labels)
        given = np.ones(n)  # for a matrix, this goes on to the error that names the row
    columns, dtype = as_vectors(given, n, "null_space")
    return spanned_by(A, columns.reshape(n, -1), dtype) if columns.size else None


def floating_components(A: Matrix, floats: Array) -> Array | None:
    """Number the connected components in which every row `floats`, and mark the rest with −1."""
    if not floats.any():
        return None
    from scipy.sparse.csgraph import connected_components  # only now: it is slow to import

    graph = abs(A.tocsr()) if A.is_complex else A.tocsr()
    count, labels = connected_components(graph, connection="strong")  # this needs no transpose
    if count > 1:
        count, labels = connected_components(graph, connection="weak")
    is_floating = np.bincount(labels[~floats], minlength=count) == 0
    if not is_floating.any():
        return None
    numbers: Array = np.where(is_floating, np.cumsum(is_floating) - 1, -1)
    return numbers[labels]


def constants_on(A: Matrix, labels: Array) -> NullSpace:
    """A constant on each of the components that `floating_components` has numbered."""
    is_member = labels >= 0
    columns = labels[is_member]
    lengths = np.sqrt(np.bincount(columns))
    pointers = np.concatenate([[0], np.cumsum(is_member)]).astype(A.csr.indptr.dtype)
    pattern, shape = (columns.astype(pointers.dtype), pointers), (len(labels), len(lengths))
    ones = is_member.astype(float)
    defect = largest(_defects(A, ones))
    return NullSpace(
        N=sp.csr_array((np.ones(len(columns)), *pattern), shape=shape),
        Q=sp.csr_array((1 / lengths[columns], *pattern), shape=shape),
        T_inverse=sp.diags_array(1 / lengths, format="csr"),
        is_disjoint=True,
        is_right=True,
        is_left=_is_left_null(A, ones, defect),
        defect=defect,
    )


def spanned_by(A: Operator, columns: Array, dtype: DType = DOUBLE.dtype) -> NullSpace:
    """The span of columns that were given in `dtype`. Raises unless A maps them to about zero."""
    roundoff = data_roundoff(A.dtype, dtype)
    # Powers of two leave the span, and so the answer, exactly as it is.
    N = columns / [power_of_two(largest(column)) for column in columns.T]
    defect, is_left = 0.0, isinstance(A, Matrix)
    for number, column in enumerate(N.T):
        defects = _defects(A, column)
        if not largest(defects) <= math.sqrt(roundoff):
            which = "the null vector" if N.shape[1] == 1 else f"column {number} of null_space"
            raise ValueError(
                f"A does not map {which} to zero: row {np.argmax(defects)} leaves "
                f"{largest(defects):.1e} of the size of its entries. If a boundary condition "
                "holds the solution in place, leave null_space out."
            )
        defect = max(defect, largest(defects))
        is_left = is_left and isinstance(A, Matrix) and _is_left_null(A, column, defect)
    Q, T = np.linalg.qr(N)
    shares = np.abs(np.diagonal(T)) > _INDEPENDENT * roundoff * np.linalg.norm(T, axis=0)[: len(T)]
    if len(shares) < N.shape[1] or not shares.all():
        raise ValueError(
            f"Column {np.argmin(np.append(shares, False))} of null_space is zero, or a "
            "combination of those before it. Pass linearly independent columns."
        )
    T_inverse = np.linalg.inv(T)
    Q[~N.any(axis=1)] = 0  # what rounding has left there
    return NullSpace(
        N=sp.csr_array(N),
        Q=sp.csr_array(Q),
        T_inverse=sp.csr_array(T_inverse),
        is_disjoint=False,
        is_right=True,
        is_left=is_left,
        defect=defect,
    )


def _shares(values: Array, sizes: Array | float) -> Array:
    return np.asarray(np.abs(values) / np.maximum(sizes, DOUBLE.smallest_normal))


def _defects(A: Operator, v: Array) -> Array:
    """|Av| for a v of unit size, as a share of each row's entries."""
    if isinstance(A, Matrix):
        return _shares(A.tocsr() @ v, A.row_sums)
    return _shares(np.ravel(A.matvec(v.copy())), infinity_norm(A))


def _is_left_null(A: Matrix, v: Array, defect: float) -> bool:
    """Whether vᴴA is about as close to zero as Av is."""
    with np.errstate(over="ignore"):
        left = largest(_shares(A.tocsr().T @ v.conj(), A.row_sums))
    return left <= 4 * max(defect, 4 * data_roundoff(A.dtype))
