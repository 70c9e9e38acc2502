"""The graph of a matrix: how it is formed, searched, and reduced to a part or to its nodes."""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers, prefetch
from spaiprec.precision import Array

NONE = -1
LOOK_AHEAD = 6  # vertices, whose neighbours are fetched before they are needed


class Graph(NamedTuple):
    """A symmetric graph without loops. `indptr` is int64, and the other arrays are int32."""

    n: int
    indptr: Any
    indices: Any
    weight: Any  # the unknowns that each vertex stands for


@part
def _copy_if_symmetric(indptr: Any, indices: Any, G: Graph, cursor: Any) -> bool:
    """If the rows are sorted and the pattern is symmetric, row j meets its entries in turn."""
    for i in range(G.n):
        cursor[i] = indptr[i]
    end = 0
    for i in range(G.n):
        previous = NONE
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            if j <= previous:
                return False
            if j > i:
                if cursor[j] == indptr[j + 1] or indices[cursor[j]] != i:
                    return False
                cursor[j] += 1
            elif j < i and p >= cursor[i]:
                return False
            G.indices[end], previous = j, j
            end += j != i
        G.indptr[i + 1] = end
    return True


@kernel
def symmetrise(indptr: Array, indices: Array, graph: Graph, cursor: Array, mark: Array) -> None:
    """Fill `graph`, which has room for twice the entries and one more, with A + Aᵀ."""
    indptr, indices, G, cursor, mark = pointers((indptr, indices, graph, cursor, mark))
    G.indptr[0] = 0
    if _copy_if_symmetric(indptr, indices, G, cursor):
        return
    # Each column is written behind a gap for the row of the same number, then both are merged.
    for i in range(G.n):
        cursor[i], mark[i] = 0, NONE
    for p in range(indptr[G.n]):
        cursor[indices[p]] += 1
    end = 0
    for i in range(G.n):
        begin = end + indptr[i + 1] - indptr[i]
        end = begin + cursor[i]
        cursor[i] = begin
    for i in range(G.n):
        for p in range(indptr[i], indptr[i + 1]):
            G.indices[cursor[indices[p]]] = i
            cursor[indices[p]] += 1
    end = begin = 0
    for i in range(G.n):
        mark[i] = i
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            G.indices[end] = j
            end += mark[j] != i
            mark[j] = i
        for p in range(begin + indptr[i + 1] - indptr[i], cursor[i]):
            j = G.indices[p]
            G.indices[end] = j
            end += mark[j] != i
            mark[j] = i
        G.indptr[i + 1], begin = end, cursor[i]


@part
def _scrambled(v: int) -> int:
    """A number whose sums over different sets of vertices rarely agree."""
    return (v + 1) * (v + 40503) * (v | 1)


@kernel
def find_nodes(graph: Graph, leader: Array, key: Array, mark: Array) -> int:
    """Give each vertex the first of those that have its neighbours, itself included.

    Returns the number of such leaders.
    """
    G, leader, key, mark = pointers((graph, leader, key, mark))
    for v in range(G.n):
        total = _scrambled(v)
        for p in range(G.indptr[v], G.indptr[v + 1]):
            total += _scrambled(G.indices[p])
        leader[v], key[v], mark[v] = v, total, NONE
    nodes = 0
    for v in range(G.n):
        if leader[v] != v:
            continue
        nodes += 1
        begin, end = G.indptr[v], G.indptr[v + 1]
        for p in range(begin, end):
            u = G.indices[p]
            if key[u] != key[v] or u < v or G.indptr[u + 1] - G.indptr[u] != end - begin:
                continue
            if mark[v] != v:
                mark[v] = v
                for q in range(begin, end):
                    mark[G.indices[q]] = v
            shared = 0
            for q in range(G.indptr[u], G.indptr[u + 1]):
                shared += mark[G.indices[q]] == v
            if shared == end - begin:
                leader[u] = v
    return nodes


@kernel
def induce(graph: Graph, vertices: Array, local: Array, result: Graph) -> None:
    """The graph of these vertices alone, numbered as they are listed.

    `local` is NONE everywhere, before and after. `result` has room for one edge too many.
    """
    G, vertices, local, S = pointers((graph, vertices, local, result))
    for k in range(S.n):
        local[vertices[k]] = k
    S.indptr[0] = end = 0
    for k in range(S.n):
        v = vertices[k]
        prefetch(G.indices, G.indptr[vertices[min(k + LOOK_AHEAD, S.n - 1)]])
        for p in range(G.indptr[v], G.indptr[v + 1]):
            u = local[G.indices[p]]
            S.indices[end] = u
            end += u != NONE
        S.indptr[k + 1], S.weight[k] = end, G.weight[v]
    for k in range(S.n):
        local[vertices[k]] = NONE


@kernel
def count_edges(graph: Graph, vertices: Array) -> int:
    """The sum of the degrees of these vertices."""
    G, listed = pointers((graph, vertices))
    total = 0
    for k in range(len(vertices)):
        total += G.indptr[listed[k] + 1] - G.indptr[listed[k]]
    return total


class Levels(NamedTuple):
    """The result of a breadth-first search, as int32 arrays."""

    queue: Any  # the vertices by their distance from the root; it has room for one more
    level: Any  # the distance of each vertex
    whole: Any  # the weight of each level
    leading: Any  # and that of its vertices that touch the next level


@kernel
def search(graph: Graph, root: int, levels: Levels) -> int:
    """Search breadth first from `root`. Returns the number of levels.

    Each further component starts one level above the last.
    """
    G, L = pointers((graph, levels))
    for v in range(G.n):
        L.level[v] = NONE
    L.queue[0], L.level[root] = root, 0
    at, end, unseen, count = 0, 1, 0, 0
    while at < G.n:
        if at == end:
            while L.level[unseen] != NONE:
                unseen += 1
            L.queue[end], L.level[unseen] = unseen, count
            end += 1
        level_end, whole, leading = end, 0, 0
        count += 1
        for k in range(at, level_end):
            v, highest = L.queue[k], 0
            if k + LOOK_AHEAD < end:
                prefetch(G.indices, G.indptr[L.queue[k + LOOK_AHEAD]])
            for p in range(G.indptr[v], G.indptr[v + 1]):
                u = G.indices[p]
                is_new = L.level[u] == NONE
                level = L.level[u] + is_new * (count + 1)
                L.queue[end], L.level[u] = u, level
                end, highest = end + is_new, max(highest, level)
            whole, leading = whole + G.weight[v], leading + G.weight[v] * (highest == count)
        L.whole[count - 1], L.leading[count - 1], at = whole, leading, level_end
    return count


@kernel
def sort_by_side(vertices: Array, side: Array, spare: Array) -> tuple[int, int]:
    """Sort the vertices by their side, 0, 1 or 2. Returns how many the first two sides hold."""
    n = len(vertices)
    vertices, side, spare = pointers((vertices, side, spare))
    first = second = 0
    last = n  # `spare`, of n + 1, holds side 1 from the front and side 2 from the back
    for k in range(n):
        vertices[first] = spare[second] = spare[last] = vertices[k]
        first, second, last = first + (side[k] == 0), second + (side[k] == 1), last - (side[k] == 2)
    for k in range(second):
        vertices[first + k] = spare[k]
    for k in range(n - last):
        vertices[first + second + k] = spare[n - k]
    return first, second
