"""An approximate inverse of the Schur complement S = C − B·F⁻¹·G of [F G; B C].

Each of its three terms is the whole inverse in one regime, and small in the others:

    S⁻¹ ≈ ½·diag(C − B·diag(F)⁻¹·G)⁻¹  +  L⁻¹  −  L⁻¹·B·W·N·W·G·L⁻¹,    L = C − B·W·G.

- Where viscosity dominates, S is close to the pressure's mass matrix, and so to its own diagonal.
- W is the diagonal approximate inverse of F that is exact for a uniform force: the local
  permeability. L is then Darcy's law, which holds in a short time step, a long channel, a mixed
  Poisson problem or a quadratic program. This is Cahouet and Chabard's sum, from A alone.
- N is the skew part of F, the convection. Its term is the least squares commutator of Elman and
  others. With all of F in place of N, the iterations would grow as the mesh is refined.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from spaiprec._kernels.operators.vectors import scale
from spaiprec._kernels.saddle_point.blocks import add_scaled
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix, as_matrix
from spaiprec.operators import symmetry, vectors
from spaiprec.operators.scaled_inverse import full_scale
from spaiprec.precision import Array, Format, format_of
from spaiprec.preconditioners.saddle_point.coupling import Coupling
from spaiprec.preconditioners.saddle_point.limits import check_finite
from spaiprec.preconditioners.saddle_point.parts import Part

# The diagonal is that of a local problem, and so too small. Iterations vary little with this.
_LOCAL_WEIGHT = 0.5
_FLOATING = 1e-6  # a row sum below this share of the diagonal is rounding, even of single data
_SKEW = 1e-3  # convection below this share of the diffusion, across the domain, is left out
# A column of B with k entries makes k² in L. Past this many it adds to the diagonal only.
_LONGEST_COLUMN = 200


class Blocks(NamedTuple):
    """[F G; B C]."""

    F: Matrix
    G: sp.csr_array
    B: sp.csr_array
    C: sp.csr_array


class SchurInverse:
    """S⁻¹ ≈ diag(column_scale)·core·diag(row_scale), where the core is of order one."""

    def __init__(
        self,
        blocks: Blocks,
        first: Part,
        new_part: Callable[[Matrix], Part],
        format: Format,
        workers: int,
    ) -> None:
        F, G, B, C = blocks
        self.n = C.shape[0]
        diagonal = F.tocsr().diagonal()
        # Divide first: the product of two entries may be out of range.
        terms = sp.csr_array(B.multiply(_scaled_rows(G, 1 / diagonal).T))
        local = C.diagonal() - terms.sum(axis=1)
        size = np.abs(C.diagonal()) + abs(terms).sum(axis=1)
        self.row_scale, self.column_scale = _scales(blocks, first, size)
        self._local = _LOCAL_WEIGHT / _phase(local)

        W = _permeability(F, first, 1 / diagonal)
        is_short = np.diff(G.indptr) <= _LONGEST_COLUMN
        WG = _scaled_rows(G, W * is_short)
        L = C - B @ WG
        if not is_short.all():
            L = L - sp.diags_array(terms @ (W * diagonal * ~is_short))
        check_finite(L.data)
        self.cycle = new_part(as_matrix(_grounded(sp.csr_array(L), size * _phase(local))))
        rows = full_scale(self.cycle.row_scale, self.n)
        columns = full_scale(self.cycle.column_scale, self.n)
        self._before, self._after = rows / self.row_scale, columns / self.column_scale

        self.convection: Coupling | None = None
        N = _convection(F, W, workers)
        if N is not None:
            K = sp.csr_array(B @ sp.diags_array(-W * is_short)) @ N @ WG
            self.convection = Coupling(sp.csr_array(K), format, workers, rows, columns)

    @property
    def cost(self) -> int:
        if self.convection is None:
            return self.cycle.cost + 3 * self.n
        return 2 * self.cycle.cost + self.convection.nnz + 4 * self.n

    @property
    def nbytes(self) -> int:
        diagonals = self._local, self._before, self._after, self.row_scale, self.column_scale
        convection = 0 if self.convection is None else self.convection.nbytes
        return self.cycle.nbytes + convection + sum(d.nbytes for d in diagonals)

    def times(self, x: Array, workers: int, transpose: bool) -> Array:
        """The core's product, as a new kernel vector."""
        before, after = (self._after, self._before) if transpose else (self._before, self._after)
        board = team(workers, self.n)
        source, y = vectors.zeros(format_of(x), 2, self.n)
        scale(board, x, before, source)
        self.cycle.apply_core(source, y, workers, transpose)
        if self.convection is not None:
            source = self.convection.times(y, workers, transpose)
            add_scaled(board, self.n, x, vectors.diagonal(before), source)
            self.cycle.apply_core(source, y, workers, transpose)
        scale(board, y, after, y)
        add_scaled(board, self.n, x, vectors.diagonal(self._local), y)
        return y


def _scaled_rows(G: sp.csr_array, factors: Array) -> sp.csr_array:
    """diag(factors)·G, without the rows whose factor is zero."""
    lengths = np.diff(G.indptr)
    values = G.data * factors.repeat(lengths)
    scaled = sp.csr_array((values, G.indices.copy(), G.indptr.copy()), G.shape)
    scaled.eliminate_zeros()
    return scaled


def _phase(x: Array) -> Array:
    """x/|x|, and one for zero."""
    return np.where(x == 0, 1, x) / np.where(x == 0, 1, np.abs(x))


def _scales(blocks: Blocks, first: Part, size: Array) -> tuple[Array, Array]:
    """Scales that bring the local Schur complement to one, and B and G to the same size."""
    n = blocks.F.shape[0]
    across = abs(blocks.B) @ full_scale(first.column_scale, n)
    down = full_scale(first.row_scale, n) @ abs(blocks.G)
    is_coupled = (across > 0) & (down > 0)
    tilt = np.sqrt(np.where(is_coupled, down, 1)) / np.sqrt(np.where(is_coupled, across, 1))
    return tilt / np.sqrt(size), 1 / (tilt * np.sqrt(size))


def _permeability(F: Matrix, first: Part, inverse_diagonal: Array) -> Array:
    """|F⁻¹·1|, but at least the inverse of the diagonal, whose sign it gets."""
    response = np.abs(first.matvec(np.ones(F.shape[0])))
    return _phase(inverse_diagonal) * np.maximum(response, np.abs(inverse_diagonal))


def _convection(F: Matrix, W: Array, workers: int) -> sp.csr_array | None:
    """The skew part of F, or None if it is too weak to matter.

    A row that holds a boundary value is unsymmetric too, but convects nothing.
    """
    if symmetry.is_hermitian(F, workers, conjugate=False):
        return None
    is_free = F.row_lengths > 1
    entries = F.tocsr()
    # Any vector shows how strong the skew part is, for less than it takes to form it.
    probe = np.random.default_rng(0).uniform(-1, 1, F.shape[0]) * is_free
    if (np.abs(W * (entries @ probe - probe @ entries))[is_free] <= _SKEW).all():
        return None
    N = sp.csr_array(entries - entries.T)
    N.data *= 0.5 * (np.repeat(is_free, np.diff(N.indptr)) & is_free[N.indices])
    return N


def _grounded(L: sp.csr_array, fallback: Array) -> sp.csr_array:
    """L, with one unknown of each floating part tied to the ground.

    In an enclosed flow the constant pressure is a null vector of L, and no cycle could invert it.
    A diagonal that has cancelled to zero becomes `fallback`.
    """
    diagonal, n = L.diagonal(), L.shape[0]
    added = np.where(diagonal == 0, fallback, 0)
    is_held = np.abs(L @ np.ones(n)) > _FLOATING * np.abs(diagonal)
    graph = sp.csr_array((np.ones(L.nnz), L.indices, L.indptr), L.shape)
    count, labels = connected_components(graph, directed=False)
    # The largest diagonal of a part is where the flow is freest, so one tie there holds best.
    by_size = np.argsort(-np.abs(diagonal), kind="stable")
    largest = by_size[np.unique(labels[by_size], return_index=True)[1]]
    ties = largest[np.bincount(labels, is_held, count) == 0]
    added[ties] += diagonal[ties]
    return sp.csr_array(L + sp.diags_array(added)) if added.any() else L
