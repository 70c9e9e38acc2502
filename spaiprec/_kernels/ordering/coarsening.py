"""Smaller and smaller copies of a graph, in which a cut can be sought cheaply."""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.ordering.graph import NONE, Graph
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

_STRONGEST = 2**30  # keeps the sum of many edges within int32
_STRENGTH_A_VERTEX = 256  # shared among its edges, in whole numbers


class Clusters(NamedTuple):
    """Scratch, as int32 arrays with room for n + 1."""

    head: Any  # the first vertex of each cluster
    following: Any  # the next vertex of the same cluster
    pull: Any  # how strongly a vertex is tied to the growing cluster
    candidates: Any


@kernel
def weigh_edges(graph: Graph, strength: Array, share: Array) -> None:
    """Share each vertex's weight among its edges, so that a cut costs what its separator will."""
    G, strength, share = pointers((graph, strength, share))
    for v in range(G.n):
        degree = max(G.indptr[v + 1] - G.indptr[v], 1)
        share[v] = 1 + int(_STRENGTH_A_VERTEX * min(G.weight[v], 4096) / degree)
    for v in range(G.n):
        own = share[v]
        for p in range(G.indptr[v], G.indptr[v + 1]):
            strength[p] = own + share[G.indices[p]]


@part
def _grow(
    G: Graph, strength: Any, cluster: Any, C: Clusters, seed: int, size: int, heaviest: int
) -> int:
    """Add to the seed's cluster the free vertices most strongly tied to it. Returns their count."""
    v, members, weight, listed = seed, 1, G.weight[seed], 0
    while members < size:
        for p in range(G.indptr[v], G.indptr[v + 1]):
            u = G.indices[p]
            is_free = cluster[u] == NONE
            C.candidates[listed] = u
            listed += is_free & (C.pull[u] == 0)
            C.pull[u] = min(C.pull[u] + strength[p], _STRONGEST) * is_free
        best, best_pull, best_weight = NONE, 0, 1
        for k in range(listed):
            u = C.candidates[k]
            pull, own = C.pull[u], G.weight[u]
            if (pull * best_weight > best_pull * own) & (weight + own <= heaviest):
                best, best_pull, best_weight = u, pull, own
        if best == NONE:
            break
        cluster[best], C.pull[best], C.following[v] = cluster[seed], 0, best
        v, members, weight = best, members + 1, weight + best_weight
    C.following[v] = NONE
    for k in range(listed):
        C.pull[C.candidates[k]] = 0
    return weight


@part
def _host(
    G: Graph, strength: Any, cluster: Any, weight: Any, v: int, last: int, heaviest: int
) -> int:
    """The cluster that a vertex without free neighbours should join, or NONE."""
    host, strongest = NONE, 0
    for p in range(G.indptr[v], G.indptr[v + 1]):
        c = cluster[G.indices[p]]
        if c != NONE and strength[p] > strongest and weight[c] + G.weight[v] <= heaviest:
            host, strongest = c, strength[p]
    # Isolated vertices, and those around a full hub, can only be put together.
    if host == NONE and last != NONE and weight[last] + G.weight[v] <= heaviest // 4:
        return last
    return host


@kernel
def coarsen(
    graph: Graph,
    strength: Array,
    size: int,
    heaviest: int,
    cluster: Array,
    coarse: Graph,
    coarse_strength: Array,
    scratch: Clusters,
) -> int:
    """Merge clusters of about `size` vertices, and at most this weight. Returns their number.

    `coarse` has room for the whole of `graph`, and one edge more.
    """
    G, strength, cluster, C = pointers((graph, strength, cluster, scratch))
    H, summed = pointers((coarse, coarse_strength))
    for v in range(G.n):
        cluster[v], C.pull[v] = NONE, 0
    count, last_alone = 0, NONE
    for v in range(G.n):
        if cluster[v] != NONE:
            continue
        cluster[v], C.head[count] = count, v
        H.weight[count] = _grow(G, strength, cluster, C, v, size, heaviest)
        if C.following[v] == NONE:
            host = _host(G, strength, cluster, H.weight, v, last_alone, heaviest)
            if host != NONE:
                cluster[v], C.following[v], C.head[host] = host, C.head[host], v
                H.weight[host] += G.weight[v]
                continue
            last_alone = count
        count += 1

    H.indptr[0] = end = 0
    total = C.pull  # all zero again
    for c in range(count):
        begin, v = end, C.head[c]
        total[c] = 1  # so that the cluster is not listed as its own neighbour
        while v != NONE:
            for p in range(G.indptr[v], G.indptr[v + 1]):
                other = cluster[G.indices[p]]
                H.indices[end] = other
                end += total[other] == 0
                total[other] = min(total[other] + strength[p], _STRONGEST)
            v = C.following[v]
        for p in range(begin, end):
            summed[p], total[H.indices[p]] = total[H.indices[p]], 0
        H.indptr[c + 1], total[c] = end, 0
    return count


class Coarsened(NamedTuple):
    graph: Graph
    strength: Any  # of each of its edges
    cluster: Any  # for each vertex that was coarsened, its vertex here


@kernel
def restrict(
    weight: Array, vertices: Array, whole: Coarsened, piece: Coarsened, local: Array, listed: Array
) -> int:
    """Take the clusters that hold any of these vertices, with only their weight, as `piece`.

    Returns how many they are. `local` is NONE everywhere, before and after; `listed` is scratch.
    """
    n = len(vertices)
    weight, vertices, local, listed = pointers((weight, vertices, local, listed))
    G, strength, cluster = pointers((whole.graph, whole.strength, whole.cluster))
    S, kept_strength, kept_cluster = pointers((piece.graph, piece.strength, piece.cluster))
    count = 0
    for k in range(n):
        c = cluster[vertices[k]]
        if local[c] == NONE:
            local[c], listed[count], S.weight[count] = count, c, 0
            count += 1
        kept_cluster[k] = local[c]
        S.weight[local[c]] += weight[vertices[k]]
    S.indptr[0] = end = 0
    for k in range(count):
        for p in range(G.indptr[listed[k]], G.indptr[listed[k] + 1]):
            other = local[G.indices[p]]
            S.indices[end], kept_strength[end] = other, strength[p]
            end += other != NONE
        S.indptr[k + 1] = end
    for k in range(count):
        local[listed[k]] = NONE
    return count
