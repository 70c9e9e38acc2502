import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import SPAIPreconditioner, gallery
from tests.preconditioners.approximate.reusable import both_kinds, matrix_for, same_bits, scrambled


def check_block(M, B):
    given = B.copy()
    for operator in M, M.H:
        assert same_bits(operator @ B, np.stack([operator @ b for b in B.T], axis=1))
    assert same_bits(B, given)


@both_kinds
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_a_block_equals_its_columns_bit_for_bit(kind, dtype):
    M = kind(matrix_for(kind, 7).astype(np.float32))
    B = np.random.default_rng(0).standard_normal((343, 10)).astype(dtype)
    for block in B, np.asfortranarray(B), B[::-1, ::3], B[:, :1]:
        check_block(M, block)


@both_kinds
def test_a_block_shared_between_threads_equals_its_columns(kind):
    M = kind(matrix_for(kind, 23), workers=2)
    check_block(M, np.random.default_rng(0).standard_normal((23**3, 3)))


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("change", [scrambled, lambda A: A * 1e200, lambda A: A * 1e-3])
def test_every_form_of_scaling_is_applied_as_to_one_column(side, change):
    M = SPAIPreconditioner(change(gallery.swirl(5)), side=side)
    check_block(M, np.random.default_rng(0).standard_normal((125, 4)))


@both_kinds
def test_empty_and_sparse_blocks_work(kind):
    M = kind(matrix_for(kind, 3))
    assert (M @ np.empty((27, 0))).shape == (27, 0)
    np.testing.assert_allclose(M.matmat(sp.eye_array(27)), M.tocsr().toarray(), atol=1e-14)
