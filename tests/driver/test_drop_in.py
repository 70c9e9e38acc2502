"""`spsolve` and `factorized`, beside SciPy's and inside it."""

import pickle
import tracemalloc
from itertools import product

import numpy as np
import pytest
import scipy
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from spaiprec import SolveError, Status, factorized, gallery, spsolve
from spaiprec.driver import drop_in
from tests.processes import script
from tests.reference.exact import forward_error

pytestmark = pytest.mark.filterwarnings(
    "ignore::scipy.sparse.SparseEfficiencyWarning", "error::spaiprec.ConvergenceWarning"
)

SMALL = np.array([[4, 1, 0], [2, 5, 1], [0, 1, 3]])
WIDE = np.array([[1, 0, 0, 2], [0, 0, 3, 0], [1, 0, 0, 0]])


def dense(x):
    return x.toarray() if sp.issparse(x) else x


def assert_as_scipy(A, b):
    ours, theirs = spsolve(A, b), sla.spsolve(A, b)
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
    np.testing.assert_allclose(dense(ours), dense(theirs), atol=10 * np.finfo(ours.dtype).eps)


@pytest.mark.parametrize("of_A", [sp.csr_array, sp.csc_array, sp.csr_matrix, sp.csc_matrix])
def test_shapes_and_sparse_types_are_scipys(of_A):
    for of_b, columns in product([np.array, sp.csc_array, sp.csr_matrix], [1, 2, 4]):
        assert_as_scipy(of_A(SMALL), of_b(WIDE[:, :columns]))
    assert_as_scipy(of_A(SMALL), [1, 2, 3])


@pytest.mark.parametrize("of_A", [np.array, np.ndarray.tolist, sp.coo_matrix, sp.lil_array])
def test_any_other_matrix_gives_a_csc_array(of_A):
    x = spsolve(of_A(SMALL), sp.dok_array(WIDE), "NATURAL", False)
    assert isinstance(x, sp.csc_array)
    np.testing.assert_allclose(SMALL @ x.toarray(), WIDE, atol=1e-14)


def test_dtypes_are_scipys():
    for of_A, of_b in product(["i1", "i4", "f4", "f8", "c8", "c16"], ["?", "i2", "i8", "f4", "c8"]):
        assert_as_scipy(sp.csr_array(SMALL.astype(of_A)), WIDE[:, 0].astype(of_b))
    assert_as_scipy(sp.csr_array(SMALL.astype("f4")), sp.csc_array(WIDE.astype("f4")))


def test_dtypes_of_factorized_are_scipys():
    for of_A, of_b in product(["i1", "u1", "i2", "i4", "f4", "f8", "c8"], ["?", "i2", "f4"]):
        A, b = sp.csc_array(SMALL.astype(of_A)), WIDE[:, 0].astype(of_b)
        inverse = factorized(A)
        assert inverse(b).dtype == inverse.dtype == sla.factorized(A)(b).dtype
    assert factorized(SMALL.astype("i1"))(np.ones(3)).dtype == np.float64


def test_options_are_those_of_ir_solve(A, b):
    exact = spsolve(A, b)
    assert forward_error(A, b, exact) < 1.2e-14
    assert spsolve(A, b, working_precision="single").dtype == np.float32
    assert np.array_equal(spsolve(A, b, x0=exact, rtol=1e-6, max_steps=0), exact)
    neumann = np.array([[1.0, -1], [-1, 1]])
    assert spsolve(neumann, [2, -2], null_space="constant") == pytest.approx([1, -1], 1e-15)
    with pytest.raises(TypeError, match="'tol'"):
        spsolve(A, b, tol=1e-8)


def test_wide_sparse_b_is_never_dense_and_its_empty_columns_cost_nothing(monkeypatch):
    monkeypatch.setattr(drop_in, "_DENSE_ENTRIES", 4000)
    A, seen = sp.diags_array(np.arange(1.0, 1001), format="csc"), []
    places = np.arange(0, 1000, 100), np.arange(5, 100_000, 10_000)
    b = sp.csc_array((np.ones(10), places), shape=(1000, 100_000))
    spsolve(A, b[:, :10])  # what is loaded on first use does not count
    tracemalloc.start()
    x = spsolve(A, b, callback=seen.append)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert x.nnz == 10 and abs(A @ x - b).max() < 1e-15
    assert len(seen) < 100 and peak < 1e7
    assert spsolve(A, sp.csc_array((1000, 3))).nnz == 0


@pytest.mark.parametrize(
    ("b", "message"),
    [
        (np.ones(4), r"b has shape \(4,\)"),
        (sp.csc_array((4, 2)), r"b has shape \(4, 2\)"),
        (sp.csc_array([[0, 0, 0], [0, 0, np.inf], [0, 0, 1]]), "row 1, column 2"),
    ],
)
def test_bad_b_is_refused_with_its_place(b, message):
    with pytest.raises(ValueError, match=message):
        spsolve(SMALL, b)


@pytest.mark.parametrize("solve", [spsolve, lambda A, b: factorized(A)(b)])
@pytest.mark.parametrize("b", [np.array([1.0, 0]), np.eye(2), sp.eye_array(2)])
def test_failure_raises_an_error_that_carries_the_result(solve, b):
    with pytest.raises(np.linalg.LinAlgError, match="singular") as caught:
        solve(sp.csr_array([[1.0, 2], [2, 4]]), b)
    for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
        assert isinstance(error, SolveError)
        assert np.all(error.result.status == Status.SINGULAR)


@pytest.mark.parametrize("factor", [1.0, 1 + 0.5j])
def test_factorized_is_the_inverse_as_a_function_and_as_an_operator(factor):
    A = factor * SMALL
    inverse, exact = factorized(A), np.linalg.inv(A)
    assert isinstance(inverse, sla.LinearOperator)
    assert (inverse.shape, inverse.dtype) == (exact.shape, exact.dtype)
    for b in WIDE[:, 0], WIDE[:, :1], WIDE, 1j * WIDE:
        pairs = [
            *[(x, exact @ b) for x in (inverse(b), inverse @ b)],
            *[(x, exact.T @ b) for x in (inverse(b, "T"), inverse.T @ b)],
            *[(x, exact.conj().T @ b) for x in (inverse(b, trans="H"), inverse.H @ b)],
        ]
        for x, expected in pairs:
            assert type(x) is np.ndarray and x.shape == b.shape
            np.testing.assert_allclose(x, expected, atol=1e-15)


def test_factorized_keeps_single_precision_and_its_own_copy():
    A = sp.csr_array(SMALL, dtype=np.float32)
    inverse = factorized(A)
    A.data[:] = 1
    x = inverse(np.float32([5, 8, 4]))
    assert inverse.dtype == x.dtype == np.float32 and x.tolist() == [1, 1, 1]


def test_factorized_serves_shift_invert():
    for A, find in (gallery.poisson(5), sla.eigsh), (gallery.swirl(5), sla.eigs):
        inverse = factorized(A - 1.1 * sp.eye_array(125))
        (found,) = find(A, 1, sigma=1.1, OPinv=inverse, return_eigenvectors=False)
        distances = abs(np.linalg.eigvals(A.toarray()) - 1.1)
        assert abs(found - 1.1) == pytest.approx(distances.min(), rel=1e-9)


def test_factorized_serves_onenormest():
    A = gallery.convection(5)
    exact = np.linalg.norm(np.linalg.inv(A.toarray()), 1)
    assert exact / 3 <= sla.onenormest(factorized(A)) <= exact * (1 + 1e-12)


@pytest.mark.parametrize("batch", [(3,), (2,), (2, 3), (1,)])
def test_factorized_takes_batches_along_the_last_axis(batch):
    inverse, exact = factorized(SMALL), np.linalg.inv(SMALL)
    v = np.random.default_rng(0).standard_normal((*batch, 3))
    # SciPy passes batches on from 1.18, and refuses them before.
    is_public = np.lib.NumpyVersion(scipy.__version__) >= "1.18.0"
    product, adjoint = inverse._matvec, inverse._rmatvec
    if is_public:
        product, adjoint = inverse.matvec, inverse.rmatvec
    np.testing.assert_allclose(product(v), v @ exact.T, atol=1e-14)
    np.testing.assert_allclose(adjoint(v), v @ exact, atol=1e-14)
    V = np.stack([v, 2 * v], axis=-1)
    np.testing.assert_allclose(inverse._matmat(V), exact @ V, atol=1e-14)


def test_no_spmatrix_is_made_unless_the_caller_gave_one():
    script("""
        import scipy.sparse as sp
        def refuse(*_, **__):
            raise AssertionError("an spmatrix was made")
        sp.csr_matrix.__init__ = sp.csc_matrix.__init__ = refuse
        import spaiprec
        assert spaiprec.spsolve(2 * sp.eye_array(3), [2, 2, 2]).tolist() == [1, 1, 1]
    """)
