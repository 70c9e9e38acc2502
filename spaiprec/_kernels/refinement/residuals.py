"""The residuals of several iterates and all their norms, in one pass over A.

The vectors are the rows of their arrays. An iterate is x, as the caller would get it, plus the
`low` part that rounding to the working precision has cut off.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, Csr
from spaiprec._runtime.numbers import add_product, get, like, plain, zero
from spaiprec._runtime.parallel import pointers, run, shifted, task
from spaiprec.precision import Array

# What is found for each vector, all squared: first the sums over the rows, and then the largest
# entries. "Scaled" is divided by the row's sum of |A|, r is b − Ax, and s is r − A·low.
R_SUM, SCALED_R_SUM, SCALED_S_SUM, B_SUM, SCALED_B_SUM = range(5)
R_MOST, SCALED_R_MOST, B_MOST, SCALED_B_MOST, X_MOST, LOW_MOST, D_MOST = range(5, 12)
COMPONENTWISE = 12  # the componentwise backward error, which is not squared
FINDINGS = 13


class Vectors(NamedTuple):
    b: Any
    x: Any
    low: Any
    d: Any  # the last correction
    s: Any


class Rows(NamedTuple):
    """|A||x| + |b| is raised by x_floor·sizes + r_floor, which leaves out rows that underflow."""

    sizes: Any
    x_floor: float
    r_floor: float
    tolerance: float  # s is set to zero where r is below this share of |A||x| + |b|
    is_complex: bool


@part
def _add_block(start: int, stop: int, d: Any, x: Any, low: Any, is_single: bool) -> None:
    for i in range(start, stop):
        rest = low[i] + d[i]
        new = np.float64(np.float32(x[i] + rest)) if is_single else x[i] + rest
        low[i] = (x[i] - new) + rest
        x[i] = new


@kernel
def add_correction(team: Array, d: Array, x: Array, low: Array, is_single: bool) -> None:
    """x + low ← x + low + d, for flat arrays of real doubles."""
    run(team, task(_add_block, (d, x, low, is_single)), len(d), 8 * BLOCK)


@part
def _square(value: Any, is_complex: bool) -> float:
    square = value.real * value.real
    return square + value.imag * value.imag if is_complex else square


@part
def _larger(most: float, value: float) -> float:
    """A NaN is missed here, but shows in the sums."""
    return value if value > most else most


@part
def _row_products(A: Csr, row: int, V: Vectors, is_complex: bool, model: Any) -> Any:
    """r and s, and |A||x| + |b| for the real and for the imaginary part."""
    total = zero(model) - like(model, get(V.b, row))
    of_low = V.b[row] - V.b[row]
    real, imaginary = abs(V.b[row].real), abs(V.b[row].imag)
    for p in range(A.indptr[row], A.indptr[row + 1]):
        column = A.indices[p]
        a, x = A.data[p], V.x[column]
        total = add_product(total, get(A.data, p), get(V.x, column))
        of_low += a * V.low[column]
        real += abs(a.real * x.real)
        if is_complex:
            real += abs(a.imag * x.imag)
            imaginary += abs(a.real * x.imag) + abs(a.imag * x.real)
    r = -plain(total)
    return r, r - of_low, real, imaginary


@part
def _measure_rows(
    start: int, stop: int, A: Csr, V: Vectors, rows: Rows, found: Any, model: Any
) -> None:
    is_complex = rows.is_complex
    r_sum = scaled_r_sum = scaled_s_sum = b_sum = scaled_b_sum = 0.0
    r_most = scaled_r_most = b_most = scaled_b_most = x_most = low_most = d_most = worst = 0.0
    for row in range(start, stop):
        r, s, real, imaginary = _row_products(A, row, V, is_complex, model)
        floor = rows.x_floor * rows.sizes[row] + rows.r_floor
        real, imaginary = real + floor, imaginary + floor
        if abs(r.real) > worst * real:
            worst = abs(r.real) / real
        if is_complex and abs(r.imag) > worst * imaginary:
            worst = abs(r.imag) / imaginary
        V.s[row] = s
        if rows.tolerance > 0:
            keeps_real = abs(r.real) > rows.tolerance * real
            keeps_imaginary = abs(r.imag) > rows.tolerance * imaginary
            V.s[row] = s.real * keeps_real + (s - s.real) * keeps_imaginary

        weight = 1 / (rows.sizes[row] * rows.sizes[row])
        r_square, b_square = _square(r, is_complex), _square(V.b[row], is_complex)
        r_sum += r_square
        scaled_r_sum += r_square * weight
        scaled_s_sum += _square(s, is_complex) * weight
        b_sum += b_square
        scaled_b_sum += b_square * weight
        r_most, scaled_r_most = _larger(r_most, r_square), _larger(scaled_r_most, r_square * weight)
        b_most, scaled_b_most = _larger(b_most, b_square), _larger(scaled_b_most, b_square * weight)
        x_most = _larger(x_most, _square(V.x[row], is_complex))
        low_most = _larger(low_most, _square(V.low[row], is_complex))
        d_most = _larger(d_most, _square(V.d[row], is_complex))
    found[R_SUM], found[SCALED_R_SUM], found[SCALED_S_SUM] = r_sum, scaled_r_sum, scaled_s_sum
    found[B_SUM], found[SCALED_B_SUM] = b_sum, scaled_b_sum
    found[R_MOST], found[SCALED_R_MOST] = r_most, scaled_r_most
    found[B_MOST], found[SCALED_B_MOST] = b_most, scaled_b_most
    found[X_MOST], found[LOW_MOST], found[D_MOST] = x_most, low_most, d_most
    found[COMPONENTWISE] = worst


@part
def _residual_rows(start: int, stop: int, A: Csr, V: Vectors, model: Any) -> None:
    for row in range(start, stop):
        V.s[row] = _row_products(A, row, V, False, model)[1]


@part
def _measure_pieces(
    start: int,
    stop: int,
    A: Csr,
    V: Vectors,
    count: int,
    rows: Rows,
    found: Any,
    measures: bool,
    model: Any,
) -> None:
    """A piece is one block of rows for one vector. The vectors take turns while it is cached."""
    for piece in range(start, stop):
        first, at = piece // count * BLOCK, piece % count * A.rows
        one = Vectors(
            shifted(V.b, at),
            shifted(V.x, at),
            shifted(V.low, at),
            shifted(V.d, at),
            shifted(V.s, at),
        )
        last = min(first + BLOCK, A.rows)
        if measures:
            _measure_rows(first, last, A, one, rows, shifted(found, piece * FINDINGS), model)
        else:
            _residual_rows(first, last, A, one, model)


@kernel
def measure(
    team: Array, A: Csr, V: Vectors, count: int, rows: Rows, findings: Array, model: Array
) -> None:
    """Set s, and findings[0, j] for vector j. There is a findings[i] for each block of rows, or
    none if only s is wanted.

    The arrays are flat, and r is formed in the format of `model`.
    """
    blocks = (A.rows + BLOCK - 1) // BLOCK
    measures = len(findings) > 0
    arguments = A, V, count, rows, findings, measures, model
    run(team, task(_measure_pieces, arguments), blocks * count, 1)
    found, size = pointers(findings), count * FINDINGS * measures
    for block in range(1, blocks):
        for i in range(size):
            value = found[block * size + i]
            found[i] = found[i] + value if i % FINDINGS < R_MOST else _larger(found[i], value)
