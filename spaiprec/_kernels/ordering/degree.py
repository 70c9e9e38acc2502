"""Approximate minimum degree (Amestoy, Davis and Duff), with pivots chosen by their likely fill.

An eliminated vertex becomes an *element*: the list of the vertices that it joins into a clique.
Vertices with the same neighbours merge into one, of greater weight.

The vertices to order may be a part of a graph. Their neighbours outside it form the *halo*, which
counts in the degrees and is never eliminated (Pellegrini, Roman and Amestoy).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.ordering.fill import Tree
from spaiprec._kernels.ordering.graph import NONE, Graph
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

# The entries of `Quotient.counters`. LEFT is the weight that has not been eliminated. ENTRIES are
# those of L and U so far, and CERTAIN adds those of an element, which is sure to fill in.
ORDERED, USED, LOWEST, STAMP, LEFT, ENTRIES, CERTAIN, HASH_MASK, BY_DEGREE = range(9)
COUNTERS = 9


class Quotient(NamedTuple):
    """The vertices to order come first, and the halo follows. The last twelve arrays are int32."""

    n: int  # without the halo
    scores: int  # the length of `first`
    counters: Any
    pool: Any  # a vertex's list has its elements first, then its other neighbours
    start: Any
    mark: Any
    first: Any  # the vertices of each score, as doubly linked lists
    length: Any
    elements: Any
    weight: Any  # zero once merged or eliminated
    degree: Any  # of an element: the weight of its list, zero once absorbed
    outside: Any  # of an element: its weight outside the newest one; of a vertex: its score
    after: Any
    before: Any
    bucket: Any  # vertices by the hash of their lists, linked through `after`
    follower: Any  # the vertices merged into one, as a ring
    original: Any  # each vertex's number in the whole graph
    order: Any
    below: Any  # at a pivot's step, the weight of its element; at other steps, NONE


@part
def _enlist(Q: Quotient, v: int, clique: int) -> None:
    """File v by the fill that it would cause, given that `clique` of its neighbours are joined.

    That is Rothberg and Eisenstat's approximate minimum fill, with a discount for a vertex of
    several unknowns. Its square root keeps the lists few.
    """
    degree = float(Q.degree[v])
    fill = max(degree * degree - float(clique) * clique, 0.0) / math.sqrt(Q.weight[v])
    if Q.counters[BY_DEGREE]:
        fill = degree * degree
    score = min(int(4 * math.sqrt(fill)), Q.scores - 1)
    head = Q.first[score]
    Q.after[v], Q.before[v], Q.first[score], Q.outside[v] = head, NONE, v, score
    if head != NONE:
        Q.before[head] = v
    Q.counters[LOWEST] = min(Q.counters[LOWEST], score)


@part
def _delist(Q: Quotient, v: int) -> None:
    if Q.after[v] != NONE:
        Q.before[Q.after[v]] = Q.before[v]
    if Q.before[v] != NONE:
        Q.after[Q.before[v]] = Q.after[v]
    else:
        Q.first[Q.outside[v]] = Q.after[v]


@part
def _merge(Q: Quotient, v: int, into: int) -> None:
    Q.weight[into] += Q.weight[v]
    Q.weight[v] = 0
    Q.follower[v], Q.follower[into] = Q.follower[into], Q.follower[v]


@part
def _form_element(Q: Quotient, pivot: int, stamp: int) -> int:
    """List and mark the pivot's neighbours at the end of the pool, absorbing its elements."""
    end = Q.counters[USED]
    Q.mark[pivot] = stamp
    for at in range(Q.start[pivot], Q.start[pivot] + Q.length[pivot]):
        low, count = at, 1
        if at < Q.start[pivot] + Q.elements[pivot]:
            e = Q.pool[at]
            low, count = Q.start[e], Q.length[e] * (Q.degree[e] > 0)
            Q.degree[e] = 0
        for p in range(low, low + count):
            v = Q.pool[p]
            Q.pool[end] = v
            end += (Q.weight[v] > 0) & (Q.mark[v] != stamp)
            Q.mark[v] = stamp
    return end


@part
def _measure_elements(Q: Quotient, v: int, stamp: int) -> None:
    weight = Q.weight[v]
    for p in range(Q.start[v], Q.start[v] + Q.elements[v]):
        e = Q.pool[p]
        so_far, whole = Q.outside[e], Q.degree[e]
        Q.outside[e] = (so_far if Q.mark[e] == stamp else whole) - weight
        Q.mark[e] = stamp


@part
def _prune(Q: Quotient, v: int, pivot: int, stamp: int) -> None:
    """Replace, in v's list, all that the new element covers by that element."""
    begin = end = Q.start[v]
    external = total = 0
    for p in range(begin, begin + Q.elements[v]):
        e = Q.pool[p]
        is_kept = Q.outside[e] > 0
        Q.pool[end] = e
        Q.degree[e] *= is_kept
        end, external, total = end + is_kept, external + is_kept * Q.outside[e], total + is_kept * e
    middle = end
    for p in range(begin + Q.elements[v], begin + Q.length[v]):
        u = Q.pool[p]
        is_kept = (Q.weight[u] > 0) & (Q.mark[u] != stamp)
        Q.pool[end] = u
        end, external, total = end + is_kept, external + is_kept * Q.weight[u], total + is_kept * u
    Q.pool[end] = Q.pool[middle]
    Q.pool[middle] = pivot
    Q.elements[v], Q.length[v] = middle - begin + 1, end - begin + 1
    if v >= Q.n:
        return
    _delist(Q, v)
    if external == 0:
        _merge(Q, v, pivot)
        return
    key = total & Q.counters[HASH_MASK]
    Q.degree[v], Q.before[v] = min(Q.degree[v], external), key
    Q.after[v], Q.bucket[key] = Q.bucket[key], v


@part
def _merge_indistinguishable(Q: Quotient, key: int) -> None:
    """Merge the vertices of this hash that have the same list."""
    v, Q.bucket[key] = Q.bucket[key], NONE
    while v != NONE and Q.after[v] != NONE:
        Q.counters[STAMP] += 1
        stamp = Q.counters[STAMP]
        for p in range(Q.start[v], Q.start[v] + Q.length[v]):
            Q.mark[Q.pool[p]] = stamp
        last = v
        while Q.after[last] != NONE:
            u = Q.after[last]
            p, end = Q.start[u], Q.start[u] + Q.length[u]
            while p < end and Q.mark[Q.pool[p]] == stamp:
                p += 1
            if p == end and Q.length[u] == Q.length[v]:
                _merge(Q, u, v)
                Q.after[last] = Q.after[u]
            else:
                last = u
        v = Q.after[v]


@part
def _record(Q: Quotient, pivot: int) -> None:
    """Add the pivot's ring to the order.

    `write_tree` needs it backwards, where each vertex leads those that were merged into it.
    """
    count, v = 1, Q.follower[pivot]
    while v != pivot:
        count, v = count + 1, Q.follower[v]
    first = Q.counters[ORDERED]
    Q.order[first] = pivot
    for k in range(1, count):
        v, at = Q.follower[v], first + (k if Q.counters[BY_DEGREE] else count - k)
        Q.order[at], Q.below[at] = v, NONE
    Q.counters[ORDERED] += count


@part
def _close_element(Q: Quotient, pivot: int, begin: int, end: int) -> int:
    """Drop the merged vertices from the new element, and score the rest. Returns their weight."""
    kept, size = begin, 0
    for p in range(begin, end):
        v = Q.pool[p]
        Q.pool[kept] = v
        size += Q.weight[v]
        kept += Q.weight[v] > 0
    count = Q.weight[pivot]
    Q.counters[LEFT] -= count
    Q.counters[ENTRIES] += count * (2 * size + count)
    Q.counters[CERTAIN] = max(Q.counters[CERTAIN], Q.counters[ENTRIES] + size * size)
    for p in range(begin, kept):
        v = Q.pool[p]
        if v < Q.n:
            Q.degree[v] = min(Q.degree[v] + size, Q.counters[LEFT]) - Q.weight[v]
            _enlist(Q, v, size - Q.weight[v])
    Q.start[pivot], Q.length[pivot], Q.degree[pivot] = begin, kept - begin, size
    Q.weight[pivot], Q.counters[USED] = 0, kept
    return size


@kernel
def prepare(graph: Graph, vertices: Array, local: Array, quotient: Quotient) -> None:
    """Copy these vertices and their halo. `local` is NONE everywhere, before and after."""
    G, vertices, local, Q = pointers((graph, vertices, local, quotient))
    for k in range(Q.n):
        local[vertices[k]], Q.original[k] = k, vertices[k]
    total, end = Q.n, 0
    for k in range(Q.n):
        v, degree = vertices[k], 0
        Q.start[k], Q.length[k] = end, G.indptr[v + 1] - G.indptr[v]
        for p in range(G.indptr[v], G.indptr[v + 1]):
            u = G.indices[p]
            if local[u] == NONE:
                local[u], Q.original[total], Q.length[total] = total, u, 0
                total += 1
            if local[u] >= Q.n:
                Q.length[local[u]] += 1
            Q.pool[end] = local[u]
            end, degree = end + 1, degree + G.weight[u]
        Q.degree[k] = degree
    edges = end
    for k in range(Q.n, total):
        Q.start[k] = end
        end += Q.length[k]
        Q.length[k] = 0
    if end > edges:
        for k in range(Q.n):
            for p in range(Q.start[k], Q.start[k] + Q.length[k]):
                u = Q.pool[p]
                if u >= Q.n:
                    Q.pool[Q.start[u] + Q.length[u]] = k
                    Q.length[u] += 1
    for score in range(Q.scores):
        Q.first[score] = NONE
    for k in range(total):
        local[Q.original[k]] = NONE
        Q.weight[k], Q.follower[k], Q.bucket[k] = G.weight[Q.original[k]], k, NONE
        Q.elements[k] = Q.mark[k] = 0
        Q.counters[LEFT] += Q.weight[k]
        if k < Q.n:
            _enlist(Q, k, 0)
    while 2 * Q.counters[HASH_MASK] + 1 < total:
        Q.counters[HASH_MASK] = 2 * Q.counters[HASH_MASK] + 1
    Q.counters[USED] = end


@kernel
def eliminate(quotient: Quotient, work: int) -> int:
    """Order vertices until `work` neighbours were visited, or the pool may run out.

    Returns the work that is left.
    """
    Q, room = pointers(quotient), len(quotient.pool) - len(quotient.order)
    while Q.counters[ORDERED] < Q.n and Q.counters[USED] < room and work > 0:
        while Q.first[Q.counters[LOWEST]] == NONE:
            Q.counters[LOWEST] += 1
        Q.counters[STAMP] += 1
        pivot, stamp = Q.first[Q.counters[LOWEST]], Q.counters[STAMP]
        _delist(Q, pivot)
        begin, end = Q.counters[USED], _form_element(Q, pivot, stamp)
        for p in range(begin, end):
            _measure_elements(Q, Q.pool[p], stamp)
        for p in range(begin, end):
            work -= Q.length[Q.pool[p]]
            _prune(Q, Q.pool[p], pivot, stamp)
        for p in range(begin, end):
            v = Q.pool[p]
            if v < Q.n and Q.weight[v] > 0:
                _merge_indistinguishable(Q, Q.before[v])
        at = Q.counters[ORDERED]
        _record(Q, pivot)
        Q.below[at] = _close_element(Q, pivot, begin, end)
    return work


@kernel
def write_tree(
    graph: Graph, quotient: Quotient, first: int, step: Array, tree: Tree, joined: Array
) -> int:
    """Write the finished elimination into `tree` and `step`, from the step `first` on.

    `step` must already hold the later steps of the halo. The fill within the halo is that of some
    edges more, whose pairs of steps go into `joined`. Returns how many numbers that is.
    """
    G, Q, step, T, joined = pointers((graph, quotient, step, tree, joined))
    for k in range(Q.n):
        v = Q.original[Q.order[k]]
        T.order[first + k], step[v] = v, first + k
    count = 0
    for k in range(Q.n - 1, -1, -1):
        if k == Q.n - 1 or Q.below[k + 1] != NONE:  # the last of the vertices of one pivot
            at = k
            while Q.below[at] == NONE:
                at -= 1
            e, parent = Q.order[at], G.n
            for p in range(Q.start[e], Q.start[e] + Q.length[e]):
                parent = min(parent, step[Q.original[Q.pool[p]]])
            if parent >= first + Q.n:
                for p in range(Q.start[e], Q.start[e] + Q.length[e]):
                    joined[count], joined[count + 1] = parent, step[Q.original[Q.pool[p]]]
                    count += 2
            T.parent[first + k] = NONE if parent == G.n else parent
            T.below[first + k] = Q.below[at]
        else:
            T.parent[first + k] = first + k + 1
            T.below[first + k] = T.below[first + k + 1] + G.weight[T.order[first + k + 1]]
    return count
