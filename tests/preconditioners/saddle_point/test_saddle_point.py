import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.optimize import newton_krylov
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

from spaiprec import SaddlePointPreconditioner, ir_solve
from tests.formats import ROUNDOFF
from tests.preconditioners import constrained
from tests.preconditioners.constrained import divergence, momentum, saddle, stokes
from tests.reference.exact import forward_error


def iterations(A, M=None):
    """Of GMRES from the right, until the residual has fallen to 1e-8 with balanced rows."""
    M = SaddlePointPreconditioner(A) if M is None else M
    scale, steps = M.row_scale, []
    b = scale * (A @ (M.column_scale * np.random.default_rng(0).standard_normal(A.shape[0])))
    AM = LinearOperator(A.shape, lambda v: scale * (A @ (M @ (v / scale))), dtype=b.dtype)
    options = {"restart": 200, "maxiter": 1, "callback": steps.append, "callback_type": "pr_norm"}
    y, _ = gmres(AM, b, rtol=1e-8, **options)
    assert np.linalg.norm(b - AM @ y) <= 2e-8 * np.linalg.norm(b)
    return len(steps)


def with_flow_rates(m):
    """Three dense constraints on the velocities."""
    A = stokes(m)
    rates = np.zeros((3, A.shape[0]))
    rates[:, : 2 * m * m] = np.random.default_rng(0).random((3, 2 * m * m))
    return saddle(A, sp.csr_array(rates))


def with_boundary_rows(m):
    """Some velocities are fixed by rows of the identity, and keep their columns."""
    is_fixed = np.arange(3 * m * m) < m
    return sp.diags_array(1.0 * ~is_fixed) @ stokes(m) + sp.diags_array(1.0 * is_fixed)


def with_mass(m, mass):
    return saddle(momentum(m) + mass * sp.eye_array(2 * m * m), divergence(m))


def with_scaled_constraints(m, factor):
    return sp.diags_array(np.where(np.arange(3 * m * m) < 2 * m * m, 1, factor)) @ stokes(m)


def stabilised(m):
    return saddle(momentum(m), divergence(m), -0.1 * divergence(m) @ divergence(m).T)


SYSTEMS = {
    "shuffled": (lambda: constrained.shuffled(stokes(32)), 35),
    "3d": (lambda: stokes(10, 3), 35),
    "negated": (lambda: -stokes(32), 35),
    "negated constraints": (lambda: with_scaled_constraints(32, -1e6), 35),
    "stabilised": (lambda: stabilised(32), 35),
    "short time step": (lambda: with_mass(32, 3.0), 25),
    "oscillating": (lambda: with_mass(32, 0.1j), 35),
    "convection": (lambda: stokes(32, wind=1.0), 50),
    "enclosed": (lambda: stokes(32, closed=True), 35),
    "mean pressure": (lambda: constrained.with_mean_pressure(32), 35),
    "flow rates": (lambda: with_flow_rates(32), 40),
    "boundary rows": (lambda: with_boundary_rows(32), 40),
    "mixed Poisson": (lambda: constrained.mixed_poisson(32), 35),
    "quadratic program": (lambda: constrained.quadratic_program(1500), 150),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_few_iterations_solve_each_kind_of_system(name):
    build, most = SYSTEMS[name]
    assert iterations(sp.csr_array(build())) <= most


def test_iterations_hardly_grow_with_the_mesh():
    assert iterations(stokes(96)) <= 1.5 * iterations(stokes(24))


def test_iterations_do_not_depend_on_the_viscosity():
    counts = [iterations(stokes(24, viscosity=viscosity)) for viscosity in (1e-3, 1, 1e6)]
    assert max(counts) <= min(counts) + 2


def test_an_enclosed_flow_does_not_amplify_the_constant_pressure():
    closed, opened = stokes(32, closed=True), stokes(32)
    sizes = [
        np.abs(SaddlePointPreconditioner(A) @ (1.0 * (A.diagonal() == 0))).max()
        for A in (closed, opened)
    ]
    assert sizes[0] < 10 * sizes[1]


def test_dense_rows_cost_no_more_than_their_own_entries():
    plain, bordered = (SaddlePointPreconditioner(A) for A in (stokes(32), with_flow_rates(32)))
    assert bordered.cost < 1.5 * plain.cost
    assert "a border of 3" in repr(bordered)


def test_an_unknown_in_every_constraint_does_not_fill_the_schur_complement():
    everywhere = sp.csr_array(np.random.default_rng(0).standard_normal((32 * 32, 40)) / 1e3)
    F, B = sp.block_diag([momentum(32), sp.eye_array(40)]), sp.hstack([divergence(32), everywhere])
    M = SaddlePointPreconditioner(saddle(F, B))
    assert M.cost < 32**4 / 4
    assert iterations(saddle(F, B), M) < 100


@pytest.mark.parametrize("solver", [gmres, bicgstab])
def test_it_serves_scipys_solvers(solver):
    A = stokes(24, wind=0.3)
    b = A @ np.cos(np.arange(A.shape[0]))
    x, info = solver(A, b, M=SaddlePointPreconditioner(A), rtol=1e-8, maxiter=40)
    assert info == 0
    assert np.linalg.norm(b - A @ x) <= 2e-8 * np.linalg.norm(b)


def test_it_serves_scipys_newton_solver():
    A = stokes(8)
    b = A @ np.cos(np.arange(A.shape[0]))
    x = newton_krylov(lambda x: A @ x - b, 0 * b, inner_M=SaddlePointPreconditioner(A), f_tol=1e-9)
    assert np.abs(b - A @ x).max() <= 1e-9


def test_refinement_reaches_the_last_digit():
    A = constrained.with_mean_pressure(20)
    b = np.cos(np.arange(A.shape[0]))
    result = ir_solve(A, b, M=SaddlePointPreconditioner(A))
    assert result.converged
    assert forward_error(A, b, result.x) <= 100 * ROUNDOFF["double"]


def test_refinement_puts_gmres_around_it_at_any_size():
    A = stokes(48, wind=1.0)
    b = np.cos(np.arange(A.shape[0]))
    result = ir_solve(A, b, M=SaddlePointPreconditioner(A), rtol=1e-8)
    assert np.linalg.norm(b - A @ result.x) <= 1.01e-8 * np.linalg.norm(b)
    assert ["GMRES" in stage for stage in result.stages] == [True]


@pytest.mark.parametrize("named", [False, True], ids=["chosen", "named"])
def test_an_enclosed_flow_is_solved_with_its_null_space_in_few_iterations(named):
    A = stokes(48, closed=True, viscosity=1e3)
    pressure = 1.0 * (A.diagonal() == 0)
    b = np.cos(np.arange(A.shape[0])) * (1 - pressure)
    options = {"M": SaddlePointPreconditioner(A)} if named else {"fallback": False}
    result = ir_solve(A, b, null_space=pressure, rtol=1e-8, **options)
    assert np.linalg.norm(b - A @ result.x) <= 1.01e-8 * np.linalg.norm(b)
    assert abs(pressure @ result.x) <= 1e-8 * np.abs(result.x).sum()
    assert ["saddle point" in stage for stage in result.stages] == [True]
    assert result.iterations < 80


def test_the_modes_of_the_first_block_reach_its_cycle():
    A, v = stokes(24), np.ones(3 * 24 * 24)
    modes = np.repeat(np.eye(3)[:, :2], 24 * 24, axis=0)
    M = SaddlePointPreconditioner(A, near_null_space=modes)
    assert not np.allclose(M @ v, SaddlePointPreconditioner(A) @ v)
    assert iterations(A, M) < 70
    with pytest.raises(ValueError, match=r"near_null_space has shape \(5, 2\)"):
        SaddlePointPreconditioner(A, near_null_space=modes[:5])


def test_an_update_follows_the_matrix_and_a_failed_one_changes_nothing():
    A, v = stokes(24, viscosity=0.01, wind=0.5), np.ones(3 * 24 * 24)
    M = SaddlePointPreconditioner(stokes(24))
    M.update(A)
    assert iterations(A, M) <= 1.5 * iterations(A)
    before = M @ v
    with pytest.raises(ValueError, match="Build a new one"):
        M.update(stokes(5))
    with pytest.raises(ValueError, match="zero diagonal, but is not among the constraints"):
        M.update(constrained.shuffled(A))
    assert_array_equal(M @ v, before)


def test_the_named_precision_is_used():
    single, double = (
        SaddlePointPreconditioner(stokes(24), precision=name) for name in ("single", "double")
    )
    v = np.cos(np.arange(single.shape[0]))
    assert 1e-9 < np.abs(single @ v - double @ v).max() / np.abs(double @ v).max() < 1e-2
    assert single.nbytes < 0.85 * double.nbytes
    with pytest.raises(ValueError, match="'half' is not offered"):
        SaddlePointPreconditioner(stokes(4), precision="half")


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_units_of_the_whole_matrix_do_not_matter(unit):
    A, v = stokes(12), np.cos(np.arange(3 * 12 * 12))
    expected = SaddlePointPreconditioner(A) @ v
    found = unit * (SaddlePointPreconditioner(unit * A) @ v)
    assert np.abs(found - expected).max() < 1e-4 * np.abs(expected).max()


def test_rows_too_unequal_for_it_are_named_and_left_to_another_method():
    A = stokes(12)
    A = sp.diags_array(10 ** np.random.default_rng(0).uniform(-150, 150, A.shape[0])) @ A
    with pytest.raises(OverflowError, match="Rescale A"):
        SaddlePointPreconditioner(A)
    x = np.cos(np.arange(A.shape[0]))
    assert np.abs(ir_solve(A, A @ x, fallback=False).x - x).max() < 1e-9


def test_an_empty_constraint_is_named():
    A = sp.block_diag([stokes(6), sp.csr_array((1, 1))])
    with pytest.raises(ValueError, match="row 108 is empty"):
        SaddlePointPreconditioner(A)
