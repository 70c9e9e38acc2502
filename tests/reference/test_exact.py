from fractions import Fraction
from math import comb

import numpy as np
import pytest
import scipy.sparse as sp

from tests.reference.exact import exact_residual, exact_solution, forward_error


def test_residual_is_the_rational_one_rounded_once():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((9, 9)) * 10.0 ** rng.integers(-100, 100, (9, 9))
    A[rng.random((9, 9)) < 0.5] = A[4] = 0
    x = rng.standard_normal(9)
    b = A @ x
    rational = np.frompyfunc(Fraction, 1, 1)
    expected = (rational(b) - rational(A).dot(rational(x))).astype(float)
    assert expected.any()
    assert np.array_equal(exact_residual(sp.csr_array(A), x, b), expected)


def test_complex_system_gives_its_planted_solution():
    rng = np.random.default_rng(1)
    A, x = (rng.integers(1, 99, s) + 1j * rng.integers(1, 99, s) for s in [(8, 8), 8])
    assert np.array_equal(exact_solution(A, A @ x), x)
    assert np.array_equal(exact_residual(A, x, A @ x + 1j), np.full(8, 1j))


@pytest.mark.parametrize("n", [8, 27])
def test_pascal_matrix_is_solved_however_ill_conditioned(n):
    A = np.array([[comb(i + j, i) for j in range(n)] for i in range(n)], float)  # κ(27) ≈ 1e30
    expected = [(-1) ** i * comb(n, i + 1) for i in range(n)]
    assert np.array_equal(exact_solution(A, np.eye(n)[0]), expected)


def test_forward_error_resolves_the_rounding_of_a_third():
    assert forward_error([[3.0]], [1.0], [1 / 3]) == pytest.approx(2.0**-54, rel=1e-12, abs=0)
    assert forward_error([[3.0]], [1.0], [np.nan]) == np.inf
    assert forward_error([[3.0]], [0.0], [0.0]) == 0


def test_singular_matrix_raises_even_when_b_is_in_its_range():
    rng = np.random.default_rng(2)
    A = rng.integers(-9, 9, (12, 11)) @ rng.integers(-9, 9, (11, 12))
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        exact_solution(A, A @ np.ones(12))
