"""The same problem in other units, signs and row scalings gets about as good a cycle."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from spaiprec import MultilevelPreconditioner, ir_solve
from spaiprec.inputs import as_matrix
from spaiprec.preconditioners.multilevel.components import find_nodes

from .problems import diffusion, frame, iterations, species, transport

RANDOM, SIDE = np.random.default_rng(0), 60
ONES, UNITS = np.ones(SIDE**2), 10 ** RANDOM.uniform(-1, 1, SIDE**2)
SIGNS, WILD = RANDOM.choice([-1.0, 1.0], SIDE**2), 10 ** RANDOM.uniform(-30, 30, SIDE**2)
DISGUISES = {
    "rows": (UNITS, ONES),
    "flipped rows": (SIGNS, ONES),
    "signs": (SIGNS, SIGNS),
    "units": (UNITS, UNITS),
    "columns": (ONES, UNITS),
    "wild columns": (ONES, WILD),
    "all": (-SIGNS * UNITS[::-1], SIGNS[::-1] * UNITS),
}


def count(A, left, right):
    """The iterations for A itself, with the cycle that was built from its disguise."""
    M = MultilevelPreconditioner(sp.diags_array(left) @ A @ sp.diags_array(right))
    plain = LinearOperator(A.shape, lambda v: right * (M @ (left * v)), dtype=float)
    plain.is_hermitian = False
    return iterations(A, plain)


@pytest.mark.parametrize("name", DISGUISES)
def test_a_disguised_diffusion_problem_needs_hardly_more_iterations(name):
    A = diffusion(SIDE, SIDE, decades=1)
    assert count(A, *DISGUISES[name]) <= 2 + count(A, ONES, ONES)


@pytest.mark.parametrize("name", ["rows", "flipped rows", "signs"])
def test_a_disguised_transport_problem_needs_few_more(name):
    A = transport(SIDE, 5.0)
    assert count(A, *DISGUISES[name]) <= 1.6 * count(A, ONES, ONES)


def test_scaled_rows_are_not_claimed_to_be_hermitian_and_serve_a_solve():
    left, x = SIGNS * 2.0 ** np.round(np.log2(UNITS)), np.arange(SIDE**2) + 1.0
    A = sp.diags_array(left) @ diffusion(SIDE, SIDE)
    for B in A, abs(sp.diags_array(left)) @ diffusion(SIDE, SIDE):
        M = MultilevelPreconditioner(B)
        assert not M.is_hermitian
        assert (M.T @ UNITS) @ x == pytest.approx(UNITS @ (M @ x), rel=1e-10)
        assert np.allclose(ir_solve(B, B @ x, M=M).x, x, rtol=1e-14, atol=0)


def test_a_steady_wind_is_not_scaled_away():
    line = sp.diags_array([-1.5, 2.5, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
    M = MultilevelPreconditioner(sp.diags_array(UNITS) @ sp.kronsum(line, line))
    assert np.ptp(np.log10(M.row_scale)) < 3


def by_component(A, size):
    order = np.arange(A.shape[0]).reshape(-1, size).T.ravel()
    return A[order][:, order]


@pytest.mark.parametrize("size", [2, 3, 4, 5, 6])
def test_nodes_of_up_to_six_components_are_found_in_either_numbering(size):
    for A in [species(12, size)] + [frame(6, 5, 4)[0]] * (size == 6):
        assert find_nodes(as_matrix(A)).size == size
        nodes = find_nodes(as_matrix(by_component(A, size)))
        assert nodes.order[:size].tolist() == list(range(0, A.shape[0], A.shape[0] // size))


def test_a_frame_converges_with_its_modes():
    A, modes = frame(16, 6, 6)
    M = MultilevelPreconditioner(A, near_null_space=modes)
    assert M._state.nodes.size == 6
    assert iterations(A, M) <= 25
