import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from spaiprec import gallery, ir_solve
from spaiprec._runtime.layouts import LANES
from spaiprec.inputs import as_matrix
from spaiprec.precision import DOUBLE, SINGLE
from spaiprec.preconditioners.lu.balancing import balance_symmetrically
from spaiprec.preconditioners.lu.ordering import symmetric_graph
from spaiprec.preconditioners.lu.plan import plan_lu
from spaiprec.preconditioners.lu.preconditioner import lu_from_plan
from spaiprec.preconditioners.lu.supernodal import factor_on_diagonal
from spaiprec.preconditioners.lu.symbolic import analyse
from tests.preconditioners import constrained
from tests.preconditioners.lu.test_lu import error
from tests.reference.exact import forward_error


def factored(A, order, format, workers=1):
    balanced = balance_symmetrically(as_matrix(A))
    analysis = analyse(symmetric_graph(balanced.B), order)
    return balanced.B, factor_on_diagonal(balanced, analysis, format, workers)


def unit_triangle(panels, values, n):
    T = np.eye(n + 1, n, dtype=values.dtype)
    for J in range(panels.total):
        columns = np.arange(*panels.first[J : J + 2])
        rows = panels.rows[slice(*panels.rows_at[J : J + 2])].copy()
        rows[: len(columns)] = columns
        tiles = values[slice(*panels.values_at[J : J + 2])].reshape(-1, len(columns), LANES)
        T[np.ix_(rows, columns)] += tiles.transpose(0, 2, 1).reshape(len(rows), -1)
    return T[:n]


def eliminated(B):
    """L, the pivots and Uᵀ, by dense elimination without pivoting."""
    B = B.copy()
    for k in range(len(B)):
        B[k + 1 :, k + 1 :] -= np.outer(B[k + 1 :, k], B[k, k + 1 :]) / B[k, k]
    pivots = B.diagonal()
    return np.tril(B) / pivots, pivots, np.tril(B.T) / pivots


@pytest.mark.parametrize("seed", range(24))
def test_the_factors_are_those_of_dense_elimination(seed):
    rng = np.random.default_rng(seed)
    n, is_symmetric = rng.integers(1, 220), seed % 2 == 0
    A = rng.standard_normal((n, n)) * (rng.random((n, n)) < 10 ** rng.uniform(-2.7, -1))
    A = A * np.exp(1j * A) if seed % 3 == 0 else A
    A = A + A.T if is_symmetric else A
    A = A + np.diag(rng.choice([-1, 1], n) * (1 + np.abs(A).sum(axis=1)))
    format = SINGLE.for_data(True) if seed % 3 == 0 else DOUBLE
    B, (T, _) = factored(A, rng.permutation(n), format, workers=1 + seed % 4)
    ours = unit_triangle(T.panels, T.lower, n), T.pivots, unit_triangle(T.panels, T.upper, n)
    expected = eliminated(B.toarray()[T.rows][:, T.columns])
    for found, exact in zip(ours, expected, strict=True):
        assert error(found, exact) < 30 * format.unit_roundoff
    assert (T.lower is T.upper) == np.array_equal(A, A.T)


def test_the_bits_do_not_depend_on_the_threads():
    plan = plan_lu(as_matrix(gallery.swirl(18)))
    one, three = (factor_on_diagonal(plan.balanced, plan.analysis, SINGLE, w) for w in (1, 3))
    for name in "lower", "pivots", "upper":
        assert_array_equal(getattr(one.triangles, name), getattr(three.triangles, name))


def test_entries_that_decay_become_zero_and_never_subnormal():
    A = gallery.poisson(10) + 1e4 * sp.eye_array(1000)
    sizes = np.abs(factored(A, np.arange(1000), SINGLE)[1].triangles.lower)
    assert SINGLE.smallest_normal**0.5 < sizes[sizes > 0].min() < 1e-15


@pytest.mark.parametrize("last", [1.0, 1 + 1e-6])
def test_a_pivot_that_cancels_is_left_to_superlu(last):
    block = np.array([[1, 1, 0], [1, last, 1], [0, 1, 1]])
    assert factored(block, np.arange(3), SINGLE)[1] is None
    A = sp.csr_array(sp.block_diag([block, gallery.poisson(12)]))
    plan = plan_lu(as_matrix(A))
    order = np.append(np.arange(3), plan.analysis.order[plan.analysis.order >= 3])
    M = lu_from_plan(plan._replace(analysis=analyse(plan.analysis.graph, order)), SINGLE)
    assert M.label.endswith("diagonal pivots where safe)")
    assert error(M.solve(A @ np.ones(A.shape[0])), np.ones(A.shape[0])) < 1e-4


def test_a_flow_is_solved_both_ways_and_refined_to_the_last_digit():
    A = constrained.shuffled(constrained.stokes(31, wind=0.5))
    M, x = lu_from_plan(plan_lu(as_matrix(A)), SINGLE), np.cos(np.arange(A.shape[0]))
    assert M.label.endswith("diagonal pivots)")
    M = pickle.loads(pickle.dumps(M))
    for d in M.solve(A @ x), M.solve(A.T @ x, trans="T"), M @ (A @ x), M.T @ (A.T @ x):
        assert 1e-8 < error(d, x) < 1e-3
    assert forward_error(A, x, ir_solve(A, x, solver=M).x) <= 100 * DOUBLE.unit_roundoff
