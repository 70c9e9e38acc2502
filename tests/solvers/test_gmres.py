from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from spaiprec import MixedPrecisionGMRES, SPAIPreconditioner, gallery, gmres
from spaiprec.inputs import as_matrix
from spaiprec.operators import vectors
from spaiprec.precision import QUAD
from spaiprec.solvers.system import ScaledSystem
from tests.formats import COMBINATIONS, ROUNDOFF, distinct
from tests.kernels.arrays import noise
from tests.reference.exact import exact_residual
from tests.reference.rounding import fractions

pytestmark = pytest.mark.filterwarnings("error")
each_side = pytest.mark.parametrize("side", ["left", "right", "flexible"])

A = gallery.swirl(6)
N = A.shape[0]
b = np.random.default_rng(0).standard_normal(N)


def assert_solves(A, b, result, rtol):
    x, info = result
    assert info == 0
    unit = np.abs(b).max()
    assert np.linalg.norm((b - A @ x) / unit) <= 1.01 * rtol * np.linalg.norm(b / unit)


def system_for(formats):
    if not formats.is_complex:
        return A, b
    return A + 1j * sp.diags_array(b), noise(np.random.default_rng(1), N, True)


@each_side
@pytest.mark.parametrize("formats", COMBINATIONS, ids=str)
def test_any_precisions_reach_double_accuracy_on_double_data(formats, side):
    A, b = system_for(formats)
    M = SPAIPreconditioner(A, precision=formats.u_f)
    solver = MixedPrecisionGMRES(precision=formats.u_g, matvec_precision=formats.u_p, side=side)
    assert_solves(A, b, solver(A, b, rtol=1e-12, M=M, maxiter=50), 1e-12)


@pytest.mark.parametrize("formats", distinct("u_g", "u_p"), ids=str)
def test_one_cycle_is_as_accurate_as_its_precision_and_no_more(formats):
    A, b = system_for(formats)
    precisions = {"precision": formats.u_g, "matvec_precision": formats.u_p}
    x, _ = gmres(A, b, rtol=0, restart=N, maxiter=1, **precisions)
    error = np.linalg.norm(b - A @ x) / np.linalg.norm(b)
    assert ROUNDOFF[formats.u_g] / 10 < error < 100 * ROUNDOFF[formats.u_g]


@pytest.mark.parametrize(("u_g", "u_p"), [("single", "double"), ("double", "single")])
def test_the_basis_and_the_products_round_independently(u_g, u_p):
    x, _ = gmres(A, b, rtol=0, restart=N, maxiter=1, precision=u_g, matvec_precision=u_p)
    assert 1e-9 < np.linalg.norm(b - A @ x) / np.linalg.norm(b) < 1e-5


def test_scaling_does_not_round_the_matrix_of_a_product_in_quad():
    M = SPAIPreconditioner(A, precision="double", scaling="equilibrate")
    system = ScaledSystem(as_matrix(A), M, QUAD, "both", 1)
    x = vectors.zeros(QUAD, N)
    x["high"][:N] = 1
    y = fractions(system.multiply(x, system.new_vector()))
    for row in range(N):
        span = slice(*A.indptr[row : row + 2])
        terms = zip(A.data[span], system.columns[A.indices[span]], strict=True)
        exact = sum(Fraction(a) * Fraction(c) for a, c in terms) * Fraction(system.rows[row])
        assert abs(y[row] - exact / Fraction(system.A.gain)) < 1e-30


@each_side
def test_products_in_quad_apply_the_same_preconditioner(side):
    M, options = SPAIPreconditioner(A, precision="double", scaling="equilibrate"), {"maxiter": 1}
    options |= {"M": M, "restart": 3, "side": side}
    expected, _ = gmres(A, b, **{**options, "M": M.tocsr()})
    for u_p in "double", "quad":
        np.testing.assert_allclose(gmres(A, b, matvec_precision=u_p, **options)[0], expected)


@each_side
@pytest.mark.parametrize("size", [1e9, 1e-9])
def test_half_precision_survives_entries_outside_its_range(size, side):
    M = SPAIPreconditioner(size * A, precision="half")
    for M in M, None:  # noqa: B020
        result = gmres(size * A, b, M=M, rtol=1e-10, precision="half", side=side, maxiter=50)
        assert_solves(size * A, b, result, 1e-10)


@each_side
def test_half_precision_survives_units_that_differ_by_more_than_its_range(side):
    rows, columns = 10.0 ** np.random.default_rng(0).uniform(-9, 9, (2, N))
    B = sp.diags_array(rows) @ A @ sp.diags_array(columns)
    M = SPAIPreconditioner(B, precision="half")
    result = gmres(B, rows * b, M=M, rtol=1e-10, precision="half", side=side, maxiter=50)
    assert_solves(B, rows * b, result, 1e-10)


def test_half_precision_survives_a_vector_whose_squares_overflow():
    long = sp.diags_array([1.0, 4.0], offsets=[-1, 0], shape=(70_000, 70_000))
    ones = np.ones(70_000)
    assert_solves(long, ones, gmres(long, ones, precision="half", rtol=1e-8, maxiter=20), 1e-8)


@each_side
@pytest.mark.parametrize(("a", "c"), [(500, 0), (-500, 0), (0, 500), (0, -500), (500, -500)])
@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator])
def test_scaling_by_1e150_changes_only_the_scale_of_the_answer(a, c, side, wrap):
    def solve(A, b):
        M = SPAIPreconditioner(A)
        return gmres(wrap(A), b, M=M, rtol=1e-10, precision="single", side=side)

    x, info = solve(2.0**a * A, 2.0**c * b)
    assert info == 0
    np.testing.assert_allclose(x * 2.0 ** (a - c), solve(A, b)[0], rtol=0, atol=1e-9)


def test_a_breakdown_that_helps_only_the_preconditioned_residual_is_not_the_end():
    # Rounding x to single leaves a residual larger than b, though the next cycles mend it.
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(noise(rng, (30, 30)))[0] for _ in range(2))
    hard, rhs = U * np.logspace(0, -10, 30) @ V, noise(rng, 30)
    options = {"precision": "single", "matvec_precision": "double", "rtol": 1e-4}
    inverse = LinearOperator(hard.shape, splu(sp.csc_array(hard)).solve, dtype=float)
    x, info = gmres(hard, rhs, M=inverse, **options)
    assert_solves(hard, rhs, (x, info), 1.1e-4)


def test_flexible_gmres_takes_a_preconditioner_that_varies():
    inner = LinearOperator(A.shape, lambda r: gmres(A, r, restart=4, maxiter=1)[0], dtype=float)
    assert_solves(A, b, gmres(A, b, M=inner, side="flexible", rtol=1e-10, maxiter=1), 1e-10)


def test_a_long_cycle_outgrows_its_first_basis():
    shift = sp.csr_array(np.roll(np.eye(100), 1, axis=0))
    assert gmres(shift, np.eye(100)[0], restart=99, maxiter=2)[1] == 2
    assert gmres(shift, np.eye(100)[0], restart=10**9, maxiter=1)[1] == 0


@pytest.mark.parametrize("x0", [None, "Mb"])
def test_someone_elses_preconditioner_gets_vectors_in_the_products_precision(x0):
    single = splu(A.astype(np.float32).tocsc())  # it refuses a double vector
    M = LinearOperator(A.shape, single.solve, dtype=np.float32)
    assert_solves(A, 1e60 * b, gmres(A, 1e60 * b, x0, M=M, precision="single", rtol=1e-12), 1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0])
@each_side
def test_a_useless_preconditioner_ends_at_once_with_a_finite_answer(bad, side):
    calls = []
    M = LinearOperator(A.shape, lambda v: calls.append(1) or np.full(N, bad), dtype=float)
    x, info = gmres(A, b, M=M, side=side)
    assert info > 0 and np.isfinite(x).all() and len(calls) < 10


def test_the_calls_restart_overrides_the_constructors():
    solver, seen = MixedPrecisionGMRES(restart=3), []
    for restart in None, 5:
        solver(A, b, restart=restart, maxiter=1, callback=seen.append, callback_type="pr_norm")
    assert len(seen) == 3 + 5


@pytest.mark.parametrize(
    ("matrix", "rhs", "answer"),
    [
        ("f4", "f4", "f4"),
        ("f4", "f8", "f8"),
        ("i4", "f4", "f8"),
        ("?", "?", "f8"),
        ("f8", "c16", "c16"),
        ("f4", "c8", "c8"),
        ("c8", "i8", "c16"),
    ],
)
def test_the_answer_has_the_precision_of_the_data(matrix, rhs, answer):
    x, info = gmres(np.tril(np.ones((3, 3))).astype(matrix), np.ones((3, 1), rhs))
    assert (info, x.dtype) == (0, answer)
    np.testing.assert_allclose(x, [1, 0, 0], atol=1e-5)


def test_a_real_system_and_preconditioner_take_a_complex_right_hand_side():
    rhs = noise(np.random.default_rng(1), N, True)
    assert_solves(A, rhs, gmres(A, rhs, M=SPAIPreconditioner(A), rtol=1e-12), 1e-12)


@each_side
@pytest.mark.parametrize("n", [0, 1])
def test_the_smallest_systems_are_solved(n, side):
    small = 4 * np.eye(n)
    for M in None, SPAIPreconditioner(small), np.eye(n):
        x, info = gmres(small, [2] * n, "Mb", M=M, side=side)
        assert (x.tolist(), info) == ([0.5] * n, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A": np.ones((2, 3))}, r"A must be a square matrix, but has shape \(2, 3\)"),
        ({"b": b[1:]}, r"b has shape \(215,\), but A has shape \(216, 216\)"),
        ({"x0": b[1:]}, r"x0 has shape \(215,\)"),
        ({"x0": "b"}, "x0 must be one of 'Mb'"),
        ({"x0": np.where(np.arange(N) == 7, np.inf, 0)}, "x0 has an inf at index 7"),
        ({"A": A.astype("f4"), "b": b.astype("f4"), "x0": 1e99 * b}, "x0 is not finite in single"),
        ({"M": np.eye(3)}, r"M has shape \(3, 3\)"),
        ({"rtol": np.nan}, "rtol"),
        ({"atol": -1}, "atol"),
        ({"restart": 0}, "restart must be an integer of at least 1"),
        ({"maxiter": -1}, "maxiter"),
        ({"side": "both"}, "side must be one of"),
        ({"workers": 0}, "workers"),
        ({"callback_type": "r"}, "Unknown callback_type"),
        ({"precision": "quad"}, "precision='quad' is not offered"),
        ({"matvec_precision": "triple"}, "matvec_precision='triple' is not a known precision"),
        ({"b": 1j * b, "precision": "half"}, "Complex data has no half format"),
        ({"A": aslinearoperator(A), "precision": "half"}, "A is a LinearOperator"),
        ({"M": aslinearoperator(A), "matvec_precision": "quad"}, "M is a LinearOperator"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        gmres(**{"A": A, "b": b, **options})


def test_a_factorisation_given_as_m_is_told_how_to_become_an_operator():
    with pytest.raises(TypeError, match=r"LinearOperator\(A.shape, M.solve\)"):
        gmres(A, b, M=splu(A.tocsc()))


def test_a_real_operator_may_not_return_complex_values():
    with pytest.raises(TypeError, match="M returned complex values"):
        gmres(A, b, M=LinearOperator(A.shape, lambda v: 1j * v, dtype=float))


def test_calling_the_class_like_the_function_shows_the_right_call():
    with pytest.raises(TypeError, match=r"MixedPrecisionGMRES\(precision='single'\)\(A, b"):
        MixedPrecisionGMRES(A, b)


@pytest.mark.parametrize("n", [3, 4, 11, 50])
def test_inconsistent_singular_system_is_no_success(n):
    neumann = sp.lil_array(gallery.poisson(n, dimensions=1))
    neumann[0, 0] = neumann[-1, -1] = 1
    assert gmres(neumann.tocsr(), np.eye(n)[0])[1] > 0
    assert gmres(neumann.tocsr() / 7, np.eye(n)[0], x0=np.full(n, 1e60 / 3))[1] > 0


def test_residual_that_only_rounds_to_the_tolerance_is_no_success():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(100):
        n = rng.integers(2, 5)
        U, V = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
        A = sp.csr_array((U * np.geomspace(1, 10 ** -rng.uniform(6, 17), n)) @ V)
        b = rng.standard_normal(n)
        x, info = gmres(A, b, rtol=1e-8)
        assert info > 0 or np.linalg.norm(exact_residual(A, x, b)) <= 1e-8 * np.linalg.norm(b)
        verdicts.append(info == 0)
    assert 10 < sum(verdicts) < 90
