"""Solving in a numbering that keeps neighbours close, if the caller's does not.

A product with a mesh in random order waits on the cache for every entry, and takes three times as
long. Only the inner solver sees the new numbering: refinement goes on with A as it was given.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix, as_matrix
from spaiprec.operators.solver import Budget, Correction, Method, Solver
from spaiprec.precision import Array, Format
from spaiprec.strategy.profile import Profile

_CACHED = 50_000  # unknowns; a vector of fewer stays near the core in any order
_ROWS, _LINE = 256, 16  # the rows that are looked at, and the numbers in a cache line
_SCATTERED = 0.5  # cache lines for each entry; any order with locality has under a fifth
_WORK = 150  # of finding the order and moving A into it, for each entry


def pays(profile: Profile, work: float) -> bool:
    """Whether a method of this much work should have A renumbered.

    An expander has no good order, and the nodes of a vector problem are found from its numbering.
    """
    if profile.n < _CACHED or work < _WORK * profile.nnz or profile.growth.is_expander:
        return False
    csr, first = profile.A.csr, profile.n // 2
    columns = csr.indices[csr.indptr[first] : csr.indptr[first + _ROWS]]
    return len(np.unique(columns // _LINE)) > _SCATTERED * len(columns) and profile.is_scalar


def local_order(A: Matrix) -> Array:
    """Reverse Cuthill-McKee. Following the rows alone is enough, whatever A's symmetry."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return reverse_cuthill_mckee(A.tocsr(), symmetric_mode=True)


def renumbered(A: Matrix, order: Array, workers: int) -> Matrix:
    """A[order][:, order]."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    rows = A.tocsr()[order]
    moved = sp.csr_array((rows.data, places[rows.indices], rows.indptr), shape=A.shape)
    moved.sort_indices()
    return replace(as_matrix(moved, "A", workers), dtype=A.dtype)


@dataclass
class _RenumberedSolver:
    inner: Solver
    order: Array
    roundoff: float

    def solve(self, r: Array, needed: float) -> Correction:
        found = self.inner.solve(r[self.order], needed)
        d = np.empty_like(found.d)
        d[self.order] = found.d
        return found._replace(d=d)


def in_given_order(method: Method, order: Array) -> Method:
    """A method for A, from one for the renumbered matrix."""

    def new_solver(working: Format, workers: int, budget: Budget) -> Solver:
        inner = method.new_solver(working, workers, budget)
        return _RenumberedSolver(inner=inner, order=order, roundoff=inner.roundoff)

    return replace(
        method, name=f"{method.name}, renumbered", new_solver=new_solver, solve_block=None, M=None
    )
