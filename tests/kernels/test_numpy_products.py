"""Residuals in plain NumPy, against exact arithmetic."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec.inputs import as_matrix
from tests.kernels.arrays import noise, random_matrix
from tests.reference.exact import exact_residual

U = 2.0**-53


def products(A):
    return as_matrix(A).without_kernels.in_numpy


@pytest.mark.parametrize("kinds", ["real real", "real complex", "complex complex"])
@pytest.mark.parametrize("per_row", [3, 25, 600])
@pytest.mark.parametrize("orders", [0, 60])
def test_residual_is_right_to_the_square_of_the_roundoff_in_each_row(kinds, per_row, orders):
    rng, (A_kind, x_kind) = np.random.default_rng(per_row), kinds.split()
    n = max(60, per_row // 2)
    A = random_matrix(n, per_row, is_complex=A_kind == "complex", diagonal=1)
    rows, columns = 10 ** rng.uniform(-orders, orders, (2, n))
    A = sp.csr_array(sp.diags_array(rows) @ A @ sp.diags_array(columns))
    x = noise(rng, n, x_kind == "complex") / columns
    b = A @ x  # so that all but rounding cancels
    exact, size = exact_residual(A, x, b), abs(A) @ abs(x) + abs(b)
    assert exact.any()
    error = abs(products(A).residual(x, b) - exact)
    assert (error <= 2 * U * abs(exact) + 2 * U**2 * size).all()


@pytest.mark.parametrize("per_row", [3, 25, 600])
@pytest.mark.parametrize("orders", [0, 3, 60])
def test_quick_residual_is_within_its_bound(per_row, orders):
    rng, n = np.random.default_rng(per_row), max(60, per_row // 2)
    rows, columns = 10 ** rng.uniform(-orders, orders, (2, n))
    A = sp.diags_array(rows) @ random_matrix(n, per_row, diagonal=1) @ sp.diags_array(columns)
    x = noise(rng, n) / columns
    (r, bound), exact = products(A).quick_residual(x, A @ x), exact_residual(A, x, A @ x)
    assert np.linalg.norm(r - exact) <= bound + 2 * U * np.linalg.norm(exact)
    if orders == 0 and per_row == 3:
        assert bound <= 1e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize("kept", [[0, 1, 1, 0, 1, 0], [0] * 6])
def test_empty_rows_leave_b(kept):
    A, (x, b) = sp.csr_array(np.outer(kept, np.arange(6) / 7)), np.arange(12).reshape(2, 6) / 3
    np.testing.assert_allclose(products(A).residual(x, b), exact_residual(A, x, b), rtol=2 * U)


def test_numbers_near_overflow_are_split_too():
    A, x = sp.csr_array([[1e305, -1e305], [0, 1]]), np.array([1 / 3, 1 / 7])
    b = A @ x
    np.testing.assert_allclose(products(A).residual(x, b), exact_residual(A, x, b), rtol=1e-12)


def test_residual_that_overflows_is_not_finite():
    A = sp.csr_array([[1e300]])
    assert not np.isfinite(products(A).residual(np.array([1e10]), np.ones(1))).any()


def test_magnitude_is_that_of_the_entries():
    A, x = random_matrix(50, is_complex=True, diagonal=1), noise(np.random.default_rng(0), 50)
    np.testing.assert_allclose(products(A).magnitude(x), abs(A.toarray()) @ abs(x), rtol=1e-14)
