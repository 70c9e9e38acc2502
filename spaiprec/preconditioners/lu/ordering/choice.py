"""The order that is quickest from here to the factors."""

from __future__ import annotations

import math
import threading

import numpy as np

from spaiprec._runtime.threads import aside
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering.degree import order_greedily
from spaiprec.preconditioners.lu.ordering.dissection import Dissection
from spaiprec.preconditioners.lu.ordering.fill import (
    Ordering,
    Tree,
    count_fill,
    empty_tree,
    for_unknowns,
    from_tree,
)
from spaiprec.preconditioners.lu.ordering.graph import (
    Graph,
    Nodes,
    adjacency,
    merge_nodes,
    unnumbered,
    without_dense,
)

METHODS = ("auto", "minimum_degree", "nested_dissection")

_NODES_FROM = 2000  # edges; below that, the search for nodes costs more than it can save
_THREADS_FROM = 50_000  # edges; below that, threads would mostly wait for Python's lock
_ASIDE_FROM = 500_000  # entries; from there on, one kernel might keep a Ctrl-C waiting
# From this many edges on, a mesh is dissected without a look at the greedy order.
_DISSECTION_FIRST_FROM = 100_000
_NEARLY_A_TREE = 2.5  # neighbours, in the mean
# The top separator of a mesh lies between these multiples of n^(1/2) and of n^(2/3). With a lighter
# one the graph is nearly a chain, and with a heavier one it is tangled like a social network.
_THINNEST, _THICKEST = 0.05, 3.0
_SECOND_LOOK = 0.1  # of the factorisation's time, which the search for a better order may take
_THOROUGH = 300  # whoever asks for dissection by name values the operations this much more
# A dissection takes as long as this many operations of a real LU in double: to start, for each
# vertex and for each edge.
_PRICE, _PRICE_A_VERTEX, _PRICE_AN_EDGE = 1e8, 1e4, 2e3
_PRICE_A_VISIT = 200  # and the greedy order as long as this many, for each neighbour that it visits
# Of the greedy order's operations, dissection saves about this share on a mesh; and it may leave
# as little as this share of the entries.
_SAVED_OPERATIONS, _LEAST_ENTRIES = 0.4, 0.4


def fill_reducing_order(
    indptr: Array,
    indices: Array,
    *,
    method: str = "auto",
    workers: int = 1,
    operation_cost: float = 1.0,
    most_entries: float = math.inf,
) -> Ordering | None:
    """An order of A + Aᵀ that keeps the factors sparse, or None if they pass `most_entries`.

    `indptr` and `indices` are the CSR or CSC pattern of a square A. The method "auto" dissects
    where that is likely to save more time than it takes. For this, `operation_cost` is the time
    of an operation relative to one of a real LU in double: a half for a symmetric A, say, and four
    for a complex one. The result is the same for any number of `workers`.
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, but got {method!r}.")
    cancelled = threading.Event()

    def find() -> Ordering | None:
        graph = adjacency(indptr, indices)
        nodes = merge_nodes(graph) if len(graph.indices) >= _NODES_FROM else Nodes(graph, None)
        orders = _Orders(nodes.graph, workers, cancelled)
        if method == "auto":
            best = orders.quickest(operation_cost, most_entries)
        elif method == "minimum_degree":
            best = orders.greedy(most_entries)
        else:
            best = orders.dissected(_THOROUGH * operation_cost)
        if best is None or best.entries > most_entries:
            return None
        return for_unknowns(best, nodes, graph)

    try:
        return aside(find) if len(indices) >= _ASIDE_FROM else find()
    finally:
        cancelled.set()


class _Orders:
    """The ways to order one graph. Each works on its `core`, and puts the dense vertices last."""

    def __init__(self, graph: Graph, workers: int, cancelled: threading.Event) -> None:
        self.graph, self.workers, self.cancelled = graph, workers, cancelled
        self.core, self.vertices = without_dense(graph)

    def quickest(self, operation_cost: float, most_entries: float) -> Ordering | None:
        core, dissection = self.core, None
        if len(core.indices) >= max(_DISSECTION_FIRST_FROM, _NEARLY_A_TREE * core.n):
            dissection = Dissection(core, operation_cost, self.cancelled)
            # The top separator nearly always fills in, so it shows early if the factors cannot fit.
            if (top := dissection.top) and top.separator**2 <= most_entries:
                if top.separator > _THICKEST * top.unknowns ** (2 / 3):
                    return self._unless_greedy_wins(self._finished(dissection), operation_cost)
                if top.separator >= _THINNEST * top.unknowns ** (1 / 2):
                    return self._finished(dissection)
        greedy = self.greedy(most_entries / _LEAST_ENTRIES)
        if greedy is None:
            return None
        gain = _SAVED_OPERATIONS * operation_cost * greedy.operations
        price = _PRICE + _PRICE_A_VERTEX * core.n + _PRICE_AN_EDGE * len(core.indices)
        if gain < price and greedy.entries <= most_entries:
            return greedy
        other = self._finished(dissection or Dissection(core, operation_cost, self.cancelled))
        return other if other is not None and other.operations < greedy.operations else greedy

    def _unless_greedy_wins(
        self, dissected: Ordering | None, operation_cost: float
    ) -> Ordering | None:
        """On a tangled graph either order may win, and the greedy one may take long to find."""
        if dissected is None:
            return None
        visits = _SECOND_LOOK * operation_cost * dissected.operations / _PRICE_A_VISIT
        greedy = self.greedy(dissected.entries, most_work=visits)
        is_better = greedy is not None and greedy.operations < dissected.operations
        return greedy if is_better else dissected

    def greedy(self, most_entries: float, most_work: float = math.inf) -> Ordering | None:
        n, tree = self.core.n, empty_tree(self.core.n)
        tree.order[:] = np.arange(n, dtype=np.int32)
        joined = order_greedily(
            self.core,
            tree,
            0,
            n,
            step=np.empty(n, np.int32),
            local=unnumbered(self.core),
            stop=self.cancelled,
            most_entries=most_entries,
            most_work=most_work,
        )
        return None if joined is None else self._counted(tree, "minimum_degree")

    def dissected(self, operation_cost: float) -> Ordering | None:
        return self._finished(Dissection(self.core, operation_cost, self.cancelled))

    def _finished(self, dissection: Dissection) -> Ordering | None:
        tree = dissection.finish(self.workers if len(self.core.indices) >= _THREADS_FROM else 1)
        return None if tree is None else self._counted(tree, "nested_dissection")

    def _counted(self, tree: Tree, method: str) -> Ordering:
        if self.core is self.graph:
            return from_tree(self.graph, tree, method)
        order = np.concatenate([self.vertices.take(tree.order), self.vertices[self.core.n :]])
        return count_fill(self.graph, order, method)
