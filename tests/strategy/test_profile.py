"""What one look at A shows."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from spaiprec import gallery
from spaiprec.inputs import as_matrix
from spaiprec.strategy.profile import Character, Profile
from tests.preconditioners import constrained
from tests.strategy import systems


def profile(A):
    return Profile(as_matrix(A))


def shuffled(A):
    order = np.random.default_rng(0).permutation(A.shape[0])
    return A[order][:, order]


@pytest.mark.parametrize("renumber", [lambda A: A, shuffled], ids=["in order", "shuffled"])
@pytest.mark.parametrize(("m", "dimensions"), [(5000, 1), (200, 2), (40, 3)])
def test_growth_gives_the_dimension_and_the_width_of_a_grid(m, dimensions, renumber):
    growth = profile(renumber(gallery.poisson(m, dimensions=dimensions))).growth
    assert abs(growth.dimension - dimensions) < 0.6
    assert 0.8 * m <= growth.diameter <= 4 * m


def test_random_graph_is_an_expander():
    assert profile(systems.expander_laplacian(20_000)).growth.is_expander
    assert not profile(gallery.mesh(8000)).growth.is_expander


@pytest.mark.parametrize("factor", [1, -1e-15, 1e12])
def test_character_does_not_depend_on_sign_or_units(factor):
    grid = gallery.poisson(60, dimensions=2)
    kinds = {
        Character.DIFFUSIVE: grid,
        Character.WAVE: systems.wave(60),
        Character.NO_DIAGONAL: sp.bmat([[grid, sp.eye_array(3600)], [sp.eye_array(3600), None]]),
    }
    assert [profile(factor * A).character for A in kinds.values()] == list(kinds)
    assert profile(factor * systems.time_step(15)).dominance == pytest.approx(1 / 7)


def test_symmetry_allows_for_the_rounding_of_an_assembly_and_no_more():
    A = gallery.poisson(15)
    noise = np.random.default_rng(0).uniform(-1, 1, A.nnz)
    for size, is_hermitian in (1e-15, True), (1e-6, False):
        B = sp.csr_array((A.data * (1 + size * noise), A.indices, A.indptr))
        assert profile(B).is_hermitian is is_hermitian
    assert profile(gallery.convection(15)).is_convective and not profile(A).is_convective


@pytest.mark.parametrize(
    "A",
    [gallery.poisson(100, dimensions=2), gallery.poisson(16), systems.near_tree(100)],
    ids=["plane", "solid", "near tree"],
)
def test_guess_at_the_fill_is_within_a_factor_of_four(A):
    lu = splu(sp.csc_array(A), "MMD_AT_PLUS_A", 0.0, relax=1, options={"SymmetricMode": True})
    assert 1 / 4 < profile(A).fill.entries / lu.nnz < 4


@pytest.mark.parametrize(("size", "sign"), [(0, 1), (0, -1), (0.1, 1), (0.1, -1), (-1e-12, 1)])
def test_constraints_are_seen_with_any_stabilisation_and_sign(size, sign):
    F, B = constrained.momentum(20), constrained.divergence(20)
    A = sp.bmat([[F, B.T], [sign * B, -sign * size * (B @ B.T)]])
    np.testing.assert_array_equal(profile(A).constraints, np.arange(1200) >= 800)


def test_one_multiplier_is_no_block_of_constraints():
    mean = sp.csr_array(np.ones((1, 1000)))
    assert profile(constrained.saddle(gallery.poisson(10), mean)).constraints is None


def test_reynolds_number_is_that_of_the_flow_and_not_of_the_mesh_or_the_signs():
    coarse, fine = (profile(constrained.stokes(m, wind=4 / m)).reynolds for m in (40, 80))
    assert 1 < coarse < 10 and fine == pytest.approx(coarse, rel=0.3)
    F, B = constrained.momentum(20), constrained.divergence(20)
    assert profile(sp.bmat([[F, B.T], [-B, None]])).reynolds == 0
