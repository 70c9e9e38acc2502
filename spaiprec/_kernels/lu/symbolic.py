"""What an order of elimination leads to, found from the graph alone.

Each kernel takes a symmetric graph without loops, the `order` of its vertices, and its inverse
`step`. Trees and counts are indexed by step.
"""

from __future__ import annotations

from typing import Any

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import Pattern
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

NONE = -1


@kernel
def elimination_tree(graph: Pattern, order: Array, step: Array, parent: Array, top: Array) -> None:
    """The parent of a column is the first row below its diagonal in L (Liu).

    `parent` and the scratch `top` come filled with NONE.
    """
    G, order, step, parent, top = pointers((graph, order, step, parent, top))
    for k in range(G.rows):
        for p in range(G.indptr[order[k]], G.indptr[order[k] + 1]):
            j = step[G.indices[p]]
            while j != NONE and j < k:
                above = top[j]
                top[j] = k
                if above == NONE:
                    parent[j] = k
                j = above


@kernel
def postorder(parent: Array, size: Array, place: Array) -> None:
    """Number the tree so that each subtree is one stretch, which its root ends.

    `size` comes filled with ones, and is scratch.
    """
    n = len(parent)
    parent, size, place = pointers((parent, size, place))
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
def root_of(link: Any, k: int) -> int:
    while link[k] != k:
        link[k] = link[link[k]]
        k = link[k]
    return k


@kernel
def count_columns(
    graph: Pattern, order: Array, step: Array, parent: Array, last: Array, link: Array, below: Array
) -> None:
    """The entries below the diagonal in each column of L, for a postordered tree.

    Row i of L is the union of the tree's paths from its entries in A up to i. So add one at each
    entry, take one off where its path meets that of the entry before, and sum over each subtree
    (Gilbert, Ng and Peyton). `last` and `link` come as 0, 1, 2, ..., and `below` as zeros.
    """
    G, order, step, parent = pointers((graph, order, step, parent))
    last, link, below = pointers((last, link, below))
    for k in range(G.rows):
        for p in range(G.indptr[order[k]], G.indptr[order[k] + 1]):
            i = step[G.indices[p]]
            if i > k:
                below[k] += 1
                below[root_of(link, last[i])] -= 1
                last[i] = k
        if parent[k] != NONE:
            link[k] = parent[k]
            below[parent[k]] += below[k]
