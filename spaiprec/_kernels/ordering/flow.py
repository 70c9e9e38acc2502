"""The lightest separator within a band around a given one, as a minimum cut.

Each vertex of the band is split into an *entry* 2v and an *exit* 2v + 1, joined by an arc with the
vertex's weight as its capacity. Edges lead from exits to entries, and have no limit. The flow is
found by Goldberg and Tarjan's pushing and relabelling.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.ordering.graph import NONE, Graph
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

SEPARATOR = 2  # the side of a vertex that is on neither side 0 nor side 1
OUTSIDE = 4  # and of one that is not in the piece at all
_FAR = 2**30  # the label of a node from which the sink cannot be reached
_AT_SOURCE, _AT_SINK = 1, 2


class Band(NamedTuple):
    """Scratch. The first two arrays are int8, the next three int64, and the others int32."""

    side: Any  # for each vertex of the graph: OUTSIDE, before and after
    before: Any  # for each vertex of the band, its side before the last flow
    outside: Any  # the weight of either side outside the band
    start: Any  # for each vertex of the band
    end: Any
    vertex: Any
    spare: Any  # what is left of its capacity
    through: Any
    touches: Any
    local: Any  # for each vertex of the graph: NONE, before and after
    label: Any  # for each node: at most its distance from the sink
    excess: Any
    queue: Any
    neighbour: Any  # for each edge
    back: Any  # the same edge's place in the neighbour's list
    sent: Any
    received: Any


@part
def _load(G: Graph, vertices: Any, n: int, side: Any, B: Band, weights: Any) -> int:
    """Take the sides of a piece, and list its separator: the candidates that touch side 1."""
    total = second = candidates = 0
    for k in range(n):
        v = vertices[k]
        own = 1 if side[k] & 1 else side[k]
        B.side[v], B.vertex[candidates] = own, v
        candidates += own == SEPARATOR
        total, second = total + G.weight[v], second + G.weight[v] * (own == 1)
    count = between = 0
    for k in range(candidates):
        v, is_needed = B.vertex[k], False
        for p in range(G.indptr[v], G.indptr[v + 1]):
            is_needed |= B.side[G.indices[p]] == 1
        B.vertex[count], B.side[v] = v, SEPARATOR * is_needed
        count, between = count + is_needed, between + G.weight[v] * is_needed
    weights[0], weights[1], weights[SEPARATOR] = total - second - between, second, between
    return count


@part
def _widen(G: Graph, B: Band, count: int, depth: int, least: int) -> int:
    """Add to the listed separator the vertices within `depth`, while each side keeps `least`."""
    for k in range(count):
        B.local[B.vertex[k]] = k
    begin = 0
    for _ in range(depth):
        end = count
        for k in range(begin, end):
            v = B.vertex[k]
            for p in range(G.indptr[v], G.indptr[v + 1]):
                u = G.indices[p]
                own = B.side[u]
                if B.local[u] == NONE and own != OUTSIDE and B.outside[own] - G.weight[u] >= least:
                    B.outside[own] -= G.weight[u]
                    B.vertex[count], B.local[u] = u, count
                    count += 1
        begin = end
    return count


@part
def _connect(G: Graph, B: Band, count: int, sink: int) -> None:
    end = 0
    for k in range(count):
        v = B.vertex[k]
        B.start[k] = B.end[k] = end
        end += G.indptr[v + 1] - G.indptr[v]
    for k in range(count):
        v, touches = B.vertex[k], 0
        for p in range(G.indptr[v], G.indptr[v + 1]):
            other = B.local[G.indices[p]]
            if other > k:
                here, there = B.end[k], B.end[other]
                B.neighbour[here], B.back[here] = other, there - B.start[other]
                B.neighbour[there], B.back[there] = k, here - B.start[k]
                B.end[k], B.end[other] = here + 1, there + 1
            elif other == NONE and B.side[G.indices[p]] != OUTSIDE:
                touches |= _AT_SINK if B.side[G.indices[p]] == sink else _AT_SOURCE
        B.touches[k], B.spare[k], B.through[k] = touches, G.weight[v], 0
        B.excess[2 * k], B.excess[2 * k + 1] = G.weight[v] * (touches & _AT_SOURCE), 0
    for p in range(end):
        B.sent[p] = B.received[p] = 0


@part
def _label_all(B: Band, count: int) -> int:
    """Give each node its distance from the sink. Queues those with an excess, farthest first."""
    end = 0
    for k in range(count):
        B.label[2 * k] = B.label[2 * k + 1] = _FAR
        if B.touches[k] & _AT_SINK:
            B.label[2 * k + 1], B.queue[end] = 0, 2 * k + 1
            end += 1
    at = 0
    while at < end:
        node = B.queue[at]
        k, is_exit, label = node >> 1, node & 1, B.label[node] + 1
        at += 1
        if B.label[node ^ 1] == _FAR and (B.spare[k] if is_exit else B.through[k]) > 0:
            B.label[node ^ 1], B.queue[end] = label, node ^ 1
            end += 1
        if not is_exit:
            for p in range(B.start[k], B.end[k]):
                other = 2 * B.neighbour[p] + 1
                B.queue[end] = other
                end += B.label[other] == _FAR
                B.label[other] = min(B.label[other], label)
        elif B.through[k] > 0:
            for p in range(B.start[k], B.end[k]):
                if B.sent[p] > 0 and B.label[2 * B.neighbour[p]] == _FAR:
                    B.label[2 * B.neighbour[p]], B.queue[end] = label, 2 * B.neighbour[p]
                    end += 1
    active = 0
    for at in range(end):
        B.queue[active] = B.queue[at]
        active += B.excess[B.queue[at]] > 0
    return active


@part
def _push(B: Band, node: int) -> tuple[int, int]:
    """Send excess to the lowest node that can take some. Returns it, or NONE, and the amount."""
    k, is_exit = node >> 1, node & 1
    room = B.through[k] if is_exit else B.spare[k]
    lowest, edge = B.label[node ^ 1] if room > 0 else _FAR, NONE
    if is_exit:
        for p in range(B.start[k], B.end[k]):
            label = B.label[2 * B.neighbour[p]]
            if label < lowest:
                lowest, edge = label, p
    elif lowest >= B.label[node]:
        for p in range(B.start[k], B.end[k]):
            if B.received[p] > 0 and B.label[2 * B.neighbour[p] + 1] < lowest:
                lowest, edge = B.label[2 * B.neighbour[p] + 1], p
    if lowest >= _FAR:
        B.label[node] = _FAR
        return NONE, 0
    B.label[node] = lowest + 1
    if edge == NONE:
        amount = min(B.excess[node], room)
        forward = -amount if is_exit else amount
        B.through[k] += forward
        B.spare[k] -= forward
        return node ^ 1, amount
    other = B.neighbour[edge]
    back = B.start[other] + B.back[edge]
    if is_exit:
        B.sent[edge] += B.excess[node]
        B.received[back] += B.excess[node]
        return 2 * other, B.excess[node]
    amount = min(B.excess[node], B.received[edge])
    B.received[edge] -= amount
    B.sent[back] -= amount
    return 2 * other + 1, amount


@part
def _discharge(B: Band, count: int, active: int) -> None:
    """Pass excess on, first in first out, until the labels are due to be made exact again."""
    ring, head, tail = 2 * count + 1, 0, active
    for _ in range(2 * count):
        if head == tail:
            break
        node = B.queue[head]
        head = head + 1 if head + 1 < ring else 0
        if node & 1 and B.touches[node >> 1] & _AT_SINK:
            B.excess[node] = 0
        while B.excess[node] > 0:
            target, amount = _push(B, node)
            if target == NONE:
                break
            if B.excess[target] == 0:
                B.queue[tail] = target
                tail = tail + 1 if tail + 1 < ring else 0
            B.excess[node] -= amount
            B.excess[target] += amount


@part
def _cut(G: Graph, B: Band, count: int, sink: int) -> tuple[int, int, int]:
    """Give the band the sides of the minimum cut nearest the sink. Returns the three weights."""
    _connect(G, B, count, sink)
    while True:
        active = _label_all(B, count)
        if active == 0:
            break
        _discharge(B, count, active)
    first, second, between = B.outside[0], B.outside[1], 0
    for k in range(count):
        v, own = B.vertex[k], sink
        if B.label[2 * k + 1] == _FAR:
            own = 1 - sink
        elif B.label[2 * k] == _FAR or B.touches[k] & _AT_SOURCE:
            own = SEPARATOR
        B.before[k], B.side[v], B.local[v] = B.side[v], own, NONE
        first += G.weight[v] * (own == 0)
        second += G.weight[v] * (own == 1)
        between += G.weight[v] * (own == SEPARATOR)
    return first, second, between


@part
def _cost(first: int, second: int, between: int) -> float:
    if first == 0 or second == 0:
        return math.inf
    return (between + 1) * float(first + second + between) ** 2 / (4.0 * first * second)


@kernel
def tighten(
    graph: Graph,
    vertices: Array,
    side: Array,
    depth: int,
    bands: int,
    share: float,
    weights: Array,
    scratch: Band,
) -> float:
    """Replace the separator of a piece by the lightest one within `depth` edges of it.

    `side` has an entry for each of the `vertices`. On entry any odd number means side 1. Each side
    keeps this `share` of the weight, if it has it. That is repeated up to `bands` times, while it
    gains a hundredth. `weights` gets those of side 0, side 1 and the separator. Returns the cost:
    the weight of the separator, raised where the sides differ.
    """
    n = len(vertices)
    G, vertices, side, weights, B = pointers((graph, vertices, side, weights, scratch))
    listed = _load(G, vertices, n, side, B, weights)
    least = int(share * (weights[0] + weights[1] + weights[SEPARATOR]))
    cost = _cost(weights[0], weights[1], weights[SEPARATOR])
    for _ in range(bands):
        B.outside[0], B.outside[1] = weights[0], weights[1]
        count = _widen(G, B, listed, depth, least)
        # Of equal separators, the one farthest into the heavier side is the best.
        first, second, between = _cut(G, B, count, int(weights[1] > weights[0]))
        new_cost = _cost(first, second, between)
        if new_cost > cost:
            for k in range(count):
                B.side[B.vertex[k]] = B.before[k]
            break
        weights[0], weights[1], weights[SEPARATOR] = first, second, between
        has_gained, cost = new_cost < 0.99 * cost, new_cost
        if not has_gained:
            break
        listed = 0
        for k in range(count):
            B.vertex[listed] = B.vertex[k]
            listed += B.side[B.vertex[k]] == SEPARATOR
    for k in range(n):
        side[k], B.side[vertices[k]] = B.side[vertices[k]], OUTSIDE
    return cost
