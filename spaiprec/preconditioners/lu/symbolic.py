"""The tree and the exact fill of an order of elimination."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.lu import symbolic as kernels
from spaiprec._runtime.layouts import Pattern
from spaiprec.inputs import from_arrays
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering import inverse_order


class Analysis(NamedTuple):
    """An order of a graph, with the entries of L and U and the operations for diagonal pivots."""

    graph: sp.csr_array
    order: Array
    parent: Array  # the elimination tree, by step
    below: Array  # the entries below the diagonal in each column of L
    entries: float
    operations: float


def graph_pattern(graph: sp.csr_array) -> Pattern:
    return Pattern(*from_arrays(graph.shape, graph.indptr, graph.indices, graph.data)[:4])


def analyse(graph: sp.csr_array, order: Array) -> Analysis:
    """The fill of this order, and an order of the same fill that keeps each subtree together.

    Columns of the same pattern then stand side by side, where dense kernels can take them.
    """
    n, G = graph.shape[0], graph_pattern(graph)
    order = order.astype(np.int64)
    parent, top = np.full((2, n), kernels.NONE, np.int64)
    kernels.elimination_tree(G, order, inverse_order(order), parent, top)

    place = np.empty(n, np.int64)
    kernels.postorder(parent, np.ones(n, np.int64), place)
    earlier = inverse_order(place)
    order = order[earlier]
    parent = np.where(parent == kernels.NONE, kernels.NONE, place[parent])[earlier]

    below = np.zeros(n, np.int64)
    last, link = np.arange(n, dtype=np.int64), np.arange(n, dtype=np.int64)
    kernels.count_columns(G, order, inverse_order(order), parent, last, link, below)
    lengths = 2.0 * below + 1
    return Analysis(
        graph=graph,
        order=order,
        parent=parent,
        below=below,
        entries=float(lengths.sum()),
        operations=float((lengths * below).sum()),
    )
