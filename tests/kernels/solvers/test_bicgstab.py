import numpy as np
import pytest

from spaiprec._kernels.solvers import bicgstab
from spaiprec.operators import vectors
from spaiprec.precision import DOUBLE, SINGLE
from tests.kernels.arrays import (
    ALONE,
    assert_agrees,
    from_kernel,
    random_matrix,
    random_vector,
    to_kernel,
)
from tests.kernels.operators.test_sliced import sliced
from tests.reference import krylov, sparse
from tests.reference.vectors import dot

N = 2 * 2048 + 21

pytestmark = pytest.mark.parametrize(
    "format", [SINGLE, DOUBLE, SINGLE.for_data(True)], ids=lambda f: f.dtype.name
)


def operands(format, count):
    rng = np.random.default_rng(0)
    values = [random_vector(rng, N, format) for _ in range(count)]
    return values, tuple(to_kernel(x, format) for x in values), random_vector(rng, 3, format)


def test_the_product_returns_the_four_sums_of_its_result(format):
    A = random_matrix(N, is_complex=format.is_complex)
    (x, _, s), ours, _ = operands(format, 3)
    table = random_vector(np.random.default_rng(1), bicgstab.SHADOW, format)
    shadow = np.concatenate([table[1237 * block :][:2048] for block in range(3)])[:N]
    scratch = vectors.block_sums(format, N, 4)
    sums = bicgstab.product(ALONE, sliced(A, format).arrays, *ours[:2], table, ours[2], scratch)
    y = sparse.product(A, x, format.dtype)
    assert_agrees(from_kernel(ours[1], N), y, format)
    assert_agrees(sums, krylov.bicgstab_sums(y, shadow, s), format)


def test_the_half_step_updates_the_residual_in_place(format):
    values, ours, (alpha, _, _) = operands(format, 2)
    bicgstab.half_step(ALONE, *ours, alpha.item())
    assert_agrees(from_kernel(ours[0], N), krylov.bicgstab_half_step(*values, alpha), format)


def test_the_full_step_updates_three_vectors_and_measures_the_residual(format):
    values, ours, scalars = operands(format, 5)
    scratch = vectors.block_sums(format, N, 4)
    squares = bicgstab.full_step(ALONE, ours, tuple(scalars.tolist()), scratch)
    y, r, p = krylov.bicgstab_full_step(*values, *scalars)
    for x, expected in zip(ours, (y, r, p, *values[3:]), strict=True):
        assert_agrees(from_kernel(x, N), expected, format)
    assert_agrees(squares, dot(r, r).real, format)
