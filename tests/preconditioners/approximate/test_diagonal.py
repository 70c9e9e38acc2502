"""The diagonal SPAI that the automatic strategy starts with on an irregular pattern."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import SPAIPreconditioner, gallery
from spaiprec.inputs import as_matrix
from spaiprec.operators.scaling import one_sided
from spaiprec.preconditioners.approximate.diagonal import DiagonalSPAI


@pytest.mark.parametrize("workers", [1, 2])
def test_it_equals_the_static_spai_on_the_diagonal_pattern(workers):
    A, rng = gallery.swirl(22), np.random.default_rng(0)
    n = A.shape[0]
    A = sp.diags_array(rng.choice([-1, 1], n) * 10 ** rng.uniform(-9, 9, n)) @ A
    matrix = as_matrix(A)
    M = DiagonalSPAI(matrix, one_sided(matrix, 1), workers)
    np.testing.assert_allclose(M @ np.ones(n), A.diagonal() / A.power(2).sum(axis=1), rtol=1e-14)
    general = SPAIPreconditioner(A, precision="double", max_growth_steps=0, scaling="max")
    np.testing.assert_allclose(M @ np.ones(n), general @ np.ones(n), rtol=1e-14)
