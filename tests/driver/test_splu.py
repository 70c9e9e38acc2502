"""`splu` against dense truths."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose, assert_array_equal

from spaiprec import LUPreconditioner, SolveError, Status, gallery, ir_solve, read_matrix, splu
from tests.preconditioners import constrained
from tests.preconditioners.lu.problems import KINDS, random_matrix, with_boundary_rows
from tests.processes import script
from tests.reference.exact import Solution

DTYPES = [np.float64, np.complex128, np.float32, np.complex64]


def backward_error(A, x, b):
    """In units of the roundoff, and for the worst column."""
    A = sp.csr_array(A).astype(np.result_type(A.dtype, float))
    sizes = abs(A).sum(axis=1).max() * np.abs(x).max(axis=0)
    return np.max(np.abs(b - A @ x).max(axis=0) / sizes) / (np.finfo(x.dtype).eps / 2)


def well_posed(kind, dtype, seeds=range(25)):
    for seed in seeds:
        A = random_matrix(seed, kind, np.dtype(dtype).kind == "c").astype(dtype)
        if np.linalg.cond(A) * np.finfo(dtype).eps < 1e-3:
            yield A


def assert_solves(A, lu, columns=(), most=50):
    b = np.cos(np.arange(A.shape[0] * np.prod(columns, dtype=int))).reshape(A.shape[0], *columns)
    b = (b * (1 + 2j) if lu.dtype.kind == "c" else b).astype(lu.dtype)
    for trans, operator in ("N", A), ("T", A.T), ("H", A.conj().T):
        x = lu.solve(b, trans)
        assert (x.shape, x.dtype) == (b.shape, b.dtype)
        assert backward_error(operator, x, b) < most


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", KINDS)
def test_solves_factors_and_determinants_agree_with_dense_ones(kind, dtype):
    matrices, eps = list(well_posed(kind, dtype)), np.finfo(dtype).eps
    assert len(matrices) >= 8
    for A in matrices:
        lu, n = splu(sp.csc_array(A)), len(A)
        assert_solves(A, lu)
        assert_solves(A, lu, (19,))

        L, U, permuted = lu.L.toarray(), lu.U.toarray(), np.empty_like(A)
        permuted[np.ix_(lu.perm_r, lu.perm_c)] = A
        assert_array_equal(np.triu(L), np.eye(n))
        assert not np.tril(U, -1).any()
        assert np.abs(L @ U - permuted).max() <= 300 * n**0.5 * eps * np.abs(A).max()

        exact = np.linalg.slogdet(A.astype(np.result_type(A.dtype, float)))
        assert_allclose(lu.slogdet(), exact, rtol=10 * eps, atol=100 * eps * np.linalg.cond(A))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", ["hermitian", "definite", "constrained"])
def test_the_inertia_and_the_cholesky_factor_agree_with_the_eigenvalues(kind, dtype):
    for A in well_posed(kind, dtype):
        lu, values = splu(A), np.linalg.eigvalsh(A)
        assert lu.inertia() == ((values > 0).sum(), (values < 0).sum(), 0)
        if values[0] < 0:
            with pytest.raises(np.linalg.LinAlgError, match=f"{(values < 0).sum()} of its"):
                lu.cholesky()
            continue
        L, order = lu.cholesky()
        assert sp.triu(L, 1).nnz == 0
        assert (
            np.abs(L @ L.conj().T - A[order][:, order]).max()
            < 20 * np.finfo(dtype).eps * values[-1]
        )


@pytest.mark.parametrize("is_symmetric", [False, True])
def test_large_fronts_with_many_delays_give_the_same_bits_on_any_threads(is_symmetric):
    rng = np.random.default_rng(0)
    A = sp.csr_array(gallery.poisson(13))
    A.data = rng.standard_normal(A.nnz) * 10 ** rng.uniform(-3, 0, A.nnz)
    A = A + A.T if is_symmetric else A
    A.setdiag(1e-9)
    B, solvers = rng.standard_normal((A.shape[0], 5)), [splu(A, workers=w) for w in (1, 2, 5)]
    assert_solves(A, solvers[-1])
    for lu in solvers[1:]:
        assert_array_equal(lu.solve(B), solvers[0].solve(B))
        assert_array_equal(lu.solve(B[:, 0], "T"), solvers[0].solve(B[:, 0], "T"))


@pytest.mark.parametrize(
    "A",
    [
        gallery.poisson(13),
        with_boundary_rows(gallery.swirl(14)),
        constrained.stokes(50),
        gallery.poisson(13) + 0.1j * (sp.eye_array(13**3, k=1) - sp.eye_array(13**3, k=-1)),
    ],
)
def test_a_pickle_holds_factors_that_are_solved_by_subtrees(A):
    lu = splu(A)
    twin, b = pickle.loads(pickle.dumps(lu)), np.ones(A.shape[0])
    assert_solves(A, twin, (20,))
    assert_array_equal(twin.solve(b), lu.solve(b))
    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(list(pool.map(lu.solve, [b] * 6)), [lu.solve(b)] * 6)
    Pr, Pc = (sp.eye_array(len(b), format="csr")[p] for p in (twin.perm_r, twin.perm_c))
    assert np.abs(Pr.T @ (A @ (Pc @ b)) - twin.L @ (twin.U @ b)).max() < 1e-11 * abs(A).max()


def test_a_dense_front_without_a_diagonal_is_factored():
    B = np.random.default_rng(0).standard_normal((150, 150))
    A = np.block([[0 * B, B], [B.T, 0 * B]])
    lu = splu(A)
    assert_solves(A, lu)
    assert lu.inertia() == (150, 150, 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("factor", [1.5, 3, 8])
def test_growth_along_a_cycle_spoils_neither_a_solve_nor_the_determinant(factor, dtype):
    A = (np.eye(400) - factor * np.roll(np.eye(400), 1, axis=0)).astype(dtype)
    for B in A, A.T:
        lu = splu(B)
        assert_allclose(lu.slogdet(), (-1, 400 * np.log(factor)), rtol=1e-5)
        assert_solves(B, lu)
        M, x = LUPreconditioner(B, precision=dtype), np.arange(400.0)
        assert_allclose(M.solve(B @ x), x, atol=1e-2)
        assert_allclose(M.solve(B.T @ x, trans="T"), x, atol=1e-2)


@pytest.mark.parametrize("n", range(16, 34, 2))
def test_moderate_growth_is_refined_away_and_spares_the_determinant(n):
    A = np.eye(n) - 2.9 * np.roll(np.eye(n), 1, axis=0)
    for B in A, A.T:
        lu = splu(B)
        assert_solves(B, lu)
        assert_allclose(lu.slogdet(), (-1, np.log(2.9**n - 1)), rtol=1e-10)
        lu.update(2 * B)
        assert_allclose(lu.slogdet()[1], np.log(2.9**n - 1) + n * np.log(2), rtol=1e-10)


def test_growth_that_spoils_only_the_transposed_solve_is_noticed():
    """A random walk with a drift, in which one balance is replaced by the sum of all unknowns."""
    rates = sp.diags_array([2.1, 1.0], offsets=[-1, 1], shape=(40, 40))
    rates = sp.kronsum(rates, rates)
    A = sp.lil_array(rates - sp.diags_array(rates.sum(axis=0)))
    A[0] = 1
    M, b = LUPreconditioner(A, precision="double"), np.random.default_rng(0).standard_normal(1600)
    assert backward_error(A.T, M.solve(b, trans="T"), b) < 1000


def test_wilkinsons_matrix_does_not_double_its_last_column():
    A = np.eye(100) - np.tril(np.ones((100, 100)), -1)
    A[:, -1] = 1
    for B in A, A.T:
        assert_solves(B, splu(B))


@pytest.mark.parametrize("seed", range(5))
def test_wild_units_are_not_counted_as_zero_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    B = 4 * np.eye(30) + rng.standard_normal((30, 30)) * (rng.random((30, 30)) < 0.1)
    units = 10 ** rng.uniform(-8, 8, 60)
    A = np.outer(units, units) * np.block([[0 * B, B], [B.T, 0 * B]])
    assert splu(A.astype(np.float32)).inertia() == (30, 30, 0)


@pytest.mark.parametrize("dtype", DTYPES)
def test_dependent_rows_are_counted_as_zero_eigenvalues_though_no_pivot_is_tiny(dtype):
    rng = np.random.default_rng(0)
    for A in well_posed("hermitian", dtype, range(12)):
        values = np.linalg.eigvalsh(A)
        if len(A) > 2 and np.linalg.cond(A) < 1e3:
            C = np.vstack([np.eye(len(A)), rng.standard_normal((2, len(A))) / len(A) ** 0.5])
            lu = splu((C @ A @ C.T).astype(dtype))
            assert lu.inertia() == ((values > 0).sum(), (values < 0).sum(), 2)


def late_interior_point_step(seed, spread):
    rng = np.random.default_rng(seed)
    B = np.eye(25, 60) + rng.standard_normal((25, 60)) * (rng.random((25, 60)) < 0.08)
    H = np.diag(rng.choice([1 / spread, spread], 60) * rng.uniform(0.5, 2, 60))
    return np.block([[H, B.T], [B, np.zeros((25, 25))]]), rng.standard_normal(85)


@pytest.mark.parametrize("seed", range(5))
def test_the_inertia_of_a_late_interior_point_step_has_no_zeros(seed):
    A, _ = late_interior_point_step(seed, 1e10)
    assert splu(A).inertia() == (60, 25, 0)


@pytest.mark.parametrize(("seed", "spread"), [(3, 1e8), (15, 1e8), (2, 1e12), (23, 1e12)])
def test_a_late_interior_point_step_keeps_its_digits(seed, spread):
    A, b = late_interior_point_step(seed, spread)
    exact = Solution(A, b)
    assert exact.error(splu(A).solve(b)) < 1e-6
    assert exact.error(LUPreconditioner(A, precision="double").solve(b)) < 1e-6
    assert exact.error(ir_solve(A, b).x) < 1e-15


@pytest.mark.parametrize(("constraints", "regularisation"), [(8, 1e-10), (37, 0)])
def test_interior_point_steps_with_few_or_many_constraints_are_solved(constraints, regularisation):
    for seed in range(20):
        rng, shape = np.random.default_rng(seed), (constraints, 40)
        B = np.eye(*shape) + rng.standard_normal(shape) * (rng.random(shape) < 0.1)
        H = np.diag(rng.choice([1e-10, 1e10], 40))
        A = np.block([[H, B.T], [B, -regularisation * np.eye(constraints)]])
        b = rng.standard_normal(len(A))
        exact = Solution(A, b)
        assert exact.error(splu(A).solve(b)) < 1e-4
        assert exact.error(ir_solve(A, b).x) < 1e-15


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("free", [0, 20])
def test_a_negligible_diagonal_beside_constraints_costs_no_digits(free, precision):
    X = np.eye(30) - 3 * np.roll(np.eye(30), 1, axis=0)
    A = sp.block_diag([np.block([[0 * X, X], [X.T, -1e-6 * np.eye(30)]]), np.eye(free)])
    x = np.cos(np.arange(A.shape[0]))
    updated = LUPreconditioner(A + sp.diags_array(1e6 * A.diagonal()), precision=precision)
    updated.update(A)
    for M in LUPreconditioner(A, precision=precision), updated:
        assert_allclose(M.solve(A @ x), x, atol=200 * np.finfo(precision).eps)


def test_entries_between_blocks_in_wild_units_do_not_overflow():
    A = np.array([[1e-20, 0], [1e20, 1e-20]], np.float32)
    updated = splu(np.tri(2, dtype=np.float32))
    updated.update(A)
    for lu in splu(A), updated:
        assert_allclose(lu.solve([1e-30, 3e10]), [1e-10, 2e30], rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-310, 1e-310j])
def test_subnormal_entries_are_not_taken_for_zeros(unit):
    for A in gallery.poisson(4), gallery.swirl(4)[::-1]:
        A, x = A / abs(A).max() * unit, 1e10 * np.arange(1, 65)
        assert_allclose(splu(A).solve(A @ x), x, rtol=1e-12)


@pytest.mark.parametrize("tiny", [1e-20, 1e-200])
def test_a_tiny_diagonal_does_not_spoil_the_backward_error(tiny):
    A = np.array([[tiny, 1, 0], [1, 0, 1], [0, 1, 1]])
    assert_solves(A, splu(A))


@pytest.mark.parametrize("power", [-1000, 1000])
def test_units_near_the_ends_of_the_range_change_nothing_else(power):
    A, b = constrained.stokes(6) / 1000, np.ones(constrained.stokes(6).shape[0])
    lu = splu(A * 2.0**power)
    assert_allclose(lu.solve(b * 2.0**power), splu(A).solve(b), rtol=1e-9, atol=1e-9)
    assert_allclose(lu.slogdet()[1], splu(A).slogdet()[1] + len(b) * power * np.log(2))


def test_a_nearly_singular_matrix_is_solved_and_its_zero_eigenvalue_counted():
    A = sp.csr_array(gallery.poisson(7))
    A.data *= 0.1
    A -= sp.diags_array(A.sum(axis=1))
    lu = splu(A)
    assert_solves(A, lu)
    assert lu.inertia() == (342, 0, 1)


@pytest.mark.parametrize(
    ("A", "cause"),
    [
        (np.zeros((3, 3)), "row 0 is empty"),
        ([[1, 1, 1], [1, 0, 0], [1, 0, 0]], "hold only unknown 0"),
        ([[49, 49], [49, 49]], "a pivot is exactly zero"),
        ([[3, 7, 1], [1, 1, 5], [3, 7, 1]], "a pivot is exactly zero"),
    ],
)
def test_a_singular_matrix_is_an_error_that_leaves_an_update_undone(A, cause):
    with pytest.raises(SolveError, match=cause) as caught:
        splu(A)
    assert caught.value.result.status is Status.SINGULAR
    lu = splu(np.eye(len(A)))
    with pytest.raises(SolveError, match=cause):
        lu.update(A)
    assert_array_equal(lu.solve(np.ones(len(A))), 1)


def test_an_update_follows_any_change_of_values_pattern_and_dtype():
    A = sp.csr_array(gallery.swirl(5))
    lu, n = splu(A), A.shape[0]
    hollow = A - sp.diags_array(A.diagonal()) + sp.eye_array(n, k=n - 1) + sp.eye_array(n, k=1 - n)
    for B in 2 * A, A + A.T, sp.triu(A), sp.tril(A), A[::-1], 3 * A[::-1], hollow, 1j * A:
        assert lu.L.shape == (n, n)
        lu.update(B)
        assert_solves(B, lu)
        assert_allclose(lu.U.sum(), sum_of_upper(lu, B))
    with pytest.raises(ValueError, match=r"A_new has shape \(2, 2\)"):
        lu.update(np.eye(2))


def sum_of_upper(lu, A):
    """The sum of the entries of L⁻¹·Pr·A."""
    sums = np.empty(A.shape[0], A.dtype)
    sums[lu.perm_r] = A.sum(axis=1)
    return np.linalg.solve(lu.L.toarray(), sums).sum()


def test_the_callers_arrays_are_neither_changed_nor_kept():
    A, B = sp.csr_array(constrained.stokes(5)), sp.csr_array(constrained.stokes(5))
    lu = splu(A)
    assert_array_equal(A.toarray(), B.toarray())
    A.data[:], A.indices[:] = 0, 0
    assert_solves(B, lu)


def test_it_is_an_operator_for_the_inverse():
    A = gallery.swirl(4)
    lu, inverse = splu(A), np.linalg.inv(A.toarray())
    V = np.exp(1j * np.arange(64 * 4)).reshape(64, 4)
    for operand in V, V[:, 0], V[:, :1], np.asfortranarray(V.real), V.real[:, ::2], V[:, :0]:
        assert_allclose(lu @ operand, inverse @ operand, atol=1e-12)
        assert_allclose(lu.H @ operand, inverse.T @ operand, atol=1e-12)
    S = gallery.poisson(5)
    found = sla.eigsh(S, 1, sigma=0, OPinv=splu(S), return_eigenvectors=False)
    assert_allclose(found, np.linalg.eigvalsh(S.toarray())[0])


def test_bad_arguments_are_named():
    lu = splu(np.array([[1e-200, 1e-200], [0, 1]]))
    with pytest.raises(ValueError, match="rhs has a NaN at index 1"):
        lu.solve(np.array([1, np.nan]))
    with pytest.raises(ValueError, match=r"rhs has shape \(3,\)"):
        lu.solve(np.ones(3))
    with pytest.raises(ValueError, match="trans must be one of"):
        lu.solve(np.ones(2), "C")
    with pytest.raises(TypeError, match="rhs is complex"):
        lu.solve([1j, 1])
    with pytest.raises(SolveError, match="overflows float64"):
        lu.solve([1e200, 0])
    for ask in splu([[1, 2], [0, 1]]).inertia, splu([[1, 1j], [1j, 1]]).cholesky:
        with pytest.raises(ValueError, match="not Hermitian"):
            ask()


def test_an_empty_matrix_has_empty_factors():
    lu = splu(np.empty((0, 0)))
    assert lu.solve(np.empty(0)).shape == (0,)
    assert (lu.slogdet(), lu.inertia(), lu.L.shape) == ((1, 0), (0, 0, 0), (0, 0))


def test_progress_is_shown_when_asked_for(capsys):
    pytest.importorskip("tqdm")
    splu(gallery.poisson(5), progress=True)
    assert "100%" in capsys.readouterr().err


def test_ctrl_c_stops_the_threads_and_leaves_the_old_factors():
    done = script("""
        import signal, threading, time
        import numpy as np, spaiprec
        from spaiprec._kernels.lu import heap, multifrontal

        A = spaiprec.gallery.poisson(20)
        lu, kernel, statuses = spaiprec.splu(A), multifrontal.factor_fronts, []

        def interrupted(team, threads, crew, job, *others):
            if not statuses:
                signal.raise_signal(signal.SIGINT)
                while job.shared[heap.STATUS] == heap.RUNNING:
                    time.sleep(0.01)
            kernel(team, threads, crew, job, *others)
            statuses.append(job.own[heap.WORK_DONE :: heap.OWN_WORDS].sum())

        multifrontal.factor_fronts = interrupted
        try:
            lu.update(2 * A)
        except KeyboardInterrupt:
            while not statuses:
                time.sleep(0.01)
            print(max(statuses), np.allclose(A @ lu.solve(np.ones(20**3)), 1))
    """)
    assert done.stdout.split() == ["0", "True"]


def test_real_matrices_are_solved_with_a_small_backward_error(matrix_dir):
    for path in sorted(matrix_dir.glob("*.mtx.gz")):
        A = read_matrix(path)
        if A.shape[0] == A.shape[1] and abs(A).sum(axis=1).all():
            assert_solves(A, splu(A), most=100)
