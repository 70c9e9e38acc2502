"""What earlier releases pickled still opens. Most samples are of `gallery.poisson(3)`."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import spaiprec
from spaiprec import analysis
from tests.preconditioners import constrained
from tests.preconditioners.multilevel.problems import elasticity

A, V = spaiprec.gallery.poisson(3), np.arange(27.0)
SWIRL = spaiprec.gallery.swirl(3)


def sample(name):
    return pickle.loads((Path(__file__).parent / f"data/{name}-version-1.pickle").read_bytes())


def other(name, release):
    """What that release pickled and, for a preconditioner, the product with cos(V) that it gave."""
    path = Path(__file__).parent / f"data/others-version-{release}.pickle"
    pickled, product = pickle.loads(path.read_bytes())[name]
    return pickle.loads(pickled), product


@pytest.mark.parametrize("name", ["spai", "fsai", "lu"])
def test_preconditioner_gives_the_same_bits_and_serves_a_solve(name):
    M, product = sample(name).values()
    assert type(M) is getattr(spaiprec, f"{name.upper()}Preconditioner")
    for copy in M, pickle.loads(pickle.dumps(M)):
        assert (copy @ V).tolist() == product
        assert f"{copy.nnz} entries" in repr(copy)
    assert np.allclose(V @ (M.T @ V**2), V**2 @ (M @ V), rtol=1e-12)
    assert np.allclose(spaiprec.ir_solve(A, A @ V, M=M).x, V, rtol=0, atol=1e-13)


@pytest.mark.parametrize("name", ["spai", "fsai"])
def test_approximate_inverse_can_be_updated(name):
    M, product = sample(name).values()
    M.update(4 * A)
    assert np.allclose(4 * (M @ V), product, rtol=1e-5)


@pytest.mark.parametrize("name", ["multilevel", "saddle_point"])
def test_a_hierarchy_gives_the_same_product_and_can_be_updated(name):
    order = np.arange(120).reshape(-1, 2).T.ravel()
    B = (
        elasticity(10, 5)[0][order][:, order]
        if name == "multilevel"
        else constrained.stokes(8, wind=0.3)
    )
    (M, product), v = sample(name).values(), np.cos(np.arange(B.shape[0]))
    assert np.allclose(M @ v, product, rtol=1e-12, atol=0)
    assert np.allclose(spaiprec.ir_solve(B, B @ v, M=M, rtol=1e-12).x, v, rtol=0, atol=1e-8)
    M.update(4 * B)
    assert np.linalg.norm(4 * (M @ v) - product) <= 1e-4 * np.linalg.norm(product)


@pytest.mark.parametrize("kind", ["symmetric", "unsymmetric", "columns"])
def test_lu_of_the_second_release_gives_the_same_products_and_can_be_updated(kind):
    samples = pickle.loads((Path(__file__).parent / "data/lu-version-2.pickle").read_bytes())
    (M, product), v = samples[kind], np.arange(64.0)
    B = spaiprec.gallery.poisson(4) if kind == "symmetric" else spaiprec.gallery.swirl(4)
    assert np.allclose(M @ v, product, rtol=1e-6, atol=0)
    assert np.allclose(M.solve(B.T @ v, trans="T"), v, rtol=0, atol=1e-3)
    M.update(2 * B)
    assert np.allclose(2 * (M @ v), product, rtol=1e-4)


def test_lu_solves():
    assert np.allclose(sample("lu")["M"].solve(A @ V), V, rtol=0, atol=1e-4)


def test_result_unpacks_and_prints():
    result = sample("result")
    x, info = result
    assert info == 0 and np.allclose(A @ x, V)
    assert result.history[-1].residual < 1e-14
    assert repr(result).startswith("CONVERGED")
    assert np.isnan(result.condition)


def test_solver_check_keeps_its_verdict():
    assert sample("check").forward_error == 1 and not sample("check").satisfied


@pytest.mark.parametrize("release", [1, 2])
@pytest.mark.parametrize("name", ["lu_least_fill", "lu_half", "lu_complex", "spai_right"])
def test_preconditioner_with_other_options_gives_the_same_product(name, release):
    M, product = other(name, release)
    assert np.allclose(M @ np.cos(V), product, rtol=1e-12, atol=0)


@pytest.mark.parametrize("name, B", [("spai_auto", SWIRL), ("fsai_auto", A)], ids=["spai", "fsai"])
def test_adaptive_storage_gives_the_same_product_and_stays_adaptive(name, B):
    M, product = other(name, 2)
    assert np.allclose(M @ np.cos(V), product, rtol=1e-12, atol=0)
    M.update(4 * B)
    assert "stored in half" in repr(M)
    assert np.linalg.norm(4 * (M @ np.cos(V)) - product) <= 1e-2 * np.linalg.norm(product)


@pytest.mark.parametrize("release", [1, 2])
def test_gmres_keeps_its_options_and_solves(release):
    solver, _ = other("gmres", release)
    new = spaiprec.MixedPrecisionGMRES(precision="single", matvec_precision="quad", restart=7)
    assert repr(solver) == repr(new)
    assert np.allclose(spaiprec.ir_solve(A, A @ V, solver=solver, M=None).x, V, rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", ["refinement_lu", "refinement_spai"])
def test_refinement_around_the_callers_method_solves(name):
    refine, _ = other(name, 2)
    assert np.allclose(refine.solve(SWIRL @ V).x, V, rtol=0, atol=1e-12)


@pytest.mark.parametrize("release", [1, 2])
def test_analysis_keeps_its_figures(release):
    (kappa, _), (report, _) = other("kappa", release), other("analysis", release)
    assert float(kappa) == pytest.approx(np.linalg.cond(A.toarray(), np.inf))
    assert str(report) == str(analysis.analyze(A))
