"""Moving unknowns without a diagonal to where elimination has given them one.

`ties` is a symmetric graph of the edges between such *weak* vertices and the strong ones.
"""

from __future__ import annotations

from typing import Any

from spaiprec._kernels.lu.tree import NONE
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import Pattern
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

STRONG, WEAK, SPARE, WAITING, DONE = range(5)


@part
def _root_of(link: Any, k: int) -> int:
    while link[k] != k:
        link[k] = link[link[k]]
        k = link[k]
    return k


@part
def _neighbour_in(G: Pattern, v: int, state: Any, wanted: int) -> int:
    for p in range(G.indptr[v], G.indptr[v + 1]):
        if state[G.indices[p]] == wanted:
            return G.indices[p]
    return NONE


@kernel
def wait_for_partners(ties: Pattern, order: Array, state: Array, delayed: Array) -> int:
    """Let each weak vertex wait for a strong neighbour of its own, which fills its diagonal.

    Writes the new order to `delayed`, and returns its length. Vertices that found no partner are
    left out of it, and are still WAITING.
    """
    G, order, state, delayed = pointers((ties, order, state, delayed))
    count = 0
    for k in range(G.rows):
        v = order[k]
        is_weak = state[v] == WEAK
        partner = _neighbour_in(G, v, state, SPARE if is_weak else WAITING)
        if partner != NONE:
            state[v] = state[partner] = DONE
        else:
            state[v] = WAITING if is_weak else SPARE
        if state[v] != WAITING:
            delayed[count] = v
            count += 1
        if partner != NONE and not is_weak:
            delayed[count] = partner
            count += 1
    return count


@kernel
def wait_for_outlets(ties: Pattern, order: Array, state: Array, sets: Array, delayed: Array) -> int:
    """As `wait_for_partners`, where each strong vertex is a flux between two cells or the outside.

    Eliminated fluxes join cells into regions. A region's pressure is free up to a constant, so its
    last cell must wait until the region is joined to another, or to the outside, which is vertex
    n. The three rows of `sets` come as 0, 1, ..., n; as ones, but more than n for the outside; and
    as NONE.
    """
    link, left, waiting = pointers((sets[0], sets[1], sets[2]))
    G, order, state, delayed = pointers((ties, order, state, delayed))
    count = 0
    for k in range(G.rows):
        v = order[k]
        begin, end = G.indptr[v], G.indptr[v + 1]
        if state[v] == WEAK:
            region = _root_of(link, v)
            if left[region] == 1:
                waiting[region], state[v] = v, WAITING
                continue
            left[region] -= 1
        delayed[count] = v
        count += 1
        if state[v] == WEAK or begin == end:
            continue
        region = _root_of(link, G.indices[begin])
        other = _root_of(link, G.indices[begin + 1] if end - begin == 2 else G.rows)
        if other == region:
            continue
        link[other], left[region] = region, left[region] + left[other]
        cells, waiting[region] = (waiting[region], waiting[other]), NONE
        for cell in cells:
            if cell != NONE and left[region] == 1:
                waiting[region] = cell
            elif cell != NONE:
                delayed[count], state[cell] = cell, DONE
                count += 1
                left[region] -= 1
    return count
