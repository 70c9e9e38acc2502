"""The P that the ranks build, read back column by column through PETSc."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import SPAIPreconditioner, gallery
from tests.petsc.launch import fact, spai, why_skipped

pytestmark = pytest.mark.skipif(bool(why_skipped()), reason=why_skipped())

STATIC = {"max_growth_steps": 0}


def serial(A, pattern):
    M = SPAIPreconditioner(A, pattern=pattern, scaling="max", permute=False, **STATIC)
    return M.tocsr().toarray()


def assert_close(P, expected, tolerance=2e-6):
    assert np.abs(P - expected).max() <= tolerance * np.abs(expected).max()


def residual_norms(P, A):
    return np.linalg.norm(np.eye(len(P)) - P @ A, axis=1)


def scattered(n=150):
    """Unsymmetric in structure, and with no locality, so that each rank needs all the others."""
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(n), 3), rng.integers(0, n, 3 * n)
    return sp.csr_array((rng.uniform(-1, 1, 3 * n), places), shape=(n, n)) + 3 * sp.eye_array(n)


@pytest.mark.parametrize("pattern", ["matrix", "transpose", "diagonal"])
@pytest.mark.parametrize(
    "A", [gallery.swirl(6), gallery.mesh(600), scattered()], ids=["grid", "mesh", "scattered"]
)
def test_static_inverse_on_four_ranks_is_the_serial_one(build, A, pattern):
    P, _ = build(4, A, spai(pattern=pattern, **STATIC))
    expected = serial(A, {"matrix": A, "transpose": "transpose", "diagonal": None}[pattern])
    assert np.array_equal(P != 0, expected != 0)
    assert_close(P, expected)


@pytest.mark.parametrize("sizes", [[0, 70, 0, 80], [150, 0, 0, 0], [1, 1, 147, 1]], ids=str)
def test_ranks_may_own_few_rows_or_none(build, sizes):
    A = scattered()
    assert_close(build(4, A, spai(**STATIC), sizes=sizes)[0], serial(A, A))
    grown = spai(eps=0.1, overlap=9, pattern="diagonal")
    P, _ = build(4, A, grown, sizes=sizes)
    assert residual_norms(P, A).max() < 0.1001
    assert_close(build(4, A, grown, sizes=sizes, transpose=True)[0], P.T, 1e-15)


@pytest.mark.parametrize("count", [1, 4])
def test_transpose_applies(build, count):
    A = sp.diags_array(np.logspace(-20, 20, 150)) @ scattered()
    P, transposed = (build(count, A, spai(), transpose=flag)[0] for flag in (False, True))
    np.testing.assert_allclose(transposed, P.T, rtol=1e-15)
    assert residual_norms(P, A).max() < 0.5


def test_rows_grow_to_eps_as_far_as_the_overlap_allows(build):
    A = gallery.convection(60, dimensions=1) + 0.3 * sp.eye_array(60)
    views = {}
    for overlap in 1, 12:
        P, views[overlap] = build(4, A, spai(eps=0.05, overlap=overlap, max_growth_steps="none"))
        missed = np.count_nonzero(residual_norms(P, A) > 0.05)
        assert missed == fact(views[overlap], "rows that missed eps")
        assert (missed > 0) == (overlap == 1)
        assert fact(views[overlap], "entries") == np.count_nonzero(P)
        assert fact(views[overlap], "rows of A fetched") == 6 * overlap


@pytest.mark.parametrize(
    ("caps", "most"),
    [
        ({"max_nnz": 4}, 4),
        ({"max_nnz": 9}, 9),
        ({"pattern": "diagonal", "max_growth_steps": 2, "max_new": 1}, 3),
    ],
    ids=str,
)
def test_caps_limit_the_rows(build, caps, most):
    P, _ = build(2, gallery.swirl(6), spai(eps=0.01, **caps))
    assert np.count_nonzero(P, axis=1).max() == most
    assert P.diagonal().all()


def test_half_storage_takes_two_bytes_a_value(build):
    A = 1e30 * gallery.swirl(6)
    (single, wide), (half, narrow) = (build(1, A, spai(storage=s)) for s in ("single", "half"))
    assert_close(half, single, 2.0**-11)
    assert not np.array_equal(half, single)
    assert fact(wide, "bytes") - fact(narrow, "bytes") >= 2 * fact(wide, "entries")


def test_automatic_storage_is_nearly_as_small_as_half(build):
    A = gallery.swirl(6)
    (single, wide), (auto, narrow) = (build(2, A, spai(storage=s)) for s in ("single", "auto"))
    assert 0 < np.linalg.norm((auto - single) @ A, axis=1).max() <= 0.3 / 16
    assert fact(wide, "bytes") - fact(narrow, "bytes") >= 1.5 * fact(wide, "entries")
    assert "storage auto" in narrow


@pytest.mark.parametrize("most", [3, 50])
def test_threshold_keeps_the_diagonal_and_the_largest_entries(build, most):
    A = scattered()
    sizes = np.abs(A.toarray()) / np.abs(A.toarray()).max(axis=1, keepdims=True)
    np.fill_diagonal(sizes, np.inf)
    expected = (sizes >= 0.1) & (sizes >= np.sort(sizes)[:, [-most]])
    P, _ = build(4, A, spai(threshold=0.1, max_nnz=most, **STATIC))
    assert np.array_equal(P != 0, expected)
    assert np.count_nonzero(P) < A.nnz


def test_pattern_is_kept_until_the_nonzeros_move(build_each, build):
    A, options = gallery.swirl(6), spai(eps=0.2, pattern="diagonal")
    revalued = gallery.swirl(6, seed=1)
    moved = revalued + sp.csr_array(([0.1], ([215], [200])), shape=A.shape)  # on one rank only
    first, second, third = build_each(4, [A, revalued, moved], options)
    assert np.array_equal(second[0] != 0, first[0] != 0)
    assert_close(second[0], serial(revalued, first[0] != 0))
    assert "pattern: kept" in second[1]
    assert np.array_equal(third[0], build(4, moved, options)[0])
    assert not np.array_equal(third[0][:50] != 0, first[0][:50] != 0)


def test_options_take_the_prefix_and_show_in_the_view(build):
    chosen = spai(eps=0.15, max_nnz=20, overlap=3)
    options = spai(eps=0.9) | {f"inner_{name}": value for name, value in chosen.items()}
    A = gallery.swirl(6)
    P, view = build(2, A, options, prefix="inner_")
    assert np.array_equal(P, build(2, A, chosen)[0])
    for words in "eps 0.15", "precision single", "storage single", "max_nnz 20", "overlap 3":
        assert view.count(words) == 1


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("form", ["baij", "sbaij", "dense"])
def test_other_assembled_formats_give_the_same_inverse(build, form, count):
    A = gallery.poisson(8, dimensions=2)
    assert_close(build(count, A, spai(**STATIC), form=form)[0], serial(A, A))


def test_a_zero_diagonal_works_with_the_transposed_pattern(build):
    A = sp.csr_array(np.roll(np.diag(np.arange(1.0, 41)), 13, axis=1))
    P, _ = build(4, A, spai(pattern="transpose"))
    assert_close(P @ A, np.eye(40))


def test_complex_matrices_work_in_a_complex_petsc(on_ranks, build):
    if not on_ranks(2, "is_complex")[0]:
        pytest.skip("this PETSc is built for real numbers")
    A = scattered() + 1j * scattered().T
    P, _ = build(2, A, spai(**STATIC))
    assert_close(P, serial(A, A))
    assert_close(build(2, A, spai(**STATIC), transpose=True)[0], P.T, 1e-15)
