"""`BDF` and `Radau` inside `solve_ivp`."""

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.integrate import solve_ivp

import spaiprec

pytestmark = pytest.mark.parametrize("name", ["BDF", "Radau"])

L = 30 * spaiprec.gallery.poisson(6)


def reaction(t, y):
    return -L @ y + y * (1 - y)


def jacobian(t, y):
    return sp.csc_array(-L + sp.diags_array(1 - 2 * y))


@pytest.mark.parametrize(
    "options", [{"jac": jacobian}, {"jac_sparsity": L}], ids=["jac", "pattern"]
)
def test_it_takes_scipys_steps_without_superlu(name, options, monkeypatch):
    y0 = np.linspace(0, 1, 216)
    theirs = solve_ivp(reaction, (0, 0.2), y0, method=name, **options)
    monkeypatch.setattr(f"scipy.integrate._ivp.{name.lower()}.splu", None)
    ours = solve_ivp(reaction, (0, 0.2), y0, method=getattr(spaiprec, name), **options)
    assert ours.success and abs(ours.nlu - theirs.nlu) <= 2
    np.testing.assert_allclose(ours.y[:, -1], theirs.y[:, -1], rtol=1e-3)


@pytest.mark.parametrize("tiny", [1e-4, 1e-20])
def test_a_tiny_component_is_resolved_to_its_own_tolerance(name, tiny):
    J, y0 = sp.block_diag([-L, -L], format="csc"), np.repeat([1, tiny], 216)
    method = getattr(spaiprec, name)
    found = solve_ivp(lambda t, y: J @ y, (0, 0.05), y0, method, jac=J, rtol=1e-5, atol=1e-8 * y0)
    np.testing.assert_allclose(found.y[:, -1], sla.expm_multiply(0.05 * J, y0), rtol=1e-3)


def test_a_singular_newton_matrix_shortens_the_step(name):
    J, method = sp.eye_array(3, format="csc"), getattr(spaiprec, name)
    solver = method(lambda t, y: y, 0, np.ones(3), 1, jac=J)
    for bad in 0 * J, np.inf * J:
        assert np.isnan(solver.solve_lu(solver.lu(bad), np.ones(3))).all()
    assert solver.solve_lu(solver.lu(2 * J), np.ones(3)).tolist() == [0.5] * 3


def test_a_dense_jacobian_is_refused(name):
    with pytest.raises(ValueError, match="jac_sparsity"):
        solve_ivp(reaction, (0, 1), np.ones(216), method=getattr(spaiprec, name))


@pytest.mark.parametrize("change", ["renamed", "bypassed"])
def test_a_scipy_that_has_moved_its_lu_is_noticed(name, change, monkeypatch):
    base = getattr(scipy.integrate, name)
    start, step = base.__init__, base._step_impl

    def changed_start(self, *arguments, **options):
        start(self, *arguments, **options)
        self.own = self.lu, self.solve_lu
        if change == "renamed":
            del self.lu

    def changed_step(self):
        self.lu, self.solve_lu = self.own
        return step(self)

    monkeypatch.setattr(base, "__init__", changed_start)
    monkeypatch.setattr(base, "_step_impl", changed_step)
    with pytest.raises(RuntimeError, match=f'Use method="{name}"'):
        solve_ivp(reaction, (0, 1), np.ones(216), method=getattr(spaiprec, name), jac=jacobian)
