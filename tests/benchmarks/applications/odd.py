"""Two Poisson problems with a few rows, or many, that are not the Laplacian's.

As in fields.py, each function in ``PROBLEMS`` takes one size parameter and returns ``(A, b)``.
"""

import numpy as np
import scipy.sparse as sp

from tests.benchmarks.applications.fields import canonical, diag, differences, random_field


def _neumann_laplacian(size):
    """Return the five-point Laplacian of a square grid with closed walls."""
    line = differences(size).T @ differences(size)
    return sp.csr_array(sp.kronsum(line, line))


def row_of_ones(size=450):
    """A pure Neumann problem whose last equation is replaced by "sum = 0"; n = size**2."""
    A = sp.vstack([_neumann_laplacian(size)[:-1], sp.csr_array(np.ones((1, size**2)))])
    b = random_field((size, size), size / 50, seed=0).ravel()  # Its mean is zero.
    b[-1] = 0.0
    return canonical(A, b)


def identity_rows(size=500):
    """Poisson editing of an image's middle quarter, with identity rows around it; n = size**2."""
    shape, middle = (size, size), slice(size // 4, size // 4 + size // 2)
    source, target = (128 + 30 * random_field(shape, size / 100, seed).ravel() for seed in (0, 1))
    is_pasted = np.zeros(shape, dtype=bool)
    is_pasted[middle, middle] = True
    laplacian = _neumann_laplacian(size)
    A = diag(1.0 * is_pasted) @ laplacian + diag(1.0 * ~is_pasted)
    return canonical(A, np.where(is_pasted.ravel(), laplacian @ source, target))


PROBLEMS = {problem.__name__: problem for problem in (row_of_ones, identity_rows)}
