"""Nested dissection, by METIS."""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp

from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering import without_dense

# One pass of refinement on each separator, and halves that may differ by 30%. Against METIS's
# defaults that orders a tenth sooner, with the same fill.
_OPTIONS = {"niter": 1, "ufactor": 300}


def has_metis() -> bool:
    return find_spec("pymetis") is not None


def require_metis() -> None:
    if not has_metis():
        raise ImportError(
            "ordering='nested_dissection' needs METIS, but the package pymetis is not installed. "
            "Install it, or use ordering='minimum_degree'."
        )


def nested_dissection(graph: sp.csr_array) -> Array:
    """An order of a symmetric graph without loops, in which each separator follows its parts."""
    import pymetis

    graph, sparse, dense = without_dense(graph)
    if graph.nnz == 0:  # METIS cannot take a graph without edges
        return np.concatenate([sparse, dense])
    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    order, _ = pymetis.nested_dissection(adjacency, options=pymetis.Options(**_OPTIONS))
    return np.concatenate([sparse[np.asarray(order)], dense])
