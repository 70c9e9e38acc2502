"""The lightest separator within a band around a given one, as a minimum cut.

Each vertex of the band is split into an *entry* 2v and an *exit* 2v + 1, joined by an arc with the
vertex's weight as its capacity. Edges lead from exits to entries, and have no limit. The flow is
found by Goldberg and Tarjan's pushing and relabelling.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.ordering.graph import NONE, Graph
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

SEPARATOR = 2  # the side of a vertex that is on neither side 0 nor side 1
_FAR = 2**30  # the label of a node from which the sink cannot be reached
_AT_SOURCE, _AT_SINK = 1, 2


class Band(NamedTuple):
    """Scratch. `start` and `end` are int64, and the others int32."""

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
def _select(G: Graph, side: Any, B: Band, weights: Any, depth: int, least: int) -> int:
    """List the separator, and the vertices within `depth` of it while each side keeps `least`."""
    count = 0
    for v in range(G.n):
        if side[v] == SEPARATOR:
            B.vertex[count], B.local[v] = v, count
            count += 1
    begin = 0
    for _ in range(depth):
        end = count
        for k in range(begin, end):
            v = B.vertex[k]
            for p in range(G.indptr[v], G.indptr[v + 1]):
                u = G.indices[p]
                if B.local[u] == NONE and weights[side[u]] - G.weight[u] >= least:
                    weights[side[u]] -= G.weight[u]
                    B.vertex[count], B.local[u] = u, count
                    count += 1
        begin = end
    return count


@part
def _connect(G: Graph, side: Any, B: Band, count: int, sink: int) -> None:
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
            elif other == NONE:
                touches |= _AT_SINK if side[G.indices[p]] == sink else _AT_SOURCE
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


@kernel
def tighten(
    graph: Graph, side: Array, depth: int, share: float, weights: Array, scratch: Band
) -> None:
    """Replace the separator by the lightest one within `depth` edges of it.

    Each side keeps this share of the weight, if it has it. Of equal separators, the one farthest
    into the heavier side is taken. `weights` gets those of side 0, side 1 and the separator.
    """
    G, side, weights, B = pointers((graph, side, weights, scratch))
    total = second = between = 0
    for v in range(G.n):
        total += G.weight[v]
        second += G.weight[v] * (side[v] == 1)
        between += G.weight[v] * (side[v] == SEPARATOR)
    weights[0], weights[1], weights[SEPARATOR] = total - second - between, second, 0
    sink = 1 if weights[1] > weights[0] else 0
    count = _select(G, side, B, weights, depth, int(share * total))
    _connect(G, side, B, count, sink)
    while True:
        active = _label_all(B, count)
        if active == 0:
            break
        _discharge(B, count, active)
    for k in range(count):
        v = B.vertex[k]
        if B.label[2 * k + 1] == _FAR:
            side[v] = 1 - sink
        elif B.label[2 * k] == _FAR or B.touches[k] & _AT_SOURCE:
            side[v] = SEPARATOR
        else:
            side[v] = sink
        weights[side[v]] += G.weight[v]
        B.local[v] = NONE
