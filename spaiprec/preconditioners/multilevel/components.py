"""Finding the nodes of a vector problem, and the component of each unknown, from A alone.

A shift of one component strains nothing. So in most rows, the couplings to each *other* component
are there, and sum to zero. A scalar matrix passes that test under no grouping of its unknowns.

That does not hold for the rotations of a frame or a shell, nor in a hierarchical basis. Their nodes
show in the pattern instead: all rows of a node reach the same other nodes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix
from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel.nodes import Nodes
from spaiprec.preconditioners.multilevel.survey import Sample

_SIZES = (6, 5, 4, 3, 2)  # the larger first, since a half of a node passes for a node too
_SAMPLE = 100  # rows
_CANCELLED = 1e-4  # couplings cancel if their sum is below this share of their total size
_SHARED = 0.95  # of a node's neighbours; rows of a grid that lie side by side share four fifths
_PARTLY_SHARED = 0.75  # this share is enough if the couplings also cancel
_COUPLED = 0.02  # a component is coupled to a row if it has this share of the row's size


def _cancels(sample: Sample, of_rows: Array, of_columns: Array, size: int) -> bool:
    """Whether these are the components of the sampled rows and of their entries' columns."""

    def by_component(values: Array) -> Array:
        sums = np.bincount(sample.owner * size + of_columns, values, len(sample.rows) * size)
        return sums.reshape(-1, size)

    sums = np.hypot(by_component(sample.values.real), by_component(sample.values.imag))
    sizes = by_component(np.abs(sample.values))
    fits = (sums <= _CANCELLED * sizes) & (sizes > _COUPLED * sizes.sum(axis=1, keepdims=True))
    fits[np.arange(len(fits)), of_rows] = True
    return bool(fits.all(axis=1).sum() > _SAMPLE / 3)


class _Grouping(NamedTuple):
    """A uniform numbering of the unknowns: node by node, or component by component."""

    unknowns: int
    size: int
    is_by_node: bool

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """The node and the component of each."""
        if self.is_by_node:
            return np.divmod(unknowns, self.size)
        component, node = np.divmod(unknowns, self.unknowns // self.size)
        return node, component

    def members(self, nodes: Array) -> Array:
        """The unknowns of these nodes, one node after the other."""
        steps = (self.size, 1) if self.is_by_node else (1, self.unknowns // self.size)
        return (steps[0] * nodes[:, None] + steps[1] * np.arange(self.size)).ravel()

    def nodes(self) -> Nodes:
        if self.is_by_node:
            return Nodes(unknowns=self.unknowns, size=self.size)
        order = self.members(np.arange(self.unknowns // self.size)).astype(np.int32)
        return Nodes(unknowns=self.unknowns, size=self.size, order=order)


def find_nodes(A: Matrix, *, has_modes: bool = False) -> Nodes:
    """Nodes of two to six components, if A couples such; and else a node for each unknown."""
    n, sample = A.shape[0], Sample.random(A, _SAMPLE)
    groupings = [
        _Grouping(unknowns=n, size=size, is_by_node=is_by_node)
        for size in _SIZES
        for is_by_node in (True, False)
        if n % size == 0
    ]
    for grouping in groupings:
        of_rows, of_columns = grouping.split(sample.rows)[1], grouping.split(sample.columns)[1]
        if _cancels(sample, of_rows, of_columns, grouping.size):
            # A frame can pass with several of its components taken for one.
            for larger in groupings:
                is_multiple = larger.size > grouping.size and larger.size % grouping.size == 0
                is_alike = larger.is_by_node == grouping.is_by_node
                if is_multiple and is_alike and _shared_neighbours(A, larger) >= _SHARED:
                    return larger.nodes()
            uniform = grouping.nodes()
            if _holds_together(A, uniform):
                return uniform
            if uneven := _uneven_nodes(A, sample):
                return uneven
            # In a hierarchical basis the vertices, which come first, may pass for a component.
            if grouping.is_by_node or _shared_neighbours(A, grouping) >= _PARTLY_SHARED:
                return uniform
    if has_modes or not sample.is_constant_smooth:
        for grouping in groupings:
            if _shared_neighbours(A, grouping) >= _SHARED:
                return grouping.nodes()
    return _uneven_nodes(A, sample) or Nodes(unknowns=n)


def _shared_neighbours(A: Matrix, grouping: _Grouping) -> float:
    """The share of a node's neighbours that one of its rows reaches, or zero if it is no node."""
    m, count = grouping.size, A.shape[0] // grouping.size
    chosen = np.random.default_rng(0).integers(count, size=_SAMPLE // m)
    sample = Sample(A, grouping.members(chosen))
    if len(sample.rows) < m * len(chosen):  # one is a hub
        return 0.0
    reached, components = grouping.split(sample.columns)
    # Equal slabs of one grid have the same neighbours too, but are coupled only at their faces.
    pairs = np.bincount(sample.owner % m * m + components, minlength=m * m).reshape(m, m)
    is_linked = (pairs + pairs.T >= 2 * len(chosen)) | np.eye(m, dtype=bool)
    if not (grouping.is_by_node or np.linalg.matrix_power(is_linked, m).all()):
        return 0.0
    by_rows = len(np.unique(sample.owner * count + reached))
    by_nodes = len(np.unique(sample.owner // m * count + reached))
    return by_rows / (m * by_nodes) if by_nodes >= 2 * len(chosen) else 0.0


def _holds_together(A: Matrix, nodes: Nodes) -> bool:
    """Whether the rows of sampled nodes begin in the same column.

    Where some nodes lack an unknown, a uniform grouping is out of step, yet its sums may cancel.
    """
    chosen = np.random.default_rng(0).integers(A.shape[0] // nodes.size, size=(_SAMPLE, 1))
    slots = nodes.size * chosen + np.arange(nodes.size)
    rows = slots if nodes.order is None else nodes.order[slots]
    firsts = A.csr.indices[np.minimum(A.csr.indptr[rows], A.nnz - 1)]
    return bool(np.mean(np.ptp(firsts, axis=1) == 0) > 0.8)


def _uneven_nodes(A: Matrix, sample: Sample) -> Nodes | None:
    """For eliminated boundary conditions that leave some nodes short of unknowns.

    The rows of a node have the same pattern. An unknown that shares its pattern with too few
    others becomes a node of its own.
    """
    n, (indptr, indices) = A.shape[0], (A.csr.indptr, A.csr.indices)

    def outline(rows: Array) -> Array:
        begin, end = indptr[rows], indptr[rows + 1]
        return np.array([end - begin, indices[np.minimum(begin, A.nnz - 1)], indices[end - 1]])

    owners = sample.rows[sample.owner]
    is_alike = (outline(owners) == outline(sample.columns)).all(axis=0) & (owners != sample.columns)
    if len(np.unique(sample.owner[is_alike])) < _SAMPLE / 3:
        return None
    pattern = sp.csr_array((np.ones(A.nnz), indices, indptr), shape=A.shape)
    hashes = pattern @ np.random.default_rng(0).integers(2**40, size=n).astype(float)
    _, group, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    size = max(_SIZES, key=lambda size: size * np.count_nonzero(counts == size))
    whole = np.flatnonzero(counts[group] == size)
    if 2 * len(whole) < n:  # equal patterns are the exception, as in a scalar problem
        return None
    members = whole[np.argsort(group[whole], kind="stable")].reshape(-1, size)
    component = np.full(n, -1)
    component[members] = np.arange(size)
    rest = np.flatnonzero(component < 0)
    _infer_components(A, rest, component, size)
    if not _cancels(sample, component[sample.rows], component[sample.columns], size):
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
