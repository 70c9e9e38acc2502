"""The strongly connected components of a directed graph, by Tarjan's search without recursion."""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.ordering.graph import NONE
from spaiprec._runtime.compiler import kernel
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

_FINISHED = 2**31 - 1  # as the number of a vertex, it lowers no other's


class Search(NamedTuple):
    """Scratch. `cursor` is int64, and the others are int32."""

    cursor: Any  # the next edge of each vertex
    number: Any  # in the order of first visits
    lowest: Any  # the lowest number that a vertex is known to reach
    caller: Any
    waiting: Any  # the visited vertices that have no component yet


@kernel
def find_components(indptr: Array, indices: Array, component: Array, scratch: Search) -> int:
    """Number the components so that no edge leads to a later one. Returns how many there are."""
    n = len(component)
    indptr, indices, component, S = pointers((indptr, indices, component, scratch))
    for v in range(n):
        S.number[v], S.cursor[v] = NONE, indptr[v]
    visits = waiting = count = 0
    for root in range(n - 1, -1, -1):
        if S.number[root] != NONE:
            continue
        v, S.caller[root] = root, NONE
        while v != NONE:
            if S.number[v] == NONE:
                S.number[v], S.lowest[v], S.waiting[waiting] = visits, visits, v
                visits, waiting = visits + 1, waiting + 1
            p, end, lowest = S.cursor[v], indptr[v + 1], S.lowest[v]
            while p < end and S.number[indices[p]] != NONE:
                lowest = min(lowest, S.number[indices[p]])
                p += 1
            S.cursor[v], S.lowest[v] = p + 1, lowest
            if p < end:
                S.caller[indices[p]] = v
                v = indices[p]
                continue
            if lowest == S.number[v]:
                while S.number[v] != _FINISHED:
                    waiting -= 1
                    component[S.waiting[waiting]], S.number[S.waiting[waiting]] = count, _FINISHED
                count += 1
            v = S.caller[v]
            if v != NONE:
                S.lowest[v] = min(S.lowest[v], lowest)
    return count
