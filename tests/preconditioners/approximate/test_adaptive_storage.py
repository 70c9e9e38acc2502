"""storage="auto": the bytes of a 16-bit format, and the convergence of single."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from spaiprec import FSAIPreconditioner, SPAIPreconditioner, gallery, read_matrix
from spaiprec.analysis import bounds
from tests.benchmarks.storage import iterations
from tests.preconditioners.approximate.reusable import both_kinds, entries, same_bits


def stiff_in_part(n=1200, stiff=200):
    """A chain whose first nodes are tied in pairs. There the rows of the inverse nearly cancel."""
    weights = np.random.default_rng(0).uniform(0.5, 1, n - 1)
    weights[:stiff:2] *= 1e4
    W = sp.diags_array([weights, weights], offsets=[-1, 1])
    return sp.csr_array(sp.diags_array(W.sum(axis=1) + 0.5) - W)


def residual_rows(M, A):
    """What ε bounds: the rows of I − PA, or of GA left of the diagonal at a unit diagonal."""
    if isinstance(M, FSAIPreconditioner):
        return sp.tril(M.factor() @ A @ sp.diags_array(A.diagonal() ** -0.5), -1)
    return M.tocsr() @ A - sp.eye_array(A.shape[0])


def row_norms(X):
    return np.sqrt(abs(X).power(2).sum(axis=1))


def shares(M):
    return {name: float(share) for name, share in re.findall(r"(\w+) \(([\d.]+)%\)", repr(M))}


@both_kinds
def test_only_the_rows_that_half_would_harm_stay_in_single(kind):
    A = stiff_in_part()
    auto, single, narrow = (kind(A, 0.1, storage=s) for s in ("auto", "single", "bfloat16"))
    added = [row_norms(residual_rows(M, A) - residual_rows(single, A)) for M in (auto, narrow)]
    assert 0 < added[0].max() <= bounds.storage_residual(0.1) < added[1].max()
    assert np.array_equal(entries(auto).indices, entries(single).indices)
    assert narrow.nbytes < auto.nbytes < (narrow.nbytes + single.nbytes) / 2
    held = shares(auto)
    assert list(held) == ["half", "single"] and held["half"] > held["single"] > 0
    assert sum(held.values()) == pytest.approx(100, abs=0.11)
    assert_allclose(auto.residual_norms, row_norms(residual_rows(auto, A)), atol=1e-10)


@pytest.mark.parametrize("A", [gallery.swirl(28), gallery.swirl(3)], ids=["alike rows", "small"])
def test_a_benign_matrix_takes_the_bytes_of_bfloat16(A):
    auto, narrow = (
        SPAIPreconditioner(A, pattern="transpose", storage=s) for s in ("auto", "bfloat16")
    )
    assert shares(auto) == {"half": 100} and auto.nbytes <= narrow.nbytes
    assert_allclose(auto.residual_norms, row_norms(residual_rows(auto, A)), atol=1e-10)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_what_is_outside_the_range_of_half_stays_in_single(factor):
    A = factor * gallery.swirl(4)
    auto, single = (SPAIPreconditioner(A, scaling=None, storage=s) for s in ("auto", "single"))
    assert shares(auto) == {"single": 100} and same_bits(auto.tocsr().data, single.tocsr().data)


def test_an_entry_too_small_for_half_keeps_its_place():
    M = SPAIPreconditioner([[1, 1e-9], [0, 1]], pattern=np.ones((2, 2)), storage="auto")
    assert shares(M) == {"half": 100} and M.tocsr()[0, 1] < 0


@both_kinds
def test_complex_data_stays_in_single(kind):
    A = stiff_in_part(40, 10).astype(complex)
    auto, single = kind(A, storage="auto"), kind(A)
    assert shares(auto) == {"single": 100} and same_bits(entries(auto).data, entries(single).data)


def test_rows_built_in_double_keep_it_only_where_single_would_harm_them():
    A = stiff_in_part()
    for eps, formats in (0.1, ["half", "single"]), (1e-3, ["double"]):
        auto, double = (
            SPAIPreconditioner(A, eps, precision="double", storage=s) for s in ("auto", None)
        )
        added = row_norms(residual_rows(auto, A) - residual_rows(double, A))
        assert list(shares(auto))[-len(formats) :] == formats
        assert 0 < added.max() <= bounds.storage_residual(eps)
        assert same_bits(pickle.loads(pickle.dumps(auto)).tocsr().data, auto.tocsr().data)


@pytest.mark.parametrize(
    ("kind", "options"),
    [(SPAIPreconditioner, {}), (SPAIPreconditioner, {"side": "right"}), (FSAIPreconditioner, {})],
)
def test_every_product_is_that_of_the_matrix_for_any_workers(kind, options):
    A = stiff_in_part(30_000, 5000)
    M, alone = (kind(A, storage="auto", workers=workers, **options) for workers in (3, 1))
    P, V = M.tocsr(), np.random.default_rng(0).standard_normal((A.shape[0], 3))
    assert len(shares(M)) == 2
    for ours, twin, matrix in (M, alone, P), (M.T, alone.T, P.T):
        assert_allclose(ours @ V, matrix @ V, atol=1e-11)
        assert same_bits(ours @ V[:, 0], twin @ V[:, 0])
        assert np.array_equal((ours @ V)[:, 0], ours @ V[:, 0])


@both_kinds
def test_an_update_chooses_the_formats_anew(kind):
    M = kind(stiff_in_part(stiff=0), 0.1, storage="auto")
    assert shares(M) == {"half": 100}
    for A in stiff_in_part(), stiff_in_part() * 3:
        M.update(A)
        assert list(shares(M)) == ["half", "single"]
        assert_allclose(M.residual_norms, row_norms(residual_rows(M, A)), atol=1e-10)
        assert M.residual_norms.max() <= 0.1 + bounds.storage_residual(0.1)


@both_kinds
def test_a_file_and_a_pickle_keep_the_bits_the_bytes_and_the_rule(kind, tmp_path):
    A, v = stiff_in_part(), np.cos(np.arange(1200.0))
    M = kind(A, storage="auto")
    M.save(tmp_path / "M.npz")
    twins = kind.load(tmp_path / "M.npz"), pickle.loads(pickle.dumps(M))
    for A_new in None, A + sp.eye_array(1200):
        for each in (M, *twins) if A_new is not None else ():
            each.update(A_new)
        for twin in twins:
            assert same_bits(twin @ v, M @ v) and (twin.nbytes, repr(twin)) == (M.nbytes, repr(M))


def test_a_saved_sample_still_opens():
    """It was made from this matrix, with the default ε."""
    A = stiff_in_part(64, 8)
    M = SPAIPreconditioner.load(Path(__file__).parent / "data" / "spai-adaptive.npz")
    assert list(shares(M)) == ["half", "single"]
    assert_allclose(row_norms(residual_rows(M, A)), M.residual_norms, atol=1e-10)
    assert np.median(M.residual_norms) < 0.3


@both_kinds
@pytest.mark.parametrize("n", [0, 1])
def test_the_smallest_matrices_work(kind, n):
    M = kind(4 * np.eye(n), storage="auto")
    assert (M @ np.ones(n)).tolist() == [0.25] * n and "stored in" in repr(M)


@pytest.mark.parametrize("name", ["orsreg_1", "add20", "sherman3"])
def test_gmres_converges_as_with_single_where_bfloat16_fails(name, matrix_dir):
    A = read_matrix(matrix_dir / f"{name}.mtx.gz")
    b = A @ np.random.default_rng(0).standard_normal(A.shape[0])
    auto, single = (iterations(A, SPAIPreconditioner(A, storage=s), b) for s in ("auto", "single"))
    assert auto <= 1.2 * single + 2 < np.inf
