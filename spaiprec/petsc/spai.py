"""A rank's rows of a SPAI.

The local numbering puts the own rows first. The overlap follows level by level, and last come the
columns whose rows were not fetched.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from spaiprec._runtime.layouts import Pattern, pattern_of
from spaiprec.inputs import as_matrix, from_arrays, index_type
from spaiprec.operators.scaling import unit_rows
from spaiprec.operators.sparse import scaled
from spaiprec.petsc.method import Method
from spaiprec.petsc.options import Defaults, Options
from spaiprec.petsc.ranks import temporary, together
from spaiprec.petsc.reading import local_rows
from spaiprec.petsc.subdomain import (
    DenseRows,
    Subdomain,
    fetch_overlap,
    is_outside,
    new_columns,
    strong_pattern,
    thinned,
)
from spaiprec.precision import Array, RangeError
from spaiprec.preconditioners.approximate.rows import BuiltRows, SpaiJob, check_range


def _gather(A: PETSc.Mat, own: sp.csr_array, options: Options) -> Subdomain:
    owned, dense = range(*A.getOwnershipRange()), DenseRows(A, own)
    if options.pattern == "diagonal":
        start = _diagonal(owned, A.size[1])
    else:
        rows = own if options.pattern == "matrix" else _transposed_rows(A)
        start = _starting_rows(A, rows, options, dense)
    if options.grows:
        most = min(options.settings.max_nnz or dense.length, dense.length)
        is_known = options.pattern == "matrix" and not options.threshold
        seeds = [start] if is_known else [start, thinned(own, owned, most, dense)]
        overlap, fetched = fetch_overlap(A, seeds, options.overlap, dense, owned)
    else:  # it needs no rows but those that it names
        overlap, fetched = fetch_overlap(A, [start], 1, dense, owned)
    with together(A.comm):
        return _in_local_numbers([own, *fetched], start, owned, overlap, options.workers)


def _diagonal(owned: range, n: int) -> sp.csr_array:
    pointers = np.arange(len(owned) + 1)
    arrays = np.ones(len(owned)), owned.start + pointers[:-1], pointers
    return sp.csr_array(arrays, shape=(len(owned), n))


def _transposed_rows(A: PETSc.Mat) -> sp.csr_array:
    with temporary(A.transpose(PETSc.Mat())) as T, together(A.comm):
        return local_rows(T)


def _starting_rows(
    A: PETSc.Mat, rows: sp.csr_array, options: Options, dense: DenseRows
) -> sp.csr_array:
    """The entries that `threshold` and `max_nnz` leave of these rows. Collective."""
    owned = range(*A.getOwnershipRange())
    most = min(options.settings.max_nnz or dense.length, dense.length)
    if not options.threshold:
        return thinned(rows, owned, most, dense)
    rows = thinned(rows, owned, dense.length, dense)
    with together(A.comm):
        matrix = as_matrix(rows, "A", options.workers, square=False)
        sizes = scaled(matrix.csr, unit_rows(matrix))
        strong = strong_pattern(sizes, options.threshold, most, diagonal_from=owned.start)
        entries = np.ones(len(strong.indices))
        return sp.csr_array((entries, strong.indices, strong.indptr), shape=rows.shape)


def _in_local_numbers(
    blocks: list[sp.csr_array], start: sp.csr_array, owned: range, overlap: Array, workers: int
) -> Subdomain:
    ghosts = np.concatenate([overlap, new_columns(blocks, owned, overlap)])
    local = _renumbered(blocks, owned, ghosts)
    pattern = local if start is blocks[0] else _renumbered([start], owned, ghosts)
    indptr, shape = pattern.indptr[: len(owned) + 1], (len(owned), local.shape[0])
    own_rows = from_arrays(shape, indptr, pattern.indices[: indptr[-1]], pattern.data[: indptr[-1]])
    matrix = as_matrix(local, "A", workers, square=False)
    return Subdomain(
        matrix=matrix,
        row_scale=unit_rows(matrix),
        start=pattern_of(own_rows),
        own=slice(0, len(owned)),
        owned=owned,
        overlap=overlap,
    )


def _renumbered(blocks: list[sp.csr_array], owned: range, ghosts: Array) -> sp.csr_array:
    """The blocks of rows one under the other, with sorted local columns."""
    columns = np.concatenate([block.indices for block in blocks])
    foreign, order = np.flatnonzero(is_outside(columns, owned)), np.argsort(ghosts)
    places = order[np.searchsorted(ghosts, columns[foreign], sorter=order)]
    columns -= owned.start
    columns[foreign] = len(owned) + places
    lengths = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)])
    indptr = np.cumsum(lengths, dtype=index_type(len(columns)))
    data = np.concatenate([block.data for block in blocks])
    rows = sp.csr_array((data, columns, indptr), shape=(len(indptr) - 1, len(owned) + len(ghosts)))
    rows.sort_indices()
    return rows


def _fit(subdomain: Subdomain, start: Pattern, options: Options) -> BuiltRows:
    owned, problem = subdomain.owned, scaled(subdomain.matrix.csr, subdomain.row_scale)
    job = SpaiJob(problem, start, options.settings, options.workers)
    if not options.grows:
        job.refit()
    built = job.run(options.workers, progress=False)
    try:
        check_range(built, options.settings)
    except RangeError as error:
        raise ValueError(
            f"The preconditioner overflows between rows {owned.start} and {owned.stop - 1}. "
            f"Give {options.prefix}precision and {options.prefix}storage a wider range."
        ) from error
    # A zero row would hide part of the residual from a left-preconditioned solver.
    useless = built.residual_norms >= 1
    if useless.any():
        raise ValueError(
            f"Row {owned.start + np.argmax(useless)} of the preconditioner would be zero: no row "
            "in its pattern has a sizeable entry in that column of A. If the column is empty, A is "
            f"singular. Otherwise scale A's columns, or try {options.prefix}pattern transpose."
        )
    return built


SPAI_METHOD = Method(
    title="Sparse approximate inverse",
    is_factored=False,
    alone=Defaults(
        eps=0.3, pattern="matrix", threshold=0, max_growth_steps=10, max_new=6, max_nnz=50
    ),
    as_smoother=Defaults(
        eps=0.3, pattern="matrix", threshold=0.05, max_growth_steps=0, max_new=6, max_nnz=12
    ),
    gather=_gather,
    fit=_fit,
)
