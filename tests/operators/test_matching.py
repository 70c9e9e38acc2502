import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

from spaiprec import gallery
from spaiprec._kernels.operators import matching as kernels
from spaiprec.inputs import as_matrix
from spaiprec.operators.matching import match
from tests.kernels.arrays import noise, random_matrix
from tests.reference.sparse import largest_product


def shuffled(n, seed, is_complex=False):
    """Nonsingular in structure, with entries that span forty orders of magnitude."""
    rng = np.random.default_rng(seed)
    A = random_matrix(n, 3, diagonal=1, is_complex=is_complex, seed=seed)
    A.data *= 10.0 ** rng.uniform(-20, 20, A.nnz)
    return A[rng.permutation(n)]


def test_small_matchings_are_the_best_of_all_permutations():
    rng, singular = np.random.default_rng(0), 0
    for _ in range(150):
        A = np.round(2 * noise(rng, (5, 5))) * (rng.random((5, 5)) < 0.6)  # with many ties
        matching, best = match(as_matrix(A)), largest_product(A)
        singular += best == 0
        if best == 0:
            assert matching is None
        else:
            assert sorted(matching.rows) == list(range(5))
            assert np.abs(A[matching.rows, range(5)]).prod() == best
    assert 20 < singular < 130


@pytest.mark.parametrize("seed", range(4))
def test_large_matchings_are_as_good_as_scipys_assignment(seed):
    A = shuffled(300, seed, is_complex=seed == 0)
    with np.errstate(divide="ignore"):
        logs = np.log(np.abs(A.toarray()))
    best = logs[linear_sum_assignment(-logs)].sum()
    assert logs[match(as_matrix(A)).rows, range(300)].sum() == pytest.approx(best, abs=1e-8)


def test_the_duals_scale_matched_entries_to_one_and_none_above():
    A = shuffled(300, 0)
    rows, left, right = match(as_matrix(A))
    scaled = np.abs(A.toarray()) * np.exp2(left[:, None] + right)
    np.testing.assert_allclose(scaled[rows, range(300)], 1, rtol=1e-10)
    assert scaled.max() < 1 + 1e-10


@pytest.mark.parametrize("A", [np.ones((6, 6)), gallery.swirl(4)], ids=["ties", "dominant"])
def test_a_diagonal_that_cannot_be_bettered_stays(A):
    assert match(as_matrix(A)).rows.tolist() == list(range(A.shape[0]))


@pytest.mark.parametrize("step", [1, -1], ids=["first", "last"])
def test_a_dense_row_is_not_read_again_in_each_search(step, monkeypatch):
    n = 20_000
    A = sp.lil_array(sp.eye_array(n))
    A[0, 1:], A[1:, [0]] = np.linspace(1, 9, n - 1), np.linspace(2, 9, n - 1)[:, None]
    # The kernel returns after a fixed amount of work, which is far less than n².
    calls, match_rows = [], kernels.match_rows
    monkeypatch.setattr(kernels, "match_rows", lambda *a: calls.append(1) or match_rows(*a))
    rows = match(as_matrix(sp.csr_array(A)[::step, ::step])).rows
    assert rows.tolist() == [n - 1, *range(1, n - 1), 0]
    assert len(calls) == 1


def test_a_long_chain_gets_a_good_matching_for_bounded_work(monkeypatch, caplog):
    n = 50_000  # each full search would run back along the whole chain
    A = sp.csr_array(sp.diags_array([-1.5, 0.5, 1.0], offsets=[-1, 0, 1], shape=(n, n)))
    calls, match_rows = [], kernels.match_rows
    monkeypatch.setattr(kernels, "match_rows", lambda *a: calls.append(1) or match_rows(*a))
    with caplog.at_level("INFO", "spaiprec"):
        rows, left, right = match(as_matrix(A))
    assert len(calls) < 15 and "short search" in caplog.text
    assert np.array_equal(np.sort(rows), np.arange(n))
    # The best swaps each pair of rows.
    assert np.log(np.abs(A[rows, np.arange(n)])).mean() > np.log(1.5) / 2 - 0.05
    A = A.tocoo()
    assert (np.log2(np.abs(A.data)) + left[A.row] + right[A.col]).max() < 1e-6


def test_two_rows_with_one_column_between_them_have_no_matching():
    assert match(as_matrix(sp.csr_array([[1, 0, 0], [1, 0, 0], [1, 1, 1]]))) is None
