"""Rows of a PETSc matrix, as SciPy arrays with global column numbers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from spaiprec.operators.vectors import largest
from spaiprec.petsc.ranks import index_set, temporary
from spaiprec.precision import DOUBLE, Array

# Families that PETSc converts to AIJ without gathering anything of global length.
_CONVERTIBLE = ("baij", "sbaij", "dense", "is")


def _family(A: PETSc.Mat) -> str:
    return str(A.getType()).removeprefix("seq").removeprefix("mpi")


def check_operator(A: PETSc.Mat) -> None:
    if not _family(A).startswith(("aij", *_CONVERTIBLE)):
        advice = "Pass an assembled AIJ matrix as the second argument of KSP.setOperators"
        if _family(A) == "nest":
            advice += ", or use -pc_type fieldsplit with this preconditioner on the blocks"
        raise TypeError(
            f"spaiprec cannot read the rows of a matrix of type '{A.getType()}'. {advice}."
        )
    if not A.isAssembled():
        raise ValueError("A is not assembled. Call A.assemble() after setting its entries.")
    if A.size[0] != A.size[1]:
        raise ValueError(f"A must be a square matrix, but has shape {A.size}.")
    if A.local_size[0] != A.local_size[1]:
        raise ValueError(
            f"A has {A.local_size[0]} local rows but {A.local_size[1]} local columns. "
            "Distribute its rows and its columns alike."
        )


@contextmanager
def as_aij(A: PETSc.Mat) -> Iterator[PETSc.Mat]:
    """A itself, or a temporary copy in AIJ format. Collective."""
    if _family(A).startswith("aij"):
        yield A
    else:
        with temporary(A.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())) as copy:
            yield copy


def local_rows(A: PETSc.Mat) -> sp.csr_array:
    """A copy of this rank's rows, without stored zeros."""
    indptr, indices, data = A.getValuesCSR()
    rows = sp.csr_array((data, indices, indptr), shape=(len(indptr) - 1, A.size[1]))
    if not data.all():
        rows.eliminate_zeros()
    return rows


def fetch_rows(A: PETSc.Mat, wanted: Array) -> PETSc.Mat:
    """These rows, from whoever owns them, as a sequential matrix. Collective.

    MatIncreaseOverlap is of no use for finding them: it allocates tables of global length.
    """
    every_column = PETSc.IS().createStride(A.size[1], 0, 1, comm=PETSc.COMM_SELF)
    with temporary(index_set(wanted)) as rows, temporary(every_column):
        return A.createSubMatrices(rows, every_column)[0]


def fill_empty_rows(rows: sp.csr_array, first: int) -> tuple[sp.csr_array, int]:
    """The rows with a diagonal entry in each that was empty, and how many were.

    `first` is the global number of the first. The entry is as large as any, since a smaller one
    would let these rows dominate Px, and mislead Chebyshev's estimate of the spectrum.
    """
    empty = np.flatnonzero(np.diff(rows.indptr) == 0)
    if len(empty):
        size = largest(rows.data)
        diagonal = np.full(len(empty), size if 0 < size < np.inf else 1.0)
        rows = rows + sp.csr_array((diagonal, (empty, first + empty)), shape=rows.shape)
    return rows, len(empty)


def check_rows(rows: sp.csr_array, first: int) -> None:
    """Refuse a row that is empty or not finite. `first` is the global number of the first."""
    lengths = np.diff(rows.indptr)
    if not lengths.all():
        row = first + np.argmin(lengths)
        raise ValueError(f"A is singular, so it has no inverse to approximate: row {row} is empty.")
    if largest(rows.data) * len(rows.data) < DOUBLE.largest:
        return
    if not (finite := np.isfinite(rows.data)).all():
        at = np.argmin(finite)
        what = "a NaN" if np.isnan(rows.data[at]) else "an inf"
        row = first + np.searchsorted(rows.indptr, at, side="right") - 1
        raise ValueError(f"A has {what} at row {row}, column {rows.indices[at]}.")
    with np.errstate(over="ignore"):
        finite = np.isfinite(np.add.reduceat(np.abs(rows.data), rows.indptr[:-1]))
    if not finite.all():
        row = first + np.argmin(finite)
        raise ValueError(f"The sum of row {row} of |A| overflows. Scale A down.")
