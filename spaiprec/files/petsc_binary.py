"""PETSc's binary files: matrices and vectors one after another, big-endian.

The file does not say how PETSc was built. The first number shows the width of an index, and the
width of a value is the one with which the objects fill the file exactly.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from . import archives, assembly, limits
from .numpy_files import checked
from .source import Source, Want

MAGIC = rb"(\0\0\0\0)?\0\x12\x7b[\x4e\x50\x52]"
_VECTOR, _MATRIX, _INDEX_SET = 1211214, 1211216, 1211218
_DENSE = -1  # In place of the number of entries.
_DOUBLE, _COMPLEX, _SINGLE = np.dtype(">f8"), np.dtype(">c16"), np.dtype(">f4")


@dataclass(frozen=True)
class _Stored:
    """A matrix or a vector, whose arrays are views of the file's bytes."""

    kind: str
    shape: tuple[int, ...]
    values: np.ndarray
    row_lengths: np.ndarray | None = None
    columns: np.ndarray | None = None


class _Misfit(Exception):
    """The objects do not fill the file, with values of the width that was tried."""


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0
        self.index = np.dtype(">i4" if data[1] else ">i8")

    def take(self, dtype: np.dtype, count: int) -> np.ndarray:
        missing = self.at + count * dtype.itemsize - len(self.data)
        if missing > 0:
            raise _Misfit(f"at least {missing} bytes are missing. Was it cut short?")
        start, self.at = self.at, self.at + count * dtype.itemsize
        return np.frombuffer(self.data, dtype, count, start)

    def integers(self, count: int) -> list[int]:
        return self.take(self.index, count).tolist()


def read(source: Source, want: Want) -> sp.csr_array | np.ndarray | None:
    """Read the "matrix", the "vector" or the "included" vector."""
    objects = _objects(source)
    names = archives.numbered([stored.kind for stored in objects], "")
    name = choose(source, names, want)
    return None if name is None else _build(source, objects[names.index(name)])


def choose(source: Source, names: Collection[str], want: Want) -> str | None:
    """Choose an object by its name. If there is one matrix it is A, and one vector is b."""
    vectors = [name for name in names if name.startswith("vector")]
    matrices = [name for name in names if name not in vectors]
    if want == "included":
        if len(vectors) > 1:
            raise archives.undecided(
                source, "it is not clear which is the right-hand side", vectors
            )
        return vectors[0] if vectors and matrices else None
    likely = (vectors or matrices) if want == "vector" else (matrices or vectors)
    return archives.choose(source, {name: name for name in names}, likely, want)


def _objects(source: Source) -> list[_Stored]:
    causes = []
    for scalar in (_DOUBLE, _COMPLEX, _SINGLE):
        cursor, objects = _Cursor(source.data), []
        try:
            while cursor.at < len(source.data):
                if stored := _next_object(source, cursor, scalar, is_first=not cursor.at):
                    objects.append(stored)
        except _Misfit as misfit:
            causes.append(str(misfit))
            continue
        if scalar != _SINGLE or not objects or not _are_halves_of_doubles(objects[0].values):
            return objects
    raise source.error(f"this PETSc binary file is damaged: {causes[0]}")


def _next_object(
    source: Source, cursor: _Cursor, scalar: np.dtype, *, is_first: bool
) -> _Stored | None:
    """Read a matrix or a vector, or step over an index set.

    Only the first object is checked against the limits: with a wrong `scalar`, the sizes of a
    later one are read from the wrong bytes.
    """
    start = cursor.at
    (kind,) = cursor.integers(1)
    if kind not in (_VECTOR, _MATRIX, _INDEX_SET):
        raise _Misfit(f"there is no matrix or vector at byte {start}.")
    m, n, entries = cursor.integers(3) if kind == _MATRIX else (*cursor.integers(1), 1, _DENSE)
    if min(m, n) < 0 or entries < _DENSE:
        raise _Misfit(f"the object at byte {start} has a negative size.")
    if is_first:
        limits.check_size(source, (m, n), m * n if entries == _DENSE else entries)
    if kind == _INDEX_SET:
        cursor.take(cursor.index, m)
        return None
    if kind == _VECTOR:
        return _Stored(kind="vector", shape=(m,), values=cursor.take(scalar, m))
    if entries == _DENSE:
        return _Stored(kind="matrix", shape=(m, n), values=cursor.take(scalar, m * n))
    row_lengths, columns = cursor.take(cursor.index, m), cursor.take(cursor.index, entries)
    values = cursor.take(scalar, entries)
    return _Stored(
        kind="matrix", shape=(m, n), values=values, row_lengths=row_lengths, columns=columns
    )


def _are_halves_of_doubles(singles: np.ndarray) -> bool:
    """Whether values read as singles are really doubles, from a file that was cut halfway.

    Every second single is then the low half of a double: zero, or bits with any exponent.
    """
    exponents = singles.view(">u4") >> 23 & 0xFF
    extreme = (singles.view(">u4") != 0) & ((exponents < 64) | (exponents > 191))
    if len(singles) < 2 or extreme[::2].any():
        return False
    return not singles.view(">u4")[1::2].any() or bool(extreme[1::2].mean() > 0.25)


def _build(source: Source, stored: _Stored) -> sp.csr_array | np.ndarray:
    limits.check_size(source, stored.shape, stored.values.size)
    values = stored.values.astype(stored.values.dtype.newbyteorder("="))
    if stored.row_lengths is None or stored.columns is None:
        return values.reshape(stored.shape)
    with source.parsed_as("PETSc binary file"):
        pointers = np.concatenate([[0], np.cumsum(stored.row_lengths, dtype=np.int64)])
        if pointers[-1] != len(values):
            raise ValueError("the lengths of its rows do not add up")
        arrays = values, stored.columns.astype(np.int64), pointers
        A = checked(sp.csr_array(arrays, shape=stored.shape))
    if A.nnz <= np.iinfo(np.int32).max:  # The other formats give 32-bit indices too.
        A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return _unfolded(source, A) if _may_be_half(A) else A


def _may_be_half(A: sp.csr_array) -> bool:
    """Whether A is as PETSc saves an SBAIJ matrix: the whole blocks of its upper triangle.

    The file does not say that the matrix was symmetric, nor how large the blocks were.
    """
    n, lengths = A.shape[0], np.diff(A.indptr)
    if n != A.shape[1] or not A.nnz:
        return False
    rows = np.flatnonzero(lengths)
    first, last = A.indices[A.indptr[rows]], A.indices[A.indptr[rows + 1] - 1]
    size = 1 + max(int((rows - first).max()), 0)
    if n % size or (lengths % size).any():
        return False
    block = rows // size
    return bool((first // size >= block).all() and (last // size > block).any())


def _unfolded(source: Source, A: sp.csr_array) -> sp.csr_array:
    if source.options.symmetry == "general":
        return A
    if source.options.symmetry is None:
        cause = "it holds the upper triangle alone, which is how PETSc saves an SBAIJ matrix."
        raise assembly.ask_for_symmetry(source, A, cause)
    return assembly.unfold(source, sp.coo_array(sp.triu(A)), None).tocsr()
