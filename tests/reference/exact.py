"""Exact residuals and solutions, which owe nothing to spaiprec.

A double is an integer times a power of two, so sums and products of doubles are exact in Python's
integers. A complex system becomes a real one of twice the order.
"""

from contextlib import suppress
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.sparse.linalg import splu

_BITS = 120  # of a solution, relative to its largest entry
# Near the limit of double, which of them refines depends on how the BLAS rounds.
_ORDERINGS = ("COLAMD", "MMD_ATA", "MMD_AT_PLUS_A")
_DIGITS = (60, 400)  # of the eliminations to try when double is not enough
_LARGEST_ELIMINATION = 2000


class _Numbers(NamedTuple):
    """integers·2^power."""

    integers: np.ndarray
    power: int

    @classmethod
    def of(cls, values, powers=0):
        """values·2^powers, for finite doubles."""
        fractions, exponents = np.frexp(values)
        exponents = exponents.astype(np.int64) + powers - 53
        power = int(exponents[fractions != 0].min()) if fractions.any() else 0
        integers = np.ldexp(fractions, 53).astype(np.int64).astype(object)
        return cls(integers << np.maximum(exponents - power, 0).astype(object), power)

    def plus(self, other, sign=1):
        power = min(self.power, other.power)
        left, right = (v.integers << (v.power - power) for v in (self, other))
        return _Numbers(left + right if sign > 0 else left - right, power)

    def size(self):
        """log₂ of the largest entry, rounded up."""
        largest = np.abs(self.integers).max(initial=0)
        return largest.bit_length() + self.power if largest else -np.inf

    def rounded(self, power=0):
        """The doubles nearest to these numbers times 2^power. Python rounds int / int correctly."""
        power += self.power
        return ((self.integers << max(power, 0)) / (1 << max(-power, 0))).astype(float)


class _RealForm:
    """A as a real matrix, with an exact product."""

    def __init__(self, A, *vectors):
        A = sp.coo_array(A if sp.issparse(A) else _widened(A))
        self.is_complex = any(np.iscomplexobj(v) for v in (A.data, *vectors))
        A = sp.csr_array((_widened(A.data), (A.row, A.col)), shape=A.shape)
        if self.is_complex:
            turn = np.array([[0.0, -1.0], [1.0, 0.0]])
            A = sp.csr_array(sp.kron(A.real, np.eye(2)) + sp.kron(A.imag, turn))
        A.eliminate_zeros()
        self.A, self.entries = A, _Numbers.of(_widened(A.data))

    def lift(self, v):
        v = _widened(v)
        return _Numbers.of(v.astype(complex).view(float) if self.is_complex else v)

    def lower(self, v, power=0):
        return v.rounded(power).view(complex if self.is_complex else float)

    def times(self, x):
        sums = np.cumsum(np.append(0, self.entries.integers * x.integers[self.A.indices]))
        return _Numbers(np.diff(sums[self.A.indptr]), self.entries.power + x.power)

    def residual(self, x, b):
        return b.plus(self.times(x), -1)


def _widened(values):
    values = np.asarray(values).astype(complex if np.iscomplexobj(values) else float)
    if not np.isfinite(values).all():
        raise ValueError("Exact arithmetic needs finite numbers.")
    return values


def _eliminate(A, digits):
    """A solver from Gaussian elimination with partial pivoting, in this many decimal digits."""
    n, order = A.shape[0], np.arange(A.shape[0])
    decimals = np.frompyfunc(Decimal, 1, 1)
    LU = decimals(A.toarray())
    with localcontext() as context:
        context.prec = digits
        for k in range(n):
            pivot = k + np.argmax(np.abs(LU[k:, k]))
            if not LU[pivot, k]:
                raise RuntimeError("A pivot is zero.")
            LU[[k, pivot]], order[[k, pivot]] = LU[[pivot, k]], order[[pivot, k]]
            rows, columns = (k + 1 + np.flatnonzero(v) for v in (LU[k + 1 :, k], LU[k, k + 1 :]))
            LU[rows, k] /= LU[k, k]
            LU[np.ix_(rows, columns)] -= np.outer(LU[rows, k], LU[k, columns])

    def solve(r):
        with localcontext() as context:
            context.prec = digits
            size = r.size()
            y = (decimals(r.integers) * Decimal(2) ** (r.power - size))[order]
            for k in range(n):
                y[k] -= LU[k, :k].dot(y[:k])
            for k in reversed(range(n)):
                y[k] = (y[k] - LU[k, k + 1 :].dot(y[k + 1 :])) / LU[k, k]
            integers = np.array([int(v) for v in y * Decimal(2) ** (4 * digits)], object)
        return _Numbers(integers, size - 4 * digits)

    return solve


def _superlu(A, ordering):
    factors = splu(A.tocsc(), permc_spec=ordering)

    def solve(r):
        d = factors.solve(r.rounded(-r.size()))
        if not np.isfinite(d).all():
            raise RuntimeError("The solve overflowed.")
        return _Numbers.of(d, r.size())

    return solve


def _shifted(v, powers):
    """v·2^powers, entry by entry."""
    least = int(powers.min())
    return _Numbers(v.integers << (powers - least).astype(object), v.power + least)


class _Refiner:
    """Refinement with exact residuals and an exact sum of the corrections."""

    def __init__(self, form, factorise):
        A, self.form = form.A.tocoo(), form
        exponents = np.frexp(A.data)[1].astype(np.int64)
        self.rows, self.columns = np.full((2, A.shape[0]), -(2**20))
        np.maximum.at(self.rows, A.row, exponents)
        np.maximum.at(self.columns, A.col, exponents - self.rows[A.row])
        entries = np.ldexp(A.data, (-self.rows[A.row] - self.columns[A.col]).astype(np.intc))
        self.inner = factorise(sp.csr_array((entries, (A.row, A.col)), shape=A.shape))

    def solve(self, b, bits):
        x, r, sizes = _Numbers(b.integers * 0, 0), b, [np.inf] * 3
        while r.integers.any():
            d = _shifted(self.inner(_shifted(r, -self.rows)), -self.columns)
            x = x.plus(d)
            if d.size() < x.size() - bits:
                break
            sizes.append(d.size())
            if sizes[-1] > sizes[-4] - 4:
                raise RuntimeError("Refinement stalled.")
            r = self.form.residual(x, b)
        return x

    def check(self):
        """Recover a planted solution. For a singular matrix no solver can."""
        random = np.random.default_rng(0).standard_normal(len(self.rows))
        planted = _Numbers.of(random, -self.columns)
        error = self.solve(self.form.times(planted), 60).plus(planted, -1)
        if error.size() > planted.size() - 50:
            raise RuntimeError("A planted solution was not recovered.")


def _refiners(form):
    """Ever slower solvers, each of which has recovered a planted solution."""
    A, n = form.A, form.A.shape[0]
    if A.shape != (n, n):
        raise ValueError(f"A must be square, but has shape {A.shape}.")
    if not (np.diff(A.indptr).all() and np.bincount(A.indices, minlength=n).all()):
        raise LinAlgError("A is singular: it has an empty row or column.")
    digits = _DIGITS if n <= _LARGEST_ELIMINATION else ()
    in_double = [partial(_superlu, ordering=ordering) for ordering in _ORDERINGS]
    for factorise in (*in_double, *(partial(_eliminate, digits=count) for count in digits)):
        with suppress(RuntimeError):
            refiner = _Refiner(form, factorise)
            refiner.check()
            yield refiner
    doubt = "" if digits else ", or too ill-conditioned for a system of its size"
    raise LinAlgError(f"A is singular{doubt}.")


def _solve(form, columns):
    """A⁻¹b for each b, with one factorisation."""
    for refiner in _refiners(form):
        with suppress(RuntimeError):
            return [refiner.solve(form.lift(b), _BITS) for b in columns]


class Solution:
    """The solution of Ax = b to 120 bits of its norm, for measuring many iterates against."""

    def __init__(self, A, b):
        self._form = _RealForm(A, b)
        (self._exact,) = _solve(self._form, [b])

    @property
    def x(self):
        """The solution, rounded to double."""
        return self._form.lower(self._exact)

    @property
    def fractions(self):
        """All the bits of a real solution."""
        return self._exact.integers * Fraction(2) ** self._exact.power

    def error(self, x):
        """‖x − x*‖∞ / ‖x*‖∞. It is inf for an x that is not finite."""
        if not np.isfinite(x).all():
            return np.inf
        if np.iscomplexobj(x) and not self._form.is_complex:
            raise TypeError("x is complex, but the system is real.")
        error, size = self._form.lift(x).plus(self._exact, -1), self._exact.size()
        if error.size() == -np.inf or error.size() > size + 1000:
            return np.inf if error.integers.any() else 0.0
        above, below = (np.abs(self._form.lower(v, -size)).max() for v in (error, self._exact))
        return float(above / below)


def _columns(b):
    return np.transpose(b) if np.ndim(b) == 2 else [b]


def exact_residual(A, x, b):
    """b − Ax without error, then rounded to double. x and b may have several columns."""
    form = _RealForm(A, x, b)
    pairs = zip(map(form.lift, _columns(x)), map(form.lift, _columns(b)), strict=True)
    return np.column_stack([form.lower(form.residual(*pair)) for pair in pairs]).reshape(
        np.shape(b)
    )


def exact_solution(A, b):
    """A⁻¹b, rounded to double. b may have several columns. Raises LinAlgError if A is singular."""
    form = _RealForm(A, b)
    return np.column_stack([form.lower(x) for x in _solve(form, _columns(b))]).reshape(np.shape(b))


def forward_error(A, b, x):
    """‖x − A⁻¹b‖∞ / ‖A⁻¹b‖∞, down to about 1e-35."""
    return Solution(A, np.asarray(b, complex) if np.iscomplexobj(x) else b).error(x)


def componentwise_error(A, x, b):
    """maxᵢ |b − Ax|ᵢ / (|A||x| + |b|)ᵢ, with real and imaginary parts as rows of their own.

    Rows that are within a factor of 1/u² of underflow, in the dtype of x, are left out.
    """
    form, limits = _RealForm(A, x, b), np.finfo(x.dtype)
    x, b = form.lift(x), form.lift(b)
    r, sizes = form.residual(x, b).rounded(), abs(form.A)
    terms = sizes @ abs(x.rounded()) + abs(b.rounded())
    floor = (float(limits.tiny) * sizes.sum(axis=1) + np.finfo(float).tiny) / float(limits.eps) ** 2
    counts = terms > floor
    return float((abs(r[counts]) / terms[counts]).max(initial=0))
