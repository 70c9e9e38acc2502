"""Orders of elimination that keep the factors of a matrix sparse."""

from spaiprec.preconditioners.lu.ordering.blocks import strong_components
from spaiprec.preconditioners.lu.ordering.choice import fill_reducing_order
from spaiprec.preconditioners.lu.ordering.degree import classical_order
from spaiprec.preconditioners.lu.ordering.fill import Ordering, count_fill, inverse_order
from spaiprec.preconditioners.lu.ordering.graph import Graph, adjacency, dense_from

__all__ = [
    "Graph",
    "Ordering",
    "adjacency",
    "classical_order",
    "count_fill",
    "dense_from",
    "fill_reducing_order",
    "inverse_order",
    "strong_components",
]
