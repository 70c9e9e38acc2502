"""The spanning forest and the estimates of eigenvalues agree with dense computations."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from spaiprec._kernels.multilevel.forest import Forest, join
from spaiprec.inputs import as_matrix
from spaiprec.precision import SINGLE
from spaiprec.preconditioners.multilevel import spectrum
from spaiprec.preconditioners.multilevel.layout import laid_out
from tests.preconditioners.multilevel.problems import diffusion
from tests.reference import multilevel as reference

from .grids import grid_of


@pytest.mark.parametrize("ratios", [False, True])
@pytest.mark.parametrize("share", [0.0, 0.6, 1.0])
def test_the_forest_agrees_with_its_reference_implementation(share, ratios):
    random, A = np.random.default_rng(0), diffusion(7, 6, decades=1)
    order, weights = random.permutation(42), 1 + random.random(42)
    A = A[order][:, order]
    A.data *= random.standard_normal(A.nnz)
    forest = Forest(parent=np.arange(42, dtype=np.int32), factor=np.ones(42))
    trees = join(as_matrix(A).csr, weights, share, ratios, forest)
    roots, factors = reference.forest(A.toarray(), weights, share, ratios)
    assert (trees, forest.parent.tolist()) == (len(set(roots)), roots.tolist())
    assert_allclose(forest.factor, factors, rtol=1e-13)


def held_diagonal(values):
    ones = np.ones(len(values))
    return laid_out(grid_of(sp.diags_array(values)).A, ones, ones, SINGLE, 2)


def test_ten_steps_find_a_lone_eigenvalue_that_would_make_a_step_diverge():
    values = np.append(np.linspace(0.01, 1, 2**18 - 1), 1.25)
    largest = spectrum.largest_value(held_diagonal(values), lambda r, z: np.add(r, r, z), 10, 2)
    assert 0.8 * 2.5 < largest <= 2.5001


@pytest.mark.parametrize(("energy", "expected"), [(0.1, 0.1), (1e-5, 1.0)])
def test_a_slow_error_counts_only_if_it_is_rough(energy, expected):
    values, of_product = np.repeat([[energy, 1], [0.1, 1]], 32, axis=1)
    S = (of_product / values).astype(np.float32)
    least = spectrum.least_rough_value(
        held_diagonal(values), lambda r, z: np.multiply(S, r, z), 6, 0.08, 2
    )
    assert least == pytest.approx(expected, rel=1e-2)
