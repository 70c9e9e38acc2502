"""A rank's share of the problem: its own rows of A, and an overlap around them.

The local numbering puts the rank's own rows first and in order, so that a grid stays regular. The
*ghosts* follow: the overlap level by level, and last the columns whose rows were not fetched.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from spaiprec._runtime.layouts import Pattern
from spaiprec.inputs import Matrix, as_matrix, from_arrays, index_type, to_scipy
from spaiprec.petsc.options import Options
from spaiprec.petsc.ranks import look_up, temporary, together, total
from spaiprec.petsc.reading import check_rows, fetch_rows, local_rows
from spaiprec.precision import Array
from spaiprec.preconditioners.approximate.patterns import dense_length, keep_largest


@dataclass(frozen=True)
class Subdomain:
    matrix: Matrix  # the own rows, then those of the overlap
    start: Pattern  # the starting pattern of the own rows of P
    overlap: Array  # the global numbers of the overlap's rows


def gather_subdomain(A: PETSc.Mat, options: Options) -> Subdomain:
    """Collective. A is in AIJ format."""
    owned = range(*A.getOwnershipRange())
    with together(A.comm):
        own = local_rows(A)
        check_rows(own, owned.start)
    dense = _DenseRows(A, own)
    most = min(options.settings.max_nnz or dense.length, dense.length)
    neighbours = _thinned(own, owned, most, dense)
    if options.pattern == "matrix":
        start = neighbours
    elif options.pattern == "transpose":
        start = _thinned(_transposed_rows(A), owned, most, dense)
    else:
        start = _diagonal(owned, A.size[1])
    if options.settings.max_growth_steps == 0:  # then it needs no rows but those that it names
        overlap, fetched = _fetch_overlap(A, [start], 1, dense)
    else:
        overlap, fetched = _fetch_overlap(A, [start, neighbours], options.overlap, dense)
    with together(A.comm):
        return _in_local_numbers([own, *fetched], start, owned, overlap, options.workers)


def _in_local_numbers(
    blocks: list[sp.csr_array], start: sp.csr_array, owned: range, overlap: Array, workers: int
) -> Subdomain:
    ghosts = np.concatenate([overlap, _new_columns(blocks, owned, overlap)])
    local = _renumbered(blocks, owned, ghosts)
    pattern = local if start is blocks[0] else _renumbered([start], owned, ghosts)
    indptr, shape = pattern.indptr[: len(owned) + 1], (len(owned), local.shape[0])
    own_rows = from_arrays(shape, indptr, pattern.indices[: indptr[-1]], pattern.data[: indptr[-1]])
    matrix = as_matrix(local, "A", workers, square=False)
    return Subdomain(matrix, Pattern(*own_rows[:4]), overlap)


class _DenseRows:
    """Rows so long that they are never fetched, and join no pattern but their own.

    One constraint on all unknowns would otherwise bring the whole matrix to every rank.
    """

    def __init__(self, A: PETSc.Mat, own: sp.csr_array) -> None:
        self.length = dense_length(A.size[0], total(own.nnz, A.comm))
        self._flags, self._comm = np.diff(own.indptr) > self.length, A.comm
        self.exist = total(self._flags.any(), A.comm) > 0

    def among(self, rows: Array) -> Array:
        """Which of these global rows are dense. Collective."""
        if not self.exist:
            return np.zeros(len(rows), bool)
        return look_up(self._flags, rows, self._comm) > 0


def _diagonal(owned: range, n: int) -> sp.csr_array:
    pointers = np.arange(len(owned) + 1)
    arrays = np.ones(len(owned)), owned.start + pointers[:-1], pointers
    return sp.csr_array(arrays, shape=(len(owned), n))


def _transposed_rows(A: PETSc.Mat) -> sp.csr_array:
    with temporary(A.transpose(PETSc.Mat())) as T, together(A.comm):
        return local_rows(T)


def _thinned(rows: sp.csr_array, owned: range, most: int, dense: _DenseRows) -> sp.csr_array:
    """The `most` largest entries of each row, none of them naming a dense row. Collective.

    The diagonal always stays. If nothing has to go, the result is `rows` itself.
    """
    lengths = np.diff(rows.indptr)
    if not dense.exist and lengths.max(initial=0) <= most:
        return rows
    sizes = np.where(dense.among(rows.indices), 0, np.abs(rows.data))
    sizes[rows.indices == np.repeat(np.arange(owned.start, owned.stop), lengths)] = np.inf
    return to_scipy(
        keep_largest(from_arrays(rows.shape, rows.indptr, rows.indices, rows.data), sizes, most)
    )


def _fetch_overlap(
    A: PETSc.Mat, seeds: list[sp.csr_array], levels: int, dense: _DenseRows
) -> tuple[Array, list[sp.csr_array]]:
    """The other ranks' rows that the seeds name, those that they name, and so on. Collective.

    Returns their global numbers, and the rows of each level.
    """
    owned, overlap = range(*A.getOwnershipRange()), np.empty(0, np.int64)
    fetched: list[sp.csr_array] = []
    for _ in range(levels):
        wanted = _new_columns(fetched[-1:] or seeds, owned, overlap)
        wanted = wanted[~dense.among(wanted)]
        if total(len(wanted), A.comm) == 0:
            break
        with temporary(fetch_rows(A, wanted)) as level, together(A.comm):
            fetched.append(local_rows(level))
        overlap = np.concatenate([overlap, wanted])
    return overlap, fetched


def _is_foreign(columns: Array, owned: range) -> Array:
    return (columns < owned.start) | (columns >= owned.stop)


def _new_columns(blocks: list[sp.csr_array], owned: range, known: Array) -> Array:
    foreign = [block.indices[_is_foreign(block.indices, owned)] for block in blocks]
    return np.setdiff1d(np.concatenate(foreign), known)


def _renumbered(blocks: list[sp.csr_array], owned: range, ghosts: Array) -> sp.csr_array:
    """The blocks of rows one under the other, with sorted local columns."""
    columns = np.concatenate([block.indices for block in blocks])
    foreign, order = np.flatnonzero(_is_foreign(columns, owned)), np.argsort(ghosts)
    places = order[np.searchsorted(ghosts, columns[foreign], sorter=order)]
    columns -= owned.start
    columns[foreign] = len(owned) + places
    lengths = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)])
    indptr = np.cumsum(lengths, dtype=index_type(len(columns)))
    data = np.concatenate([block.data for block in blocks])
    rows = sp.csr_array((data, columns, indptr), shape=(len(indptr) - 1, len(owned) + len(ghosts)))
    rows.sort_indices()
    return rows
