import math

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import gallery, read_matrix
from spaiprec.inputs import as_matrix
from spaiprec.precision import DOUBLE, SINGLE
from spaiprec.preconditioners.lu import plan as planning
from spaiprec.preconditioners.lu.balancing import balance_symmetrically
from spaiprec.preconditioners.lu.delays import delay_weak
from spaiprec.preconditioners.lu.ordering import symmetric_graph
from spaiprec.preconditioners.lu.plan import plan_lu
from spaiprec.preconditioners.lu.preconditioner import lu_from_plan
from spaiprec.preconditioners.lu.symbolic import analyse
from tests.preconditioners import constrained
from tests.preconditioners.lu.problems import bordered, central_differences
from tests.reference.lu import fill

SYSTEMS = {
    "2d": lambda: gallery.convection(60, dimensions=2),
    "3d": lambda: gallery.swirl(12),
    "dense-row": lambda: bordered(gallery.poisson(60, dimensions=2)),
    "permuted": lambda: gallery.poisson(60, dimensions=2)[::-1],
    "waves": lambda: gallery.poisson(60, dimensions=2) - (0.3 + 0.01j) * sp.eye_array(3600),
    "stokes": lambda: constrained.shuffled(constrained.stokes(40)),
    "thin": lambda: constrained.stokes(40, viscosity=1e-7),
    "mean-pressure": lambda: constrained.with_mean_pressure(40),
    "mixed": lambda: constrained.mixed_poisson(40),
    "program": lambda: constrained.quadratic_program(3000),
}


def backward_error(A, M):
    b = A @ (M.column_scale * np.random.default_rng(0).standard_normal(A.shape[0]))
    x = M.solve(b)
    return (np.abs(b - A @ x) / (abs(A) @ np.abs(x))).mean()


@pytest.mark.parametrize("seed", range(20))
def test_the_fill_of_any_order_is_counted_exactly(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 60)
    B = (rng.random((n, n)) < rng.uniform(0, 0.1)) + np.eye(n)
    order = rng.permutation(n)
    found = analyse(symmetric_graph(sp.csr_array(B)), order)
    assert sorted(found.order) == list(range(n))
    assert (found.entries, found.operations) == fill(B, order) == fill(B, found.order)


@pytest.mark.parametrize("A", [constrained.stokes(7), constrained.quadratic_program(60)])
def test_delayed_constraints_leave_no_leading_block_singular(A):
    balanced = balance_symmetrically(as_matrix(A))
    constraints_first = np.argsort(~balanced.is_weak, kind="stable")
    order = delay_weak(balanced.B, constraints_first, balanced.is_weak)
    assert sorted(order) == list(range(A.shape[0]))
    ordered = balanced.B.toarray()[order][:, order]
    assert all(np.linalg.cond(ordered[:k, :k]) < 1e8 for k in range(1, len(order) + 1))
    assert balanced.is_weak[order[: len(order) // 3]].any()


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_factors_are_as_planned_and_as_accurate_as_their_precision(name):
    A = sp.csr_array(SYSTEMS[name]())
    plan = plan_lu(as_matrix(A))
    assert plan.ordering == "minimum_degree"
    single, double = lu_from_plan(plan, SINGLE), lu_from_plan(plan, DOUBLE)
    assert 0.7 * plan.entries < single.nnz < 1.25 * plan.entries
    assert 1e-9 < backward_error(A, single) < 1e-4
    assert backward_error(A, double) < 1e-12
    assert single.label.startswith("single LU (minimum degree, diagonal pivots")


def test_more_pivoting_avoids_growth():
    A = sp.csr_array(np.ones((8, 8)) + np.diag(np.arange(8.0)) - 0.997 * np.eye(8))
    plan = plan_lu(as_matrix(A))._replace(analysis=analyse(symmetric_graph(A), np.arange(8)))
    safer = lu_from_plan(plan, SINGLE, pivot_more=True)
    assert backward_error(A, safer) < backward_error(A, lu_from_plan(plan, SINGLE)) / 3
    assert "threshold pivoting" in safer.label


def test_pivots_that_leave_the_diagonal_are_planned_for():
    A = central_differences(70, 1000)
    plan = plan_lu(as_matrix(A))
    M = lu_from_plan(plan, DOUBLE)
    assert M.label == "double LU (colamd, partial pivoting)"
    assert 1 <= plan.entries / M.nnz < 4
    assert backward_error(A, M) < 1e-14


def test_dissection_is_chosen_only_where_it_repays_its_time(monkeypatch):
    pytest.importorskip("pymetis")
    solid = as_matrix(gallery.poisson(36))
    dissected = plan_lu(solid)
    assert dissected.ordering == "nested_dissection"
    assert plan_lu(as_matrix(gallery.poisson(130, dimensions=2))).ordering == "minimum_degree"
    monkeypatch.setattr(planning, "has_metis", lambda: False)
    by_degree = plan_lu(solid)
    assert by_degree.ordering == "minimum_degree"
    assert dissected.operations < 0.7 * by_degree.operations


def test_planning_gives_up_past_the_limit():
    A = as_matrix(gallery.poisson(15))
    entries = plan_lu(A, math.inf).entries
    assert plan_lu(A, entries).entries == entries
    assert plan_lu(A, entries / 2) is None


@pytest.mark.parametrize(
    "A",
    [
        [[1, 1, 1], [1, 0, 0], [1, 0, 0]],
        [[1, 0, 1, 1], [0, 1, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0]],
    ],
)
def test_a_pattern_that_is_singular_has_no_plan(A):
    with pytest.raises(np.linalg.LinAlgError, match="no order of its rows"):
        plan_lu(as_matrix(A))


def test_the_plan_is_close_on_real_matrices(matrix_dir):
    matrices = map(read_matrix, sorted(matrix_dir.glob("*.mtx.gz")))
    plans = [plan_lu(as_matrix(A)) for A in matrices if abs(A).sum(axis=1).all()]
    ratios = [plan.entries / lu_from_plan(plan, DOUBLE).nnz for plan in plans]
    assert 0.75 < min(ratios) <= max(ratios) < 4
