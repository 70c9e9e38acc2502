import pickle

import ml_dtypes
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from spaiprec import SPAIPreconditioner, gallery, gmres, ir_solve
from spaiprec.inputs import as_matrix, as_operator, as_vector, as_vectors

DENSE = np.array([[4.0, 0, 1], [2, 5, 0], [0, 3, 6]])
FORMATS = ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"]


def entries(A):
    return as_matrix(A).tocsr().toarray()


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("kind", ["array", "matrix"])
def test_every_sparse_format_is_taken(format, kind):
    assert np.array_equal(entries(getattr(sp, f"{format}_{kind}")(DENSE)), DENSE)


@pytest.mark.parametrize(
    "dtype", ["?", "i1", "u8", "f2", "f4", ">f8", "c8", np.longdouble, ml_dtypes.bfloat16], ids=str
)
def test_every_numeric_dtype_is_widened_exactly(dtype):
    given = DENSE.astype(dtype)
    expected = given.astype(complex if dtype == "c8" else float)
    assert np.array_equal(entries(given), expected)
    assert np.array_equal(as_vector(given[0], 3, "b")[0], expected[0])


def test_lists_columns_and_strided_views_are_taken():
    for A in DENSE.tolist(), np.asfortranarray(DENSE), sp.csr_matrix(DENSE).todense():
        assert np.array_equal(entries(A), DENSE)
    for b in [4, 2, 0], DENSE[:, 0], DENSE[:, :1], sp.csr_array(DENSE[:, :1]):
        assert as_vector(b, 3, "b")[0].tolist() == [4, 2, 0]


@pytest.mark.parametrize("format", ["coo", "csr", "csc"])
def test_duplicates_are_summed_in_double(format):
    data, zeros = np.array([100, 100], np.int8), np.zeros(2, int)
    parts = (data, (zeros, zeros)) if format == "coo" else (data, zeros, [0, 2])
    assert entries(getattr(sp, f"{format}_array")(parts)).tolist() == [[200]]


def untidy(A, kind=sp.csr_array):
    """Each row backwards, each entry in two halves, with int64 indices."""
    order = np.concatenate(np.split(np.arange(A.nnz)[::-1], A.nnz - A.indptr[-2:0:-1])[::-1])
    B = kind((np.repeat(A.data[order] / 2, 2), np.repeat(A.indices[order], 2), 2 * A.indptr))
    B.indices, B.indptr = B.indices.astype(np.int64), B.indptr.astype(np.int64)
    return B


@pytest.mark.parametrize("writeable", [True, False])
@pytest.mark.parametrize("form", ["tidy", "csr", "csc", "coo"])
def test_the_callers_arrays_are_never_changed(form, writeable):
    tidy = gallery.swirl(4)
    forms = {"tidy": tidy.copy(), "csr": untidy(tidy), "coo": untidy(tidy).tocoo()}
    A = {**forms, "csc": untidy(tidy.tocsc(), sp.csc_array)}[form]
    b, x0 = np.arange(64.0), np.ones(64)
    indices = (A.row, A.col) if form == "coo" else (A.indices, A.indptr)
    arrays = [A.data, *indices, b, x0]
    for array in arrays:
        array.flags.writeable = writeable
    before = pickle.dumps((A, b, x0))

    M = SPAIPreconditioner(A, pattern=A)
    M @ b, M.T @ b
    answers = gmres(A, b, x0, M=M, rtol=1e-12)[0], ir_solve(A, b, x0=x0).x
    gmres(A, b, x0, M=A, maxiter=1)

    assert pickle.dumps((A, b, x0)) == before
    assert all(array.flags.writeable == writeable for array in arrays)
    for x in answers:
        np.testing.assert_allclose(tidy @ x, b, atol=1e-8)


def test_a_preconditioner_does_not_follow_later_changes_to_the_matrix():
    A, v = gallery.swirl(4), np.ones(64)
    M = SPAIPreconditioner(A, pattern=A)
    before = M @ v
    A.data[:], A.indices[:] = np.nan, 0
    assert np.array_equal(M @ v, before)


def test_stored_zeros_and_duplicates_that_cancel_leave_a_line_empty():
    A = sp.csr_array(([1.0, 0.0, 2.0, -2.0], [0, 1, 1, 1], [0, 2, 4]))
    assert (as_matrix(A).nnz, as_matrix(A).empty_line()) == (1, "row 1")
    assert as_matrix([[1, 0], [1, 0]]).empty_line() == "column 1"
    assert as_matrix([[0, 1], [1, 0]]).empty_line() is None


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("value", "word"), [(np.nan, "a NaN"), (-np.inf, "an inf"), (complex(1, np.nan), "a NaN")]
)
def test_an_entry_that_is_not_finite_is_placed(format, value, word):
    A = DENSE.astype(type(value))
    A[2, 1] = value
    with pytest.raises(ValueError, match=f"A has {word} at row 2, column 1"):
        as_matrix(sp.coo_array(A).asformat(format))
    with pytest.raises(ValueError, match=f"b has {word} at index 2"):
        as_vector(A[:, 1], 3, "b")
    with pytest.raises(ValueError, match=f"b has {word} at row 2, column 1"):
        as_vectors(A, 3, "b")


@pytest.mark.parametrize("format", ["csr", "csc"])
@pytest.mark.parametrize(
    ("array", "place", "value"),
    [
        ("indices", 2, 3),
        ("indices", 2, -1),
        ("indices", 2, 2**32),
        ("indptr", 1, 10**9),
        ("indptr", -1, 10**9),
        ("indptr", 0, 1),
    ],
)
def test_corrupt_index_arrays_are_refused_before_they_are_followed(format, array, place, value):
    A = sp.coo_array(DENSE).asformat(format)
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    getattr(A, array)[place] = value
    with pytest.raises(ValueError, match="A is corrupt"):
        as_matrix(A)


@pytest.mark.parametrize(
    ("A", "error", "message"),
    [
        (np.ones(3), ValueError, r"square matrix, but has shape \(3,\)"),
        (sp.eye_array(2, 3), ValueError, r"square matrix, but has shape \(2, 3\)"),
        (aslinearoperator(np.ones((2, 3))), ValueError, "square matrix"),
        ([[1, 2], [3]], ValueError, "not a rectangular array"),
        (np.ma.masked_equal(DENSE, 0), ValueError, "masked entries"),
        (np.full((2, 2), 1e308), ValueError, r"sum of row 0 of \|A\| overflows"),
        ("A.mtx", TypeError, "must hold numbers, but got a str"),
        (None, TypeError, "must hold numbers"),
        ([[2**53 + 1]], TypeError, "double precision would round"),
    ],
)
def test_a_bad_matrix_is_named(A, error, message):
    with pytest.raises(error, match=message):
        as_operator(A)


@pytest.mark.parametrize("shape", [(), (2,), (1, 3), (3, 2), (3, 1, 1)])
def test_a_vector_of_the_wrong_shape_is_named(shape):
    with pytest.raises(ValueError, match=r"x0 (has|must have) shape"):
        as_vector(np.ones(shape), 3, "x0")
