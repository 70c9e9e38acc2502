"""`ILUPreconditioner`, as its users see it."""

import csv

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import cg

from spaiprec import ILUPreconditioner, gallery, ir_solve, read_matrix
from spaiprec._kernels.incomplete import factor
from tests.preconditioners.incomplete.parts import (
    dominant,
    excess_on_the_pattern,
    factors_of,
    order_of,
)

# Definite, but the incomplete Cholesky factorisation of level 0 meets a negative pivot.
KERSHAW = np.array([[3.0, -2, 0, 2], [-2, 3, -2, 0], [0, -2, 3, -2], [2, 0, -2, 3]])


def iterations(A, M):
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    result = ir_solve(A, b, M=M, rtol=1e-8)
    assert np.linalg.norm(b - A @ result.x) <= 1e-8 * np.linalg.norm(b)
    return result.iterations


def test_all_fill_gives_the_inverse_and_is_not_narrowed():
    A = gallery.swirl(7)
    M = ILUPreconditioner(A, level=1000, precision="double")
    assert_allclose(M @ A.toarray(), np.eye(343), rtol=0, atol=1e-12)
    assert "stored in double" in repr(M)


def test_each_level_has_more_entries_and_fewer_iterations():
    A = gallery.swirl(11)
    built = [ILUPreconditioner(A, level=level) for level in (0, 1, 2)]
    assert A.nnz == built[0].nnz < built[1].nnz < built[2].nnz
    first, second, third = (iterations(A, M) for M in built)
    assert first > second > third


def test_automatic_storage_saves_bytes_and_costs_no_iterations():
    A = gallery.poisson(14)
    narrow, wide = ILUPreconditioner(A), ILUPreconditioner(A, storage="single")
    assert "stored in half" in repr(narrow) and narrow.nbytes < wide.nbytes
    assert iterations(A, narrow) <= iterations(A, wide) + 1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_negative_pivot_leads_to_a_shift_that_the_repr_reports(sign):
    M = ILUPreconditioner(sign * KERSHAW, level=0)
    assert 0 < M.shift < 1 and f"shifted by {M.shift:.2g}" in repr(M)
    assert np.linalg.eigvalsh(sign * M @ np.eye(4)).min() > 0
    assert "shifted" not in repr(ILUPreconditioner(sign * KERSHAW, level=1))


@pytest.mark.parametrize("drift", [0.0, 0.25])
def test_singular_components_cost_a_pivot_each_and_no_shift(drift):
    rates = 1 + np.random.default_rng(0).random(199)
    chain = sp.diags_array([rates, (1 + drift * (-1) ** np.arange(199)) * rates], offsets=[1, -1])
    chain = sp.diags_array(np.ravel(chain.sum(axis=1))) - chain
    A = sp.block_diag([chain, np.array([[1.0, -1], [-1, 1]])], format="csr")
    M, b = ILUPreconditioner(A), A @ np.cos(np.arange(202))
    assert M.shift == 0 and "2 zero pivots replaced" in repr(M)
    assert np.linalg.norm(A @ (M @ b) - b) < 1e-4 * np.linalg.norm(b)


@pytest.mark.parametrize("unit", [1e-310, 1e-150, 1e300])
def test_the_units_of_the_matrix_do_not_matter(unit):
    A, v = gallery.swirl(5), np.full(125, 1e-3)
    M, scaled = (ILUPreconditioner(B, level=1, storage="single") for B in (A, unit * A))
    assert_allclose(scaled @ (unit * v), M @ v, rtol=1e-5)


def test_a_tiny_pivot_that_is_more_than_rounding_is_kept():
    A = np.array([[1.0, -1], [-1, 1 + 2.0**-40]])
    M = ILUPreconditioner(A, precision="double")
    assert_allclose(M @ np.array([0.0, 1.0]), [2.0**40, 2.0**40], rtol=1e-3)


def test_a_long_floating_chain_is_solved_in_double_from_the_start():
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(4999, 5000))
    A = sp.csr_array(steps.T @ sp.diags_array(1.0 + np.arange(4999) % 3) @ steps)
    x = np.arange(5000.0) - 2499.5
    result = ir_solve(A, A @ x, M=ILUPreconditioner(A), null_space=np.ones(5000))
    assert abs(result.x - x).max() < 1e-10
    assert len(result.stages) == 1 and result.stages[0].startswith("double CG")
    assert not ILUPreconditioner(gallery.poisson(10)).needs_double


def test_factors_with_huge_inverses_are_shifted():
    A = gallery.poisson(60, dimensions=2)
    A = A - 0.3 * A.diagonal()[0] * sp.eye_array(3600)
    M, v = ILUPreconditioner(A, level=0), np.random.default_rng(1).standard_normal(3600)
    assert M.shift > 0 and np.linalg.norm(A @ (M @ v)) < 1e4 * np.linalg.norm(v)


def test_scipys_cg_converges_with_it():
    A, b = gallery.poisson(12), np.ones(1728)
    x, info = cg(A, b, M=ILUPreconditioner(A, precision="half"), rtol=1e-10, maxiter=25)
    assert info == 0 and np.linalg.norm(b - A @ x) < 1e-9 * np.linalg.norm(b)


def test_shuffled_rows_and_wild_units_are_undone():
    A, random = gallery.swirl(10), np.random.default_rng(0)
    units = sp.diags_array(10 ** random.uniform(-12, 12, 1000))
    disguised = sp.csr_array(A @ units)[random.permutation(1000)]
    M = ILUPreconditioner(disguised, precision="half")
    assert "rows matched" in repr(M) and M.shift == 0
    assert iterations(disguised, M) <= 1.5 * iterations(A, ILUPreconditioner(A))


def test_a_hermitian_matrix_that_is_plainly_indefinite_gets_an_lu():
    M = ILUPreconditioner([[1.0, 3.0], [3.0, 1.0]])
    assert not M.is_hermitian
    assert_allclose(M @ np.array([4.0, 4.0]), [1, 1], rtol=1e-6)


@pytest.mark.parametrize("size", [2, 3, 4, 5, 6])
def test_nodes_are_found_and_level_zero_fills_their_blocks(size):
    grid = gallery.poisson(7)
    block = np.eye(size) + np.eye(size, k=1) / 8 + np.eye(size, k=1 - size) / 8 * (size > 2)
    own = sp.kron(sp.eye_array(343), grid.diagonal()[0] * (np.eye(size) + 0.1))
    A = sp.csr_array(sp.kron(grid, block).toarray() + own)
    M = ILUPreconditioner(A, level=0)
    assert f"nodes of {size}" in repr(M)
    assert A.nnz < M.nnz <= grid.nnz * size**2


@pytest.mark.parametrize("side", [4, 6, 10, 12])
def test_the_lines_of_a_scalar_grid_are_not_taken_for_nodes(side):
    A = gallery.poisson(side)
    assert ILUPreconditioner(A, level=0).nnz == A.nnz


@pytest.mark.parametrize("is_shuffled", [False, True])
@pytest.mark.parametrize("matrix", [gallery.poisson, gallery.swirl])
def test_a_large_matrix_is_factorised_in_chunks_that_run_side_by_side(matrix, is_shuffled):
    A = matrix(26)
    if is_shuffled:
        shuffle = np.random.default_rng(0).permutation(A.shape[0])
        A = A[shuffle][:, shuffle]
    M = ILUPreconditioner(A, level=1, storage="single")
    assert order_of(M).width >= 2
    assert excess_on_the_pattern(A, M) < 1e-6


def test_a_dense_row_and_column_come_last_and_cause_no_fill():
    A = gallery.swirl(9).tolil()
    A[0, :], A[1:, 0] = 1.0, 1e-3
    M = ILUPreconditioner(A, level=1)
    assert order_of(M).columns[-1] == 0 and M.nnz < 3 * A.nnz
    assert iterations(A.tocsr(), M) < 30


def test_automatic_fill_is_bounded_on_an_expander():
    A = dominant(600, density=0.01)
    A.setdiag(1.0)
    assert ILUPreconditioner(A).nnz < 4.5 * A.nnz


def test_a_long_factorisation_pauses_and_goes_on():
    A, v = dominant(500, density=0.5), np.ones(500)
    M = ILUPreconditioner(A, level=1000)
    assert M.set_up_work > factor._PAUSE_AFTER
    assert_allclose(M @ (A @ v), v, rtol=1e-4)


def test_an_update_equals_a_new_one_and_a_failed_one_changes_nothing():
    A, B, v = gallery.poisson(5), gallery.swirl(5), np.ones(125)
    M = ILUPreconditioner(A, level=1, precision="half")
    M.update(B)
    expected = ILUPreconditioner(B, level=1, precision="half") @ v
    assert not M.is_hermitian
    assert_array_equal(M @ v, expected)
    with pytest.raises(np.linalg.LinAlgError, match="row 0 is empty"):
        M.update(0 * B)
    assert_array_equal(M @ v, expected)


def test_progress_counts_every_row_once_even_after_a_restart(capsys):
    pytest.importorskip("tqdm")
    assert ILUPreconditioner(KERSHAW, level=0, progress=True).shift > 0
    assert "4/4" in capsys.readouterr().err.split("\r")[-1]


@pytest.mark.parametrize(
    ("A", "options", "words"),
    [
        (KERSHAW, {"level": -1}, "level must be"),
        (KERSHAW, {"level": 1.5}, "level must be"),
        (KERSHAW, {"level": True}, "level must be"),
        (KERSHAW, {"precision": "quad"}, "precision='quad' is not offered"),
        (KERSHAW, {"storage": "small"}, "not a known precision"),
        (KERSHAW, {"workers": 0}, "workers must be"),
        (1j * KERSHAW, {"precision": "half"}, "Complex data has no half"),
        (1j * KERSHAW, {"storage": "bfloat16"}, "Complex data has no bfloat16"),
        (KERSHAW[:3], {}, "square"),
        (KERSHAW * np.nan, {}, "NaN"),
        (np.array([[1.0, 0], [1, 0]]), {}, "column 1 is empty"),
        (np.zeros((0, 0)), {}, "no rows"),
    ],
)
def test_bad_input_is_refused_by_name(A, options, words):
    with pytest.raises(ValueError, match=words):
        ILUPreconditioner(A, **options)


def test_it_builds_for_every_real_matrix_in_single_and_in_half(matrix_dir):
    with open(matrix_dir / "INDEX.tsv") as index:
        names = [
            row["name"] for row in csv.DictReader(index, delimiter="\t") if row["set"] == "real"
        ]
    assert names
    for name in names:
        A = read_matrix(matrix_dir / f"{name}.mtx.gz")
        for precision in ["single"] if A.dtype.kind == "c" else ["single", "half"]:
            M = ILUPreconditioner(A, precision=precision)
            L, pivots, U = factors_of(M)
            assert np.isfinite(np.r_[L.data, U.data, 1 / pivots, M @ np.ones(len(pivots))]).all()
