"""What the order of A's entries means for the work on them, as a few groups of rows show."""

from __future__ import annotations

import numpy as np

from spaiprec._runtime.layouts import LANES
from spaiprec.inputs import Matrix
from spaiprec.precision import Array
from spaiprec.strategy import prices
from spaiprec.strategy.growth import entries_of
from spaiprec.strategy.work import Price

_PLACES = np.array([0.1937, 0.4137, 0.6219, 0.8311])  # in the numbering, away from a grid's corners
# To need no indices, the sliced layout stores zeros. With more values than this for an entry, that
# costs about what the indices would.
_MOST_PADDING = 1.3


def _groups(A: Matrix) -> Array:
    """Some sets of consecutive rows, one to a line."""
    size = min(LANES, A.shape[0])
    return (_PLACES * (A.shape[0] - size)).astype(np.intp)[:, None] + np.arange(size)


def iteration_price(A: Matrix) -> Price:
    """Where neighbouring rows share their offsets from the diagonal, a product reads no indices."""
    groups, n = _groups(A), A.shape[0]
    rows = groups.ravel()
    lengths = A.row_lengths[rows]
    # Each group's offsets are moved to a range of their own, so that one sort counts them all.
    shifts = (2 * n * np.arange(len(groups))[:, None] - groups).ravel()
    offsets = A.csr.indices[entries_of(A, rows)] + shifts.repeat(lengths)
    is_grid = LANES * np.count_nonzero(np.diff(np.sort(offsets))) <= _MOST_PADDING * len(offsets)
    return prices.GRID_ITERATION if is_grid else prices.MESH_ITERATION


def node_size(A: Matrix) -> float:
    """The mean number of consecutive rows with one pattern, which an ordering treats as one."""
    groups, csr = _groups(A), A.csr
    starts, ends = csr.indptr[groups], csr.indptr[groups + 1]
    marks = np.stack([ends - starts, csr.indices[starts], csr.indices[ends - 1]])
    changes = np.diff(marks).any(axis=0)
    return (changes.size + 1) / (np.count_nonzero(changes) + 1)
