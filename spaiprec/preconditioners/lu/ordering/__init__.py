"""Orders of elimination that keep the factors of a matrix sparse."""

from spaiprec.preconditioners.lu.ordering.blocks import (
    BlockTriangular,
    block_triangular_form,
    strong_components,
)
from spaiprec.preconditioners.lu.ordering.choice import fill_reducing_order
from spaiprec.preconditioners.lu.ordering.degree import classical_order
from spaiprec.preconditioners.lu.ordering.fill import Ordering, count_fill, inverse_order
from spaiprec.preconditioners.lu.ordering.former import (
    Elimination,
    minimum_degree,
    order_by_degree,
    symmetric_graph,
    without_dense,
)
from spaiprec.preconditioners.lu.ordering.graph import Graph, adjacency, dense_from

__all__ = [
    "BlockTriangular",
    "Elimination",
    "Graph",
    "Ordering",
    "adjacency",
    "block_triangular_form",
    "classical_order",
    "count_fill",
    "dense_from",
    "fill_reducing_order",
    "inverse_order",
    "minimum_degree",
    "order_by_degree",
    "strong_components",
    "symmetric_graph",
    "without_dense",
]
