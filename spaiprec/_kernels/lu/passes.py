"""Passes over a matrix that prepare it for a factorisation, and that check a solve."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.lu.instructions import magnitude
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, Csr, Pattern
from spaiprec._runtime.numbers import abs2, conj, get, plain
from spaiprec._runtime.parallel import pointers, run, shifted, task
from spaiprec.precision import Array


class Target(NamedTuple):
    """Room for a matrix in CSR."""

    indptr: Any
    indices: Any
    data: Any


@part
def _largest_in_block(start: int, stop: int, A: Csr, scale: Any, largest: Any) -> None:
    for i in range(start, stop):
        top = 0.0
        for p in range(A.indptr[i], A.indptr[i + 1]):
            top = max(top, magnitude(get(A.data, p)) * scale[A.indices[p]])
        largest[i] = top


@kernel
def largest_in_lines(team: Array, matrix: Csr, scale: Array, of_rows: bool, largest: Array) -> None:
    """The largest entry of each row with the columns scaled, or else the other way round."""
    if of_rows:
        run(team, task(_largest_in_block, (matrix, scale, largest)), matrix.rows, BLOCK)
        return
    A, scale, largest = pointers((matrix, scale, largest))
    for j in range(A.rows):
        largest[j] = 0.0
    for i in range(A.rows):
        for p in range(A.indptr[i], A.indptr[i + 1]):
            j = A.indices[p]
            largest[j] = max(largest[j], magnitude(get(A.data, p)) * scale[i])


class Tolerances(NamedTuple):
    """What the difference between an entry and its mirror image is measured against."""

    slack: float
    roots: Any  # of the diagonal
    real: Any  # room for the largest real part in each row
    imaginary: Any


@part
def _is_rounding(T: Tolerances, i: int, j: int, entry: Any, mirror: Any) -> bool:
    """The first bound holds for any units of the unknowns. The others keep a penalty from hiding
    its neighbours, and a real part from hiding a small imaginary one."""
    size = max(T.roots[i] * T.roots[j], abs(entry.real), abs(entry.imag))
    real, imaginary = min(size, T.real[i], T.real[j]), min(size, T.imaginary[i], T.imaginary[j])
    difference = entry - mirror
    return abs(difference.real) <= T.slack * real and abs(difference.imag) <= T.slack * imaginary


@kernel
def asymmetry(matrix: Csr, tolerances: Tolerances, cursor: Array) -> tuple[bool, bool]:
    """Whether A = Aᵀ, and whether A = Aᴴ, up to rounding.

    Rows are sorted, so the mirror images of a column come up in order. `cursor` comes as indptr.
    """
    A, T, cursor = pointers((matrix, tolerances, cursor))
    for i in range(A.rows):
        real = imaginary = 0.0
        for p in range(A.indptr[i], A.indptr[i + 1]):
            real, imaginary = max(real, abs(A.data[p].real)), max(imaginary, abs(A.data[p].imag))
        T.real[i], T.imaginary[i] = real, imaginary
    is_symmetric = is_hermitian = True
    for i in range(A.rows):
        for p in range(cursor[i], A.indptr[i + 1]):
            j, entry = A.indices[p], A.data[p]
            mirror, q = entry if j == i else entry * 0.0, cursor[j]
            while j > i and q < A.indptr[j + 1] and A.indices[q] <= i:
                if A.indices[q] == i:
                    mirror = A.data[q]
                elif not _is_rounding(T, j, A.indices[q], A.data[q], entry * 0.0):
                    return False, False
                q += 1
            cursor[j] = q
            if entry != mirror:
                is_symmetric &= _is_rounding(T, i, j, entry, mirror)
            if entry != mirror.conjugate():
                is_hermitian &= _is_rounding(T, i, j, entry, mirror.conjugate())
        if not (is_symmetric or is_hermitian):
            break
    return is_symmetric, is_hermitian


@kernel
def have_mirrors(pattern: Pattern, rows: Array) -> bool:
    """Whether in each of these rows at least half of the entries have a mirror image."""
    count = len(rows)
    A, rows = pointers((pattern, rows))
    for k in range(count):
        i, balance = rows[k], 0
        for p in range(A.indptr[i], A.indptr[i + 1]):
            low, end = int(A.indptr[A.indices[p]]), int(A.indptr[A.indices[p] + 1])
            high = end
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if A.indices[middle] < i else (low, middle)
            balance += 1 if low < end and A.indices[low] == i else -1
        if balance < 0:
            return False
    return True


@kernel
def split(
    matrix: Csr, rows: Array, block: Array, inner: Target, outer: Target, sizes: Array
) -> bool:
    """Share out the entries of A[rows] between its diagonal blocks and what lies below them.

    False if one lies above. The three rows of `sizes` get the largest, the sum and the diagonal of
    each inner row's magnitudes.
    """
    A, rows, block, inner, outer, sizes = pointers((matrix, rows, block, inner, outer, sizes))
    inner.indptr[0] = outer.indptr[0] = inside = outside = 0
    for i in range(A.rows):
        largest = total = diagonal = 0.0
        for p in range(A.indptr[rows[i]], A.indptr[rows[i] + 1]):
            j = A.indices[p]
            if block[j] > block[i]:
                return False
            if block[j] < block[i]:
                outer.indices[outside], outer.data[outside] = j, A.data[p]
                outside += 1
                continue
            inner.indices[inside], inner.data[inside] = j, A.data[p]
            inside += 1
            size = magnitude(get(A.data, p))
            # For a complex entry that is only the larger of its parts.
            if size > 0 and magnitude(get(A.data, p) - conj(get(A.data, p))) > 0:
                size *= math.sqrt(plain(abs2(get(A.data, p) / size)))
            largest, total = max(largest, size), total + size
            diagonal = size if j == i else diagonal
        inner.indptr[i + 1], outer.indptr[i + 1] = inside, outside
        sizes[i], sizes[A.rows + i], sizes[2 * A.rows + i] = largest, total, diagonal
    return True


@kernel
def transpose(matrix: Csr, result: Target) -> None:
    """`result.indptr` comes as zeros, and has one entry to spare."""
    A, T = pointers((matrix, result))
    for p in range(A.indptr[A.rows]):
        T.indptr[A.indices[p] + 2] += 1
    for j in range(A.columns):
        T.indptr[j + 2] += T.indptr[j + 1]
    for i in range(A.rows):
        for p in range(A.indptr[i], A.indptr[i + 1]):
            q = T.indptr[A.indices[p] + 1]
            T.indices[q], T.data[q], T.indptr[A.indices[p] + 1] = i, A.data[p], q + 1


@part
def _residual_block(start: int, stop: int, A: Csr, k: int, X: Any, R: Any, largest: Any) -> None:
    sizes = shifted(largest, start // BLOCK * 2 * k)
    for i in range(start, stop):
        row = shifted(R, i * k)
        if k == 1:
            total = row[0]
            for p in range(A.indptr[i], A.indptr[i + 1]):
                total -= A.data[p] * X[A.indices[p]]
            row[0] = total
        else:
            for p in range(A.indptr[i], A.indptr[i + 1]):
                entry, x = A.data[p], shifted(X, A.indices[p] * k)
                for c in range(k):
                    row[c] -= entry * x[c]
        for c in range(k):
            size = magnitude(get(row, c))
            sizes[c] = max(sizes[c], size) if size == size else math.inf
            sizes[k + c] = max(sizes[k + c], magnitude(get(X, i * k + c)))


@kernel
def subtract_products(team: Array, A: Csr, k: int, X: Array, R: Array, largest: Array) -> None:
    """R −= A·X, for k columns stored row by row. For each block of rows, `largest` comes as zeros
    and gets the largest entry of each column of R, and then of X."""
    run(team, task(_residual_block, (A, k, X, R, largest)), A.rows, BLOCK)
