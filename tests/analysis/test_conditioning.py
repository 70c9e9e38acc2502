import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from spaiprec import SPAIPreconditioner, gallery
from spaiprec.analysis import analyze, cond, cond2_transpose, inverse, kappa_inf
from spaiprec.files import read_matrix
from tests.reference.exact import exact_solution

# κ∞(A) and cond₂(Aᵀ) in the table of matrices of Carson and Khan.
PAPER = {
    "pores_3": (1.2e6, 1.7e5),
    "steam1": (3.1e7, 2.8e3),
    "steam3": (7.6e10, 5.6e3),
    "saylr1": (1.6e9, 5.2e5),
    "bfwa782": (6.8e3, 1.3e3),
    "cage5": (2.9e1, 7.5),
    "gre_115": (1.4e2, 3.7e1),
    "orsreg_1": (7.0e3, 5.9e3),
    "sherman4": (3.1e3, 1.2e3),
}


def badly_scaled(is_complex):
    rng = np.random.default_rng(0)
    A = gallery.swirl(4).toarray() * rng.choice([-1, 1], (64, 64))
    A = A * np.exp(1j * rng.random((64, 64))) if is_complex else A
    return (10 ** rng.uniform(-12, 12, (64, 1)) * A * 10 ** rng.uniform(-3, 3, 64))[::-1]


def by_definition(A, x):
    X = abs(exact_solution(A, np.eye(len(A))))
    kappa = X.sum(axis=1).max() * abs(A).sum(axis=1).max()
    return kappa, (X @ abs(A) @ abs(x)).max() / abs(x).max(), np.linalg.norm(abs(A.T) @ X.T, 2)


def computed(A, x, **options):
    return kappa_inf(A, **options), cond(A, x, **options), cond2_transpose(A, **options)


def neumann(m):
    A = gallery.poisson(m, dimensions=2)
    return sp.csr_array(A - sp.diags_array(A.sum(axis=1)))


@pytest.fixture
def no_lu(monkeypatch):
    """As if every matrix were too large to factorise."""
    monkeypatch.setattr(inverse, "_LU_OPERATIONS", 0)


@pytest.mark.parametrize("is_complex", [False, True])
def test_small_matrix_gets_exact_figures_however_it_is_scaled(is_complex):
    A, x = badly_scaled(is_complex), np.geomspace(1, 1e-6, 64)
    found = computed(A, x)
    assert all(number.exact for number in found)
    assert [float(number) for number in found] == pytest.approx(by_definition(A, x), rel=1e-9)


@pytest.mark.parametrize("is_complex", [False, True])
def test_estimates_are_close_and_say_that_they_are_estimates(is_complex):
    A, x = badly_scaled(is_complex), np.geomspace(1, 1e-6, 64)
    for number, expected in zip(computed(A, x, exact=False), by_definition(A, x), strict=True):
        assert "estimated" in str(number) and 1 / 3 < number.value / expected < 3


def test_estimate_sees_an_inverse_whose_signs_cancel():
    A = np.linalg.qr(np.random.default_rng(0).standard_normal((300, 300)))[0]
    assert 1 / 3 < cond2_transpose(A, exact=False).value / cond2_transpose(A).value < 3


def test_iteration_gives_the_estimates_when_an_lu_is_too_costly(no_lu):
    A, x = gallery.swirl(5), np.arange(125.0)
    found = [number.value for number in computed(A, x, exact=False)]
    assert found == pytest.approx(by_definition(A.toarray(), x), rel=0.3)


def test_large_matrix_is_estimated_without_anything_dense():
    n = 20_000
    A = gallery.poisson(n, dimensions=1)
    analyze(A[:9, :9], exact=False)  # compile
    tracemalloc.start()
    kappa = analyze(A).kappa_inf
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not kappa.exact and peak < 2000 * n
    assert kappa.value == pytest.approx(n * (n + 2) / 2, rel=1e-4)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("form", [lambda M: M, lambda M: M.tocsr(), lambda M: 1 * M])
def test_preconditioned_condition_number_takes_any_form_of_m(form, exact):
    A = gallery.swirl(4)
    M = SPAIPreconditioner(A, 0.2)
    expected = np.linalg.cond((M.tocsr() @ A).toarray(), np.inf)
    kappa = kappa_inf(A, M=form(M), exact=exact)
    assert kappa.exact == exact
    assert kappa.value == pytest.approx(expected, rel=1e-9 if exact else 0.5)


@pytest.mark.parametrize("power", [-1060, -1000, 1000])
def test_size_of_the_matrix_does_not_matter(power):
    A = gallery.convection(3)
    assert computed(A * 2.0**power, None) == computed(A, None)


@pytest.mark.parametrize("exact", [True, False])
def test_matrix_of_order_one_has_condition_one(exact):
    assert [float(c) for c in computed([[-3.0]], None, exact=exact)] == pytest.approx([1, 1, 1])


SINGULAR = {
    "row 0 is empty": np.zeros((3, 3)),
    "pattern": np.array([[1.0, 1, 1], [1, 0, 0], [1, 0, 0]]),
    "every row sums to zero": neumann(6),
    "zero pivot": np.array([[1.0, 2], [2, 4]]),
    # Rank 5. With rank n - 1, whether the last pivot rounds to zero would depend on the BLAS.
    "cannot tell": np.random.default_rng(0).standard_normal((36, 5))
    @ np.random.default_rng(1).standard_normal((5, 36)),
}


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("reason", SINGULAR)
def test_singular_matrix_has_infinite_condition_numbers_and_a_reason(reason, exact):
    assert [float(c) for c in computed(SINGULAR[reason], None, exact=exact)] == [np.inf] * 3
    assert reason in analyze(SINGULAR[reason], exact=exact).singular


def test_iteration_finds_a_matrix_singular(no_lu):
    rows, columns = (np.random.default_rng(seed).uniform(1, 2, 36) for seed in (0, 1))
    assert analyze(neumann(6).toarray() * rows[:, None] * columns, exact=False).singular


def test_inverse_with_few_right_digits_is_not_called_exact():
    A = 1 / (np.arange(12)[:, None] + np.arange(12) + 1)
    kappa = kappa_inf(A)
    assert not kappa.exact and 0.5 < kappa.value / by_definition(A, A[0])[0] < 2


def test_global_random_state_is_left_alone():
    before = np.random.get_state()  # noqa: NPY002
    analyze(gallery.swirl(3), exact=False)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: kappa_inf(np.ones((2, 3))), ValueError, "square"),
        (lambda: kappa_inf(np.ones((0, 0))), ValueError, "no condition number"),
        (lambda: kappa_inf(np.eye(2), M=np.eye(3)), ValueError, "M has shape"),
        (lambda: kappa_inf(np.eye(2), exact="yes"), ValueError, "exact must be"),
        (lambda: cond(np.eye(2), [0, 0]), ValueError, "x is zero"),
        (lambda: analyze(aslinearoperator(np.eye(2))), TypeError, "entries of A"),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("name", PAPER)
def test_figures_match_the_papers_table(matrix_dir, name):
    A = read_matrix(matrix_dir / f"{name}.mtx.gz")
    exact, estimated = analyze(A), analyze(A, exact=False)
    assert exact.kappa_inf.exact and exact.cond2_transpose.exact
    figures = exact.kappa_inf.value, exact.cond2_transpose.value
    assert figures == pytest.approx(PAPER[name], rel=0.1)
    ratios = np.divide((estimated.kappa_inf.value, estimated.cond2_transpose.value), figures)
    assert (abs(np.log10(ratios)) < 1).all()


@pytest.mark.parametrize("orders", [100, 200])
def test_no_scaling_of_the_rows_changes_skeels_numbers(orders):
    A = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
    B = sp.diags_array(np.logspace(-orders, orders, 50)) @ A
    product = abs(np.linalg.inv(A.toarray())) @ abs(A.toarray())
    assert float(cond(B)) == pytest.approx(np.linalg.norm(product, np.inf))
    assert float(cond2_transpose(B)) == pytest.approx(np.linalg.norm(product, 2))
