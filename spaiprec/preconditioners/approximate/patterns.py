"""Starting patterns, and keeping dense rows and columns out of them."""

from __future__ import annotations

import numpy as np

from spaiprec._runtime.layouts import Csr, Pattern, Scaled, pattern_of
from spaiprec.inputs import Matrix, from_arrays, read_only
from spaiprec.precision import Array


def dense_from(A: Pattern | Csr | Scaled) -> int:
    """The length past which a row or a column of A counts as dense."""
    return dense_length(A.rows, len(A.indices))


def dense_length(rows: int, entries: int) -> int:
    """As `dense_from`, for a matrix of this size that is not at hand."""
    # In a small matrix even a full row is affordable, and leaving it out can make P singular.
    return max(200, max(10 * entries, 2_000_000) // max(rows, 1))


def keep_largest(A: Csr, sizes: Array, most: int) -> Csr:
    """A with, in each row, only the `most` entries of the largest positive `sizes`."""
    lengths, keep = np.diff(A.indptr), sizes > 0
    long = np.flatnonzero(np.repeat(lengths > most, lengths))
    row_of = np.repeat(np.arange(A.rows), lengths)[long]
    rank = long - A.indptr[row_of]
    keep[long[np.lexsort((-sizes[long], row_of))[rank >= most]]] = False
    indptr = np.concatenate([[0], np.cumsum(keep)])[A.indptr]
    return from_arrays((A.rows, A.columns), indptr, A.indices[keep], A.data[keep])


def single_entries(A: Matrix, matched: Array | None) -> Pattern:
    """The pattern of the diagonal, or of the matching."""
    n, index = A.shape[0], A.csr.indices.dtype
    indices = np.arange(n, dtype=index) if matched is None else matched.astype(index)
    indptr = np.arange(n + 1, dtype=index)
    return Pattern(rows=n, columns=n, indptr=read_only(indptr), indices=read_only(indices))


def thinned(start: Csr, A: Matrix, matched: Array | None, most: int | None) -> Pattern:
    """A pattern with at most `most` entries a row, and A's dense rows in one row only.

    The diagonal, or the matched entry, is the last to go.
    """
    is_dense = A.row_lengths > dense_from(A.csr)
    if most is not None and (is_dense.any() or np.diff(start.indptr).max(initial=0) > most):
        own = np.repeat(single_entries(A, matched).indices, np.diff(start.indptr))
        sizes = np.where(is_dense[start.indices], 0, np.abs(start.data))
        start = keep_largest(start, np.where(start.indices == own, np.inf, sizes), most)
    return pattern_of(start)
