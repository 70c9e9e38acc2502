"""A preconditioner as a LinearOperator."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from spaiprec import SPAIPreconditioner, gallery
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.precision import DOUBLE
from tests.kernels.arrays import noise, random_matrix

N = 21
BATCHES = hasattr(aslinearoperator(np.eye(2)), "_xp")  # SciPy 1.18 and later


class DenseInverse(ScaledInverse):
    """The least that a subclass gives."""

    def __init__(self, C, rows, columns):
        super().__init__(len(C), C.dtype, DOUBLE, (rows, columns), None)
        self.C = C

    def apply_core(self, x, y, workers, transpose=False):
        y[:N] = (self.C.T if transpose else self.C) @ x[:N]


@pytest.fixture(scope="module", params=["real", "complex", "one scale", "tiny", "subclass"])
def pair(request):
    """An operator, and its entries."""
    rng = np.random.default_rng(0)
    if request.param == "subclass":
        C, (rows, columns) = noise(rng, (N, N), True), rng.uniform(1, 9, (2, N))
        return DenseInverse(C, rows, columns), columns[:, None] * C * rows
    A = random_matrix(N, diagonal=9, is_complex=request.param == "complex")
    scaling = "equilibrate" if request.param in ("real", "complex") else "auto"
    M = SPAIPreconditioner(A * (1e-150 if request.param == "tiny" else 1), 0.05, scaling=scaling)
    return M, M.tocsr().toarray()


def assert_close(ours, expected):
    assert (ours.shape, ours.dtype) == (expected.shape, expected.dtype)
    assert np.abs(ours - expected).max(initial=0) <= 1e-14 * np.abs(expected).max(initial=0)


@pytest.mark.parametrize("shape", [(N,), (N, 1), (N, 3), (N, N), (N, 0)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_every_product_is_that_of_the_entries(pair, shape, is_complex):
    (M, P), v = pair, noise(np.random.default_rng(1), shape, is_complex)
    assert isinstance(M, LinearOperator)
    assert_close(M @ v, P @ v)
    assert_close(M.T @ v, P.T @ v)
    assert_close(M.H @ v, P.conj().T @ v)
    assert_close(v.T @ M, v.T @ P)
    assert_close((M.rmatvec if v.ndim == 1 else M.rmatmat)(v), P.conj().T @ v)
    assert_close((2 * M + M.H.H) @ v, 3 * P @ v)


@pytest.mark.parametrize("batch", [(1,), (N,), (2, 3), (0,)])
def test_a_batch_of_vectors_lies_along_the_last_axis(pair, batch):
    (M, P), v = pair, noise(np.random.default_rng(1), (*batch, N), True)
    matvec, rmatvec = (M.matvec, M.rmatvec) if BATCHES else (M._matvec, M._rmatvec)
    assert_close(matvec(v), v @ P.T)
    assert_close(rmatvec(v), v @ P.conj())


@pytest.mark.parametrize("shape", [(2, N, 3), (N, N, N), (1, 2, N, 1)])
def test_a_batch_of_blocks_lies_along_the_last_two_axes(pair, shape):
    (M, P), V = pair, noise(np.random.default_rng(1), shape, True)
    matmat, rmatmat = (M.matmat, M.rmatmat) if BATCHES else (M._matmat, M._rmatmat)
    assert_close(matmat(V), P @ V)
    assert_close(rmatmat(V), P.conj().T @ V)


def test_vectors_are_taken_as_they_come_and_left_as_they_were(pair):
    (M, P), v = pair, np.arange(N)
    frozen, unaligned = v.astype(float), np.zeros(8 * N + 1, np.uint8)[1:].view(float)
    frozen.flags.writeable, unaligned[:] = False, v
    strided = np.repeat(frozen, 2)[::2]
    for given in v, v.tolist(), v.astype("f2"), v.astype(">f8"), frozen, unaligned, strided:
        assert_close(M @ given, P @ v)
        assert np.array_equal(given, v)
    assert_close(M.matmat(sp.eye_array(N, format="csr")), P)


def test_a_result_is_the_callers_to_keep(pair):
    M, v = pair[0], np.ones(N)
    first = M @ v
    kept = first.copy()
    M @ (2 * v)
    assert np.array_equal(first, kept)


@pytest.mark.parametrize("precision", ["half", "bfloat16", "single"])
def test_the_product_is_linear_in_the_precision_of_the_vector(precision):
    M = SPAIPreconditioner(gallery.swirl(4).astype(np.float32), precision=precision)
    u, v = noise(np.random.default_rng(0), (2, 64))
    assert_close(M @ (u + 1e-10 * v), M @ u + 1e-10 * (M @ v))
    assert (M @ u.astype(np.float32)).dtype == np.float32


def test_scales_outside_the_range_of_single_do_not_spoil_a_single_product():
    sizes = np.logspace(-50, 50, N)
    M = DenseInverse(np.eye(N, dtype=np.float32), sizes, 2 / sizes)
    for v in np.ones(N, np.float32), np.ones((N, 2), np.float32):
        assert_close(M @ v, 2 * v)
        assert_close(M.H @ v, 2 * v)


@pytest.mark.skipif(np.finfo(np.longdouble).nmant <= 52, reason="long double is double here")
def test_a_vector_wider_than_double_is_refused_and_not_narrowed(pair):
    with pytest.raises(TypeError, match="cannot compute in"):
        pair[0] @ np.ones(N, np.longdouble)


def test_a_pickled_operator_or_adjoint_gives_the_same_bits(pair):
    v = noise(np.random.default_rng(1), N)
    for M in pair[0], pair[0].H:
        assert np.array_equal(pickle.loads(pickle.dumps(M)) @ v, M @ v)
