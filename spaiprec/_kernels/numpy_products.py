"""Residuals in double-double, and |A||x|, in plain NumPy: for solves that are not worth compiling.

Each product a·x is split exactly into its rounded value and its error (Dekker). The values of a
row are then cut at one common power of two, which makes the sum of the upper parts exact (Rump,
Ogita and Oishi, SIAM J. Sci. Comput. 31, 2008). What is left is cut once more, since adding it in
double would cost several times the u² that verification allows for.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from spaiprec._runtime.layouts import Csr
from spaiprec.precision import Array

_U = 2.0**-53


class NumpyProducts:
    def __init__(self, A: Csr) -> None:
        self.A = sp.csr_array((A.data, A.indices, A.indptr), shape=(A.rows, A.columns))

    @cached_property
    def _sizes(self) -> sp.csr_array:
        return sp.csr_array((np.abs(self.A.data), self.A.indices, self.A.indptr), self.A.shape)

    @cached_property
    def _rows(self) -> _RealRows:
        return _RealRows(self.A)

    def magnitude(self, x: Array) -> Array:
        """|A|·|x|."""
        return self._sizes @ np.abs(x)

    def residual(self, x: Array, b: Array) -> Array:
        """b − Ax, computed in double-double and rounded to double."""
        with np.errstate(all="ignore"):
            if b.dtype.kind != "c":
                return self._rows.residual(x, b)
            r = np.empty_like(b)
            if self.A.dtype.kind == "c":
                r.real = self._rows.residual(_pairs(x.conj()), b.real)
                r.imag = self._rows.residual(_pairs(1j * x.conj()), b.imag)
            else:
                r.real = self._rows.residual(x.real, b.real)
                r.imag = self._rows.residual(x.imag, b.imag)
            return r

    @cached_property
    def _parts(self) -> tuple[sp.csr_array, sp.csr_array, float]:
        """A's leading 25 bits, counted from the sum of each row; the rest; and the 2-norm of what
        rounding a product with that rest can leave, for ‖x‖∞ = 1."""
        A, lengths = self.A, np.diff(self.A.indptr)
        sizes = _power_of_two_above(self._sizes @ np.ones(A.shape[1]))
        upper = _cut(A.data, np.repeat(sizes, lengths) * 2.0**28)
        return (
            sp.csr_array((upper, A.indices, A.indptr), A.shape),
            sp.csr_array((A.data - upper, A.indices, A.indptr), A.shape),
            float(np.linalg.norm((lengths + 4.0) ** 2 * sizes)) * 2.0**-24 * _U,
        )

    def quick_residual(self, x: Array, b: Array) -> tuple[Array, float]:
        """b − Ax for real data in a quarter of the time, and a bound on the 2-norm of its error.

        The product of the leading bits of A and x is exact in double (Ozaki's splitting), so only
        terms that are 2²⁵ times smaller are rounded.
        """
        with np.errstate(all="ignore"):
            (upper, lower, noise), size = self._parts, np.abs(x).max(keepdims=True)
            x_upper = _cut(x, _power_of_two_above(size) * 2.0**27)
            r = (b - upper @ x_upper) - (upper @ (x - x_upper) + lower @ x)
            return r, noise * float(size[0])


class _RealRows:
    """A real matrix, or a complex one with each entry as two: its real and imaginary parts."""

    def __init__(self, A: sp.csr_array) -> None:
        self.values, self.columns = A.data, A.indices.astype(np.intp)
        pointers = A.indptr
        if A.dtype.kind == "c":
            self.values, pointers = _pairs(A.data), 2 * pointers.astype(np.intp)
            self.columns = (2 * self.columns[:, None] + [0, 1]).ravel()
        self.lengths, count = np.diff(pointers), len(self.values)
        # It adds up the terms of each row, in a third of the time of np.add.reduceat.
        self.adder = sp.csr_array(
            (np.ones(count), np.arange(count, dtype=pointers.dtype), pointers),
            shape=(len(self.lengths), count),
        )
        self.high, self.low = _halves(self.values)
        # A cut leaves at most u times its unit of each term, so this much less serves for the next.
        self.shrinking = _U * 2.0 ** (int(self.lengths.max()) + 1).bit_length() * 2

    def residual(self, x: Array, b: Array) -> Array:
        factors = x.take(self.columns)
        high, low = _halves(factors)
        products = np.multiply(self.values, factors, out=factors)
        errors = self.high * high
        errors -= products
        high *= self.low
        errors += high
        errors += np.multiply(self.high, low, out=high)
        low *= self.low
        errors += low

        r = np.zeros(len(b))
        unit = _power_of_two_above(self.adder @ np.abs(products, out=low) + np.abs(b))
        units = np.repeat(unit, self.lengths)
        for is_second in False, True:
            if is_second:
                unit *= self.shrinking
                units *= self.shrinking
            upper = np.add(products, units, out=high)
            upper -= units
            products -= upper
            b_upper = _cut(b, unit)
            b = b - b_upper
            r += b_upper - self.adder @ upper
        products += errors
        return r + (b - self.adder @ products)


def _cut(x: Array, unit: Array) -> Array:
    """x rounded to a multiple of u·unit, for a power of two that is at least 2|x|."""
    return (x + unit) - unit


def _pairs(z: Array) -> Array:
    return np.ascontiguousarray(z).view(np.float64)


def _halves(x: Array) -> tuple[Array, Array]:
    """x = high + low, each of 26 bits. Rounding the bits cannot overflow as Dekker's factor can."""
    bits = x.view(np.int64) + 2**26
    bits &= -(2**27)
    high = bits.view(np.float64)
    return high, x - high


def _power_of_two_above(sizes: Array) -> Array:
    """Between two and four times each size."""
    return 4 * (sizes.view(np.int64) & (0x7FF << 52)).view(np.float64)
