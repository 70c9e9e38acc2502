"""Fields in different units do not cost a good diagonal its place."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import splu
from spaiprec.inputs import as_matrix
from spaiprec.preconditioners.lu.analysis import analysed
from tests.preconditioners.multilevel.problems import gradient


def first_order_wave(units):
    """Velocities and pressures, with twelve grid points to a radian."""
    G = gradient((30, 30))
    faces, cells = (sp.eye_array(n) for n in G.shape)
    A = sp.bmat([[(0.1 + 1j) * faces, 12 * units * G], [-12 / units * G.T, 1j * cells]])
    return sp.csr_array(A)


@pytest.mark.parametrize("units", [1e-3, 1e4])
def test_units_of_a_field_change_neither_the_pivots_nor_the_fill(units):
    A = first_order_wave(units)
    analysis, plain = (analysed(as_matrix(B), 1) for B in (A, first_order_wave(1)))
    assert analysis.blocks.rows is None and analysis.entries == plain.entries
    b = A @ np.random.default_rng(0).standard_normal(A.shape[0])
    x = splu(A).solve(b)
    assert abs(b - A @ x).max() <= 1e-13 * abs(A).max() * abs(x).max()
