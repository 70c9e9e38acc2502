"""gmres as a stand-in for SciPy's: its behaviour, and none of its faults."""

import inspect
import re

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as scipy_linalg
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from spaiprec import SPAIPreconditioner, gallery, gmres
from tests.processes import python
from tests.reference.exact import exact_residual

A = gallery.convection(12, dimensions=2)
b = np.random.default_rng(0).standard_normal(144)
JACOBI = sp.diags_array(np.linspace(1, 3, 144) / A.diagonal())


def test_scipys_own_gmres_tests_pass(tmp_path):
    removed = "positional_deprecation or restrt_dep"  # old spellings that SciPy 1.14 dropped
    done = python(
        *("-m", "pytest", "-q", "-p", "no:cacheprovider", "-p", "tests.solvers.scipy_plugin"),
        *("--pyargs", "scipy.sparse.linalg._isolve.tests.test_iterative"),
        *("-k", f"((gmres and not lgmres) or precond_inverse) and not ({removed})"),
        cwd=tmp_path,
    )
    passed = int(re.search(r"(\d+) passed", done.stdout)[1])
    calls = int(re.search(r"(\d+) calls of spaiprec.gmres", done.stdout)[1])
    assert calls > passed > 80


def test_the_signature_starts_with_scipys():
    ours = list(inspect.signature(gmres).parameters.values())
    theirs = inspect.signature(scipy_linalg.gmres).parameters.values()
    theirs = [p for p in theirs if p.name not in ("tol", "restrt")]  # since removed from SciPy
    assert {(p.name, p.kind) for p in ours[: len(theirs)]} == {(p.name, p.kind) for p in theirs}


@pytest.mark.parametrize("callback_type", ["x", "pr_norm", "legacy"])
@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("M", [None, 1e-9 * JACOBI, "spai"], ids=["none", "jacobi", "spai"])
def test_callbacks_and_iterates_are_scipys(callback_type, wrap, M):
    M = SPAIPreconditioner(A, scaling="max") if isinstance(M, str) else M
    results = []
    for solver in gmres, scipy_linalg.gmres:
        seen = []
        limits = {"rtol": 1e-14, "atol": 0, "restart": 3, "maxiter": 4}
        callback = {"callback": lambda v, seen=seen: seen.append(v.copy())}
        x, info = solver(wrap(A), b, M=M, callback_type=callback_type, **callback, **limits)
        results.append((x, info, seen))
    for ours, theirs in zip(*results, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_the_restart_is_twenty_by_default():
    seen = []
    gmres(A, b, rtol=1e-14, maxiter=2, callback=seen.append, callback_type="pr_norm")
    assert len(seen) == 40


def test_a_missing_callback_type_is_blamed_on_the_caller():
    with pytest.warns(DeprecationWarning, match="callback_type") as caught:
        gmres(A, b, callback=lambda _: None)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator])
def test_mb_starts_from_the_preconditioned_right_hand_side(wrap):
    x, _ = gmres(A, b, "Mb", M=wrap(JACOBI), maxiter=0)
    np.testing.assert_allclose(x, JACOBI @ b)


def test_psolve_on_the_operator_is_its_preconditioner():
    operator = aslinearoperator(A)
    operator.psolve = scipy_linalg.factorized(A.tocsc())
    assert gmres(operator, b, rtol=1e-10, restart=1, maxiter=1)[1] == 0


@pytest.mark.parametrize("singular", [np.zeros((3, 3)), np.diag([1.0, 0, 2]), np.ones((3, 3))])
def test_a_singular_matrix_returns_without_success(singular):
    rhs = np.array([1.0, 2, 4])
    x, info = gmres(singular, rhs)
    assert info > 0
    assert np.linalg.norm(rhs - singular @ x) <= np.linalg.norm(rhs)


def test_a_consistent_system_with_an_empty_row_is_solved():
    x, info = gmres(np.diag([1.0, 0, 2]), [1, 0, 4], rtol=1e-12)
    assert info == 0
    np.testing.assert_allclose(x, [1, 0, 2])


@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    ("dtype", "size"),
    [("f8", 1e-170), ("f8", 1e160), ("f8", 1e-307), ("f8", 4e307), ("f4", 1e-25), ("f4", 1e20)],
)
def test_a_norm_of_b_that_leaves_the_range_gives_no_false_success(wrap, dtype, size):
    matrix = (A + 2 * sp.eye_array(144)).astype(dtype)
    rhs = (size * np.sign(b)).astype(dtype)
    x, info = gmres(wrap(matrix), rhs)
    assert (info, x.dtype) == (0, dtype)
    assert np.linalg.norm(np.sign(b) - matrix @ (x.astype(float) / size)) <= 1.01e-5 * 12


@pytest.mark.parametrize(("scale", "size"), [(1e-200, 1e200), (1e200, 1e-200), (3.0, 5e-324)])
def test_an_answer_that_leaves_the_range_is_no_success(scale, size):
    x, info = gmres(scale * np.eye(2), [size, size])
    assert info > 0 and np.isfinite(x).all()


@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("maxiter", [1, 3, 40])
@pytest.mark.parametrize("dtype", ["f8", "f4", "c16"])
def test_iterates_that_blow_up_on_a_singular_matrix_are_not_returned(wrap, maxiter, dtype):
    for seed in range(8):
        rng, n = np.random.default_rng(seed), 5 + seed
        rates = rng.random((n, n)) * (1 - np.eye(n))
        matrix = (rates - np.diag(rates.sum(axis=0))).astype(dtype)
        rhs, start = np.ones(n, dtype), (seed % 2 * rng.random(n)).astype(dtype)
        x, info = gmres(wrap(matrix), rhs, start, maxiter=maxiter)
        after, before = (np.linalg.norm(exact_residual(matrix, v, rhs)) for v in (x, start))
        assert info > 0 and after <= (1 + 1e-6) * before


def test_a_left_preconditioner_that_misleads_does_not_make_x_worse_than_its_start():
    A, b, M = np.array([[1.0, 0], [100, 1]]), np.ones(2), np.diag([1, 1e-6])
    theirs, ours = (f(A, b, M=M, restart=1, maxiter=1)[0] for f in (scipy_linalg.gmres, gmres))
    assert np.linalg.norm(b - A @ ours) <= np.linalg.norm(b) < np.linalg.norm(b - A @ theirs)


@pytest.mark.parametrize(
    "options",
    [
        {"restart": np.inf},
        {"restart": 1e3},
        {"restart": np.array(7)},
        {"restart": np.uint8(7), "maxiter": np.int16(90)},
        {"rtol": -1, "atol": 1e-4},
        {"rtol": np.array(1e-3), "atol": np.float32(0)},
    ],
    ids=str,
)
def test_the_values_that_scipy_takes_give_its_answer(options):
    (ours, info), (theirs, _) = (f(A, b, **options) for f in (gmres, scipy_linalg.gmres))
    assert info == 0
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize("restart", [2.5, np.nan, -np.inf, "20"])
def test_a_restart_that_is_no_count_is_refused(restart):
    with pytest.raises(ValueError, match="restart must be an integer"):
        gmres(A, b, restart=restart)


def test_no_iterations_return_the_start():
    x, info = gmres(A, b, b, maxiter=0)
    assert info > 0 and np.array_equal(x, b) and not np.shares_memory(x, b)


def test_an_operators_result_is_never_written_to():
    returned = []

    def keeping(matrix):
        def matvec(v):
            result = matrix @ v
            returned.append((result, result.copy()))
            return result

        return LinearOperator(A.shape, matvec, dtype=float)

    assert gmres(keeping(A), b, "Mb", M=keeping(JACOBI))[1] == 0
    assert returned and all(np.array_equal(*pair) for pair in returned)


def test_an_operator_may_return_or_overwrite_its_argument():
    def in_place(v):
        v[:] = A @ v
        return v

    same = LinearOperator(A.shape, lambda v: v, dtype=float)
    x, info = gmres(LinearOperator(A.shape, in_place, dtype=float), b, M=same, rtol=1e-10)
    assert info == 0 and np.linalg.norm(b - A @ x) <= 1e-10 * np.linalg.norm(b)


def test_an_exact_start_meets_zero_tolerances():
    exact = np.arange(144.0)
    x, info = gmres(A, A @ exact, exact, rtol=0, atol=0)
    assert info == 0 and np.array_equal(x, exact)


def test_a_zero_right_hand_side_is_not_returned_itself():
    zero = np.zeros(144)
    x, info = gmres(A, zero, b)
    assert info == 0 and not x.any() and not np.shares_memory(x, zero)
