"""What an order of elimination leads to, found from the graph alone.

Trees and counts are indexed by the step at which a vertex is eliminated.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.ordering.graph import LOOK_AHEAD, NONE, Graph
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers, prefetch
from spaiprec.precision import Array


class Tree(NamedTuple):
    order: Any
    parent: Any
    below: Any  # the entries below the diagonal in a vertex's last column of L


class Scratch(NamedTuple):
    step: Any  # the inverse of the order
    link: Any
    last: Any


@part
def _fetch_ahead(G: Graph, order: Any, k: int) -> None:
    if k + 2 * LOOK_AHEAD < G.n:
        prefetch(G.indptr, order[k + 2 * LOOK_AHEAD])
        prefetch(G.indices, G.indptr[order[k + LOOK_AHEAD]])


@part
def _find_parents(G: Graph, order: Any, step: Any, parent: Any, top: Any) -> None:
    """The parent of a column is the first row below its diagonal in L (Liu)."""
    for k in range(G.n):
        step[order[k]] = k
    for k in range(G.n):
        parent[k], top[k] = NONE, k
        _fetch_ahead(G, order, k)
        for p in range(G.indptr[order[k]], G.indptr[order[k] + 1]):
            j = step[G.indices[p]]
            while j < k:
                above = top[j]
                top[j] = k
                if above == j:
                    parent[j] = k
                    break
                j = above


@part
def _postorder(n: int, parent: Any, size: Any, place: Any) -> None:
    """Number the tree so that each subtree is one stretch, which its root ends."""
    for k in range(n):
        size[k] = 1
    for k in range(n):
        if parent[k] != NONE:
            size[parent[k]] += size[k]
    # From the roots down. Once a vertex has its place, `size` holds the end of its free stretch.
    free = n
    for k in range(n - 1, -1, -1):
        if parent[k] == NONE:
            place[k] = free - 1
            free -= size[k]
        else:
            place[k] = size[parent[k]] - 1
            size[parent[k]] -= size[k]
        size[k] = place[k]


@part
def _count_columns(G: Graph, T: Tree, S: Scratch) -> None:
    """Row i of L is the union of the tree's paths from its entries in A up to i.

    So add its weight at each entry, take it off where that path meets the path of the entry
    before, and sum over each subtree (Gilbert, Ng and Peyton).
    """
    for k in range(G.n):
        S.link[k], S.last[k], T.below[k] = k, k, 0
    for k in range(G.n):
        _fetch_ahead(G, T.order, k)
        for p in range(G.indptr[T.order[k]], G.indptr[T.order[k] + 1]):
            i = S.step[G.indices[p]]
            if i > k:
                meeting = S.last[i]
                while S.link[meeting] != meeting:
                    S.link[meeting] = S.link[S.link[meeting]]
                    meeting = S.link[meeting]
                T.below[k] += G.weight[G.indices[p]]
                T.below[meeting] -= G.weight[G.indices[p]]
                S.last[i] = k
        if T.parent[k] != NONE:
            S.link[k] = T.parent[k]
            T.below[T.parent[k]] += T.below[k]


@kernel
def find_tree(graph: Graph, order: Array, tree: Tree, scratch: Scratch) -> None:
    """Fill `tree` for a postorder of `order`."""
    G, order, T, S = pointers((graph, order, tree, scratch))
    parent, place = T.below, S.last
    _find_parents(G, order, S.step, parent, S.link)
    _postorder(G.n, parent, S.link, place)
    for k in range(G.n):
        T.order[place[k]], S.step[order[k]] = order[k], place[k]
        T.parent[place[k]] = NONE if parent[k] == NONE else place[parent[k]]
    _count_columns(G, T, S)


@kernel
def postorder(tree: Tree, result: Tree, scratch: Scratch) -> None:
    """The same tree, with each subtree as one stretch."""
    n = len(tree.order)
    T, R, S = pointers((tree, result, scratch))
    place = S.last
    _postorder(n, T.parent, S.link, place)
    for k in range(n):
        R.order[place[k]], R.below[place[k]] = T.order[k], T.below[k]
        R.parent[place[k]] = NONE if T.parent[k] == NONE else place[T.parent[k]]


@kernel
def add_up(graph: Graph, tree: Tree) -> tuple[float, float]:
    """The entries of L and U, and the operations of a real LU."""
    G, T = pointers((graph, tree))
    entries = operations = 0.0
    for k in range(G.n):
        for below in range(T.below[k], T.below[k] + G.weight[T.order[k]]):
            entries += 2.0 * below + 1
            operations += (2.0 * below + 1) * below
    return entries, operations


@kernel
def expand(graph: Graph, of_nodes: Tree, node_of: Array, of_unknowns: Tree, first: Array) -> None:
    """Turn the tree of a graph of nodes into that of their unknowns. `first` is scratch."""
    n = len(node_of)
    G, N, node_of, U, first = pointers((graph, of_nodes, node_of, of_unknowns, first))
    end = 0
    for k in range(G.n):
        first[N.order[k]] = end
        end += G.weight[N.order[k]]
    for k in range(G.n):
        begin, count = first[N.order[k]], G.weight[N.order[k]]
        for i in range(count):
            U.parent[begin + i], U.below[begin + i] = begin + i + 1, N.below[k] + count - 1 - i
        U.parent[begin + count - 1] = NONE if N.parent[k] == NONE else first[N.order[N.parent[k]]]
    for v in range(n):
        U.order[first[node_of[v]]] = v
        first[node_of[v]] += 1
