"""Small entries of x that carry the answer, and true zeros that must cost nothing."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from spaiprec import (
    ConvergenceWarning,
    MultilevelPreconditioner,
    Status,
    factorized,
    gallery,
    ir_solve,
    spsolve,
)
from tests.reference.exact import componentwise_error
from tests.refinement.checks import U, assert_right, failure, relative_residual
from tests.refinement.networks import floating, grid_edges

pytestmark = pytest.mark.filterwarnings("error::spaiprec.ConvergenceWarning")

METHODS = {
    "plain": lambda A: {},
    "no LU": lambda A: {"fallback": False},
    "multilevel": lambda A: {"M": MultilevelPreconditioner(A)},
    "their solver": lambda A: {"solver": sla.bicgstab},
}
any_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def heat_step(m, step=1.0):
    G = grid_edges(m)
    return sp.csc_array(sp.eye_array(m * m) + step * G.T @ G), np.eye(1, m * m)[0]


@any_method
def test_solution_that_decays_is_right_in_every_entry(method):
    A, b = heat_step(40, step=0.1)
    exact = sla.splu(A).solve(b)  # an LU of an M-matrix has no cancellation
    assert exact.min() < 1e-60
    for x in spsolve(A, b, **method(A)), factorized(A, **method(A))(b):
        np.testing.assert_allclose(x, exact, rtol=1e-12)


@any_method
@pytest.mark.parametrize("step", [1e-20, 1e-200])
def test_complex_step_gives_the_derivative(step, method):
    rng = np.random.default_rng(0)
    A, dA = (floating(grid_edges(14), rng) for _ in range(2))
    A, b = sp.csc_array(A + sp.eye_array(196) / 100), rng.random(196)
    derivative = -sla.spsolve(A, dA @ sla.spsolve(A, b))
    stepped = A + 1j * step * dA
    x = spsolve(stepped, b, **method(stepped))
    np.testing.assert_allclose(x.imag / step, derivative, atol=1e-10 * abs(derivative).max())


@pytest.mark.parametrize("bits", [170, 500])
@pytest.mark.parametrize("seed", range(4))
def test_unknowns_in_tiny_units_are_right_too(bits, seed):
    rng = np.random.default_rng(seed)
    B = 8 * np.eye(12) + rng.integers(-1, 2, (12, 12)) * (rng.random((12, 12)) < 0.2)
    units, z = 2.0 ** rng.integers(-bits, bits, 12), rng.integers(1, 1000, 12)
    x = spsolve(sp.csr_array(3 * B * units), B @ z)
    np.testing.assert_allclose(x, z / units / 3, rtol=1e-13)


def with_true_zeros(kind):
    A, n = gallery.poisson(10), 1000
    if kind == "held at zero":
        is_held = np.arange(n) % 7 == 0
        return sp.diags_array(1.0 * ~is_held) @ A + sp.diags_array(1.0 * is_held), 1.0 * ~is_held
    if kind == "planted":
        return A, A @ (np.arange(n) < 150)
    if kind == "out of reach":
        return sp.block_array([[A, sp.eye_array(n)], [None, A]]), np.repeat([1.0, 0], n)
    return (1 + 1j) * A, (1 + 1j) * np.ones(n)  # no imaginary part


@pytest.mark.parametrize("kind", ["held at zero", "planted", "out of reach", "real"])
def test_true_zeros_take_no_other_method_and_little_work(kind):
    A, b = with_true_zeros(kind)
    M = MultilevelPreconditioner(A)
    normwise, result = (ir_solve(A, b, M=M, componentwise=asked) for asked in (False, True))
    assert_right(A, b, result)
    assert componentwise_error(A, result.x, b) <= 8 * U
    assert result.stages == normwise.stages and result.iterations <= 1.5 * normwise.iterations


@pytest.mark.parametrize(
    "options",
    [{}, {"rtol": 1e-6}, {"residual_precision": "double"}, {"working_precision": "single"}],
    ids=str,
)
@pytest.mark.parametrize("fallback", [True, False])
def test_result_reports_the_figure_under_every_promise(fallback, options):
    A, b = heat_step(15, step=0.3)
    result = ir_solve(A, b, componentwise=True, fallback=fallback, **options)
    error, u = componentwise_error(A, result.x, b), np.finfo(result.x.dtype).eps / 2
    assert result.converged and relative_residual(A, result.x, b) <= 1e-6 and error <= 8 * u
    assert result.componentwise_error == pytest.approx(error, rel=1e-3)
    assert "componentwise" in repr(result)
    assert np.isnan(ir_solve(A, b, **options).componentwise_error)


def test_out_of_reach_it_fails_if_asked_for_and_warns_if_not():
    A, b = heat_step(20, step=0.1)
    lu = sla.splu(A)

    def blurred(r):  # accurate normwise, so each step reaches only eight orders further down
        d = lu.solve(r)
        return d + 1e-8 * abs(d).max()

    options = {"solver": blurred, "max_steps": 4}
    result = failure(A, b, componentwise=True, **options)
    assert result.status is Status.MAX_STEPS and result.componentwise_error > 0.1
    with pytest.warns(ConvergenceWarning, match="smallest entries may be wrong"):
        x = spsolve(A, b, **options)
    assert abs(x - lu.solve(b)).max() < 1e-15
    assert abs(spsolve(A, b, componentwise=False, **options) - x).max() < 1e-15


def test_it_needs_entries_and_a_truth_value(A, b):
    with pytest.raises(ValueError, match="needs the entries"):
        ir_solve(sla.aslinearoperator(A), b, rtol=1e-6, componentwise=True)
    with pytest.raises(ValueError, match="componentwise must be one of"):
        ir_solve(A, b, componentwise="yes")
