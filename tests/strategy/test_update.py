"""After `update` the choice is made again, and a set-up is reused only while that is cheaper."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import IterativeRefinement, MultilevelPreconditioner, gallery, ir_solve
from spaiprec.inputs import as_matrix
from spaiprec.preconditioners.lu import analysis
from spaiprec.refinement.evidence import Evidence
from spaiprec.refinement.methods import Usage
from spaiprec.strategy import context
from spaiprec.strategy.automatic import Automatic
from spaiprec.strategy.candidates import CANDIDATES, FIRST_TRY
from spaiprec.strategy.choices import Choices
from tests.strategy import systems
from tests.strategy.records import assert_solved, rough


def anisotropic(along, across, m=200):
    line, identity = gallery.poisson(m, dimensions=1), sp.eye_array(m)
    return sp.csr_array(along * sp.kron(line, identity) + across * sp.kron(identity, line))


def test_from_a_short_time_step_to_the_steady_state_and_back(tried):
    L, b = gallery.poisson(14_400, dimensions=1), np.ones(14_400)
    step = sp.csr_array(L + 8 * sp.eye_array(14_400))
    refine = IterativeRefinement(step, rtol=1e-6)
    for A in step, L, step:
        tried.clear()
        refine.update(A)
        assert_solved(A, b, result := refine.solve(b), rtol=1e-6)
        assert result.iterations < 50
    assert tried == [FIRST_TRY]


@pytest.mark.parametrize("is_given", [False, True])
def test_hierarchy_is_rebuilt_when_its_coarsening_no_longer_fits(is_given):
    A, turned = anisotropic(1, 1e-4), anisotropic(1e-4, 1)
    M, b = MultilevelPreconditioner(A) if is_given else "auto", rough(A)
    refine = IterativeRefinement(A, M=M, rtol=1e-8, fallback=False)
    first = refine.solve(b)
    for most in 10 * first.iterations, 2 * first.iterations:
        refine.update(turned)
        assert_solved(turned, b, result := refine.solve(b))
        assert result.iterations <= most


def test_slow_drift_needs_no_new_set_up_and_no_new_trial(tried):
    A = systems.with_jumps(30)
    b, refine = rough(A), IterativeRefinement(A, rtol=1e-8)
    first = refine.solve(b)
    tried.clear()
    for step in 1, 2, 3:
        A_new = sp.csr_array((1 + 0.01 * step) * A)
        refine.update(A_new)
        assert_solved(A_new, b, result := refine.solve(b))
        assert result.iterations <= 1.25 * first.iterations
    assert len(tried) == 3 and not set(tried) & {FIRST_TRY, *CANDIDATES}


def test_frequency_sweep_orders_the_matrix_once(monkeypatch):
    calls = []

    def counted(A, **options):
        calls.append(A)
        return analysis.analyse(A, **options)

    monkeypatch.setattr(context, "analyse", counted)
    grid, identity = gallery.poisson(100, dimensions=2), sp.eye_array(10_000)
    matrices = [sp.csr_array(grid - (k**2 - 1e-3j) * identity) for k in np.linspace(0.4, 0.5, 5)]
    b, refine = rough(grid), IterativeRefinement(matrices[0], rtol=1e-8)
    total = 0
    for A in matrices:
        refine.update(A)
        assert_solved(A, b, result := refine.solve(b))
        total += result.iterations
    assert len(calls) == 1
    assert total <= ir_solve(matrices[0], b, rtol=1e-8).iterations + 30


def test_one_solve_a_matrix_is_not_priced_for_several():
    A = gallery.poisson(10)
    strategy = Automatic(as_matrix(A), Choices(columns=4))
    method = strategy.first(Evidence())
    for solves, expected in (1, 1), (30, 30), (0, 4):
        later = strategy.updated(as_matrix(2 * A), None, method, Usage(solves, solves))
        assert later.later_columns + 1 == expected


def test_old_factors_that_have_failed_are_not_tried_again_after_an_equal_change(tried):
    grid, identity = gallery.poisson(150, dimensions=2), sp.eye_array(150**2)
    matrices = [sp.csr_array(grid - (k**2 - 1e-3j) * identity) for k in np.linspace(0.4, 0.6, 8)]
    b, refine = rough(grid), IterativeRefinement(matrices[0], rtol=1e-8)
    for A in matrices:
        refine.update(A)
        assert_solved(A, b, refine.solve(b))
    assert sum(candidate not in (FIRST_TRY, *CANDIDATES) for candidate in tried) == 1
