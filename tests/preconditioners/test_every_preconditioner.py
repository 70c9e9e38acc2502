"""What all of our preconditioners promise. A new one gets a line in `CASES`."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spaiprec import (
    FSAIPreconditioner,
    ILUPreconditioner,
    LUPreconditioner,
    MultilevelPreconditioner,
    SaddlePointPreconditioner,
    SPAIPreconditioner,
    gallery,
)
from tests.preconditioners import constrained

# Each is large enough for its products to be shared between threads.
CASES = {
    "spai": (SPAIPreconditioner, lambda: gallery.swirl(22)),
    "fsai": (FSAIPreconditioner, lambda: gallery.poisson(24)),
    "ilu": (ILUPreconditioner, lambda: gallery.swirl(26)),
    "incomplete cholesky": (ILUPreconditioner, lambda: gallery.poisson(26)),
    "multilevel": (MultilevelPreconditioner, lambda: gallery.swirl(22)),
    "saddle point": (SaddlePointPreconditioner, lambda: constrained.stokes(80, wind=0.3)),
    "bordered saddle point": (
        SaddlePointPreconditioner,
        lambda: constrained.with_mean_pressure(40),
    ),
    "complex saddle point": (SaddlePointPreconditioner, lambda: constrained.stokes(20, wind=0.3j)),
    "lu": (LUPreconditioner, lambda: gallery.swirl(14)),
}

every = pytest.mark.parametrize("name", CASES)


@cache
def built(name):
    """The matrix, its preconditioner, and two vectors."""
    kind, matrix = CASES[name]
    A = matrix()
    u, v = np.random.default_rng(0).standard_normal((2, A.shape[0]))
    return A, kind(A), u, v


def assert_close(ours, expected, tolerance=1e-11):
    assert np.abs(ours - expected).max() <= tolerance * np.abs(expected).max()


@every
def test_it_is_linear_in_the_precision_of_the_vector(name):
    _, M, u, v = built(name)
    assert_close(M @ (u + 3 * v), M @ u + 3 * (M @ v))
    assert not (M @ (0 * u)).any()


@every
def test_the_transpose_and_the_adjoint_are_exact(name):
    _, M, u, v = built(name)
    product = M @ v
    tolerance = 1e-11 * np.linalg.norm(u) * np.linalg.norm(product)
    assert abs(u @ product - (M.T @ u) @ v) <= tolerance
    assert abs(u @ product - np.vdot(M.H @ u, v)) <= tolerance


@every
def test_a_block_gives_the_products_of_its_columns(name):
    _, M, u, v = built(name)
    for P in M, M.T:
        assert_close(P @ np.c_[u, v], np.c_[P @ u, P @ v])


@every
def test_a_pickle_and_a_copy_give_the_same_bits(name):
    _, M, u, _ = built(name)
    for twin in pickle.loads(pickle.dumps(M)), copy.deepcopy(M):
        assert_array_equal(twin @ u, M @ u)
        assert_array_equal(twin.T @ u, M.T @ u)


@every
def test_threads_can_apply_it_at_once(name):
    _, M, u, v = built(name)
    with ThreadPoolExecutor(3) as pool:
        products = list(pool.map(M.matvec, [u, v] * 6))
    assert_array_equal(products, [M @ u, M @ v] * 6)


@every
def test_the_callers_arrays_are_neither_changed_nor_kept(name):
    (kind, matrix), (A, M, u, _) = CASES[name], built(name)
    assert_array_equal(A.data, matrix().data)
    lent, given = matrix(), u.copy()
    twin = kind(lent)
    lent.data[:], lent.indices[:] = 0, 0
    assert_array_equal(pickle.loads(pickle.dumps(twin)).T @ given, M.T @ u)
    assert_array_equal(given, u)


@every
def test_the_bits_do_not_depend_on_the_workers(name):
    A, M, u, _ = built(name)
    for workers in 1, 3:
        assert_array_equal(type(M)(A, workers=workers) @ u, M @ u)


@every
def test_nbytes_is_a_few_bytes_for_each_entry_that_a_product_reads(name):
    _, M, _, _ = built(name)
    assert M.cost <= M.nbytes <= 24 * M.cost


@every
def test_an_update_follows_a_scaled_matrix_and_leaves_a_copy_alone(name):
    A, M, u, v = built(name)
    before, twin = M @ u, copy.copy(M)
    twin.update(u, v)  # as SciPy's Newton solvers do
    assert_array_equal(twin @ u, before)
    twin.update(4 * A)
    assert_close(twin @ u, before / 4, 1e-4)
    assert_array_equal(M @ u, before)
