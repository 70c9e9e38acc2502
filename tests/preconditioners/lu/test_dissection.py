import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import LUPreconditioner, gallery, ir_solve
from tests.formats import ROUNDOFF
from tests.preconditioners import constrained
from tests.preconditioners.lu.test_lu import PRECISIONS, error, shuffled
from tests.reference.exact import forward_error


@pytest.fixture
def dissected():
    pytest.importorskip("pymetis")
    return lambda A, **options: LUPreconditioner(A, ordering="nested_dissection", **options)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_error_is_that_of_the_precision(dissected, precision):
    A, x = shuffled(), np.random.default_rng(0).standard_normal(64)
    M, u = dissected(A, precision=precision), ROUNDOFF[precision]
    assert u / 50 < error(M.solve(A @ x), x) < 20 * u
    assert "nested_dissection" in repr(pickle.loads(pickle.dumps(M)))


def test_a_solid_fills_less_than_by_minimum_degree(dissected):
    A = gallery.poisson(20)
    assert dissected(A).nnz < 0.95 * LUPreconditioner(A).nnz


def test_a_flow_keeps_its_symmetry_and_refines_to_the_last_digit(dissected):
    A = constrained.shuffled(constrained.stokes(20, wind=0.5))
    M, b = dissected(A), np.cos(np.arange(A.shape[0]))
    assert M.nnz < LUPreconditioner(A).nnz
    result = ir_solve(A, b, solver=M)
    assert result.converged
    assert forward_error(A, b, result.x) <= 100 * ROUNDOFF["double"]


@pytest.mark.parametrize("n", [0, 1, 5])
def test_a_diagonal_matrix_needs_no_separator(dissected, n):
    np.testing.assert_array_equal(dissected(4 * np.eye(n)).solve(np.ones(n)), np.full(n, 0.25))


@pytest.mark.parametrize("A", [[[1, 2], [0, 0]], [[1, 2], [2, 4]]])
def test_a_singular_matrix_is_refused(dissected, A):
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        dissected(A)


def test_without_metis_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    with pytest.raises(ImportError, match=r"pymetis is not installed.*minimum_degree"):
        LUPreconditioner(sp.eye_array(3), ordering="nested_dissection")
