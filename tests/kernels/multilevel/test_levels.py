"""The products, layouts and smoothers of a level agree with dense arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spaiprec.inputs import as_matrix
from spaiprec.operators import vectors
from spaiprec.precision import HALF
from spaiprec.preconditioners.multilevel import diagonal, rows
from spaiprec.preconditioners.multilevel.coarsening import Aggregation, Classical
from spaiprec.preconditioners.multilevel.galerkin import coarse_grid
from spaiprec.preconditioners.multilevel.layout import laid_out
from spaiprec.preconditioners.multilevel.nodes import Nodes, finest_grid
from tests.reference import multilevel as twin

from .grids import assert_close, body, dense, grid_of, scalar, settings_for

kinds = pytest.mark.parametrize("kind", ["symmetric", "unsymmetric", "complex", "plate", "solid"])


def level(kind):
    """A matrix, its grid, its settings and its interpolation."""
    cells = {"plate": (12, 9), "solid": (6, 4, 4)}.get(kind)
    A, modes = body(*cells) if cells else (scalar(kind), None)
    grid, settings = grid_of(A, len(cells) if cells else 1), settings_for(A)
    coarsening = Aggregation(modes) if cells else Classical()
    fit = diagonal.fit(grid, bool(cells), settings)
    return A, grid, settings, coarsening.interpolation(grid, fit, 1.0, settings)


@kinds
def test_the_adjoint_is_exact(kind):
    *_, P = level(kind)
    assert_array_equal(dense(rows.adjoint(P, 2)), dense(P).conj().T)


@kinds
def test_the_coarse_matrix_and_its_mass_agree_with_dense_products(kind):
    A, grid, _, P = level(kind)
    coarse, wide = coarse_grid(grid, P, rows.adjoint(P, 2), np.inf, 2), dense(P).astype(A.dtype)
    assert_close(dense(coarse.A), wide.conj().T @ (A @ wide), 1e-14)
    assert_allclose(coarse.mass, np.abs(wide.T) ** 2 @ np.abs(A.diagonal()), rtol=1e-6)


def test_a_coarse_matrix_with_too_many_entries_is_given_up():
    _, grid, _, P = level("symmetric")
    R = rows.adjoint(P, 2)
    assert coarse_grid(grid, P, R, coarse_grid(grid, P, R, np.inf, 2).entries - 1, 2) is None


@kinds
def test_the_smoother_agrees_with_its_twin(kind):
    A, grid, settings, _ = level(kind)
    is_system = grid.A.height > 1
    fit = diagonal.fit(grid, is_system, settings)
    assert_allclose(fit.diagonal, twin.smoother(A.toarray(), 1.7, is_system), rtol=1e-13)
    assert_allclose(fit.jacobi, 1 / A.diagonal(), rtol=1e-14)


@kinds
def test_a_held_matrix_combines_its_product_with_two_vectors(kind):
    _, _, settings, P = level(kind)
    random, (n, count) = np.random.default_rng(0), dense(P).shape
    left, right, format = 1 + random.random(n), 1 + random.random(count), settings.storage
    (x,), (y, u, v) = vectors.zeros(format, 1, count), vectors.zeros(format, 3, n)
    x[:count], (u[:n], v[:n]) = random.random(count), random.random((2, n))
    held, scaled = laid_out(P, left, right, format, 2), left[:, None] * dense(P) * right
    held.combine(x, y, u, v, (2.0, -3.0, 0.5), 2)
    assert_close(y[:n], 2 * scaled @ x[:count] - 3 * u[:n] + 0.5 * v[:n], 1e-6)
    assert_close(dense(held.as_rows(format, 2)), scaled, 1e-7)


@pytest.mark.parametrize("kind", ["symmetric", "plate"])
def test_narrowing_rounds_each_entry_to_half(kind):
    _, _, settings, P = level(kind)
    ones = [np.ones(length) for length in dense(P).shape]
    narrow = laid_out(P, *ones, settings.storage, 2).in_half(2)
    assert narrow.format is HALF
    assert_array_equal(dense(narrow.as_rows(settings.storage, 2)), dense(P).astype(np.float16))


def test_regrouping_by_nodes_only_moves_the_entries():
    A, _ = body(12, 9)
    n = A.shape[0]
    order = np.random.default_rng(0).permutation(np.append(np.arange(n), [-1, -1])).astype(np.int32)
    grid = finest_grid(as_matrix(A), Nodes(unknowns=n, size=2, order=order), 2)
    assert_array_equal(dense(grid.A), np.pad(A.toarray(), (0, 1))[np.ix_(order, order)])
