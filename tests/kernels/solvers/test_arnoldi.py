import numpy as np
import pytest

from spaiprec._kernels.solvers import arnoldi
from spaiprec.operators import vectors
from spaiprec.precision import DOUBLE, HALF
from tests.kernels.arrays import ALONE, assert_agrees, from_kernel, random_vector, wide
from tests.kernels.operators.test_vectors import each_format
from tests.reference import krylov as twin


def cycle(apply, v, steps, format):
    n = len(v)
    V, H = vectors.zeros(format, steps + 1, n), vectors.zeros(format, steps, steps + 1)
    rotations, g, x = (vectors.zeros(format, size) for size in (2 * steps, steps + 1, n))
    basis, sums, norms = V.view(format.dtype)[:, :n], vectors.block_sums(format, n), []
    basis[0], g.view(format.dtype)[0] = v, 1
    for j in range(steps):
        basis[j + 1] = apply(basis[j])
        length = arnoldi.normalise(ALONE, V[j + 1], arnoldi.orthogonalise(ALONE, V, j, H, sums))
        norms.append(arnoldi.rotate(H, j, length, rotations, g, format.unit_roundoff)[0])
    arnoldi.combine(ALONE, V, H, g, steps, x)
    return from_kernel(x, n), norms, basis


def problem(format, n):
    rng = np.random.default_rng(0)
    d, v = random_vector(rng, n, format), twin.normalise(random_vector(rng, n, format))[0]
    return (lambda x: x + x + d * np.roll(x, 1)), v


@each_format
def test_a_cycle_rounds_as_its_twin_does(format):
    apply, v = problem(format, 2048 + 21)
    results = zip(cycle(apply, v, 5, format), twin.gmres_cycle(apply, v, 5), strict=True)
    for ours, theirs in results:
        assert_agrees(ours, theirs, format, slack=100)


@each_format
def test_a_cycle_minimises_the_residual_over_its_basis(format):
    apply, v = problem(format, 100)
    x, norms, basis = cycle(apply, v, 3, format)
    images = np.array([wide(apply(w)) for w in basis[:3]]).T
    best = np.linalg.norm(images @ np.linalg.lstsq(images, wide(v), rcond=None)[0] - wide(v))
    for norm in norms[-1], np.linalg.norm(wide(apply(x)) - wide(v)):
        assert abs(norm - best) < 10 * format.unit_roundoff


def first_rotation(format, upper, below):
    H, rotations, g = (
        vectors.zeros(format, 1, 2),
        vectors.zeros(format, 2),
        vectors.zeros(format, 2),
    )
    H.view(format.dtype)[0, 0], g.view(format.dtype)[0] = upper, 1
    return arnoldi.rotate(H, 0, below, rotations, g, format.unit_roundoff)


@pytest.mark.parametrize("size", [2.0**-20, 2.0**13])
def test_a_rotation_in_half_survives_squares_that_leave_the_range(size):
    assert first_rotation(HALF, 3 * size, 4 * size) == (pytest.approx(0.8, abs=1e-3), False, True)


def test_a_rotation_tells_a_lucky_breakdown_from_a_useless_column():
    assert first_rotation(DOUBLE, 2.0, 0.0) == (0, True, True)
    assert first_rotation(DOUBLE, 0.0, 0.0) == (1, True, False)
    assert first_rotation(DOUBLE, np.nan, 1.0) == (1, True, False)
