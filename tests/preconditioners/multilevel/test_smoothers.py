"""Every smoother serves on every kind of level, and the automatic one is taken where it pays."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import MultilevelPreconditioner, ir_solve
from spaiprec.inputs import as_matrix

from .problems import diffusion, elasticity, floating_pieces, iterations, slivers, transport

stronger = pytest.mark.parametrize("smoother", ["spai", "fsai", "ilu"])


def count(A, smoother, **options):
    return iterations(A, MultilevelPreconditioner(A, smoother=smoother, **options))


def test_fsai_and_ilu_halve_the_cycles_on_slivers():
    A = slivers(22)
    assert 2 * max(count(A, "fsai"), count(A, "ilu")) <= count(A, "diagonal")


@pytest.mark.parametrize("unit", [1.0, -1e12])
def test_the_automatic_smoother_is_fsai_on_slivers_also_after_an_update(unit):
    A = unit * slivers(22)
    M = MultilevelPreconditioner(A)
    assert M.label == "multilevel with FSAI"
    assert 2 * iterations(A, M) <= count(A, "diagonal")
    M.update(2 * A)
    assert 2 * iterations(2 * A, M) <= count(A, "diagonal")


def test_the_choice_follows_the_number_of_solves_and_its_work_is_counted():
    A = as_matrix(slivers(22))
    few, many = (
        MultilevelPreconditioner.for_matrix(A, is_hermitian=None, workers=2, solves=solves)
        for solves in (0.1, 10)
    )
    assert (few.label, many.label) == ("multilevel", "multilevel with FSAI")
    assert few.cost < many.cost < few.set_up_work < many.set_up_work


def test_more_solves_with_a_nearly_incompressible_solid_buy_a_fuller_fsai():
    A, modes = elasticity(8, 6, 6, nu=0.499)
    build = partial(MultilevelPreconditioner.for_matrix, is_hermitian=None, workers=2)
    diagonal, light, full = (
        iterations(A, build(as_matrix(A), near_null_space=modes, solves=solves))
        for solves in (0.001, 2, 1000)
    )
    assert full <= 0.7 * light <= 0.7**2 * diagonal


def test_a_matrix_that_suits_the_diagonal_pays_for_no_trial():
    for A in diffusion(40, 40, decades=3), transport(40, 5.0), elasticity(30, 12)[0]:
        ours, plain = (MultilevelPreconditioner(A, smoother=name) for name in ("auto", "diagonal"))
        assert (ours.set_up_work, ours.cost) == (plain.set_up_work, plain.cost)


def test_the_automatic_smoother_of_an_unsymmetric_matrix_is_the_ilu():
    A = slivers(22)
    A = A + 0.01 * (sp.triu(A, 1) - sp.tril(A, -1)).sign()
    M = MultilevelPreconditioner(A)
    assert M.label == "multilevel with ILU"
    assert 2 * iterations(A, M) <= count(A, "diagonal")


@pytest.mark.parametrize(("smoother", "share"), [("spai", 0.9), ("fsai", 0.7), ("ilu", 0.7)])
def test_a_smoother_on_nodes_undoes_the_coupling_of_their_components(smoother, share):
    """A shear of each node's axes all but defeats the diagonal."""
    A, modes = elasticity(30, 12)
    shear = sp.kron(sp.eye_array(A.shape[0] // 2), [[1.0, 3.0], [0.0, 1.0]], format="csr")
    back = sp.kron(sp.eye_array(A.shape[0] // 2), [[1.0, -3.0], [0.0, 1.0]], format="csr")
    B, options = shear.T @ A @ shear, {"near_null_space": back @ modes}
    assert count(B, smoother, **options) <= share * count(B, "diagonal", **options)


@pytest.mark.parametrize("smoother", ["spai", "ilu"])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_an_unsymmetric_cycle_converges_faster_and_has_an_exact_adjoint(smoother, unit):
    A = unit * transport(50, 5.0)
    M = MultilevelPreconditioner(A, smoother=smoother)
    u, v = np.random.default_rng(0).standard_normal((2, 2500))
    assert iterations(A, M) <= count(A, "diagonal")
    assert np.vdot(M.H @ u, v) == pytest.approx(u @ (M @ v), rel=1e-9)


@stronger
def test_a_semidefinite_matrix_gets_a_moderate_and_definite_cycle(smoother):
    A = floating_pieces()
    M = MultilevelPreconditioner(A, smoother=smoother)
    assert M.is_hermitian
    assert iterations(A, M) <= 30
    for v in np.random.default_rng(0).standard_normal((3, A.shape[0])):
        assert 0 < v @ (M @ v) < 1e3 * (v @ v)


@stronger
def test_a_matrix_that_does_not_coarsen_gets_the_named_smoother_alone(smoother):
    A = diffusion(30, 30) + 30 * sp.eye_array(900)
    M, x = MultilevelPreconditioner(A, smoother=smoother), np.arange(900.0)
    assert (M.coarsens, M.is_scaling, M.label) == (False, False, smoother.upper())
    assert np.allclose(ir_solve(A, A @ x, M=M).x, x, rtol=0, atol=1e-12)


def test_a_smoother_that_is_unknown_or_does_not_suit_is_refused():
    with pytest.raises(ValueError, match=r"smoother.*'fsai'"):
        MultilevelPreconditioner(diffusion(20, 20), smoother="gauss-seidel")
    with pytest.raises(ValueError, match="needs a Hermitian definite matrix"):
        MultilevelPreconditioner(transport(20, 5.0), smoother="fsai")
