"""What PETSc's ASCII viewer prints: its own view of a vector, and the one for MATLAB."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from . import assembly, limits, petsc_binary
from .source import Source
from .table import Body, split

_START = re.compile(rb"\n[ \t]*(%?)(Mat|Vec) Object:.* MPI process.*")
_SIZE = re.compile(rb"% Size = (\d{1,30}) (\d{1,30})")
# All that is no value: the type, the rank, MATLAB's statements, and the index in "0: 1.5".
_FRAME = re.compile(
    rb"\n[ \t]*(?:type: .*|Process \[\d+\]|\d+:(?= )|\];|\w+ = (?:\[|zeros\(.*|spconvert\(.*))"
)
_HEAD = 2**16  # Bytes in which the first object starts.


def matches(data: bytes) -> bool:
    return _START.search(b"\n" + data[:_HEAD]) is not None


def read(source: Source, want: str) -> sp.coo_array | np.ndarray | None:
    """Read the "matrix", the "vector" or the "included" vector."""
    data = b"\n" + source.data
    starts = list(_START.finditer(data))
    names = petsc_binary.numbered(["matrix" if s[2] == b"Mat" else "vector" for s in starts])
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
    text = _FRAME.sub(b"\n", data[start.end() : end])
    values = text.lstrip(b"\n")
    after = line - 1 + len(text) - len(values)
    body = Body(replace(source, data=b"\n" * after + values), after)
    array = _read_matrix(body, line) if is_matrix else body.table(None, 1).values[:, 0]
    view = "view for MATLAB" if for_matlab else "ASCII view, which may round to 6 digits"
    source.report(array.shape, f"the {name} in PETSc's {view}")
    return array


def _read_matrix(body: Body, line: int) -> sp.coo_array:
    size = _SIZE.search(body.source.data)
    width = len(split(next(body.lines(), (0, ""))[1], None))
    if not size or width not in (3, 4) or b"% Nonzeros" not in body.source.data:
        cause = "only a sparse matrix is read from PETSc's view for MATLAB. Save it in binary."
        raise body.source.error(cause, line)
    shape = int(size[1]), int(size[2])
    limits.check_size(body.source, shape, 0, line)
    table = body.table(None, width)
    promised = re.search(rb"% Nonzeros = (\d{1,30})", body.source.data)
    if promised and len(table.lines) < int(promised[1]):
        cause = f"it promises {int(promised[1])} entries, but has {len(table.lines)}."
        raise body.source.error(f"{cause} Was it cut short?", line)
    return assembly.from_coordinates(body.source, table, shape, 1)
