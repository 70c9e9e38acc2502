"""The unknowns of a vector problem, grouped into the nodes that they belong to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from spaiprec._kernels.multilevel import nodes as kernels
from spaiprec.inputs import Matrix
from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel import rows
from spaiprec.preconditioners.multilevel.galerkin import Grid


@dataclass(frozen=True, kw_only=True)
class Nodes:
    """The levels number their unknowns node by node, with `size` slots a node."""

    unknowns: int
    size: int = 1
    order: Array | None = None  # the unknown in each slot, or −1; None for the caller's own order

    @cached_property
    def places(self) -> Array:
        """The slot of each unknown."""
        if self.order is None:
            return np.arange(self.unknowns, dtype=np.int32)
        places, filled = np.empty(self.unknowns, np.int32), np.flatnonzero(self.order >= 0)
        places[self.order[filled]] = filled
        return places

    def arranged(self, values: Array) -> Array:
        """The rows of `values` in the order of the slots, with zeros in the empty ones."""
        if self.order is None:
            return values
        result = values[self.order]
        result[self.order < 0] = 0
        return result

    def restored(self, values: Array) -> Array:
        return values if self.order is None else values[self.places]


def finest_grid(A: Matrix, nodes: Nodes, workers: int) -> Grid:
    """A with a block for each pair of nodes. A scalar matrix in its own order is not copied."""
    scalar, mass = rows.from_csr(A.csr), nodes.arranged(A.diagonal)
    if nodes.size == 1 and nodes.order is None:
        return Grid(A=scalar, entries=A.nnz, mass=mass, source=A)
    m, count, threads = nodes.size, len(mass) // nodes.size, rows.threads_for(scalar, workers)
    node = nodes.places // np.int32(m)
    slot = nodes.places - np.int32(m) * node
    unknown = nodes.places if nodes.order is None else nodes.order
    numbering = kernels.Numbering(unknown=unknown, node=node, slot=slot)
    lengths = nodes.arranged(A.row_lengths)
    # At worst each entry is alone in its block.
    parts = rows.parts_for(reduce(np.add, (lengths[i::m] for i in range(m))), threads)
    G = rows.empty((count, count), (m, m), int(parts.places[-1]), scalar.data.dtype)
    work = rows.accumulator(count, 1, threads, np.int32)
    kernels.regroup(rows.board(workers, threads), scalar, numbering, work, parts, G)
    source = A if nodes.order is None else None
    return Grid(A=rows.finished(G), entries=rows.entries(G), mass=mass, source=source)
