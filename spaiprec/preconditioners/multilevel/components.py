"""Finding the nodes of a vector problem, and the component of each unknown, from A alone.

A shift of one component strains nothing. So in most rows, the couplings to each *other* component
are there, and sum to zero. A scalar matrix passes that test under no grouping of its unknowns.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix
from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel.nodes import Nodes

_SIZES = (3, 2)
_SAMPLE = 100  # rows
_LONGEST = 1000  # entries; a longer row is a hub or a constraint, and is not sampled
_CANCELLED = 1e-4  # of the sum of their sizes: couplings that sum to less cancel
_COUPLED = 0.02  # of a row's size: less than that towards another component is no coupling


class _Sample:
    """The entries of a few rows of A."""

    def __init__(self, A: Matrix) -> None:
        indptr, rows = A.csr.indptr, np.random.default_rng(0).integers(A.shape[0], size=_SAMPLE)
        lengths = indptr[rows + 1] - indptr[rows]
        self.rows, lengths = rows[lengths <= _LONGEST], lengths[lengths <= _LONGEST]
        self.owner = np.repeat(np.arange(len(lengths)), lengths)
        shifts = indptr[self.rows] - (np.cumsum(lengths) - lengths)
        places = np.arange(len(self.owner)) + shifts[self.owner]
        self.columns, self.values = A.csr.indices[places], A.csr.data[places]

    def confirms(self, of_rows: Array, of_columns: Array, size: int) -> bool:
        """Whether these are the components of the sampled rows and of their entries' columns."""

        def by_component(values: Array) -> Array:
            sums = np.bincount(self.owner * size + of_columns, values, len(self.rows) * size)
            return sums.reshape(-1, size)

        sums = np.hypot(by_component(self.values.real), by_component(self.values.imag))
        sizes = by_component(np.abs(self.values))
        fits = (sums <= _CANCELLED * sizes) & (sizes > _COUPLED * sizes.sum(axis=1, keepdims=True))
        fits[np.arange(len(fits)), of_rows] = True
        return bool(fits.all(axis=1).sum() > _SAMPLE / 3)


def find_nodes(A: Matrix) -> Nodes:
    """Nodes of two or three components, if A couples such; and else a node for each unknown."""
    n, sample = A.shape[0], _Sample(A)
    for size in _SIZES:
        if n % size == 0 and sample.confirms(sample.rows % size, sample.columns % size, size):
            regular = Nodes(unknowns=n, size=size)
        elif n % size == 0 and sample.confirms(
            sample.rows * size // n, sample.columns.astype(np.int64) * size // n, size
        ):
            order = np.arange(n, dtype=np.int32).reshape(size, -1).T.ravel()
            regular = Nodes(unknowns=n, size=size, order=order)
        else:
            continue
        return regular if _holds_together(A, regular) else _uneven_nodes(A, sample) or regular
    return _uneven_nodes(A, sample) or Nodes(unknowns=n)


def _holds_together(A: Matrix, nodes: Nodes) -> bool:
    """Whether the rows of sampled nodes begin in the same column.

    Where some nodes lack an unknown, a regular grouping slips, and yet its sums may still cancel.
    """
    chosen = np.random.default_rng(0).integers(A.shape[0] // nodes.size, size=(_SAMPLE, 1))
    slots = nodes.size * chosen + np.arange(nodes.size)
    rows = slots if nodes.order is None else nodes.order[slots]
    firsts = A.csr.indices[np.minimum(A.csr.indptr[rows], A.nnz - 1)]
    return bool(np.mean(np.ptp(firsts, axis=1) == 0) > 0.8)


def _uneven_nodes(A: Matrix, sample: _Sample) -> Nodes | None:
    """For eliminated boundary conditions that leave some nodes short of unknowns.

    The rows of a node have the same pattern. An unknown that has no such twins, or too few,
    becomes a node of its own.
    """
    n, (indptr, indices) = A.shape[0], (A.csr.indptr, A.csr.indices)

    def outline(rows: Array) -> Array:
        begin, end = indptr[rows], indptr[rows + 1]
        return np.array([end - begin, indices[np.minimum(begin, A.nnz - 1)], indices[end - 1]])

    owners = sample.rows[sample.owner]
    is_twin = (outline(owners) == outline(sample.columns)).all(axis=0) & (owners != sample.columns)
    if len(np.unique(sample.owner[is_twin])) < _SAMPLE / 3:
        return None
    pattern = sp.csr_array((np.ones(A.nnz), indices, indptr), shape=A.shape)
    hashes = pattern @ np.random.default_rng(0).integers(2**40, size=n).astype(float)
    _, group, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    size = max(_SIZES, key=lambda size: size * np.count_nonzero(counts == size))
    whole = np.flatnonzero(counts[group] == size)
    members = whole[np.argsort(group[whole], kind="stable")].reshape(-1, size)
    component = np.full(n, -1)
    component[members] = np.arange(size)
    rest = np.flatnonzero(component < 0)
    _infer_components(A, rest, component, size)
    if not sample.confirms(component[sample.rows], component[sample.columns], size):
        return None
    alone = np.where(component[rest, None] == np.arange(size), rest[:, None], -1)
    slots = np.concatenate([members, alone])
    # By a neighbour, which puts nodes that are close in A close in memory, in either order.
    firsts = indices[np.minimum(indptr[slots.max(axis=1)], A.nnz - 1)]
    order = slots[np.argsort(firsts, kind="stable")].ravel().astype(np.int32)
    return Nodes(unknowns=n, size=size, order=order)


def _infer_components(A: Matrix, rest: Array, component: Array, size: int) -> None:
    """Give each of the rest the component whose unknowns together balance its diagonal."""
    rows = A.tocsr()[rest]
    diagonal = rows[np.arange(len(rest)), rest] if len(rest) else np.zeros(0)
    for _ in range(3):  # each round reaches one layer further from the whole nodes
        known = component[:, None] == np.arange(size)
        sums = rows @ known.astype(float) - diagonal[:, None] * known[rest]
        component[rest] = np.argmin((sums * diagonal.conj()[:, None]).real, axis=1)
