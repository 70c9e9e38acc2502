"""Irregular matrices in the forms that the set-up's kernels take."""

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import as_matrix
from spaiprec.precision import SINGLE
from spaiprec.preconditioners.multilevel import rows
from spaiprec.preconditioners.multilevel.nodes import Nodes, finest_grid
from spaiprec.preconditioners.multilevel.settings import Settings
from tests.preconditioners.multilevel.problems import diffusion, elasticity, transport


def scalar(kind):
    """No two couplings are equal, so that no choice between them is left to rounding."""
    random = np.random.default_rng(0)
    A = diffusion(7, 6, 5, decades=1.5)
    if kind == "unsymmetric":
        A = transport(14, 3.0)
        A.data *= 1 + 0.1 * random.random(A.nnz)
    penalty = 1e6 * (random.random(A.shape[0]) < 0.05)
    A = sp.csr_array(A + sp.diags_array(penalty))
    return (1 + 2j) * A if kind == "complex" else A


def body(*cells):
    """An elastic body with springs of random stiffness between its nodes, and its modes."""
    A, modes = elasticity(*cells)
    springs = diffusion(cells[0], *(count + 1 for count in cells[1:]), decades=1)
    return sp.csr_array(A + sp.kron(springs, sp.eye_array(len(cells)))), modes


def grid_of(A, size=1):
    return finest_grid(as_matrix(A), Nodes(unknowns=A.shape[0], size=size), 2)


def settings_for(A):
    format = SINGLE.for_data(A.dtype.kind == "c")
    return Settings(
        precision=format,
        storage=format,
        is_automatic=False,
        is_hermitian=abs(A - A.conj().T).max() < 1e-12,
        noise=1e-12,
        workers=2,
    )


def dense(A):
    return rows.to_scipy(A).toarray()


def assert_close(ours, expected, tolerance):
    assert ours.shape == expected.shape
    assert np.abs(ours - expected).max() <= tolerance * np.abs(expected).max()
