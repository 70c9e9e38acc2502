"""The elimination tree and the exact fill of an order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec._kernels.ordering import fill as kernels
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.graph import Graph, Nodes

Tree = kernels.Tree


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


def empty_tree(n: int) -> Tree:
    return Tree(np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32))


def _scratch(n: int) -> kernels.Scratch:
    return kernels.Scratch(np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32))


def count_fill(graph: Graph, order: Array, method: str = "given") -> Ordering:
    """The fill of this permutation of the vertices, for an order that keeps subtrees together."""
    tree = empty_tree(graph.n)
    kernels.find_tree(graph, np.ascontiguousarray(order, np.int32), tree, _scratch(graph.n))
    return _ordering(graph, tree, method)


def from_tree(graph: Graph, tree: Tree, method: str) -> Ordering:
    """As `count_fill`, where the tree and the counts are known."""
    result = empty_tree(graph.n)
    kernels.postorder(tree, result, _scratch(graph.n))
    return _ordering(graph, result, method)


def _ordering(graph: Graph, tree: Tree, method: str) -> Ordering:
    entries, operations = kernels.add_up(graph, tree)
    return Ordering(tree.order, tree.parent, tree.below, entries, operations, method, graph)


def for_unknowns(ordering: Ordering, nodes: Nodes, graph: Graph) -> Ordering:
    """Turn an ordering of the nodes of `graph` into one of its unknowns."""
    if nodes.node_of is None:
        return ordering
    of_nodes = Tree(ordering.order, ordering.parent, ordering.below)
    tree = empty_tree(graph.n)
    kernels.expand(nodes.graph, of_nodes, nodes.node_of, tree, np.empty(nodes.graph.n, np.int32))
    return ordering._replace(order=tree.order, parent=tree.parent, below=tree.below, graph=graph)


def inverse_order(order: Array) -> Array:
    inverse = np.empty(len(order), np.int64)
    inverse[order] = np.arange(len(order))
    return inverse
