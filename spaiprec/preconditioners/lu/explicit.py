"""What the factors say of A, and the factors as SciPy's sparse matrices."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from spaiprec._runtime.layouts import LANES
from spaiprec.precision import DOUBLE, Array
from spaiprec.preconditioners.lu.front_factors import FrontFactors, side_sizes
from spaiprec.preconditioners.lu.ordering import inverse_order, strong_components


class Pivots:
    """The block diagonal D of the scaled matrix, in double."""

    def __init__(self, F: FrontFactors) -> None:
        T, wide = F.triangles, DOUBLE.for_data(F.format.is_complex).dtype
        self.diagonal, self.pairs = T.diagonal.astype(wide), np.flatnonzero(T.below)
        self.below = T.below[self.pairs].astype(wide)
        self.above = self.below.conj() if T.is_hermitian else self.below
        self.is_single = np.ones(T.n, bool)
        self.is_single[self.pairs] = self.is_single[self.pairs + 1] = False

    def determinants(self) -> Array:
        """Numbers whose product is the determinant. A 2×2 block gives two, which stay in range."""
        first, second = self.diagonal[self.pairs], self.diagonal[self.pairs + 1]
        rest = first / self.below * second - self.above
        return np.concatenate([self.diagonal[self.is_single], self.below, rest])

    def eigenvalues(self) -> Array:
        """Those of a Hermitian D."""
        first, second = self.diagonal[self.pairs].real, self.diagonal[self.pairs + 1].real
        middle, radius = (first + second) / 2, np.hypot((first - second) / 2, np.abs(self.below))
        return np.concatenate(
            [self.diagonal[self.is_single].real, middle - radius, middle + radius]
        )

    def root(self) -> sp.csc_array:
        """The Cholesky factor of a positive definite D."""
        squares, n = self.diagonal.real.copy(), len(self.diagonal)
        below = self.below / np.sqrt(squares[self.pairs])
        squares[self.pairs + 1] -= np.abs(below) ** 2
        beside = sp.csc_array((below, (self.pairs + 1, self.pairs)), shape=(n, n))
        return sp.csc_array(_diagonal_matrix(np.sqrt(squares)) + beside)


def log_determinant(F: FrontFactors) -> tuple[complex, float]:
    """The sign of the determinant of A, and the logarithm of its absolute value."""
    terms, n = Pivots(F).determinants(), F.triangles.n
    sizes = np.abs(terms)
    sign = np.prod(terms / sizes)
    if not np.array_equal(*F.steps):
        moves = F.steps[0][inverse_order(F.steps[1])]
        cycles = len(strong_components(np.arange(n + 1), moves)[1]) - 1
        sign *= (-1) ** (n - cycles)
    # The scales are powers of two, so this sum of exponents is exact.
    fractions, powers = np.frexp(sizes)
    power = powers.sum(dtype=np.int64) - sum(int(np.log2(scale).sum()) for scale in F.scales)
    return (sign / abs(sign)).item(), float((np.log2(fractions).sum() + power) * np.log(2))


def triangular_factors(F: FrontFactors) -> tuple[sp.csc_array, sp.csc_array]:
    """L and U of A in the order of the steps, if it is one block and has no 2×2 pivots."""
    T, (rows, columns) = F.triangles, _scales_by_step(F)
    lower = _unit_triangle(F, 0)
    upper = _unit_triangle(F, 1) if T.sides == 2 else lower.conj() if T.is_hermitian else lower
    L = _diagonal_matrix(1 / rows) @ lower @ _diagonal_matrix(rows)
    U = _diagonal_matrix(T.diagonal / rows) @ upper.T @ _diagonal_matrix(1 / columns)
    return _finished(L, F), _finished(U, F)


def cholesky_factor(F: FrontFactors) -> sp.csc_array:
    """That of a positive definite A, in the order of the steps."""
    scale = _diagonal_matrix(1 / _scales_by_step(F)[0])
    return _finished(scale @ _unit_triangle(F, 0) @ Pivots(F).root(), F)


def _scales_by_step(F: FrontFactors) -> list[Array]:
    return [scale[inverse_order(step)] for scale, step in zip(F.scales, F.steps, strict=True)]


def _diagonal_matrix(values: Array) -> sp.csc_array:
    places = np.arange(len(values) + 1)
    return sp.csc_array((values, places[:-1], places), shape=(len(values),) * 2)


def _finished(factor: sp.sparray, F: FrontFactors) -> sp.csc_array:
    factor = sp.csc_array(factor).astype(F.format.dtype, copy=False)
    factor.sort_indices()
    if factor.nnz < 2**31:  # as SciPy's own routines want them
        factor.indices = factor.indices.astype(np.intc)
        factor.indptr = factor.indptr.astype(np.intc)
    return factor


def _unit_triangle(F: FrontFactors, side: int) -> sp.csc_array:
    """L, or for side 1 Uᵀ, of the scaled matrix."""
    T, P = F.triangles, F.triangles.panels
    step_of_line = np.concatenate([np.arange(T.n, dtype=np.int32), T.outlets[side]])
    steps = step_of_line[T.lines[side][:-LANES]]
    widths, counts = np.diff(P.first), np.diff(P.rows_at)
    lengths = np.repeat(P.first[1:] + counts, widths) - np.arange(T.n)
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    data, indices = np.empty(indptr[-1], T.values.dtype), np.empty(indptr[-1], np.int32)
    starts = P.values_at[:-1] + side * side_sizes(P)
    panels = np.stack([P.first[:-1], widths, counts, P.rows_at[:-1], starts], axis=1)
    for first, width, count, rows_at, at in panels.tolist():
        whole, own = count - count % LANES, np.arange(width)
        tiles, last, triangle = np.split(
            T.values[at : at + width * count + width * (width - 1) // 2],
            [width * whole, width * count],
        )
        columns = np.ones((width, width + count), data.dtype)
        columns[:, :width][own[:, None] < own] = triangle
        columns[:, width : width + whole] = (
            tiles.reshape(-1, width, LANES).transpose(1, 0, 2).reshape(width, whole)
        )
        columns[:, width + whole :] = last.reshape(width, count - whole)
        rows = np.concatenate([first + own, steps[rows_at : rows_at + count]])
        is_stored = own[:, None] <= np.arange(width + count)
        stretch = slice(indptr[first], indptr[first + width])
        data[stretch] = columns[is_stored]
        indices[stretch] = np.broadcast_to(rows, columns.shape)[is_stored]
    triangle = sp.csc_array((data, indices, indptr), shape=(T.n, T.n))
    triangle.eliminate_zeros()
    return triangle
