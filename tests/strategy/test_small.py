"""Small systems are solved under the same promise."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import IterativeRefinement, gallery, ir_solve
from spaiprec.strategy.candidates import DOUBLE_LU, FIRST_TRY
from tests.refinement.checks import assert_right, relative_residual
from tests.strategy import systems


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("symmetric", [False, True])
def test_easy_small_system_is_iterated_on_and_gets_every_digit(symmetric, is_complex, tried):
    A = systems.time_step(14) if symmetric else gallery.convection(14) + 4 * sp.eye_array(14**3)
    b = np.cos(np.arange(14**3)) * (1 + 2j if is_complex else 1)
    result = ir_solve(A, b)
    assert_right(A, b, result)
    assert tried == [FIRST_TRY]


def test_rows_and_columns_in_wild_units_need_nothing_but_the_small_lu(tried):
    rng, A = np.random.default_rng(0), gallery.swirl(6)
    rows, columns = (sp.diags_array(10.0 ** rng.uniform(-30, 30, 216)) for _ in range(2))
    A = sp.csr_array(rows @ A @ columns)[rng.permutation(216)]
    b = A @ (1 / columns.diagonal())
    result = ir_solve(A, b)
    assert_right(A, b, result)
    assert tried == [DOUBLE_LU]


def test_consistent_singular_system_still_gets_a_solution_with_rtol():
    A = gallery.swirl(5).tolil()
    A[[0]] = A[[1]]
    b = A @ np.arange(125.0)
    assert relative_residual(A.tocsr(), ir_solve(A, b, rtol=1e-8).x, b) <= 1e-8


def test_update_factors_anew():
    A, b = gallery.swirl(5), np.ones(125)
    refine = IterativeRefinement(A)
    refine.update(B := gallery.swirl(5, seed=1))
    assert_right(B, b, result := refine.solve(b))
    assert result.steps <= 2
