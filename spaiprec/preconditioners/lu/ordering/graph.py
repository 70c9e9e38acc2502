"""The graph of A + Aᵀ, its parts, and the smaller graph of its nodes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.ordering import graph as kernels
from spaiprec.inputs import read_only
from spaiprec.precision import Array

Graph = kernels.Graph
Levels = kernels.Levels

_LARGEST = 2**30 - 1  # unknowns: vertices are int32, and a flow has two nodes for each
_WORTHWHILE_NODES = 0.9  # of the vertices; with more nodes than that, their graph saves nothing
# The greedy order takes time quadratic in a vertex's degree. So hubs, which have this many
# neighbours and this multiple of the mean, count as dense too, if they are few enough to fill in.
_LEAST_HUB, _HUB_TO_MEAN = 1000, 50


class Nodes(NamedTuple):
    """A graph in which unknowns with the same neighbours are one vertex."""

    graph: Graph
    node_of: Array | None  # for each unknown, or None if none were merged


def pattern_arrays(indptr: Array, indices: Array) -> tuple[Array, Array]:
    """A pattern in the one pair of types that the kernels are compiled for."""
    if len(indptr) - 1 > _LARGEST:
        raise ValueError(
            f"A has {len(indptr) - 1} unknowns, but at most {_LARGEST} can be ordered for an LU."
        )
    return (
        read_only(np.ascontiguousarray(indptr, np.int64)),
        read_only(np.ascontiguousarray(indices, np.int32)),
    )


def empty_graph(n: int, edges: int) -> Graph:
    """Room for a graph. Kernels may write one edge past the last."""
    return Graph(
        n=n,
        indptr=np.empty(n + 1, np.int64),
        indices=np.empty(edges + 1, np.int32),
        weight=np.empty(n, np.int32),
    )


def trimmed(graph: Graph, n: int) -> Graph:
    """The part of an `empty_graph` that n vertices have filled."""
    return Graph(n, graph.indptr[: n + 1], graph.indices[: graph.indptr[n]], graph.weight[:n])


def adjacency(indptr: Array, indices: Array) -> Graph:
    """The graph of A + Aᵀ, from the CSR or CSC pattern of a square A, sorted or not."""
    indptr, indices = pattern_arrays(indptr, indices)
    n = len(indptr) - 1
    graph = empty_graph(n, 2 * int(indptr[n]))
    graph.weight.fill(1)
    kernels.symmetrise(indptr, indices, graph, np.empty(n, np.int64), np.empty(n, np.int32))
    return trimmed(graph, n)


def unnumbered(graph: Graph) -> Array:
    """The scratch in which a kernel numbers a part of this graph. One thread may use it again."""
    return np.full(graph.n, kernels.NONE, np.int32)


def subgraph(graph: Graph, vertices: Array, local: Array) -> Graph:
    """The graph of these vertices, numbered as they are listed. `local` is from `unnumbered`."""
    result = empty_graph(len(vertices), kernels.count_edges(graph, vertices))
    kernels.induce(graph, vertices, local, result)
    return trimmed(result, result.n)


def breadth_first(graph: Graph, root: int) -> Levels:
    """The levels of a graph that has at least one vertex."""
    queue, level, whole, leading = np.empty((4, graph.n + 1), np.int32)
    count = kernels.search(graph, root, Levels(queue, level, whole, leading))
    return Levels(queue[:-1], level[:-1], whole[:count], leading[:count])


def merge_nodes(graph: Graph) -> Nodes:
    """Merge the unknowns that are joined to each other and to the same others."""
    leader, mark = np.empty((2, graph.n), np.int32)
    count = kernels.find_nodes(graph, leader, np.empty(graph.n, np.int64), mark)
    if count > _WORTHWHILE_NODES * graph.n:
        return Nodes(graph, None)
    leaders = np.flatnonzero(leader == np.arange(graph.n, dtype=np.int32)).astype(np.int32)
    merged = subgraph(graph, leaders, unnumbered(graph))
    mark[leaders] = np.arange(count, dtype=np.int32)
    node_of = mark.take(leader)
    merged.weight[:] = np.bincount(node_of)
    return Nodes(merged, node_of)


def dense_from(n: int) -> float:
    """The number of neighbours above which a vertex is set aside, and eliminated last."""
    return max(16, 10 * math.sqrt(n))


def without_dense(graph: Graph) -> tuple[Graph, Array]:
    """The graph of the vertices that are not dense; and those vertices, then the dense ones."""
    vertices, most = np.arange(graph.n, dtype=np.int32), dense_from(graph.n)
    if graph.n <= most:
        return graph, vertices
    degrees, edges = graph.indptr[1:] - graph.indptr[:-1], len(graph.indices)
    hub_from = max(_LEAST_HUB, _HUB_TO_MEAN * edges / graph.n)
    if degrees.max() <= min(most, hub_from):
        return graph, vertices
    if np.count_nonzero(degrees > hub_from) ** 2 <= edges:
        most = min(most, hub_from)
    is_dense = degrees > most
    if not is_dense.any():
        return graph, vertices
    sparse = vertices[~is_dense]
    return subgraph(graph, sparse, unnumbered(graph)), np.concatenate([sparse, vertices[is_dense]])
