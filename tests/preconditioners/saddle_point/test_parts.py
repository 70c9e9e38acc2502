"""The preconditioners of the two blocks are parts, which can be exchanged."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import FSAIPreconditioner, ILUPreconditioner, SaddlePointPreconditioner, ir_solve
from spaiprec.inputs import as_matrix
from spaiprec.preconditioners.saddle_point.parts import Parts
from tests.preconditioners import constrained
from tests.preconditioners.multilevel.problems import inclusions


def ilu(block, options):
    return ILUPreconditioner(block, workers=options.workers)


def fsai(block, options):
    return FSAIPreconditioner(block, workers=options.workers)


@pytest.mark.parametrize("parts", [Parts(first=ilu, second=ilu), Parts(first=fsai)])
def test_other_parts_serve_a_solve_an_update_and_a_pickle(parts):
    A = constrained.stokes(16)
    M = SaddlePointPreconditioner.from_parts(as_matrix(A), parts, workers=2)
    assert isinstance(M._triangle.cycle, ILUPreconditioner | FSAIPreconditioner)
    b = A @ np.cos(np.arange(A.shape[0]))
    x = ir_solve(A, b, M=M, rtol=1e-8, fallback=False).x
    assert np.linalg.norm(b - A @ x) <= 1e-8 * np.linalg.norm(b)
    twin = pickle.loads(pickle.dumps(M))
    twin.update(4 * A)
    assert np.linalg.norm(4 * (twin @ b) - M @ b) <= 0.05 * np.linalg.norm(M @ b)


@pytest.mark.parametrize("jump", [1, 1e8])
def test_it_needs_double_if_a_part_does(jump):
    F, B = inclusions(40, 10, jump), sp.kron(sp.eye_array(50, 800), [[1.0, -1.0]])
    A = sp.bmat([[F, B.T], [B, None]])
    M = SaddlePointPreconditioner(A, constraints=np.arange(1600, 1650))
    assert M.needs_double == M._triangle.cycle.needs_double == (jump > 1)


def test_a_rebuilt_one_equals_a_new_one_and_counts_its_work():
    A, B = constrained.stokes(16), constrained.stokes(16, wind=0.3)
    M, new, v = SaddlePointPreconditioner(A), SaddlePointPreconditioner(B), np.ones(A.shape[0])
    before, rebuilt = M @ v, M.rebuilt(as_matrix(B))
    assert np.array_equal(rebuilt @ v, new @ v) and np.array_equal(M @ v, before)
    assert rebuilt.set_up_work > rebuilt._triangle.cycle.set_up_work > rebuilt.cost
