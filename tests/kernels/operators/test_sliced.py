from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from spaiprec import gallery
from spaiprec._kernels.operators.sliced import SHARED
from spaiprec.inputs import as_matrix, to_scipy
from spaiprec.operators import vectors
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.operators.sparse import scaled
from spaiprec.precision import DOUBLE, QUAD, SINGLE
from tests.formats import COMBINATIONS
from tests.kernels.arrays import (
    assert_agrees,
    format_named,
    from_kernel,
    noise,
    random_matrix,
    random_vector,
    to_kernel,
)
from tests.reference import sparse as twin
from tests.reference.rounding import fractions, rounded

PAIRS = sorted({(f.u_f, f.u_p, f.is_complex) for f in COMBINATIONS if f.u_p != "quad"})


def sliced(A, format):
    return SlicedMatrix(scaled(as_matrix(A, square=False).csr), format, 1)


def multiply(S, x, format, factor=1.0):
    # Not zero: every entry has to be written, the padding too.
    y = to_kernel(np.ones(vectors.padded(S.shape[0]), format.dtype), format)
    S.multiply(to_kernel(x, format), y, 1, factor)
    return from_kernel(y, S.shape[0])


def both_kinds(is_complex=False):
    """A grid, whose first and last windows would read outside x if they were shared."""
    A = gallery.convection(45, dimensions=2)
    A.data = noise(np.random.default_rng(0), A.nnz, is_complex)
    return A


@pytest.mark.parametrize(("storage", "precision", "is_complex"), PAIRS)
def test_shared_and_gathered_windows_round_as_csr_does(storage, precision, is_complex):
    storage, format = format_named(storage, is_complex), format_named(precision, is_complex)
    A = both_kinds(is_complex)
    S, x = sliced(A, storage), random_vector(np.random.default_rng(1), A.shape[0], format)
    assert set(S.arrays.base == SHARED) == {True, False}
    assert S.arrays.values.itemsize == storage.dtype.itemsize
    assert_agrees(multiply(S, x, format), twin.product(A, x, storage.dtype), format)


def test_a_product_in_quad_keeps_about_106_bits():
    A = both_kinds()
    x = np.zeros(A.shape[0], QUAD.dtype)
    x["high"], x["low"] = noise(np.random.default_rng(1), (2, len(x))) * [[1], [1e-20]]
    y = vectors.zeros(QUAD, len(x))
    sliced(A, DOUBLE).multiply(to_kernel(x, QUAD), y, 1)
    terms = np.array([Fraction(a) for a in A.data]) * np.array(fractions(x))[A.indices]
    exact, sizes = (np.add.reduceat(t, A.indptr[:-1]) for t in (terms, np.abs(terms)))
    assert (np.abs(np.array(fractions(y[: len(x)])) - exact) <= sizes / 2**102).all()


@pytest.mark.parametrize(("span", "index"), [(2**16 - 1, np.uint16), (2**16, np.uint32)])
def test_columns_take_32_bits_only_when_a_window_spans_more_than_16(span, index):
    A = random_matrix(600, columns=span + 1).tolil()
    A[3, 0] = A[500, span] = 1.0
    A = sp.csr_array(sp.hstack([sp.csr_array((600, 70_000)), A]))
    S, x = sliced(A, DOUBLE), noise(np.random.default_rng(1), A.shape[1])
    assert S.arrays.is_far == (index == np.uint32)
    assert_agrees(multiply(S, x, DOUBLE), twin.product(A, x, float), DOUBLE)
    assert (to_scipy(S.unpacked(1)) != A).nnz == 0


@st.composite
def awkward_matrices(draw):
    """Bands with holes, scattered entries, and empty and dense rows, around the layout's sizes."""
    sizes = st.sampled_from([1, 2, 15, 16, 17, 511, 512, 513, 1030, 2049])
    rows, columns, rng = draw(sizes), draw(sizes), np.random.default_rng(draw(st.integers(0, 99)))
    width = draw(st.sampled_from([0, 1, 3, 127, 128]))
    i = np.repeat(np.arange(rows), width)
    j = i + np.tile(np.arange(width) + draw(st.integers(-3, 3)), rows)
    keep = (j >= 0) & (j < columns) & (rng.random(len(i)) < draw(st.sampled_from([0.7, 1])))
    A = sp.csr_array((noise(rng, keep.sum()), (i[keep], j[keep])), shape=(rows, columns))
    if draw(st.booleans()):
        A = A + random_matrix(rows, 1, columns=columns)
    if draw(st.booleans()):
        places = np.full(columns, rng.integers(rows)), np.arange(columns)
        A = A + sp.csr_array((noise(rng, columns), places), shape=A.shape)
    return A.sorted_indices()


@settings(deadline=None, derandomize=True, max_examples=80, database=None)
@given(awkward_matrices())
def test_any_matrix_multiplies_and_unpacks_as_it_was_given(A):
    S, x = sliced(A, SINGLE), noise(np.random.default_rng(0), A.shape[1])
    assert_agrees(multiply(S, x, DOUBLE, 0.25), twin.product(A, x, np.float32) / 4, DOUBLE)
    back = S.unpacked(1)
    assert S.nnz == A.nnz
    assert np.array_equal(back.indptr, A.indptr) and np.array_equal(back.indices, A.indices)
    assert np.array_equal(back.data, rounded(A.data, np.float32))


def test_what_lies_beyond_x_is_never_read():
    A = sp.csr_array(sp.diags_array([1.0, 2.0], offsets=[0, 1], shape=(1030, 1030)))
    memory = np.full(1030 + 64, np.nan)
    x, y = memory[32:-32], vectors.zeros(DOUBLE, 1030)
    x[:] = 1
    for B in A, sp.csr_array(A.T):
        sliced(B, DOUBLE).multiply(x, y, 1)
        assert np.array_equal(from_kernel(y, 1030), B @ x)


def with_hubs():
    """Short rows, and a few long ones of every length: together, alone and in the last window."""
    n, rng = 20_003, np.random.default_rng(0)
    rows = np.array([0, 1, 2, 700, 701, 5000, *range(9000, 9100), n - 1])
    lengths = [n, 300, 128, 127, 4000, 900, *rng.integers(100, 400, 100), 2000]
    columns = np.concatenate([rng.choice(n, length, replace=False) for length in lengths])
    hubs = sp.csr_array((noise(rng, len(columns)), (np.repeat(rows, lengths), columns)), (n, n))
    return (random_matrix(n, 4) + hubs).sorted_indices()


def test_hubs_pad_no_slice_and_round_as_csr_does():
    A = with_hubs()
    S, x = sliced(A, SINGLE), noise(np.random.default_rng(1), A.shape[0])
    assert {0, 701, 5000, A.shape[0] - 1} <= set(S.arrays.hubs.rows)
    assert len(S.arrays.values) + len(S.arrays.hubs.values) < 1.15 * A.nnz
    assert_agrees(multiply(S, x, DOUBLE, 0.25), twin.product(A, x, np.float32) / 4, DOUBLE)
    assert S.nnz == A.nnz and (to_scipy(S.unpacked(1)) != A.astype(np.float32)).nnz == 0


@pytest.mark.parametrize("A", [both_kinds(), with_hubs()], ids=["grid", "hubs"])
def test_slices_held_in_half_change_no_bit(A):
    rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    A = A.astype(np.float32)
    A.data = np.where(rows % 97 == 0, A.data, A.data.astype(np.float16))
    C, x = scaled(as_matrix(A).csr), noise(np.random.default_rng(1), A.shape[0])
    whole, compact = SlicedMatrix(C, SINGLE, 1), SlicedMatrix(C, SINGLE, 1, compact=True)
    assert np.array_equal(multiply(compact, x, DOUBLE), multiply(whole, x, DOUBLE))
    assert (to_scipy(compact.unpacked(1)) != A).nnz == 0
    in_half = compact.entries_by_format["half"]
    assert in_half > A.nnz / 2 and whole.nbytes - compact.nbytes > 1.5 * in_half


def test_both_scalings_are_applied_in_every_kind_of_slice():
    for A in both_kinds(), with_hubs():
        left, right = np.random.default_rng(0).uniform(1, 2, (2, A.shape[0]))
        S = SlicedMatrix(scaled(as_matrix(A).csr, left, right), SINGLE, 1)
        expected = A.data * np.repeat(left, np.diff(A.indptr)) * right[A.indices]
        assert np.array_equal(S.unpacked(1).data, expected.astype(np.float32))
