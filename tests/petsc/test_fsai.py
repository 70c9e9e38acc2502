"""The factorised inverse that the ranks build, and what it does for CG."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import FSAIPreconditioner, gallery
from tests.petsc.launch import fact, fsai, why_skipped
from tests.petsc.test_errors import assert_raised_on_all
from tests.petsc.test_inverse import assert_close
from tests.petsc.test_solves import true_residual

pytestmark = pytest.mark.skipif(bool(why_skipped()), reason=why_skipped())

STATIC = {"pattern": "matrix", "max_growth_steps": 0}
CG = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-9}


def network(side, *, shuffled=False):
    """A grid of conductances that span decades, tied to the ground at its walls."""
    rng = np.random.default_rng(0)
    grid = gallery.poisson(side)
    links = -sp.triu(grid, 1).tocsr()
    links.data = 10 ** rng.standard_normal(links.nnz)
    links = links + links.T
    A = sp.csr_array(sp.diags_array(links.sum(axis=1) + grid.sum(axis=1)) - links)
    order = rng.permutation(side**3) if shuffled else np.arange(side**3)
    return A[order][:, order].sorted_indices()


def serial(A, **options):
    return FSAIPreconditioner(A, **options).tocsr().toarray()


@pytest.mark.parametrize("sizes", [None, [0, 60, 0, 65], [125, 0, 0, 0], [1, 1, 122, 1]], ids=str)
@pytest.mark.parametrize("shuffled", [False, True], ids=["ordered", "shuffled"])
def test_on_four_ranks_it_is_the_serial_inverse(build, shuffled, sizes):
    A = network(5, shuffled=shuffled)
    static, _ = build(4, A, fsai(**STATIC), sizes=sizes)
    assert_close(static, serial(A, pattern=A, max_growth_steps=0), 1e-4)
    grown, _ = build(4, A, fsai(overlap=20), sizes=sizes)
    assert_close(grown, serial(A), 1e-4)


@pytest.mark.parametrize("storage", ["single", "auto"])
def test_it_is_symmetric_and_definite_in_narrow_storage_too(build, storage):
    A = 1e-15 * network(5, shuffled=True)
    P, view = build(2, A, fsai(storage=storage))
    assert_close(P, P.T, 1e-15)
    assert np.linalg.eigvalsh(P).min() > 0
    assert_close(build(2, A, fsai(storage=storage), transpose=True)[0], P, 0)
    saved = fact(build(2, A, fsai())[1], "bytes") - fact(view, "bytes")
    assert (saved >= 2 * fact(view, "entries")) == (storage != "single")


@pytest.mark.parametrize("shuffled", [False, True], ids=["ordered", "shuffled"])
def test_cg_needs_far_fewer_iterations_than_with_jacobi_on_any_ranks(on_ranks, shuffled):
    A, iterations = network(20, shuffled=shuffled), {}
    for count in 1, 4:
        results = on_ranks(count, "solve", A, fsai() | CG)
        assert true_residual(A, results) <= 2e-9
        iterations[count] = results[0][1]
    jacobi = on_ranks(1, "solve", A, {"pc_type": "jacobi"} | CG)[0][1]
    assert iterations[1] <= 0.6 * jacobi
    assert iterations[4] <= 1.1 * iterations[1]


def test_threshold_is_on_the_matrix_with_a_unit_diagonal(build):
    A = network(5, shuffled=True)
    sizes = np.abs(np.tril(A.toarray())) / np.sqrt(np.outer(A.diagonal(), A.diagonal()))
    pattern = (sizes >= 0.1) & (sizes >= np.sort(sizes)[:, [-3]])
    P, view = build(4, A, fsai(threshold=0.1, max_nnz=3, **STATIC))
    assert fact(view, "entries") == np.count_nonzero(pattern)
    assert_close(P, serial(A, pattern=pattern.astype(float), max_growth_steps=0), 1e-4)


def test_new_values_keep_the_grown_pattern(build_each):
    A = network(5)
    shifted = A + sp.diags_array(A.diagonal())
    (_, first), (P, second) = build_each(4, [A, shifted], fsai(overlap=20))
    assert "pattern: kept" in second
    assert fact(second, "entries") == fact(first, "entries")
    pattern = FSAIPreconditioner(A).factor()
    assert_close(P, serial(shifted, pattern=pattern, max_growth_steps=0), 1e-4)


def test_a_small_matrix_can_get_its_exact_inverse(build):
    A, sizes = network(5, shuffled=True), [40, 0, 45, 40]
    P, view = build(4, A, fsai(exact_below=126), sizes=sizes)
    assert_close(P, np.linalg.inv(A.toarray()), 1e-4)
    assert "pattern: full" in view
    assert "pattern: new" in build(4, A, fsai(exact_below=125), sizes=sizes)[1]


def test_the_exact_inverse_does_not_amplify_a_null_space(build):
    grid = gallery.poisson(5)
    A = sp.csr_array(grid - sp.diags_array(grid.sum(axis=1)))
    P, _ = build(2, A, fsai(exact_below=1000))
    assert np.linalg.eigvalsh(P).min() > 0
    assert np.linalg.norm(P, 2) < 100 * np.linalg.norm(np.linalg.pinv(A.toarray()), 2)
    assert_close(A @ P @ A, A.toarray(), 1e-4)


def test_a_dense_row_is_never_fetched(on_ranks):
    grid, border = gallery.poisson(15), np.full((15**3, 1), 0.001)
    A = sp.block_array([[[[5.0]], border.T], [border, grid]], format="csr")
    bordered, plain = (on_ranks(4, "solve", S, fsai() | CG) for S in (A, grid))
    assert true_residual(A, bordered) <= 2e-9
    fetched = [fact(results[0][2], "rows of A fetched") for results in (bordered, plain)]
    assert fetched[0] < 1.3 * fetched[1]


def changed(entries):
    A = gallery.poisson(4).toarray()
    A /= A[0, 0]
    for place, value in entries.items():
        A[place] = value
    return sp.csr_array(A)


TRIANGLE = {(i, j): -0.9 for i in (30, 40, 50) for j in (30, 40, 50) if i != j}


@pytest.mark.parametrize(
    ("entries", "options", "words"),
    [
        ({(40, 40): -1}, {}, "on the diagonal in row 40"),
        ({(40, 24): -0.3}, {}, "A[24, 40] does not mirror A[40, 24]"),
        ({(40, 24): 2, (24, 40): 2}, {}, "|A[24, 40]|² exceeds"),
        (TRIANGLE, {}, "xᴴAx < 0 for an x on row"),
        (TRIANGLE, {"exact_below": 100}, "have no Cholesky factor"),
    ],
    ids=["negative", "unsymmetric", "large pair", "indefinite", "indefinite and exact"],
)
def test_a_matrix_that_is_not_symmetric_and_definite_raises_on_every_rank(
    on_ranks, entries, options, words
):
    results = on_ranks(4, "inverses", [changed(entries)], fsai(**options))
    assert_raised_on_all([error for (error,) in results], ValueError, words)


def test_hermitian_matrices_work_in_a_complex_petsc(on_ranks, build):
    if not on_ranks(2, "is_complex")[0]:
        pytest.skip("this PETSc is built for real numbers")
    phases = sp.diags_array(np.exp(1j * np.arange(125)))
    A = sp.csr_array(phases @ network(5) @ phases.conj()).sorted_indices()
    P, _ = build(2, A, fsai(**STATIC))
    assert_close(P, serial(A, pattern=A, max_growth_steps=0), 1e-4)
    assert_close(build(2, A, fsai(**STATIC), transpose=True)[0], P.T, 1e-15)
    assert_close(build(2, A, fsai(exact_below=1000))[0], np.linalg.inv(A.toarray()), 1e-4)
