"""The passes over CSR arrays, through the functions that give them their memory."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec.inputs import as_matrix, to_scipy
from spaiprec.operators import sparse as operators
from spaiprec.precision import DOUBLE, QUAD, SINGLE
from tests.kernels.arrays import assert_agrees, noise, random_matrix
from tests.reference import sparse as twin

N = 2048 + 21
real_and_complex = pytest.mark.parametrize("is_complex", [False, True])


@real_and_complex
def test_the_survey_finds_each_rows_largest_sum_and_diagonal(is_complex):
    A = random_matrix(N, is_complex=is_complex)
    found, sizes = as_matrix(A), abs(A)
    np.testing.assert_allclose(found.row_largest, sizes.max(axis=1).toarray().ravel(), rtol=1e-15)
    np.testing.assert_allclose(found.row_sums, sizes.sum(axis=1), rtol=1e-14)
    np.testing.assert_allclose(found.diagonal, sizes.diagonal(), rtol=1e-15)


@pytest.mark.parametrize(
    "format", [SINGLE, DOUBLE, DOUBLE.for_data(True)], ids=["single", "double", "complex"]
)
def test_a_residual_is_computed_in_its_format(format):
    A = random_matrix(N, is_complex=format.is_complex)
    x, b = noise(np.random.default_rng(0), (2, N), format.is_complex)
    r = operators.true_residual(as_matrix(A), x, b, format, 1)
    assert_agrees(r, twin.residual(A, x, b, format.dtype), format)


def exactly(values):
    return np.vectorize(Fraction, otypes=[object])(values)


@real_and_complex
def test_a_residual_in_quad_survives_the_cancellation_of_every_digit(is_complex):
    A = random_matrix(40, is_complex=is_complex)
    x = noise(np.random.default_rng(0), 40, is_complex)
    b, dense = A @ x, A.toarray()
    r = operators.true_residual(as_matrix(A), x, b, QUAD, 1)
    (re, im), (u, v) = ((exactly(z.real), exactly(z.imag)) for z in (dense, x))
    real, imag = exactly(b.real) - (re @ u - im @ v), exactly(b.imag) - (re @ v + im @ u)
    exact = real.astype(float) + 1j * imag.astype(float)
    assert exact.any()
    assert (np.abs(r - exact) <= 2.0**-100 * (abs(A) @ abs(x))).all()


@real_and_complex
def test_magnitude_ignores_every_sign(is_complex):
    A, x = random_matrix(N, is_complex=is_complex), noise(np.random.default_rng(0), N, is_complex)
    np.testing.assert_allclose(operators.magnitude(as_matrix(A), x, 1), abs(A) @ abs(x), rtol=1e-14)


@real_and_complex
@pytest.mark.parametrize("workers", [1, 3])
def test_transpose_and_row_squares_see_the_scaled_matrix(is_complex, workers):
    A, rng = random_matrix(15_000, is_complex=is_complex, columns=901), np.random.default_rng(0)
    left, right = (2.0 ** rng.integers(-9, 9, size) for size in A.shape)
    expected = sp.csr_array(sp.diags_array(left) @ A @ sp.diags_array(right))
    ours = operators.scaled(as_matrix(A, square=False).csr, left, right)
    T = to_scipy(operators.transposed(ours, DOUBLE.for_data(is_complex), workers))
    assert T.has_canonical_format and (T != expected.T).nnz == 0
    squares = abs(expected).power(2).sum(axis=1)
    np.testing.assert_allclose(operators.row_squares(ours, workers), squares, rtol=1e-14)
