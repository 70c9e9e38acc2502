import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator, cg, minres

from spaiprec import FSAIPreconditioner, gallery, gmres, read_matrix
from tests.preconditioners.approximate.reusable import PRECISIONS, definite, same_bits
from tests.reference.fsai import fsai


def cg_iterations(A, M, b=None):
    n, steps = A.shape[0], []
    b = np.random.default_rng(0).standard_normal(n) if b is None else b
    x, info = cg(A, b, rtol=1e-8, M=M, maxiter=10 * n, callback=lambda _: steps.append(1))
    return len(steps) if info == 0 and np.isfinite(x).all() else 10 * n


def jacobi(A):
    return sp.diags_array(1 / A.diagonal())


@pytest.mark.parametrize(("steps", "new", "cap"), [(10, 3, 50), (2, 1, 50), (10, 4, 6), (0, 1, 9)])
def test_rows_grow_as_in_the_plain_version(steps, new, cap):
    A, caps = definite(4), {"max_growth_steps": steps, "max_new": new, "max_nnz": cap}
    M = FSAIPreconditioner(A, 0.05, precision="double", **caps)
    G, norms = fsai(A.toarray(), 0.05, **caps)
    assert_allclose(M.factor().toarray(), G, rtol=1e-10)
    assert_allclose(M.residual_norms, norms, atol=1e-12)
    assert M.nnz == np.count_nonzero(G)


def test_complex_rows_grow_as_in_the_plain_version():
    A, caps = definite(4, is_complex=True), {"max_growth_steps": 9, "max_new": 2, "max_nnz": 20}
    M, (G, _) = FSAIPreconditioner(A, 0.1, **caps), fsai(A.toarray(), 0.1, **caps)
    assert_allclose(M.factor().toarray(), G, atol=1e-5)
    P, v = G.conj().T @ G, np.exp(1j * np.arange(64))
    for ours, theirs in (M, P), (M.T, P.T), (M.H, P), (M.tocsr(), P):
        assert_allclose(ours @ v, theirs @ v, atol=1e-4)


@pytest.mark.parametrize("triangle", [np.tril, np.triu])
def test_full_pattern_gives_the_inverse(triangle):
    A, pattern = definite(4), triangle(np.ones((64, 64)))
    M = FSAIPreconditioner(A, precision="double", pattern=pattern, max_growth_steps=0)
    assert_allclose(M @ A.toarray(), np.eye(64), atol=1e-11)


def test_static_pattern_is_the_lower_triangle_of_a():
    A = definite()
    G = FSAIPreconditioner(A, pattern="transpose", max_growth_steps=0).factor()
    assert_array_equal(G.toarray() != 0, np.tril(A.toarray()) != 0)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_it_is_positive_definite_and_reports_its_rounded_residuals(precision):
    A = definite(5)
    M = FSAIPreconditioner(A, precision=precision, max_growth_steps=None, max_nnz=None)
    P, G = M @ np.eye(125), M.factor().toarray()
    assert_allclose(P, P.T, atol=1e-14)
    assert_allclose(P, M.tocsr().toarray(), atol=1e-14)
    assert np.linalg.eigvalsh(P)[0] > 0
    residuals = np.tril(G @ A / np.sqrt(A.diagonal()), -1)
    assert_allclose(M.residual_norms, np.linalg.norm(residuals, axis=1), atol=1e-12)
    assert M.residual_norms.max() < 0.11
    assert_allclose((G @ A @ G.T).diagonal(), 1, atol=0.03)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_matrix_too_hard_for_the_format_still_gets_a_definite_preconditioner(precision):
    hilbert = 1 / (1 + np.add.outer(np.arange(40), np.arange(40)))
    G = FSAIPreconditioner(hilbert, 1e-6, precision=precision).factor().toarray()
    assert (G.diagonal() > 0).all()
    assert (G @ hilbert @ G.T).diagonal().max() < 4


def test_sixteen_bit_formats_take_less_memory():
    A, static = gallery.poisson(10), {"pattern": "transpose", "max_growth_steps": 0}
    half, single = (FSAIPreconditioner(A, precision=p, **static) for p in ("half", "single"))
    assert single.nbytes - half.nbytes >= 2 * 2 * single.nnz  # G and its adjoint


@pytest.mark.parametrize("solver", [cg, minres, gmres])
def test_solvers_reach_double_precision_with_it(solver):
    A, b = definite(7), np.ones(343)
    x, info = solver(A, b, rtol=1e-12, M=FSAIPreconditioner(A))
    assert info == 0
    assert np.linalg.norm(b - A @ x) < 1e-9 * np.linalg.norm(b)


def test_it_halves_the_iterations_of_jacobi():
    A = definite(10, shift=1e-4)
    assert cg_iterations(A, FSAIPreconditioner(A)) <= cg_iterations(A, jacobi(A)) / 2


@pytest.mark.parametrize("name", ["1138_bus", "494_bus", "bcsstk13", "nos3", "nos7"])
def test_it_halves_the_iterations_of_jacobi_on_real_matrices(matrix_dir, name):
    A = read_matrix(matrix_dir / f"{name}.mtx.gz")
    assert cg_iterations(A, FSAIPreconditioner(A)) <= cg_iterations(A, jacobi(A)) / 2


def test_the_scale_of_the_unknowns_does_not_matter():
    A, D = definite(), sp.diags_array(2.0 ** np.random.default_rng(0).integers(-400, 400, 216))
    plain, wild = (FSAIPreconditioner(B, precision="half").factor() for B in (A, D @ A @ D))
    assert_allclose((wild @ D).toarray(), plain.toarray(), rtol=1e-14)


def test_the_thread_count_changes_no_bit():
    A = definite(22)
    one, three = (FSAIPreconditioner(A, workers=workers) for workers in (1, 3))
    assert same_bits(one @ A.diagonal(), three @ A.diagonal())


@pytest.mark.parametrize("hub", [0, 2999])
def test_a_dense_row_joins_no_other_pattern(hub):
    A = sp.lil_array(gallery.poisson(3000, dimensions=1) + sp.eye_array(3000))
    A[hub, :], A[:, hub] = 0.1, 0.1
    A[hub, hub] = 100
    G = FSAIPreconditioner(A).factor()
    assert G[:, [hub]].nnz == 1
    assert np.diff(G.indptr).max() <= 50


def test_a_semidefinite_matrix_works_for_a_consistent_system():
    A = definite(3, shift=0)
    M = FSAIPreconditioner(A, 1e-6, max_growth_steps=None)
    assert cg_iterations(A, M, A @ np.arange(27.0)) <= 5


@pytest.mark.parametrize(("dtype", "noise"), [(np.float64, 1e-14), (np.float32, 1e-6)])
def test_a_matrix_that_is_symmetric_up_to_rounding_is_accepted(dtype, noise):
    A = definite().toarray()
    A += noise * np.random.default_rng(0).uniform(-1, 1, A.shape) * (A != 0)
    A[0, 100] = noise
    M = FSAIPreconditioner(A.astype(dtype))
    assert M.dtype == dtype
    assert_allclose(
        M.factor().toarray(), FSAIPreconditioner(definite()).factor().toarray(), atol=1e-3
    )


@pytest.mark.parametrize(
    ("A", "message"),
    [
        ([[2, 1], [0, 2]], r"not Hermitian.*A\[0, 1\] is 1.0, and A\[1, 0\] is 0"),
        ([[2, 0], [1e-6, 2]], r"not Hermitian.*A\[1, 0\]"),
        ([[2, 1j], [1j, 2]], "not Hermitian"),
        ([[2 + 1j, 0], [0, 2]], "not Hermitian"),
        ([[2, 0], [0, -3]], "not positive definite: it has -3 on the diagonal in row 1"),
        ([[0, 1], [1, 2]], "not positive definite: it has 0 on the diagonal in row 0"),
        ([[1, 2], [2, 1]], r"not positive definite: \|A\[0, 1\]"),
        (1.6 * np.eye(3) - 0.6, "not positive definite: .* row 2"),
        (gallery.poisson(6) - 3 * sp.eye_array(216), "not positive definite"),
    ],
)
def test_an_unsuitable_matrix_is_sent_to_spai(A, message):
    with pytest.raises(LinAlgError, match=f"{message}.*SPAIPreconditioner"):
        FSAIPreconditioner(A)


def test_bad_arguments_are_named():
    A = definite(3)
    with pytest.raises(TypeError, match="FSAI needs the entries of A"):
        FSAIPreconditioner(aslinearoperator(A))
    for name, value in {"eps": 0, "max_nnz": 0, "pattern": np.eye(2), "storage": "quad"}.items():
        with pytest.raises(ValueError, match=name):
            FSAIPreconditioner(A, **{name: value})


@pytest.mark.parametrize("n", [0, 1, 2])
def test_the_smallest_matrices_work(n):
    assert_array_equal(FSAIPreconditioner(4 * np.eye(n)) @ np.ones(n), np.full(n, 0.25))


def test_repr_counts_the_rows_that_missed():
    M = FSAIPreconditioner(gallery.poisson(5, dimensions=1), max_growth_steps=0)
    assert "5x5 FSAIPreconditioner: 5 entries" in repr(M)
    assert "4 of 5 rows missed eps=0.1" in repr(M)
