"""Approximate minimum degree (Amestoy, Davis and Duff), counting the fill as it goes.

An eliminated vertex becomes an *element*: the list of the vertices that it joins into a clique.
Vertices with the same neighbours merge into one, of greater weight.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

NONE = -1
# The entries of `Graph.counters`.
ORDERED, USED, LOWEST, STAMP = range(4)


class Graph(NamedTuple):
    n: int
    counters: Any
    pool: Any  # a vertex's list has its elements first, then its other neighbours
    start: Any
    length: Any
    elements: Any
    weight: Any  # zero once merged or eliminated
    degree: Any  # of an element: the weight of its list, zero once absorbed
    outside: Any  # of an element: the weight that it has outside the newest one
    mark: Any
    first: Any  # the vertices of each degree, as doubly linked lists
    after: Any
    before: Any
    bucket: Any  # vertices by the hash of their lists, linked through `after`
    follower: Any  # the vertices merged into one, as a ring
    order: Any


@part
def _enlist(G: Graph, v: int) -> None:
    head = G.first[G.degree[v]]
    G.after[v], G.before[v], G.first[G.degree[v]] = head, NONE, v
    if head != NONE:
        G.before[head] = v
    G.counters[LOWEST] = min(G.counters[LOWEST], G.degree[v])


@part
def _delist(G: Graph, v: int) -> None:
    if G.after[v] != NONE:
        G.before[G.after[v]] = G.before[v]
    if G.before[v] != NONE:
        G.after[G.before[v]] = G.after[v]
    else:
        G.first[G.degree[v]] = G.after[v]


@part
def _new_stamp(G: Graph) -> int:
    G.counters[STAMP] += 1
    return G.counters[STAMP]


@part
def _merge(G: Graph, v: int, into: int) -> None:
    G.weight[into] += G.weight[v]
    G.weight[v] = 0
    G.follower[v], G.follower[into] = G.follower[into], G.follower[v]


@part
def _form_element(G: Graph, pivot: int, stamp: int) -> tuple[int, int]:
    """List and mark the pivot's neighbours at the end of the pool, absorbing its elements."""
    begin = end = G.counters[USED]
    G.mark[pivot] = stamp
    for at in range(G.start[pivot], G.start[pivot] + G.length[pivot]):
        low, count = at, 1
        if at < G.start[pivot] + G.elements[pivot]:
            e = G.pool[at]
            low, count = G.start[e], G.length[e] * (G.degree[e] > 0)
            G.degree[e] = 0
        for p in range(low, low + count):
            v = G.pool[p]
            if G.weight[v] > 0 and G.mark[v] != stamp:
                G.mark[v], G.pool[end] = stamp, v
                end += 1
                _delist(G, v)
    return begin, end


@part
def _measure_elements(G: Graph, v: int, stamp: int) -> None:
    for p in range(G.start[v], G.start[v] + G.elements[v]):
        e = G.pool[p]
        if G.mark[e] != stamp:
            G.mark[e], G.outside[e] = stamp, G.degree[e]
        G.outside[e] -= G.weight[v]


@part
def _prune(G: Graph, v: int, pivot: int, stamp: int) -> None:
    """Replace, in v's list, all that the new element covers by that element."""
    begin = end = G.start[v]
    external = total = 0
    for p in range(begin, begin + G.elements[v]):
        e = G.pool[p]
        if G.outside[e] > 0:
            G.pool[end] = e
            end, external, total = end + 1, external + G.outside[e], total + e
        else:
            G.degree[e] = 0
    middle = end
    for p in range(begin + G.elements[v], begin + G.length[v]):
        u = G.pool[p]
        if G.weight[u] > 0 and G.mark[u] != stamp:
            G.pool[end] = u
            end, external, total = end + 1, external + G.weight[u], total + u
    if external == 0:
        _merge(G, v, pivot)
        return
    G.pool[end] = G.pool[middle]
    G.pool[middle] = pivot
    G.elements[v], G.length[v] = middle - begin + 1, end - begin + 1
    G.degree[v], G.before[v] = min(G.degree[v], external), total % G.n
    G.after[v], G.bucket[total % G.n] = G.bucket[total % G.n], v


@part
def _merge_twins(G: Graph, key: int) -> None:
    v, G.bucket[key] = G.bucket[key], NONE
    while v != NONE and G.after[v] != NONE:
        stamp = _new_stamp(G)
        for p in range(G.start[v], G.start[v] + G.length[v]):
            G.mark[G.pool[p]] = stamp
        last = v
        while G.after[last] != NONE:
            u = G.after[last]
            p, end = G.start[u], G.start[u] + G.length[u]
            while p < end and G.mark[G.pool[p]] == stamp:
                p += 1
            if p == end and G.length[u] == G.length[v]:
                _merge(G, u, v)
                G.after[last] = G.after[u]
            else:
                last = u
        v = G.after[v]


@part
def _close_element(G: Graph, pivot: int, begin: int, end: int) -> None:
    """Drop the merged vertices from the new element, and give the rest their new degrees."""
    kept, size = begin, 0
    for p in range(begin, end):
        G.pool[kept] = G.pool[p]
        size += G.weight[G.pool[p]]
        kept += G.weight[G.pool[p]] > 0
    for p in range(begin, kept):
        v = G.pool[p]
        G.degree[v] = min(G.degree[v] + size, G.n - G.counters[ORDERED]) - G.weight[v]
        _enlist(G, v)
    G.start[pivot], G.length[pivot], G.degree[pivot] = begin, kept - begin, size
    G.weight[pivot], G.counters[USED] = 0, kept


@kernel
def eliminate(graph: Graph, dense: int, work: int, totals: Array) -> None:
    """Order vertices until about `work` neighbours were visited, or the pool may run out.

    Adds the entries of L and U, and the operations, to `totals`. Each vertex is taken to touch
    `dense` more, which are not in the graph.
    """
    G, room = pointers(graph), len(graph.pool) - graph.n
    if G.counters[ORDERED] == 0:
        for v in range(G.n):
            _enlist(G, v)
    while G.counters[ORDERED] < G.n and G.counters[USED] <= room and work > 0:
        while G.first[G.counters[LOWEST]] == NONE:
            G.counters[LOWEST] += 1
        pivot, stamp = G.first[G.counters[LOWEST]], _new_stamp(G)
        _delist(G, pivot)
        begin, end = _form_element(G, pivot, stamp)
        for p in range(begin, end):
            _measure_elements(G, G.pool[p], stamp)
        for p in range(begin, end):
            work -= G.length[G.pool[p]]
            _prune(G, G.pool[p], pivot, stamp)
        for p in range(begin, end):
            if G.weight[G.pool[p]] > 0:
                _merge_twins(G, G.before[G.pool[p]])
        v, count = pivot, G.weight[pivot]
        for _ in range(count):
            G.order[G.counters[ORDERED]], v = v, G.follower[v]
            G.counters[ORDERED] += 1
        _close_element(G, pivot, begin, end)
        for below in range(G.degree[pivot] + dense, G.degree[pivot] + dense + count):
            totals[0] += 2.0 * below + 1
            totals[1] += (2.0 * below + 1) * below
