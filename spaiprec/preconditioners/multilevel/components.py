"""Finding the nodes of a vector problem from its matrix alone."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from spaiprec.inputs import Matrix
from spaiprec.precision import Array
from spaiprec.preconditioners.multilevel.nodes import Nodes

_SAMPLE = 200  # rows
_CANCELLED = 1e-4  # of the sum of their sizes: couplings that sum to less cancel
_COUPLED = 0.02  # of a row's size: less than that towards another component is no coupling


def find_nodes(A: Matrix) -> Nodes:
    """Nodes of two or three components, if A couples such; and else a node for each unknown."""
    n = A.shape[0]
    sample = np.random.default_rng(0).integers(n, size=_SAMPLE)
    sample = sample[A.row_lengths[sample] < 1000]
    part = A.tocsr()[sample].tocoo()
    for size in (3, 2):
        if n % size == 0:
            if _is_split(part, sample % size, part.col % size, size):
                return Nodes(unknowns=n, size=size)
            if _is_split(part, sample // (n // size), part.col // (n // size), size):
                order = np.arange(n, dtype=np.int32).reshape(size, -1).T.ravel()
                return Nodes(unknowns=n, size=size, order=order)
    return Nodes(unknowns=n)


def _is_split(part: sp.coo_array, of_rows: Array, of_entries: Array, size: int) -> bool:
    sums = np.zeros((part.shape[0], size), part.data.dtype)
    sizes = np.zeros(sums.shape)
    np.add.at(sums, (part.row, of_entries), part.data)
    np.add.at(sizes, (part.row, of_entries), np.abs(part.data))
    fits = (np.abs(sums) <= _CANCELLED * sizes) & (sizes > _COUPLED * sizes.sum(axis=1)[:, None])
    fits[np.arange(len(fits)), of_rows] = True
    return fits.all(axis=1).sum() > len(fits) / 3
