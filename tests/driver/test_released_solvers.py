"""Solvers that the second release pickled still open. They are of `gallery.poisson(3)`."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import spaiprec

A, V = spaiprec.gallery.poisson(3), np.arange(27.0)


@pytest.fixture(scope="module")
def samples():
    return pickle.loads((Path(__file__).parents[1] / "data/solvers-version-1.pickle").read_bytes())


@pytest.mark.parametrize("name", ["plain", "updated", "single", "gmres"])
def test_refinement_solves_and_can_be_updated_and_pickled_again(samples, name):
    refine = pickle.loads(pickle.dumps(samples[name]))
    x = samples[name].solve(A @ V).x
    assert x.dtype == (np.float32 if name == "single" else np.float64)
    np.testing.assert_allclose(x, V, atol=1e-6)
    refine.update(2 * A)
    np.testing.assert_allclose(refine.solve(A @ V).x, V / 2, atol=1e-6)


def test_null_space_is_kept(samples):
    floating = A - sp.diags_array(A.sum(axis=1))
    np.testing.assert_allclose(samples["null_space"].solve(floating @ V).x, V - 13, atol=1e-13)


def test_factorized_is_still_an_operator(samples):
    inverse = samples["factorized"]
    np.testing.assert_allclose([inverse(A @ V), inverse.T @ (A @ V)], [V, V], atol=1e-13)


def test_result_and_error_print(samples):
    result = samples["result"]
    assert repr(result).startswith("CONVERGED") and np.allclose(result.x.T, V)
    assert np.isnan(result.componentwise_error).tolist() == [True, True]
    assert samples["error"].result.status is spaiprec.Status.SINGULAR
    assert "singular" in str(samples["error"])
