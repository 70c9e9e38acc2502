"""A rank's share of the problem: its own rows of A, and an overlap of other ranks' rows."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from spaiprec._kernels.approximate import strong
from spaiprec._runtime.layouts import Pattern, Scaled
from spaiprec.inputs import Matrix, from_arrays, read_only, to_scipy
from spaiprec.petsc.ranks import look_up, temporary, together, total
from spaiprec.petsc.reading import fetch_rows, local_rows
from spaiprec.precision import Array
from spaiprec.preconditioners.approximate.patterns import dense_length, keep_largest


@dataclass(frozen=True)
class Subdomain:
    """In the local numbering the own rows stay together and in order, so a grid stays regular.

    The overlap comes either all before them or all after them.
    """

    matrix: Matrix
    row_scale: Array
    start: Pattern  # the starting pattern, up to the last own row
    own: slice  # the local numbers of the own rows
    owned: range  # their global numbers
    overlap: Array  # the global numbers of the other rows
    is_exact: bool = False  # it holds all rows that an exact inverse needs, and is to get one

    def global_number(self, row: int) -> int:
        if self.own.start <= row < self.own.stop:
            return self.owned.start + row - self.own.start
        return int(self.overlap[row if row < self.own.start else row - self.own.stop])

    def fingerprint(self) -> bytes:
        """A hash of where the nonzeros are."""
        digest = hashlib.sha256()
        for array in self.matrix.csr.indptr, self.matrix.csr.indices, self.overlap:
            digest.update(array.data)
        return digest.digest()


class DenseRows:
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


def thinned(rows: sp.csr_array, owned: range, most: int, dense: DenseRows) -> sp.csr_array:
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


def strong_pattern(
    A: Scaled, threshold: float, most: int, *, diagonal_from: int = 0, lower_from: int | None = None
) -> Pattern:
    """For each row, its diagonal and its largest entries of `threshold` or more: `most` in all.

    Row 0 has its diagonal in column `diagonal_from`. With `lower_from`, only entries left of the
    diagonal count, and the rows before that one get none.
    """
    rule = strong.Rule(
        threshold=float(threshold),
        others=most - 1,
        diagonal_from=diagonal_from,
        first_row=lower_from or 0,
        is_lower=lower_from is not None,
    )
    room = np.minimum(np.diff(A.indptr) + 1, most).sum()
    indptr, indices = np.zeros_like(A.indptr), np.empty(room, A.indices.dtype)
    strong.select(A, rule, np.empty(most), indptr, indices)
    return Pattern(A.rows, A.columns, read_only(indptr), read_only(indices[: indptr[-1]]))


def fetched_rows(A: PETSc.Mat, wanted: Array) -> sp.csr_array:
    """These global rows of A. Collective."""
    with temporary(fetch_rows(A, wanted)) as rows, together(A.comm):
        return local_rows(rows)


def fetch_overlap(
    A: PETSc.Mat, seeds: list[sp.csr_array], levels: int, dense: DenseRows, unwanted: range
) -> tuple[Array, list[sp.csr_array]]:
    """The rows that the seeds name, those that they name, and so on. Collective.

    Returns their global numbers, and the rows of each level. `unwanted` covers the own rows.
    """
    overlap = np.empty(0, np.int64)
    fetched: list[sp.csr_array] = []
    for _ in range(levels):
        wanted = new_columns(fetched[-1:] or seeds, unwanted, overlap)
        wanted = wanted[~dense.among(wanted)]
        if total(len(wanted), A.comm) == 0:
            break
        fetched.append(fetched_rows(A, wanted))
        overlap = np.concatenate([overlap, wanted])
    return overlap, fetched


def is_outside(columns: Array, span: range) -> Array:
    return (columns < span.start) | (columns >= span.stop)


def new_columns(blocks: list[sp.csr_array], unwanted: range, known: Array) -> Array:
    """The columns of these rows, in order, but for the unwanted and the known ones."""
    foreign = [block.indices[is_outside(block.indices, unwanted)] for block in blocks]
    return np.setdiff1d(np.concatenate(foreign), known)
