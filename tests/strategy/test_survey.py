"""What a look at a part of A shows."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import gallery
from spaiprec.inputs import as_matrix
from spaiprec.preconditioners.lu.analysis import analysed
from spaiprec.strategy import prices
from spaiprec.strategy.survey import Survey
from tests.preconditioners import constrained
from tests.strategy import systems


def survey(A):
    return Survey(as_matrix(A), 1)


@pytest.mark.parametrize("change", [sp.csr_array, systems.shuffled, systems.among_identity_rows])
@pytest.mark.parametrize(("m", "dimensions"), [(5000, 1), (200, 2), (40, 3)])
def test_growth_gives_the_dimension_and_the_width_of_a_grid(m, dimensions, change):
    growth = survey(change(gallery.poisson(m, dimensions=dimensions))).growth
    assert abs(growth.dimension - dimensions) < 0.6
    assert 0.8 * m <= growth.width <= 4 * m


def test_random_graph_is_an_expander():
    assert survey(systems.expander_laplacian(20_000)).growth.is_expander
    assert not survey(gallery.mesh(8000)).growth.is_expander


def test_overlap_tells_the_order_of_an_equation_in_any_units_and_signs():
    grid, rng = gallery.poisson(100, dimensions=2), np.random.default_rng(0)
    rows, columns = rng.choice([-1, 1], (2, 10_000)) * 10 ** rng.uniform(-9, 9, (2, 10_000))
    for A, overlap in (grid, 1.0), (grid @ grid, 2.2):
        assert survey(A).overlap == pytest.approx(overlap, rel=0.05)
        assert survey(systems.scaled(A, rows, columns)).overlap == pytest.approx(survey(A).overlap)
        assert survey(systems.among_identity_rows(A)).overlap == pytest.approx(overlap, rel=0.05)


@pytest.mark.parametrize(
    "A",
    [gallery.poisson(100, dimensions=2), gallery.poisson(20), systems.near_tree(100)],
    ids=["plane", "solid", "near tree"],
)
def test_estimate_of_the_fill_is_within_a_factor_of_three(A):
    assert 1 / 3 < survey(A).fill.entries / analysed(as_matrix(A), 1).entries < 3


@pytest.mark.parametrize(("size", "sign"), [(0, 1), (0, -1), (0.1, 1), (0.1, -1), (-1e-12, 1)])
def test_constraints_are_seen_with_any_stabilisation_and_sign(size, sign):
    F, B = constrained.momentum(20), constrained.divergence(20)
    A = sp.bmat([[F, B.T], [sign * B, -sign * size * (B @ B.T)]])
    np.testing.assert_array_equal(survey(A).constraints, np.arange(1200) >= 800)


def test_product_is_priced_by_whether_rows_share_their_offsets():
    grid = gallery.poisson(20)
    assert survey(grid).iteration_price is prices.GRID_ITERATION
    assert survey(systems.shuffled(grid)).iteration_price is prices.MESH_ITERATION


@pytest.mark.parametrize("size", [1, 2, 3])
def test_rows_with_one_pattern_are_one_vertex_of_the_ordering(size):
    mesh = gallery.mesh(2000)
    A = sp.kron(mesh, np.eye(size) + 1, format="csr")
    assert survey(A).node_edges == pytest.approx(mesh.nnz, rel=0.25)


def test_one_multiplier_is_no_block_of_constraints():
    mean = sp.csr_array(np.ones((1, 1000)))
    assert survey(constrained.saddle(gallery.poisson(10), mean)).constraints is None
