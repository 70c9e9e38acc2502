import copy
import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import newton_krylov, root
from scipy.sparse.linalg import aslinearoperator, gmres

from spaiprec import FSAIPreconditioner, SPAIPreconditioner, gallery
from tests.preconditioners.approximate.reusable import (
    both_kinds,
    definite,
    drifted,
    entries,
    matrix_for,
    same_bits,
    scrambled,
)
from tests.reference.fsai import fsai_row


def iterations(A, M):
    steps, b = [], A @ np.random.default_rng(0).standard_normal(A.shape[0])
    _, info = gmres(
        A, b, rtol=1e-8, restart=200, M=M, callback=steps.append, callback_type="legacy"
    )
    assert info == 0
    return len(steps)


def pattern(M):
    return entries(M).toarray() != 0


def static(kind, A, M, **options):
    """A new build on the pattern of M."""
    return kind(A, pattern=entries(M), max_growth_steps=0, **options)


@both_kinds
def test_only_the_rows_that_now_miss_eps_grow(kind):
    A = matrix_for(kind)
    M, A_new = kind(A, 0.2), drifted(A, np.random.default_rng(0), 0.05)
    before, refitted = pattern(M), static(kind, A_new, M)
    missed = refitted.residual_norms > 0.2
    M.update(A_new)
    assert 0 < missed.sum() < 50
    assert (pattern(M) >= before).all()
    assert_array_equal((pattern(M) != before).any(axis=1), missed)
    assert M.residual_norms.max() <= 0.2
    assert_allclose(entries(M).toarray()[~missed], entries(refitted).toarray()[~missed], atol=1e-5)


@pytest.mark.parametrize(
    ("side", "precision", "factor"),
    [("left", "single", 1), ("right", "single", 1), ("left", "half", 1), ("left", "single", 1j)],
)
def test_the_reported_residuals_are_those_for_the_new_matrix(side, precision, factor):
    A = gallery.swirl(6)
    M = SPAIPreconditioner(A, 0.2, side=side, precision=precision)
    A_new = drifted(A, np.random.default_rng(0), 0.2) + factor * sp.eye_array(216) / 2
    M.update(A_new)
    P = M.tocsr().toarray()
    R = np.eye(216) - (P @ A_new if side == "left" else (A_new @ P).T)
    assert M.dtype == A_new.dtype
    assert_allclose(M.residual_norms, np.linalg.norm(R, axis=1), atol=1e-12)
    assert M.residual_norms.max() < 0.201


@pytest.mark.parametrize("is_complex", [False, True])
def test_an_updated_factor_has_the_values_of_the_plain_version(is_complex):
    M, A_new = FSAIPreconditioner(definite(5)), definite(5, 1, is_complex=is_complex)
    M.update(A_new)
    G, dense = M.factor().toarray(), A_new.toarray()
    expected = [fsai_row(dense, k, np.flatnonzero(G[k, :k])) for k in range(125)]
    assert_allclose(G, expected, atol=1e-5)
    residuals = np.tril(G @ dense / np.sqrt(dense.diagonal()), -1)
    assert_allclose(M.residual_norms, np.linalg.norm(residuals, axis=1), atol=1e-12)


def test_an_update_to_a_matrix_too_hard_for_the_format_keeps_the_factor_definite():
    hilbert = 1 / (1 + np.add.outer(np.arange(80), np.arange(80)))
    M = FSAIPreconditioner(hilbert + np.eye(80) / 100, 1e-4, max_nnz=None, max_new=20)
    M.update(hilbert)
    G = M.factor().toarray()
    assert (G.diagonal() > 0).all()
    assert (G @ hilbert @ G.T).diagonal().max() < 4


def test_rows_too_large_to_share_the_lanes_are_refitted_too():
    rng = np.random.default_rng(0)
    A = sp.lil_array(gallery.swirl(9))
    A[5, :], A[:, 5] = rng.uniform(-0.1, 0.1, 729), 0.3
    A[5, 5], start = 10, np.eye(729)
    start[7, :100] = start[:40, 5] = 1
    M = SPAIPreconditioner(A, pattern=start)
    A_new = drifted(sp.csr_array(A), rng)
    M.update(A_new)
    assert pattern(M)[7].sum() >= 100
    expected = static(SPAIPreconditioner, A_new, M).tocsr().toarray()
    assert_allclose(M.tocsr().toarray(), expected, atol=1e-5)


@both_kinds
def test_twenty_drifting_steps_need_no_more_iterations_than_new_builds(kind):
    rng = np.random.default_rng(0)
    A = definite(8, shift=0.05) if kind is FSAIPreconditioner else gallery.swirl(8)
    M = kind(A)
    for _ in range(20):
        A = drifted(A, rng)
        M.update(A)
        fresh = kind(A)
        assert iterations(A, M) <= 1.1 * iterations(A, fresh)
        assert M.nnz <= 1.2 * fresh.nnz


@both_kinds
def test_rows_that_cannot_meet_eps_do_not_grow_at_every_update(kind):
    A = matrix_for(kind)
    M = kind(A, 0.01, max_growth_steps=1)
    before = pattern(M)
    for _ in range(3):
        M.update(A)
    assert_array_equal(pattern(M), before)


@both_kinds
def test_rows_at_the_cap_follow_a_slow_change(kind):
    def anisotropic(angle):
        line = gallery.poisson(12, dimensions=1) + 0.5 * sp.eye_array(12)
        return sp.kronsum(np.cos(angle) ** 2 * line, np.sin(angle) ** 2 * line)

    M = kind(anisotropic(0.1), 1e-3, max_nnz=3)
    for angle in np.linspace(0.1, 1.47, 100):
        M.update(anisotropic(angle))
    fresh = kind(anisotropic(1.47), 1e-3, max_nnz=3)
    assert pattern(M).sum(axis=1).max() == 3
    assert M.residual_norms.mean() <= 1.25 * fresh.residual_norms.mean()


def renumbered(A):
    order = np.random.default_rng(0).permutation(A.shape[0])
    return A[order][:, order]


@both_kinds
@pytest.mark.parametrize(
    "change",
    [
        renumbered,
        lambda A: gallery.poisson(216, dimensions=1),
        lambda A: A @ A.T,
        lambda A: A * 1e60,
    ],
)
def test_a_different_matrix_gets_as_good_a_preconditioner_as_a_new_build(kind, change):
    A = matrix_for(kind)
    M, A_new = kind(A), change(A)
    M.update(A_new)
    fresh = kind(A_new)
    assert iterations(A_new, M) <= 1.15 * iterations(A_new, fresh)
    assert M.nnz <= 1.5 * fresh.nnz


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_new_matching_and_scaling_are_found_when_the_old_ones_fail(side):
    A = gallery.swirl(6)
    M, swapped = SPAIPreconditioner(A, side=side), A[[215, *range(1, 215), 0]]
    for A_new in swapped, scrambled(A, 1), scrambled(A, 2), A:
        M.update(A_new)
        assert M.residual_norms.max() <= 0.3
        assert iterations(A_new, M) <= 1.2 * iterations(A_new, SPAIPreconditioner(A_new, side=side))


def test_a_two_sided_scaling_that_still_fits_is_kept():
    A = scrambled(gallery.swirl(6))
    M = SPAIPreconditioner(A)
    columns, before = M.column_scale, pattern(M)
    M.update(drifted(A, np.random.default_rng(0)))
    assert len(columns) == 216
    assert_array_equal(M.column_scale, columns)
    assert (pattern(M) >= before).all()


@both_kinds
def test_a_static_pattern_outlives_values_that_were_zero(kind):
    A = matrix_for(kind)
    given = A.copy()
    M = kind(sp.eye_array(216), pattern=given, max_growth_steps=0)
    given.indices[:] = 0  # the caller's arrays are not held on to
    M.update(A)
    assert same_bits(M @ A.diagonal(), kind(A, pattern=A, max_growth_steps=0) @ A.diagonal())


@both_kinds
def test_a_failed_update_changes_nothing(kind):
    A = matrix_for(kind)
    M, v = kind(A), np.arange(216.0)
    before = pickle.dumps(M)
    poisoned, emptied = A.copy(), sp.diags_array(v) @ A
    poisoned.data[3] = np.nan
    faults = [(poisoned, "A_new has a NaN"), (emptied, "row 0 is empty"), (np.eye(3), "shape")]
    faults += [(aslinearoperator(A), "needs the entries of A_new")]
    if kind is FSAIPreconditioner:
        faults += [(gallery.poisson(6) - 3 * sp.eye_array(216), "not positive definite")]
    for A_new, message in faults:
        with pytest.raises((TypeError, ValueError), match=message):
            M.update(A_new)
        assert pickle.dumps(M) == before
    assert same_bits(M @ v, kind(A) @ v)


def test_an_update_that_fails_after_choosing_a_scaling_changes_nothing():
    A = gallery.swirl(5)
    M = SPAIPreconditioner(A, precision="half")
    before = pickle.dumps(M)
    with pytest.raises(ValueError, match="Complex data has no half"):
        M.update(1j * scrambled(A))
    assert pickle.dumps(M) == before


@both_kinds
def test_transposes_follow_an_update_and_a_copy_does_not(kind):
    M, v = kind(matrix_for(kind)), np.arange(216.0)
    views, snapshot, old, old_transposed = (M.T, M.H), copy.copy(M), M @ v, M.T @ v
    M.update(matrix_for(kind, seed=1))
    for view in views:
        assert_allclose(view @ v, M.tocsr().T @ v, rtol=1e-12)
    assert not np.allclose(M @ v, old)
    assert same_bits(snapshot @ v, old)
    assert same_bits(snapshot.T @ v, old_transposed)


@both_kinds
def test_the_thread_count_changes_no_bit_of_an_update(kind):
    A, results = matrix_for(kind, 18), []
    for workers in 1, 3:
        M = kind(A, workers=workers)
        M.update(drifted(A, np.random.default_rng(0)))
        results.append(M @ A.diagonal())
    assert same_bits(*results)


@both_kinds
@pytest.mark.parametrize("n", [0, 1])
def test_the_smallest_matrices_can_be_updated(kind, n):
    M = pickle.loads(pickle.dumps(kind(np.eye(n))))
    M.update(4 * np.eye(n))
    assert_array_equal(M @ np.ones(n), np.full(n, 0.25))


@both_kinds
def test_a_bar_is_shown_only_when_asked_for(kind, capsys):
    pytest.importorskip("tqdm")
    A = matrix_for(kind)
    M = kind(A, progress=True)
    assert "216/216" in capsys.readouterr().err
    M.update(A, progress=True)
    assert f"{kind.__name__[:4]}: 100%" in capsys.readouterr().err
    kind(A).update(A)
    assert capsys.readouterr() == ("", "")


@both_kinds
def test_a_bar_without_tqdm_gives_the_install_command(kind, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    A = matrix_for(kind)
    with pytest.raises(ImportError, match="pip install tqdm"):
        kind(A, progress=True)
    with pytest.raises(ImportError, match="pip install tqdm"):
        kind(A).update(A, progress=True)


@pytest.mark.parametrize("kind", [SPAIPreconditioner, FSAIPreconditioner])
def test_scipys_newton_solvers_may_call_update_with_two_vectors(kind):
    A, b = gallery.poisson(5), np.ones(125)
    M = kind(A)
    before = M @ b

    def F(u):
        return A @ u + 0.01 * u**3 - b

    by_root = root(F, 0 * b, method="krylov", options={"jac_options": {"inner_M": M}}).x
    for u in by_root, newton_krylov(F, 0 * b, inner_M=M):
        assert np.abs(F(u)).max() < 1e-5
    assert np.array_equal(M @ b, before)
    for misuse in (A, True), (A, b), (b, A), (b[:5], b[:5]):
        with pytest.raises(TypeError, match="update takes one matrix"):
            M.update(*misuse)
    with pytest.raises(ValueError, match="A_new"):
        M.update(b)
