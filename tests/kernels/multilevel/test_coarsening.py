"""Strength, splitting, aggregation and interpolation agree with their dense twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spaiprec._kernels.multilevel import aggregation, splitting, strength
from spaiprec.preconditioners.multilevel import diagonal, rows
from spaiprec.preconditioners.multilevel.coarsening import Aggregation, Classical
from tests.reference import multilevel as twin

from .grids import assert_close, body, dense, grid_of, scalar, settings_for

scalar_kinds = pytest.mark.parametrize("kind", ["symmetric", "unsymmetric", "complex"])
bodies = pytest.mark.parametrize("cells", [(12, 9), (6, 4, 4)])


def room_for_strength(A):
    parts = rows.parts_for(A.end - A.begin, 2)
    return parts, rows.empty((A.rows, A.rows), (1, 1), int(parts.places[-1]), np.float32)


def signed_strength(A):
    grid = grid_of(A)
    (parts, S), slack = room_for_strength(grid.A), np.empty(A.shape[0], np.float32)
    strength.signed_strength(rows.board(2, 2), grid.A, 1 / A.diagonal(), 0.25, parts, S, slack)
    return S, slack


def norm_strength(A, size):
    grid, weights = grid_of(A, size), A.diagonal() ** -0.5
    parts, S = room_for_strength(grid.A)
    strength.norm_strength(rows.board(2, 2), grid.A, weights, 0.2, parts, S, (0,) * size)
    return S


def split(S, length):
    labels = np.empty(S.rows, np.int32)
    count = splitting.split(rows.board(2, 2), S, labels, np.zeros(S.rows, np.int32), length)
    assert_array_equal(labels[labels >= 0], np.arange(count))
    return labels


@scalar_kinds
def test_signed_strength_agrees_with_its_twin(kind):
    A = scalar(kind)
    (S, slack), (expected, expected_slack) = (
        signed_strength(A),
        twin.signed_strength(A.toarray(), 0.25),
    )
    assert_allclose(dense(S), expected, rtol=1e-6)
    assert_allclose(slack, expected_slack, atol=1e-6)


@bodies
def test_strength_by_norms_agrees_with_its_twin(cells):
    A, _ = body(*cells)
    expected = twin.norm_strength(A.toarray(), len(cells), 0.2)
    assert_allclose(dense(norm_strength(A, len(cells))), expected, rtol=1e-6)


@scalar_kinds
def test_the_splitting_agrees_with_its_twin(kind):
    S, _ = signed_strength(scalar(kind))
    assert_array_equal(split(S, S.rows), twin.split(dense(S)))


@scalar_kinds
def test_split_in_ranges_each_fine_point_still_depends_on_a_coarse_one(kind):
    S, _ = signed_strength(scalar(kind))
    labels = split(S, 64)
    assert dense(S)[labels == twin.FINE][:, labels >= 0].any(axis=1).all()
    assert_array_equal(labels == twin.ISOLATED, ~dense(S).any(axis=1))


@scalar_kinds
def test_classical_interpolation_agrees_with_its_twin(kind):
    A = scalar(kind)
    grid, settings = grid_of(A), settings_for(A)
    P = Classical().interpolation(grid, diagonal.fit(grid, False, settings), 1.0, settings)
    S, slack = twin.signed_strength(A.toarray(), 0.25)
    back = S * A.diagonal()[:, None] / A.diagonal() if settings.is_hermitian else S.T
    assert_close(dense(P), twin.classical_interpolation(S, slack, twin.split(S), back), 1e-5)


@bodies
def test_the_aggregates_agree_with_their_twin(cells):
    S = norm_strength(body(*cells)[0], len(cells))
    labels = np.empty(S.rows, np.int32)
    count = aggregation.aggregate(S, labels, np.empty_like(labels))
    assert_array_equal(labels, twin.aggregate(dense(S)))
    assert count == labels.max() + 1


@bodies
def test_smoothed_aggregation_agrees_with_its_twin(cells):
    A, modes = body(*cells)
    grid, settings, coarsening = grid_of(A, len(cells)), settings_for(A), Aggregation(modes)
    fit = diagonal.fit(grid, True, settings)
    P = coarsening.interpolation(grid, fit, 1.2, settings)
    S = twin.norm_strength(A.toarray(), len(cells), 0.2)
    expected, coarse_modes = twin.smoothed_aggregation(
        A.toarray(), S, twin.aggregate(S), modes, A.diagonal(), 1.2 * fit.diagonal
    )
    assert_close(dense(P), expected, 1e-6)
    assert_close(coarsening.modes, coarse_modes, 1e-10)
