"""The kernels of the incomplete factorisation, against their reference implementations."""

import ml_dtypes
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from spaiprec import ILUPreconditioner, gallery
from spaiprec._kernels.incomplete import order as kernels
from spaiprec._runtime.layouts import pattern_of
from spaiprec._runtime.threads import team
from spaiprec.inputs import as_matrix
from spaiprec.preconditioners.incomplete.settings import AUTOMATIC
from tests.preconditioners.incomplete.parts import as_factorised, dominant, factors_of, order_of
from tests.reference import incomplete as reference
from tests.reference.rounding import rounded

DTYPES = {"half": np.float16, "bfloat16": ml_dtypes.bfloat16, "single": np.float32, "double": float}


@pytest.mark.parametrize("level", [0, 1, 3, "auto"])
@pytest.mark.parametrize("precision", DTYPES)
def test_factors_have_the_bits_of_the_reference_in_each_precision(precision, level):
    A = dominant(41, density=0.08)
    A.setdiag(2.0)  # so that scaling rounds nothing
    M = ILUPreconditioner(A, level=level, precision=precision, storage=precision)
    B = rounded(as_factorised(A, M).toarray(), DTYPES[precision])
    if level == "auto":
        expected = reference.factorise(B, np.ones(B.shape, bool), AUTOMATIC.tolerance)
    else:
        expected = reference.factorise(B, reference.pattern_of_level(B != 0, level))
    L, pivots, U = factors_of(M)
    for ours, theirs in zip((L.toarray(), pivots, U.toarray()), expected, strict=True):
        assert_array_equal(ours, theirs.astype(float))


@pytest.mark.parametrize("is_hermitian", [False, True])
@pytest.mark.parametrize("is_complex", [False, True])
def test_cholesky_and_complex_factors_are_those_of_the_reference(is_complex, is_hermitian):
    A = dominant(41, is_complex=is_complex, is_hermitian=is_hermitian)
    M = ILUPreconditioner(A, level=1, storage="single")
    B = as_factorised(A, M).toarray()
    L, pivots, U = factors_of(M)
    expected = reference.factorise(B, reference.pattern_of_level(B != 0, 1))
    assert M.is_hermitian == is_hermitian
    for ours, theirs in zip((L.toarray(), pivots, U.toarray()), expected, strict=True):
        assert_allclose(ours, theirs, rtol=0, atol=1e-6)


def bordered(A):
    edge = sp.csr_array(np.full((1, A.shape[0]), 0.5))
    return sp.block_array([[np.array([[float(A.shape[0])]]), edge], [-edge.T, A]], format="csr")


@pytest.mark.parametrize(
    "matrix",
    [
        pytest.param(lambda: gallery.swirl(26), id="full slices in chunks"),
        pytest.param(lambda: gallery.poisson(300, dimensions=1), id="one row at a time"),
        pytest.param(lambda: bordered(gallery.swirl(9)), id="a long row"),
        pytest.param(lambda: dominant(200, density=0.01, is_complex=True), id="uneven slices"),
    ],
)
def test_solves_are_those_of_substitution(matrix):
    A = matrix()
    M, b = ILUPreconditioner(A, level=1), np.random.default_rng(0).standard_normal(A.shape[0])
    (L, pivots, U), order = factors_of(M), order_of(M)
    x = reference.solve(L, pivots, U, (M.row_scale * b)[order.rows])
    assert_allclose((M @ b / M.column_scale)[order.columns], x, rtol=0, atol=1e-11 * abs(x).max())
    y = reference.solve(U.T.tocsr(), pivots, L.T.tocsr(), (M.column_scale * b)[order.columns])
    assert_allclose((M.T @ b / M.row_scale)[order.rows], y, rtol=0, atol=1e-11 * abs(y).max())


@pytest.mark.parametrize("size", [1, 3])
def test_breadth_first_search_lists_the_nodes_as_the_reference_does(size):
    nodes = dominant(30, density=0.05)
    A = as_matrix(sp.kron(nodes, np.ones((size, size))))
    rows, order = np.arange(30 * size, dtype=np.int32), np.empty(30, np.int32)
    kernels.breadth_first(pattern_of(A.csr), rows, size, 7, np.zeros(30 * size, np.uint8), order)
    assert order.tolist() == reference.breadth_first(nodes.toarray() != 0, 7)


def test_couplings_between_pieces_are_counted():
    A, rows = dominant(40), np.random.default_rng(0).permutation(40).astype(np.int32)
    piece_of, counts = (np.argsort(rows) // 10).astype(np.uint8), np.zeros((4, 4), np.int64)
    pattern, bounds = pattern_of(as_matrix(A).csr), np.arange(0, 41, 10, dtype=np.int64)
    kernels.count_couplings(team(1, 0), pattern, rows, bounds, piece_of, counts)
    assert_array_equal(counts, reference.couplings(A, piece_of))
