"""Cutting a graph in two across few edges, by Fiduccia and Mattheyses's local search.

A cut is judged by its strength over the product of the two sides' weights, so a smaller cut may
pay for some imbalance.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.ordering.graph import Graph
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

ON_CUT = 2  # added to the side of a vertex that may have an edge to the other side
# Besides a place in the heap, `Search.place` can hold these.
_UNKNOWN, _IDLE, _LOCKED = -1, -2, -3
# The entries of `Search.counters`. SECOND is the weight of side 1.
_SIZE, _KNOWN, _CLOCK, _CUT, _SECOND, _TOTAL = range(6)
COUNTERS = 6
_CLOCK_BITS = 20  # of a key in the heap: among equal gains the latest goes first
_MOST_PASSES = 6


class Search(NamedTuple):
    """Scratch. The first three arrays are int64, and the others int32."""

    counters: Any
    gain: Any  # by how much the cut shrinks if a vertex changes sides
    keys: Any
    heap: Any
    place: Any
    known: Any  # the vertices whose gains have been found, which include both sides of the cut
    moved: Any


@part
def _settle(S: Search, v: int, key: int, at: int) -> None:
    """Put v into the heap, starting from the free place `at`."""
    while at > 0 and S.keys[(at - 1) >> 1] < key:
        above = (at - 1) >> 1
        S.keys[at], S.heap[at] = S.keys[above], S.heap[above]
        S.place[S.heap[at]], at = at, above
    size = S.counters[_SIZE]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += (child + 1 < size) & (S.keys[child + 1] > S.keys[child])
        if S.keys[child] <= key:
            break
        S.keys[at], S.heap[at] = S.keys[child], S.heap[child]
        S.place[S.heap[at]], at = at, child
    S.keys[at], S.heap[at], S.place[v] = key, v, at


@part
def _offer(S: Search, v: int) -> None:
    at = S.place[v]
    if at < 0:
        at = S.counters[_SIZE]
        S.counters[_SIZE] += 1
    S.counters[_CLOCK] = (S.counters[_CLOCK] + 1) & ((1 << _CLOCK_BITS) - 1)
    _settle(S, v, (S.gain[v] << _CLOCK_BITS) + S.counters[_CLOCK], at)


@part
def _take(S: Search) -> int:
    v, last = S.heap[0], S.counters[_SIZE] - 1
    S.counters[_SIZE] = last
    _settle(S, S.heap[last], S.keys[last], 0)
    S.place[v] = _LOCKED
    return v


@part
def _find_gain(G: Graph, strength: Any, side: Any, S: Search, v: int) -> int:
    """Returns the strength of v's edges across the cut."""
    across = whole = 0
    for p in range(G.indptr[v], G.indptr[v + 1]):
        across += strength[p] * (side[G.indices[p]] != side[v])
        whole += strength[p]
    S.gain[v], S.place[v] = 2 * across - whole, _IDLE
    return across


@part
def _cost(S: Search, least: int) -> float:
    second, first = S.counters[_SECOND], S.counters[_TOTAL] - S.counters[_SECOND]
    if min(first, second) < least:
        return 1e30 * (least - min(first, second))
    return (S.counters[_CUT] + 1) / (float(first) * second)


@part
def _move(G: Graph, strength: Any, side: Any, S: Search, v: int) -> None:
    S.counters[_CUT] -= S.gain[v]
    S.counters[_SECOND] += G.weight[v] * (1 - 2 * side[v])
    side[v] ^= 1
    for p in range(G.indptr[v], G.indptr[v + 1]):
        u = G.indices[p]
        if S.place[u] == _LOCKED:
            continue
        if S.place[u] == _UNKNOWN:
            _find_gain(G, strength, side, S, u)
            S.known[S.counters[_KNOWN]] = u
            S.counters[_KNOWN] += 1
        else:
            S.gain[u] += strength[p] * (4 * (side[u] != side[v]) - 2)
        _offer(S, u)


@part
def _one_pass(G: Graph, strength: Any, side: Any, S: Search, least: int, patience: int) -> float:
    """Move the best vertices once each, even at a loss, and go back to the best cut seen.

    Returns its cost. While a side is too light, this grows it.
    """
    kept = across = S.counters[_SIZE] = 0
    for k in range(S.counters[_KNOWN]):
        v = S.known[k]
        crossing = _find_gain(G, strength, side, S, v)
        if crossing > 0:
            _offer(S, v)
            S.known[kept] = v
            kept, across = kept + 1, across + crossing
        else:
            S.place[v] = _UNKNOWN
    S.counters[_KNOWN], S.counters[_CUT] = kept, across // 2
    best, best_second = _cost(S, least), S.counters[_SECOND]
    moves = best_moves = unseen = 0
    while moves - best_moves < patience:
        if S.counters[_SIZE] == 0:  # another component may bring the balance
            while unseen < G.n and S.place[unseen] != _UNKNOWN:
                unseen += 1
            if unseen == G.n or S.counters[_CUT] > 0 or S.counters[_SECOND] >= least:
                break
            v = S.known[S.counters[_KNOWN]] = unseen
            S.counters[_KNOWN] += 1
            _find_gain(G, strength, side, S, v)
            S.place[v] = _LOCKED
        else:
            v = _take(S)
        own = S.counters[_SECOND] if side[v] else S.counters[_TOTAL] - S.counters[_SECOND]
        if own - G.weight[v] < least:
            continue
        _move(G, strength, side, S, v)
        S.moved[moves] = v
        moves += 1
        if _cost(S, least) < best:
            best, best_second, best_moves = _cost(S, least), S.counters[_SECOND], moves
    for k in range(best_moves, moves):
        side[S.moved[k]] ^= 1
    S.counters[_SECOND] = best_second
    return best


@kernel
def improve_cut(
    graph: Graph, strength: Array, side: Array, share: float, patience: int, scratch: Search
) -> float:
    """Improve the cut between sides 0 and 1, which each keep this share of the weight.

    On entry, only vertices whose `side` has ON_CUT added can lie on the cut, and so on return.
    A search ends after `patience` moves without a gain. Returns the cost of the cut.
    """
    G, strength, side, S = pointers((graph, strength, side, scratch))
    total = second = known = 0
    for v in range(G.n):
        S.known[known], S.place[v] = v, _UNKNOWN
        known += side[v] >> 1
        side[v] &= 1
        total, second = total + G.weight[v], second + G.weight[v] * side[v]
    S.counters[_KNOWN], S.counters[_SECOND], S.counters[_TOTAL] = known, second, total
    S.counters[_CLOCK] = 0
    cost = math.inf
    for _ in range(_MOST_PASSES):
        before, cost = cost, _one_pass(G, strength, side, S, max(int(share * total), 1), patience)
        if cost > 0.995 * before:
            break
    for k in range(S.counters[_KNOWN]):
        v, is_on_cut = S.known[k], False
        for p in range(G.indptr[v], G.indptr[v + 1]):
            is_on_cut |= (side[G.indices[p]] ^ side[v]) & 1 == 1
        side[v] += ON_CUT * is_on_cut
    return cost
