"""The elimination tree and the exact fill of an order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec._kernels.ordering import fill as kernels
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.graph import Graph, Nodes


class Ordering(NamedTuple):
    """An order of elimination, and what it costs if all pivots are on the diagonal.

    Each subtree of the elimination tree is one stretch of the order, so that columns of the same
    pattern stand side by side. The arrays are int32, and indexed by the step of the elimination.
    """

    order: Array  # the unknown that each step eliminates
    parent: Array  # in the elimination tree, or −1 for a root
    below: Array  # the entries below the diagonal in each column of L
    entries: float  # of L and U together
    operations: float  # of a real LU
    method: str
    graph: Graph


def count_fill(graph: Graph, order: Array, method: str = "given") -> Ordering:
    """The fill of this permutation of the vertices, for an order that keeps subtrees together."""
    arrays, totals = np.empty((3, graph.n), np.int32), np.empty(2)
    tree = kernels.Tree(arrays[0], arrays[1], arrays[2])
    arrays = np.empty((3, graph.n), np.int32)
    scratch = kernels.Scratch(arrays[0], arrays[1], arrays[2])
    kernels.count_fill(graph, np.require(order, np.int32, ["C", "W"]), tree, scratch, totals)
    entries, operations = totals.tolist()
    return Ordering(tree.order, tree.parent, tree.below, entries, operations, method, graph)


def for_unknowns(ordering: Ordering, nodes: Nodes, graph: Graph) -> Ordering:
    """Turn an ordering of the nodes of `graph` into one of its unknowns."""
    if nodes.node_of is None:
        return ordering
    of_nodes = kernels.Tree(ordering.order, ordering.parent, ordering.below)
    tree = kernels.Tree(*np.empty((3, graph.n), np.int32))
    kernels.expand(nodes.graph, of_nodes, nodes.node_of, tree, np.empty(nodes.graph.n, np.int32))
    return ordering._replace(order=tree.order, parent=tree.parent, below=tree.below, graph=graph)


def inverse_order(order: Array) -> Array:
    inverse = np.empty(len(order), np.int64)
    inverse[order] = np.arange(len(order))
    return inverse
