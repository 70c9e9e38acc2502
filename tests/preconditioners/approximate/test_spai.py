"""Building a SPAI preconditioner, and using it."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as scipy_linalg

from spaiprec import SPAIPreconditioner, gallery
from tests.formats import ROUNDOFF
from tests.kernels.arrays import random_matrix

pytestmark = pytest.mark.filterwarnings("error")
each_precision = pytest.mark.parametrize("precision", ["half", "bfloat16", "single", "double"])

A = gallery.swirl(6)


def residual_norms(M, A, side="left"):
    P = M.tocsr()
    R = (P @ A if side == "left" else (A @ P).T) - sp.eye_array(A.shape[0])
    return np.sqrt(abs(R).power(2).sum(axis=1))


def row_lengths(M):
    return np.diff(M.tocsr().indptr)


@each_precision
@pytest.mark.parametrize("name", ["gmres", "bicgstab", "bicg", "lgmres", "gcrotmk"])
def test_scipys_solvers_reach_1e_12_in_fewer_products(precision, name):
    A, b = gallery.convection(24, dimensions=2), np.random.default_rng(0).standard_normal(576)
    counts = []
    for M in None, SPAIPreconditioner(A, precision=precision):
        calls = []
        counted = scipy_linalg.LinearOperator(
            A.shape, lambda v, calls=calls: calls.append(1) or A @ v, A.T.dot, dtype=float
        )
        x, info = getattr(scipy_linalg, name)(counted, b, rtol=1e-12, atol=0, M=M)
        counts.append(len(calls))
    assert info == 0 and np.linalg.norm(b - A @ x) <= 2e-12 * np.linalg.norm(b)
    assert counts[1] < counts[0]


@each_precision
@pytest.mark.parametrize("side", ["left", "right"])
def test_residual_norms_are_those_of_the_stored_rows(precision, side):
    M = SPAIPreconditioner(A, 0.3, precision=precision, side=side, scaling="max")
    np.testing.assert_allclose(M.residual_norms, residual_norms(M, A, side), rtol=1e-12)
    assert M.residual_norms.max() <= 0.3 + 4 * ROUNDOFF[precision]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("scaling", ["auto", "max", "equilibrate", None])
def test_full_pattern_gives_the_inverse(is_complex, side, scaling):
    B = random_matrix(20, is_complex=is_complex, diagonal=1)
    options = {"pattern": np.ones((20, 20)), "max_growth_steps": 0, "precision": "double"}
    M = SPAIPreconditioner(B, side=side, scaling=scaling, **options)
    np.testing.assert_allclose(M.tocsr().toarray(), np.linalg.inv(B.toarray()), atol=1e-12)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_static_pattern_is_that_of_p_on_either_side(side):
    B = random_matrix(50, diagonal=4)
    for pattern, expected in (None, sp.eye_array(50)), ("transpose", B.T), (B, B):
        M = SPAIPreconditioner(B, side=side, pattern=pattern, max_growth_steps=0)
        assert not M.tocsr().toarray()[expected.toarray() == 0].any()
        assert M.nnz > 0.95 * expected.nnz  # a value may be exactly zero


def test_growth_keeps_to_its_limits_and_misses_are_counted():
    assert row_lengths(SPAIPreconditioner(A, 1e-3, max_growth_steps=3, max_new=2)).max() == 7
    for pattern in None, "transpose", A:
        M = SPAIPreconditioner(A, 1e-3, pattern=pattern, max_nnz=4)
        assert row_lengths(M).max() == 4
    assert "216 of 216 rows missed eps=0.001" in repr(M)


def test_without_limits_a_row_grows_until_it_meets_eps():
    B = gallery.poisson(16, dimensions=2)
    M = SPAIPreconditioner(B, 0.01, precision="double", max_growth_steps=None, max_nnz=None)
    assert residual_norms(M, B).max() <= 0.01 and row_lengths(M).max() > 128


def test_storage_rounds_the_values_and_takes_two_bytes_in_sixteen_bits():
    single, half = (SPAIPreconditioner(A, scaling=None, storage=s) for s in ("single", "half"))
    assert np.array_equal(half.tocsr().data, single.tocsr().data.astype(np.float16))
    assert 2 * single.nnz <= single.nbytes - half.nbytes < 3 * single.nnz
    np.testing.assert_allclose(half.residual_norms, residual_norms(half, A), rtol=1e-12)


@pytest.mark.parametrize(
    ("given", "precision", "dtype"),
    [
        ("f4", "half", "f4"),
        ("f4", "double", "f8"),
        ("f8", "half", "f8"),
        ("i4", "single", "f8"),
        ("c8", "single", "c8"),
        ("c8", "double", "c16"),
    ],
)
def test_the_dtype_is_the_wider_of_the_matrixs_and_the_storage(given, precision, dtype):
    M = SPAIPreconditioner(gallery.poisson(3).astype(given), precision=precision)
    assert M.dtype == M.tocsr().dtype == dtype


@pytest.mark.parametrize("sizes", [[1e9], [1e-9], [1e9, 1e-9, 1], [1e150], [1e-150], [1e-300]])
@pytest.mark.parametrize("scaling", ["auto", "max"])
def test_half_precision_survives_rows_outside_its_range(sizes, scaling):
    B = sp.diags_array(np.resize(sizes, A.shape[0])) @ A
    M = SPAIPreconditioner(B, 0.3, precision="half", scaling=scaling)
    assert residual_norms(M, B).max() < 0.31
    np.testing.assert_allclose(M @ B[:, [0]].toarray(), M.tocsr() @ B[:, [0]].toarray(), atol=1e-14)


@pytest.mark.parametrize("size", [1e9, 1e-9])
def test_unscaled_half_precision_refuses_what_it_cannot_hold(size):
    with pytest.raises(OverflowError, match="scaling='auto'"):
        SPAIPreconditioner(size * A, precision="half", scaling=None)


def test_an_inverse_that_overflows_in_half_is_finite_and_says_so():
    B = sp.diags_array([1.0, -4.0], offsets=[0, 1], shape=(30, 30))  # the inverse holds 4^29
    options = {"scaling": None, "permute": False, "max_growth_steps": None}
    M = SPAIPreconditioner(B, 1e-3, storage="half", **options)
    assert np.isfinite(M.tocsr().data).all()
    assert f"{np.count_nonzero(residual_norms(M, B) > 1e-3)} of 30 rows missed" in repr(M)


def test_a_zero_diagonal_is_cured_by_the_matching_or_the_transposed_pattern():
    B = A[np.roll(np.arange(216), 100)]
    assert not B.diagonal().any()
    assert residual_norms(SPAIPreconditioner(B, 0.3, scaling="max"), B).max() < 0.31
    static = {"permute": False, "max_growth_steps": 0}
    assert row_lengths(SPAIPreconditioner(B, pattern="transpose", **static)).all()
    assert "216 explain nothing" in repr(SPAIPreconditioner(B, **static))


def test_equal_rows_are_counted_as_rank_deficient():
    M = SPAIPreconditioner([[1, 1, 0], [1, 1, 0], [0, 0, 2]], pattern="transpose")
    assert "2 were rank-deficient" in repr(M)
    np.testing.assert_allclose(M.residual_norms, [0.5**0.5, 0.5**0.5, 0], atol=1e-6)


def arrow(n, border):
    A = sp.lil_array(sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)))
    A[0, 1:], A[1:, [0]] = border, border
    return sp.csr_array(A)


@pytest.mark.parametrize("border", [1.0, 50.0])
@pytest.mark.parametrize("options", [{}, {"pattern": "transpose"}, {"side": "right"}], ids=str)
def test_a_dense_row_and_column_cost_a_bounded_amount_a_row(border, options):
    costs = []
    for n in 2000, 8000:
        B = arrow(n, border)
        P = SPAIPreconditioner(B, 0.1, **options).tocsr()
        P = sp.csr_array(P.T) if options.get("side") else P
        # The entries of A that the rows' least squares problems hold between them.
        costs.append(np.diff(B.indptr)[P.indices].sum())
    assert costs[1] < 4.5 * costs[0]


@pytest.mark.parametrize("n", [0, 1])
@pytest.mark.parametrize("pattern", [None, "transpose"])
@pytest.mark.parametrize("scaling", ["auto", "max", "equilibrate", None])
@pytest.mark.parametrize("side", ["left", "right"])
def test_the_smallest_matrices_are_inverted(n, pattern, scaling, side):
    M = SPAIPreconditioner(4 * np.eye(n), pattern=pattern, scaling=scaling, side=side, permute=True)
    assert (M.shape, M.nnz, M.residual_norms.tolist()) == ((n, n), n, [0] * n)
    assert (M @ np.ones(n)).tolist() == M.tocsr().data.tolist() == [0.25] * n
    assert f"0 of {n}" in repr(M)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A": np.ones((2, 3))}, r"A must be a square matrix, but has shape \(2, 3\)"),
        ({"A": [[1, 0], [np.nan, 1]]}, "A has a NaN at row 1, column 0"),
        ({"A": [[1, 1], [0, 0]]}, "row 1 is empty"),
        ({"A": [[0, 1], [0, 1]], "side": "right"}, "column 0 is empty"),
        ({"A": 1j * A, "storage": "bfloat16"}, "Complex data has no bfloat16 format"),
        *(({"eps": eps}, "eps must be a finite, positive number") for eps in (0, -1, np.nan, "1")),
        ({"precision": "quad"}, "precision='quad' is not offered"),
        ({"storage": "fp8"}, "storage='fp8' is not a known precision"),
        ({"pattern": np.eye(3)}, r"pattern has shape \(3, 3\), but A has shape \(216, 216\)"),
        *(({name: "x"}, f"{name} must be one of") for name in ("side", "score", "scaling")),
        *(({name: "x"}, f"{name} must be one of") for name in ("permute", "pattern")),
        *(({name: -1}, f"{name} must be") for name in ("max_growth_steps", "workers")),
        *(({name: 0}, f"{name} must be") for name in ("max_new", "max_nnz")),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        SPAIPreconditioner(**{"A": A, **options})


def test_a_matrix_free_operator_is_refused_with_the_way_out():
    with pytest.raises(TypeError, match=r"SPAI needs the entries of A.*give M="):
        SPAIPreconditioner(scipy_linalg.aslinearoperator(A))


@pytest.mark.parametrize("side", ["left", "right"])
def test_dense_row_of_a_given_pattern_is_thinned(side):
    n = 6000
    A = sp.lil_array(sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)))
    A[0, 1:] = A[1:, 0] = 1e-5
    A = A.tocsr()
    P = SPAIPreconditioner(A, pattern=A, max_growth_steps=0, side=side).tocsr()
    assert P.nnz < 3 * n + 400
    assert abs(sp.eye_array(n) - (P @ A if side == "left" else A @ P)).max() < 0.3


def test_inverse_that_its_dtype_cannot_hold_is_no_silent_inf():
    M = SPAIPreconditioner(np.diag(np.float32([1e-39, 1])))
    with pytest.raises(OverflowError, match="double"):
        M.tocsr()
