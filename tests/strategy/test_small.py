"""Small systems are solved without Numba, under the same promise."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import IterativeRefinement, gallery, ir_solve
from spaiprec.inputs import as_matrix
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.forecasts import local_in_numpy
from spaiprec.strategy.profile import Profile
from tests.processes import script
from tests.refinement.checks import assert_right, relative_residual
from tests.strategy import systems


def test_neither_the_import_nor_a_small_solve_loads_numba():
    done = script("""
        import sys
        import numpy as np, scipy.sparse as sp
        import spaiprec
        from spaiprec import gallery, ir_solve

        grid = gallery.poisson(12)
        swap = [[0, 1], [2, 0]]
        for A in grid, gallery.swirl(12), grid * (1 + 1j), grid.astype(np.float32), swap:
            b = np.ones((np.shape(A)[0], 2), np.float32)
            assert ir_solve(A, b).converged and ir_solve(A, b[:, 0], rtol=1e-4).converged
        refine = spaiprec.IterativeRefinement(grid)
        refine.update(2 * grid)
        assert refine.solve(np.ones(1728), trans="T").converged
        assert ir_solve(gallery.poisson(14), np.ones(14**3), rtol=1e-8).converged
        print([name for name in ("numba", "llvmlite") if name in sys.modules])
    """)
    assert done.stdout.strip() == "[]"


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("symmetric", [False, True])
def test_easy_small_system_is_iterated_on_and_gets_every_digit(symmetric, is_complex):
    A = systems.time_step(14) if symmetric else gallery.convection(14) + 4 * sp.eye_array(14**3)
    b = np.cos(np.arange(14**3)) * (1 + 2j if is_complex else 1)
    result = ir_solve(A, b)
    assert_right(A, b, result)
    assert result.stages == [f"double {'CG' if symmetric else 'BiCGStab'}, Jacobi"]


@pytest.mark.parametrize(
    ("n", "diagonal", "is_offered"), [(10_000, 4, True), (10_001, 4, False), (10_000, 2, False)]
)
def test_scipys_iteration_is_only_for_short_vectors_and_short_solves(n, diagonal, is_offered):
    A = sp.diags_array([-1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    assert bool(local_in_numpy(Profile(as_matrix(A)), Choices())) == is_offered


def test_rows_and_columns_in_wild_units_need_nothing_but_the_small_lu():
    rng, A = np.random.default_rng(0), gallery.swirl(6)
    rows, columns = (sp.diags_array(10.0 ** rng.uniform(-30, 30, 216)) for _ in range(2))
    A = sp.csr_array(rows @ A @ columns)[rng.permutation(216)]
    b = A @ (1 / columns.diagonal())
    result = ir_solve(A, b)
    assert_right(A, b, result)
    assert result.stages == ["double LU"]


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
