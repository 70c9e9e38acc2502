"""Every rank raises, so none is left waiting."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import gallery
from tests.petsc.launch import spai, why_skipped

pytestmark = pytest.mark.skipif(bool(why_skipped()), reason=why_skipped())


def changed(place, value):
    A = gallery.swirl(4).toarray()
    A[place] = value
    return sp.csr_array(A)


def assert_raised_on_all(errors, kind, words):
    assert [type(error) for error in errors] == [kind] * len(errors)
    assert all(words in str(error) for error in errors), errors


@pytest.mark.parametrize(
    ("A", "words"),
    [
        (changed((40, 24), np.nan), "a NaN at row 40, column 24. (Found on rank 2.)"),
        (changed((63, 63), -np.inf), "an inf at row 63, column 63. (Found on rank 3.)"),
        (changed(17, 0), "row 17 is empty. (Found on rank 1.)"),
        (changed((slice(None), 50), 0), "Row 50 of the preconditioner would be zero"),
        (changed((20, slice(20, 22)), 1.5e308), "row 20 of |A| overflows"),
        (gallery.swirl(4)[:, :60], "square"),
    ],
    ids=["NaN", "inf", "empty row", "empty column", "overflow", "rectangle"],
)
def test_a_bad_matrix_raises_on_every_rank_and_the_solver_recovers(on_ranks, A, words):
    good = gallery.swirl(4)
    matrices = [A, good] if A.shape == good.shape else [A]
    errors, *after = zip(*on_ranks(4, "inverses", matrices, spai()), strict=True)
    assert_raised_on_all(errors, ValueError, words)
    for parts in after:
        P = np.vstack([P for P, _ in parts])
        assert np.linalg.norm(np.eye(64) - P @ good, axis=1).max() < 0.31


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("eps", "-1"),
        ("eps", "small"),
        ("eps", None),
        ("precision", "quad"),
        ("storage", "8"),
        ("pattern", "full"),
        ("overlap", "0"),
        ("max_nnz", "2.5"),
        ("workers", "0"),
        ("threshold", "-1"),
        ("on_failure", "ignore"),
    ],
)
def test_a_bad_option_is_named(on_ranks, name, value):
    results = on_ranks(
        2, "inverses", [gallery.swirl(4)], spai(on_failure="reason") | spai(**{name: value})
    )
    assert_raised_on_all([error for (error,) in results], ValueError, f"-pc_spaiprec_{name}")


@pytest.mark.parametrize(("form", "advice"), [("nest", "fieldsplit"), ("shell", "AIJ")])
def test_a_matrix_without_rows_to_read_is_refused(on_ranks, form, advice):
    results = on_ranks(2, "inverses", [gallery.swirl(4)], spai(on_failure="reason"), form=form)
    assert_raised_on_all([error for (error,) in results], TypeError, advice)


def test_a_failed_update_does_not_leave_the_old_inverse_in_use(on_ranks):
    for errors in on_ranks(2, "solve_again", gallery.swirl(4), spai(), spoil=True):
        assert_raised_on_all(errors, ValueError, "NaN at row 0")


def test_an_inverse_beyond_the_range_of_its_storage_is_refused(on_ranks):
    A = sp.block_diag([np.eye(2), [[1, 1e-6], [1, -1e-6]]], format="csr")
    results = on_ranks(2, "inverses", [A], spai(storage="half"))
    assert_raised_on_all([error for (error,) in results], ValueError, "between rows 2 and 3")
