import pytest

from spaiprec._kernels.solvers import cg
from spaiprec.operators import vectors
from spaiprec.precision import SINGLE
from tests.kernels.arrays import ALONE, assert_agrees, from_kernel, random_matrix
from tests.kernels.operators.test_sliced import sliced
from tests.kernels.solvers.test_bicgstab import N, operands
from tests.reference import krylov, sparse

pytestmark = pytest.mark.parametrize(
    ("format", "is_bilinear"),
    [(SINGLE, False), (SINGLE.for_data(True), False), (SINGLE.for_data(True), True)],
    ids=["real", "Hermitian", "complex symmetric"],
)


def test_the_product_returns_the_curvature(format, is_bilinear):
    A = random_matrix(N, is_complex=format.is_complex, diagonal=3)
    (p, _), ours, _ = operands(format, 2)
    curvature = cg.product(
        ALONE, sliced(A, format).arrays, *ours, is_bilinear, vectors.block_sums(format, N)
    )
    q = sparse.product(A, p, format.dtype)
    assert_agrees(from_kernel(ours[1], N), q, format)
    assert_agrees(curvature, krylov.inner(p, q, is_bilinear), format)


def test_the_step_moves_the_iterate_and_the_residual(format, is_bilinear):
    values, ours, (alpha, _, _) = operands(format, 4)
    sums = cg.step(ALONE, ours, alpha.item(), is_bilinear, vectors.block_sums(format, N, 3))
    y, r, expected = krylov.cg_step(*values, alpha, is_bilinear)
    assert_agrees(from_kernel(ours[0], N), y, format)
    assert_agrees(from_kernel(ours[1], N), r, format)
    assert_agrees(sums, expected, format)


def test_the_turn_gives_the_new_direction_and_its_slope(format, is_bilinear):
    values, ours, (beta, _, _) = operands(format, 3)
    slope = cg.turn(ALONE, *ours, beta.item(), is_bilinear, vectors.block_sums(format, N))
    p, expected = krylov.cg_turn(*values, beta, is_bilinear)
    assert_agrees(from_kernel(ours[0], N), p, format)
    assert_agrees(slope, expected, format, slack=200)
