"""The general kernel against its twin, and the kernel for alike rows against the general one."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import SPAIPreconditioner, gallery
from spaiprec._kernels.approximate.spai import DEFICIENT, FITTED
from spaiprec._runtime.layouts import Pattern
from spaiprec.inputs import as_matrix
from spaiprec.operators.sparse import scaled
from spaiprec.precision import DOUBLE, HALF, SINGLE
from spaiprec.preconditioners.approximate import rows
from tests.formats import distinct
from tests.kernels.arrays import format_named, noise, random_matrix, wide
from tests.reference import spai as twin

each_format = pytest.mark.parametrize(
    "format",
    [format_named(f.u_f, f.is_complex) for f in distinct("u_f")],
    ids=lambda f: f.dtype.name,
)


def unscaled(A, eps, format, **options):
    M = SPAIPreconditioner(A, eps, precision=format.name, scaling=None, permute=False, **options)
    return M.tocsr().toarray()


@each_format
def test_a_fixed_pattern_gets_the_twins_values(format):
    A = random_matrix(40, is_complex=format.is_complex, diagonal=3)
    ours = unscaled(A, 0.1, format, pattern="transpose", max_growth_steps=0)
    theirs = twin.spai(A.toarray(), 0.1, format.dtype, start=A.T.toarray(), steps=0)
    errors = np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)
    assert errors.max() < 20 * format.unit_roundoff


@pytest.mark.parametrize("format", [HALF, format_named("bfloat16"), SINGLE], ids=str)
def test_each_operation_of_a_small_qr_rounds_as_the_twins_does(format):
    # With two rows, a sum has one order only. Rounding a wider result would differ.
    blocks = noise(np.random.default_rng(0), (20, 2, 2)) + 4 * np.eye(2)
    A = sp.csr_array(sp.block_diag([sp.coo_array(block) for block in blocks]))
    ours = unscaled(A, 0.1, format, pattern="transpose", max_growth_steps=0)
    theirs = twin.spai(A.toarray(), 0.1, format.dtype, start=A.T.toarray(), steps=0)
    assert np.array_equal(ours, theirs)
    assert not np.array_equal(ours, wide(np.linalg.inv(A.toarray()).astype(format.dtype)))


@each_format
def test_patterns_grow_as_the_twins_do(format):
    A = random_matrix(40, is_complex=format.is_complex, diagonal=2)
    ours = unscaled(A, 0.3, format, max_new=2)
    theirs = twin.spai(A.toarray(), 0.3, format.dtype, max_new=2)
    same = ((ours != 0) == (theirs != 0)).all(axis=1)
    # In 16 bits, the order of a sum can decide between two candidates.
    assert same.mean() >= (1 if format.digits >= SINGLE.digits else 0.8)
    assert np.abs(ours - theirs)[same].max() < 20 * format.unit_roundoff * np.abs(theirs).max()


@pytest.mark.parametrize("score", ["full", "shadow"])
@pytest.mark.parametrize(("steps", "new", "cap"), [(1, 6, 50), (4, 1, 50), (9, 4, 7), (30, 9, 70)])
def test_scores_and_limits_act_as_in_the_twin(score, steps, new, cap):
    # Candidates that meet the shadow in one place tie on it, and rounding would choose.
    A = random_matrix(100, 4 if score == "full" else 40, diagonal=1)
    ours = unscaled(A, 0.1, DOUBLE, score=score, max_growth_steps=steps, max_new=new, max_nnz=cap)
    limits = {"steps": steps, "max_new": new, "max_nnz": cap, "score": score}
    start = np.eye(100)[:3]
    theirs = twin.spai(A.toarray(), 0.1, np.float64, start=start, **limits)
    np.testing.assert_allclose(ours[:3], theirs, rtol=0, atol=1e-11)


def built(A, format, eps, steps, scales):
    A = as_matrix(A)
    settings = rows.Settings(eps, format, format, steps, 4, 50)
    return rows.build_rows(scaled(A.csr, *scales), Pattern(*A.csr[:4]), settings, 1)


@pytest.mark.parametrize(
    ("format", "is_complex"), [(SINGLE, False), (HALF, False), (SINGLE, True)], ids=str
)
@pytest.mark.parametrize("steps", [0, 2])
def test_alike_rows_get_what_the_general_kernel_gives(format, is_complex, steps, monkeypatch):
    A, rng = gallery.convection(37, dimensions=2), np.random.default_rng(0)
    A.data = A.data * (1 + 0.1 * noise(rng, A.nnz, is_complex))
    scales = rng.uniform(0.8, 1.2, (2, A.shape[0]))
    eps = float(np.median(built(A, format, 1.0, 0, scales).residual_norms))
    general = built(A, format, eps, steps, scales)
    monkeypatch.setattr(rows, "_ALIKE_FROM", 0)
    alike = built(A, format, eps, steps, scales)

    fitted, error = alike.flags == FITTED, 20 * format.unit_roundoff
    assert not general.flags.any()
    assert 0.3 < fitted.mean() <= (0.6 if steps else 1)
    P, Q = (
        sp.csr_array((wide(C.data.view(format.for_data(is_complex).dtype)), C.indices, C.indptr))
        for C in (alike.matrix, general.matrix)
    )
    same = np.diff(P.indptr) == np.diff(Q.indptr)
    assert (same | (np.abs(alike.residual_norms - eps) < error) | ~fitted).all()
    assert same.mean() > 0.9
    assert abs(P - Q)[np.flatnonzero(same)].max() < error * abs(Q).max()
    R = P @ sp.diags_array(scales[0]) @ A @ sp.diags_array(scales[1]) - sp.eye_array(A.shape[0])
    np.testing.assert_allclose(alike.residual_norms**2, abs(R).power(2).sum(axis=1), rtol=1e-12)


def test_alike_rows_that_lose_rank_are_left_to_the_general_kernel(monkeypatch):
    A = sp.lil_array(sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(200, 200)))
    A[100, 99] = A[101, 102] = 1e-30
    A[100, 100] = A[100, 101] = A[101, 100] = A[101, 101] = 1.0
    monkeypatch.setattr(rows, "_ALIKE_FROM", 0)
    result = built(A, SINGLE, 1.0, 0, np.ones((2, 1)))
    assert np.flatnonzero(result.flags == DEFICIENT).tolist() == [100, 101]
    assert np.count_nonzero(result.flags == FITTED) > 190
    assert np.abs(result.matrix.data).max() < 10
