"""Model problems. Each function returns a CSR array of doubles."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import check_count
from spaiprec.precision import Array

__all__ = ["convection", "mesh", "poisson", "swirl"]


def _on_grid(stencil: list[float], m: int, dimensions: int) -> sp.csr_array:
    m, dimensions = check_count(m, "m"), check_count(dimensions, "dimensions")
    line = sp.diags_array(stencil, offsets=[-1, 0, 1], shape=(m, m))
    A = line
    for _ in range(dimensions - 1):
        A = sp.kronsum(A, line)
    A = sp.csr_array(A)
    A.eliminate_zeros()
    return A


def poisson(m: int, *, dimensions: int = 3) -> sp.csr_array:
    """The Laplacian with Dirichlet conditions on a grid of `m` points a side.

    It is symmetric positive definite.

    Examples
    --------
    >>> from spaiprec import gallery
    >>> gallery.poisson(10, dimensions=2).shape
    (100, 100)
    """
    return _on_grid([-1.0, 2.0, -1.0], m, dimensions)


def convection(m: int, *, dimensions: int = 3) -> sp.csr_array:
    """Upwind convection-diffusion with constant coefficients, on a grid of `m` points a side.

    Examples
    --------
    >>> from spaiprec import gallery
    >>> gallery.convection(10).shape
    (1000, 1000)
    """
    return _on_grid([-1.5, 2.5, -1.0], m, dimensions)


def swirl(m: int, *, seed: int = 7) -> sp.csr_array:
    """A rotating wind over rough diffusion on an m × m × m grid: no two rows are alike.

    Examples
    --------
    >>> from spaiprec import gallery
    >>> gallery.swirl(10).nnz
    6400
    """
    m, rng = check_count(m, "m"), np.random.default_rng(seed)
    index = np.arange(m**3, dtype=np.int32).reshape(m, m, m)
    x, y, z = np.meshgrid(*[np.linspace(-1, 1, m)] * 3, indexing="ij")
    wind = [2 * y * (1 - x**2), -2 * x * (1 - y**2), np.full_like(z, 0.6)]
    diagonal = np.zeros((m, m, m))
    rows: list[Array] = [index]
    columns, values = list(rows), [diagonal]
    for axis, speed in enumerate(wind):
        faces = np.exp(rng.uniform(-1, 1, (m + 1, m, m)))
        i, w, d = (np.moveaxis(a, axis, 0) for a in (index, speed, diagonal))
        low, high = faces[:-1] + np.maximum(w, 0), faces[1:] + np.maximum(-w, 0)
        d += low + high
        rows += [i[1:], i[:-1]]
        columns += [i[:-1], i[1:]]
        values += [-low[1:], -high[:-1]]
    v, r, c = (np.concatenate([a.ravel() for a in part]) for part in (values, rows, columns))
    return sp.csr_array((v, (r, c)))


def mesh(points: int, *, seed: int = 7) -> sp.csr_array:
    """Convection-diffusion on the edges of a random tetrahedral mesh, in RCM order.

    The points near the boundary are left out, so the order is under `points`, which must be at
    least 100.

    Examples
    --------
    >>> from spaiprec import gallery
    >>> gallery.mesh(2000).shape[0] < 2000
    True
    """
    # Imported here: they would add a third to the time that `import spaiprec` takes.
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.spatial import Delaunay

    points = check_count(points, "points", 100)
    xyz = np.random.default_rng(seed).random((points, 3))
    indptr, j = Delaunay(xyz).vertex_neighbor_vertices
    i = np.repeat(np.arange(points), np.diff(indptr))
    edge, h = xyz[i] - xyz[j], points ** (-1 / 3)
    length = np.linalg.norm(edge, axis=1)
    weight = h / length + np.maximum(edge @ [0.5, 0.3, 0.2], 0) / length
    W = sp.csr_array((weight, j, indptr))
    inside = np.flatnonzero((np.abs(xyz - 0.5) < 0.5 - h).all(axis=1))
    A = sp.csr_array(sp.diags_array(W.sum(axis=1)) - W)[inside][:, inside]
    order = reverse_cuthill_mckee(A, symmetric_mode=True)
    return A[order][:, order].sorted_indices()
