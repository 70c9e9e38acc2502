"""What PETSc's ASCII viewer prints: its own view of a vector, and the one for MATLAB."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from . import archives, assembly, limits, petsc_binary
from .source import HEAD, Source, Want
from .table import Body, split

_START = re.compile(rb"\n[ \t]*(%?)(Mat|Vec) Object:.*?(\d{0,9}) MPI process.*")
_SIZE = re.compile(rb"% Size = (\d{1,30}) (\d{1,30})\s+% Nonzeros = (\d{1,30})")
# What the plain view prints besides values: the type, the rank, and the index in "0: 1.5".
_FRAME = re.compile(rb"\n[ \t]*(?:type: .*|Process \[\d+\]|\d+:(?= ))")
_RANK = re.compile(rb"\n[ \t]*Process \[\d+\]")
_BARE_INTEGER = re.compile(rb"\n[ \t]*[-+]?\d+[ \t]*(?=\n|\Z)")
# The view for MATLAB puts the values between "NAME = [" and "];". The name may be any text.
_OPENING = re.compile(rb"= \[[ \t]*(?=\n)")
_ONLY_NUMBERS = re.compile(rb"\n[ \t]*[-+.]*\d[^=\n]*(?=\n|\Z)")


def matches(data: bytes) -> bool:
    return _START.search(b"\n" + data[:HEAD]) is not None


def read(source: Source, want: Want) -> sp.coo_array | np.ndarray | None:
    """Read the "matrix", the "vector" or the "included" vector."""
    data = b"\n" + source.data
    starts = list(_START.finditer(data))
    names = archives.numbered(["matrix" if s[2] == b"Mat" else "vector" for s in starts], "")
    if (name := petsc_binary.choose(source, names, want)) is None:
        return None
    k = names.index(name)
    start, end = starts[k], starts[k + 1].start() if k + 1 < len(starts) else len(data)
    line = data.count(b"\n", 0, start.end())
    for_matlab, is_matrix = bool(start[1]), start[2] == b"Mat"
    if is_matrix and not for_matlab:
        raise source.error(
            "this is PETSc's ASCII view of a matrix, which rounds the values. Save it in binary: "
            "-ksp_view_mat binary:A.bin, or MatView with a viewer from PetscViewerBinaryOpen.",
            line,
        )
    text = data[start.end() : end]  # It starts with the newline that ends the line `line`.
    size = _SIZE.search(text, 0, HEAD) if is_matrix else None
    if is_matrix and size is None:
        cause = "only a sparse matrix is read from PETSc's view for MATLAB. Save it in binary."
        raise source.error(cause, line)
    if for_matlab:
        text = _between_brackets(source, text, line)
    else:
        text = _without_frame(source, text, line, processes=int(start[3] or 1))
    values = text.lstrip(b"\n")
    after = line - 1 + len(text) - len(values)
    body = Body(replace(source, data=b"\n" * after + values), after)
    array = _read_matrix(body, size, line) if size else body.table(None, 1).values[:, 0]
    view = "view for MATLAB" if for_matlab else "ASCII view, which may round to 6 digits"
    source.report(array.shape, f"the {name} in PETSc's {view}")
    return array


def _without_frame(source: Source, text: bytes, line: int, processes: int) -> bytes:
    """Return the values of a plain view. It states no length, so look for other signs of damage."""
    if 0 < (ranks := len(_RANK.findall(text))) < processes:
        cause = f"it has the values of only {ranks} of its {processes} processes. Was it cut short?"
        raise source.error(cause, line)
    # Early versions of PETSc left the point out of every whole number, so only those that come
    # after all the other values are in doubt.
    integer = _BARE_INTEGER.search(text)
    if integer and not _BARE_INTEGER.sub(b"", text[integer.start() :]).strip():
        raise source.error(
            "PETSc prints a decimal point in each whole number, so this one may be other output. "
            "Delete it, or add the point if it belongs to the vector.",
            line + text.count(b"\n", 0, integer.end()),
        )
    return _FRAME.sub(b"\n", text)


def _between_brackets(source: Source, text: bytes, line: int) -> bytes:
    """Return the values of a view for MATLAB, with the lines above them left empty."""
    opening = _OPENING.search(text)
    closing = text.find(b"]", opening.end()) if opening else -1
    if opening is None or closing < 0:
        raise source.error("the brackets around its values are missing. Was it cut short?", line)
    stray = _ONLY_NUMBERS.search(text, 0, opening.end()) or _ONLY_NUMBERS.search(text, closing)
    if stray:
        place = line + text.count(b"\n", 0, stray.end())
        raise source.error("these numbers are outside the brackets that hold the values.", place)
    return b"\n" * text.count(b"\n", 0, opening.end()) + text[opening.end() : closing]


def _read_matrix(body: Body, size: re.Match[bytes], line: int) -> sp.coo_array:
    m, n, entries = map(int, size.groups())
    limits.check_size(body.source, (m, n), entries, line)
    is_complex = len(split(next(body.lines(), (0, ""))[1], None)) == 4
    table = body.table(None, 4 if is_complex else 3)
    found = len(table.lines)
    if found < entries:
        raise body.source.cut_short(entries, found, line)
    # PETSc adds a zero in the last corner where the shape would not show otherwise.
    has_corner = found == entries + 1 and table.values[-1, :2].tolist() == [m, n]
    if found > entries and not (has_corner and not table.values[-1, 2:].any()):
        cause = f"the header promises {entries} entries, but there are {found}."
        raise body.source.error(cause, table.lines[entries])
    return assembly.from_coordinates(body.source, table, (m, n), 1)
