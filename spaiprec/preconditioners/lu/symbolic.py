"""Finishing an order of elimination, and counting its fill exactly."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.lu import symbolic as kernels
from spaiprec._runtime.layouts import Pattern
from spaiprec.inputs import from_arrays
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering import Elimination, inverse_order


def graph_pattern(graph: sp.csr_array) -> Pattern:
    return Pattern(*from_arrays(graph.shape, graph.indptr, graph.indices, graph.data)[:4])


def analyse(graph: sp.csr_array, order: Array) -> Elimination:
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
    return Elimination(
        order=order, entries=float(lengths.sum()), operations=float((lengths * below).sum())
    )


def delay_weak(graph: sp.csr_array, order: Array, is_weak: Array) -> Array:
    """The order, with each unknown that has no diagonal after a neighbour that gives it one.

    One whose neighbours all serve others goes after the last of them.
    """
    state = np.where(is_weak, kernels.WEAK, kernels.STRONG).astype(np.int8)
    delayed = np.empty(len(order), np.int64)
    count = kernels.delay_weak(graph_pattern(graph), order.astype(np.int64), state, delayed)
    if count == len(order):
        return delayed
    step = np.zeros(len(order))
    step[delayed[:count]] = np.arange(count)
    left = np.flatnonzero(state == kernels.WAITING)
    neighbours = graph[left]
    step[left] = np.maximum.reduceat(step[neighbours.indices], neighbours.indptr[:-1]) + 0.5
    return np.argsort(step, kind="stable")
