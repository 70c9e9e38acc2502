"""A large mesh in random order is solved in a better one, and nothing else changes."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import IterativeRefinement, gallery, ir_solve
from spaiprec.inputs import as_matrix
from spaiprec.strategy import renumbering
from tests.strategy import systems


def shuffled(A):
    order = np.random.default_rng(0).permutation(A.shape[0])
    return sp.csr_array(A[order][:, order])


def residual(A, x, b):
    return np.linalg.norm(b - A @ x) / np.linalg.norm(b)


MESHES = {
    "wide": lambda: gallery.poisson(400, dimensions=2),
    "with jumps": lambda: systems.with_jumps(38),
    "flow": lambda: gallery.swirl(50),
}


@pytest.mark.parametrize("kind", MESHES)
def test_solves_transposes_and_updates_are_in_the_callers_numbering(kind):
    A = shuffled(MESHES[kind]())
    b, refine = A @ np.cos(np.arange(A.shape[0])), IterativeRefinement(A, rtol=1e-10)
    changed = sp.csr_array(2 * A + 1e-3 * sp.diags_array(A.diagonal()))
    results = [(A, refine.solve(b)), (A.T, refine.solve(b, trans="T"))]
    refine.update(changed)
    results.append((changed, refine.solve(b)))
    for matrix, result in results:
        assert [stage.endswith("renumbered") for stage in result.stages] == [True]
        assert residual(matrix, result.x, b) <= 1.01e-10
    assert residual(changed, pickle.loads(pickle.dumps(refine)).solve(b).x, b) <= 1.01e-10


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_last_digit_is_right(dtype):
    A = shuffled(gallery.poisson(400, dimensions=2)).astype(dtype)
    x = np.random.default_rng(0).integers(1, 100, A.shape[0]).astype(dtype)
    result = ir_solve(A, A @ x)
    assert "renumbered" in result.stages[0]
    assert np.abs(result.x - x).max() <= np.spacing(dtype(100))


@pytest.mark.parametrize(
    "make",
    [MESHES["wide"], lambda: shuffled(systems.time_step(40)), lambda: systems.web(60_000)],
    ids=["good order", "few iterations", "no geometry"],
)
def test_it_is_left_out_where_it_would_not_pay(make):
    A = make()
    assert "renumbered" not in ir_solve(A, np.ones(A.shape[0]), rtol=1e-8).stages[0]


def test_any_pattern_gets_a_permutation():
    A = shuffled(sp.block_diag([sp.tril(gallery.swirl(5)), sp.eye_array(9)], format="csr"))
    order = renumbering.local_order(as_matrix(A))
    assert sorted(order) == list(range(134))
    assert (renumbering.renumbered(as_matrix(A), order, 1).tocsr() != A[order][:, order]).nnz == 0
