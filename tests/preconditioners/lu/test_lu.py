import pickle
from fractions import Fraction

import ml_dtypes
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

from spaiprec import LUPreconditioner, MixedPrecisionGMRES, gallery, ir_solve
from spaiprec.files import read_matrix
from spaiprec.operators import vectors
from spaiprec.precision import QUAD, resolve
from spaiprec.preconditioners.lu.rounded import rounded_lu
from tests.formats import ROUNDOFF
from tests.reference import lu as reference
from tests.reference.exact import forward_error

PRECISIONS = ["half", "bfloat16", "single", "double"]
ORDERINGS = ["minimum_degree", "colamd", "rcm", "natural"]
SHORT = {"half": np.float16, "bfloat16": ml_dtypes.bfloat16}


def shuffled(seed=0, is_complex=False):
    """Well conditioned and unsymmetric, with zeros on the diagonal."""
    rng = np.random.default_rng(seed)
    A = sp.csr_array(gallery.swirl(4) + 4 * sp.eye_array(64))[rng.permutation(64)]
    if is_complex:
        A.data = A.data * np.exp(0.5j * rng.standard_normal(A.nnz))
    return A


def dense_factors(F, dtype):
    return [
        sp.csc_array((T.data.view(dtype).astype(float), T.indices, T.indptr), (F.n, F.n)).toarray()
        for T in (F.L, F.U)
    ]


def error(x, exact):
    return np.abs(x - exact).max() / np.abs(exact).max()


@pytest.mark.parametrize("threshold", [1.0, 0.25])
@pytest.mark.parametrize("density", [0.15, 1])
@pytest.mark.parametrize("precision", SHORT)
def test_short_formats_round_every_operation_of_the_factorisation(precision, density, threshold):
    rng = np.random.default_rng(1)
    B = rng.standard_normal((30, 30)) * (rng.random((30, 30)) < density) + np.eye(30)
    F = rounded_lu(sp.csc_array(B), resolve(precision, "precision"), threshold)
    rows, *expected = reference.factor(B.astype(SHORT[precision]), threshold)
    assert_array_equal(F.rows, rows)
    for ours, theirs in zip(dense_factors(F, SHORT[precision]), expected, strict=True):
        assert_array_equal(ours, theirs.astype(float))


@pytest.mark.parametrize("precision", SHORT)
def test_sparse_factors_meet_the_backward_error_bound_of_elimination(precision):
    B = sp.csc_array(gallery.swirl(6)[np.random.default_rng(0).permutation(216)])
    F = rounded_lu(B, resolve(precision, "precision"), 1.0)
    L, U = dense_factors(F, SHORT[precision])
    terms = (L != 0).astype(int) @ (U != 0) + 2
    bound = terms * ROUNDOFF[precision] * (abs(L) @ abs(U)) + 1e-5  # half underflows
    assert (abs(B.toarray()[F.rows] - L @ U) <= bound).all()
    assert np.count_nonzero(L) < 216**2 / 4


@pytest.mark.parametrize("precision", SHORT)
def test_solve_rounds_every_operation(precision):
    M, dtype = LUPreconditioner(shuffled(), precision=precision), SHORT[precision]
    F, r = M._factors.triangles, np.random.default_rng(0).uniform(1, 2, 64) * 1024
    L, U = (T.astype(dtype) for T in dense_factors(F, dtype))
    b = M.row_scale * r
    unit = 2.0 ** (np.frexp(b.max())[1] - 6)
    expected = np.empty(64)
    expected[F.columns] = reference.substitute(L, U, (b / unit)[F.rows].astype(dtype))
    assert_array_equal(M.solve(r), expected * M.column_scale * unit * 2.0**M._factors.lift)


@pytest.mark.parametrize("ordering", [*ORDERINGS, "least_fill", "nested_dissection"])
@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_error_is_that_of_the_precision(precision, ordering):
    A, x = shuffled(), np.random.default_rng(0).standard_normal(64)
    M, u = LUPreconditioner(A, precision=precision, ordering=ordering), ROUNDOFF[precision]
    for d in M.solve(A @ x), M @ (A @ x), M.T @ (A.T @ x):
        assert u / 50 < error(d, x) < 20 * u


@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_complex_matrix_has_an_inverse_a_transpose_and_an_adjoint(precision):
    A = shuffled(is_complex=True)
    M, x = LUPreconditioner(A, precision=precision), np.exp(1j * np.arange(64))
    for d in M.solve(A @ x), M @ (A @ x), M.T @ (A.T @ x), M.H @ (A.conj().T @ x):
        assert error(d, x) < 20 * ROUNDOFF[precision]


def test_the_product_is_linear_in_the_precision_of_the_vector():
    M = LUPreconditioner(shuffled(), precision="half")
    v, w = np.random.default_rng(0).standard_normal((2, 64))
    assert error(M @ (v + w), M @ v + M @ w) < 1e-14
    assert error(M.solve(v + w), M.solve(v) + M.solve(w)) > 1e-5
    assert_allclose(M.T @ np.eye(64), (M @ np.eye(64)).T, atol=1e-15)


def test_substitution_in_quad_has_thirty_digits():
    M = LUPreconditioner(shuffled(), precision="double", ordering="rcm")
    F, (x, y) = M._factors.triangles, vectors.zeros(QUAD, 2, 64)
    x["high"], x["low"] = np.random.default_rng(0).standard_normal((2, 64)) * [[1], [1e-18]]
    exactly = np.frompyfunc(Fraction, 1, 1)
    L, U = map(exactly, dense_factors(F, float))
    M.apply_core(x, y, 1)
    b, d = (exactly(v["high"]) + exactly(v["low"]) for v in (x, y))
    assert max(abs(L @ (U @ d[F.columns]) - b[F.rows])) < 1e-30


@pytest.mark.parametrize("precision", PRECISIONS)
def test_rows_and_columns_far_out_of_range_are_scaled_into_it(precision):
    rng = np.random.default_rng(0)
    rows, columns = 10.0 ** rng.uniform(-100, 100, (2, 64))
    A, x = shuffled(), rng.standard_normal(64)
    M = LUPreconditioner(sp.diags_array(rows) @ A, precision=precision)
    assert error(M.solve(rows * (A @ x)), x) < 50 * ROUNDOFF[precision]
    M = LUPreconditioner(A @ sp.diags_array(columns), precision=precision)
    assert error(columns * M.solve(A @ x), x) < 200 * ROUNDOFF[precision]


@pytest.mark.parametrize("power", [-1000, -60, 60, 1000])
def test_scaling_r_by_a_power_of_two_changes_only_the_scale(power):
    M, r = LUPreconditioner(shuffled(), precision="half"), np.arange(64.0)
    assert_array_equal(M.solve(r * 2.0**power), M.solve(r) * 2.0**power)


def test_solve_takes_any_dtype_and_several_columns():
    M, r = LUPreconditioner(shuffled(), precision="half"), np.arange(64.0)
    d = M.solve(r)
    for dtype in np.int32, np.float16, ml_dtypes.bfloat16, np.float32:
        assert_array_equal(M.solve(r.astype(dtype)), d)
    assert_array_equal(M.solve(r + 2j * r), d + 2j * d)
    assert_array_equal(M.solve(np.c_[r, 0 * r]), np.c_[d, 0 * d])


def doubling(n):
    """Wilkinson's matrix, whose last column doubles in each step of elimination."""
    A = np.eye(n) - np.tril(np.ones((n, n)), -1)
    A[:, -1] = 1
    return A


def test_half_gives_up_its_headroom_when_entries_grow():
    A, x = doubling(9), np.eye(9)[-1]
    M = LUPreconditioner(A, precision="half", ordering="natural")
    assert M._factors.lift < 12
    assert error(M @ (A @ x), x) < 1e-2


def test_growth_past_the_range_is_an_error_that_another_order_avoids():
    with pytest.raises(OverflowError, match="factors overflow in half"):
        LUPreconditioner(doubling(40), precision="half", ordering="natural")
    M = LUPreconditioner(doubling(40), precision="half", ordering="least_fill")
    assert error(M @ doubling(40).sum(axis=1), np.ones(40)) < 0.05


def test_a_solution_out_of_range_is_an_error():
    A = sp.diags_array([1.0, -1.3], offsets=[0, 1], shape=(200, 200))
    with pytest.raises(OverflowError, match="triangular solves overflow in half"):
        LUPreconditioner(A, precision="half").solve(np.ones(200))
    with pytest.raises(OverflowError, match="overflows float64"):
        LUPreconditioner([[1e-200]]).solve([1e200])


def test_least_fill_is_the_least_of_the_orderings():
    A = gallery.convection(14, dimensions=2)
    sizes = {
        name: LUPreconditioner(A, precision="bfloat16", ordering=name).nnz for name in ORDERINGS
    }
    M = LUPreconditioner(A, precision="bfloat16", ordering="least_fill")
    assert M.nnz == min(sizes.values()) < 0.7 * sizes["natural"]
    assert sizes["natural"] == reference.fill(A.toarray(), np.arange(196))[0]
    assert min(sizes, key=sizes.get) in repr(M)


@pytest.mark.parametrize("ordering", [*ORDERINGS, "least_fill", "nested_dissection"])
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    ("A", "cause"),
    [
        ([[1, 2], [0, 0]], "row 1 is empty"),
        ([[1, 1, 1], [1, 0, 0], [1, 0, 0]], "hold only unknown 0"),
        ([[1, 2], [2, 4]], "a pivot is exactly zero"),
    ],
)
def test_a_singular_matrix_is_refused(A, cause, precision, ordering):
    with pytest.raises(np.linalg.LinAlgError, match=cause):
        LUPreconditioner(A, precision=precision, ordering=ordering)


def test_a_matrix_that_is_singular_only_once_rounded_asks_for_a_finer_precision():
    A = [[1, 1], [1, 1 + 1e-5]]
    with pytest.raises(np.linalg.LinAlgError, match=r"singular in half.*finer precision"):
        LUPreconditioner(A, precision="half")
    assert LUPreconditioner(A).nnz == 4


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="ordering must be one of"):
        LUPreconditioner(np.eye(2), ordering="best")
    with pytest.raises(ValueError, match="'quad' is not offered"):
        LUPreconditioner(np.eye(2), precision="quad")
    with pytest.raises(ValueError, match="Complex data has no half"):
        LUPreconditioner(1j * np.eye(2), precision="half")
    with pytest.raises(TypeError, match="needs the entries"):
        LUPreconditioner(aslinearoperator(np.eye(2)))
    with pytest.raises(ValueError, match="r has a NaN at index 1"):
        LUPreconditioner(np.eye(2)).solve([1, np.nan])
    with pytest.raises(ValueError, match=r"r has shape \(3,\)"):
        LUPreconditioner(np.eye(2)).solve(np.ones(3))


@pytest.mark.parametrize("precision", ["half", "double"])
@pytest.mark.parametrize("n", [0, 1])
@pytest.mark.parametrize("ordering", ["auto", "least_fill"])
def test_the_smallest_matrices_work(n, precision, ordering):
    M = LUPreconditioner(4 * np.eye(n), precision=precision, ordering=ordering)
    assert M.nnz == n
    assert_array_equal(M.solve(np.ones(n)), np.full(n, 0.25))


def test_it_survives_pickling_and_leaves_the_callers_arrays_alone():
    A, r = shuffled(), np.arange(64.0)
    M = LUPreconditioner(A, precision="half")
    copy = pickle.loads(pickle.dumps(M))
    assert_array_equal(copy.solve(r), M.solve(r))
    assert_array_equal(copy.T @ r, M.T @ r)
    assert_array_equal(A.toarray(), shuffled().toarray())
    assert_array_equal(r, np.arange(64.0))


def test_standard_refinement_reaches_the_last_digit_from_half():
    A, b = shuffled(), np.ones(64)
    result = ir_solve(A, b, solver=LUPreconditioner(A, precision="half"))
    assert result.converged
    assert result.steps >= 4
    assert forward_error(A, b, result.x) <= 100 * ROUNDOFF["double"]


def test_gmres_refinement_applies_the_factors_in_quad():
    A, b = sp.csr_array(np.vander(np.linspace(0, 1, 16))), np.cos(np.arange(16.0))
    solver = MixedPrecisionGMRES(matvec_precision="quad")
    result = ir_solve(A, b, M=LUPreconditioner(A, precision="double"), solver=solver)
    assert result.converged
    assert forward_error(A, b, result.x) <= 100 * ROUNDOFF["double"]


@pytest.mark.parametrize("name", ["mhd1280a", "fs_183_6", "lns_131", "west0479", "reorientation_1"])
def test_double_factors_refine_badly_scaled_matrices_to_the_last_digit(matrix_dir, name):
    A = read_matrix(matrix_dir / f"{name}.mtx.gz")
    b = np.ones(A.shape[0])
    result = ir_solve(A, b, solver=LUPreconditioner(A, precision="double"))
    assert result.converged
    assert forward_error(A, b, result.x) <= 100 * ROUNDOFF["double"]


def test_half_factors_apply_to_a_vector_near_the_top_of_double():
    M, v = LUPreconditioner(gallery.poisson(4), precision="half"), np.ones(64)
    np.testing.assert_array_equal(M @ (2.0**1018 * v), 2.0**1018 * (M @ v))


@pytest.mark.parametrize(("precision", "is_complex"), [("half", False), ("single", True)])
def test_solve_takes_the_transpose_and_the_adjoint(precision, is_complex):
    A = sp.diags_array(2.0 ** np.arange(64)) @ shuffled(is_complex=is_complex)
    M, X = LUPreconditioner(A, precision=precision), np.exp(1j * np.arange(128)).reshape(64, 2)
    sizes = 2.0 ** np.arange(64)[:, None]
    for trans, operator in ("T", A.T), ("H", A.conj().T):
        D = M.solve(operator @ (X / sizes), trans=trans)
        assert error(D * sizes, X) < 50 * ROUNDOFF[precision]
    with pytest.raises(ValueError, match="trans must be one of 'N', 'T', 'H'"):
        M.solve(X, trans="C")


@pytest.mark.parametrize("failure", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
@pytest.mark.parametrize("m", [3, 13])
def test_a_lack_of_memory_is_one_clear_error(monkeypatch, failure, m):
    def fail(*arguments, **options):
        raise failure

    monkeypatch.setattr("spaiprec.preconditioners.lu.superlu.splu", fail)
    with pytest.raises(MemoryError, match=rf"order {m**3} do not fit in memory.*fallback=False"):
        LUPreconditioner(gallery.poisson(m), ordering="colamd")
