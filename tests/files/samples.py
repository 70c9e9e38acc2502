"""One small matrix, written in each format."""

import io
import re
import tarfile
import zipfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

EXPORTS = Path(__file__).with_name("exports")
A = np.array([[2.5, 0, -0.75, 0], [1250.0, 8, 0, 0], [0, -3, 0.0625, 1], [0, 0, -6.5, 12.25]])
B = np.array([0.5, -4, 0, 7.125])
ENTRIES = [(int(i) + 1, int(j) + 1, float(A[i, j])) for j, i in np.argwhere(A.T)]
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def triplets(spell=repr, separator=" ", base=1):
    rows = [(str(i - 1 + base), str(j - 1 + base), spell(value)) for i, j, value in ENTRIES]
    return "".join(separator.join(row) + "\n" for row in rows)


def market(spell=repr, separator=" "):
    return BANNER + separator.join("449") + "\n" + triplets(spell, separator)


def comma(value):
    return repr(value).replace(".", ",")


def cards(fields, per_line):
    return ["".join(fields[k : k + per_line]) for k in range(0, len(fields), per_line)]


def boeing(form="(3E16.8)", spell="{:16.8E}".format, *, kind="RUA", M=A, rhs=None, width=5):
    """A Harwell-Boeing file. `rhs` is its fifth line and the lines of its right-hand sides."""
    columns, rows = np.nonzero(M.T)
    values = M[rows, columns].view(float) if kind[0] != "P" else []
    pointers = np.searchsorted(columns, np.arange(M.shape[1] + 1))
    blocks = [cards([f"{k + 1:{width}}" for k in index], 8) for index in (pointers, rows)]
    blocks += [cards([spell(value) for value in values], 3), rhs[1:] if rhs else []]
    counts = [sum(map(len, blocks)), *map(len, blocks)]
    lines = [
        f"{'1 small example':72}EXAMPLE",
        "".join(f"{count:14}" for count in counts),
        f"{kind:14}" + "".join(f"{size:14}" for size in (*M.shape, len(rows), 0)),
        f"{f'(8I{width})':16}" * 2 + f"{form:20}" * (2 if rhs else 1),
        *(rhs[:1] if rhs else []),
    ]
    return "".join(f"{line}\n" for block in (lines, *blocks) for line in block)


def full_rhs(*vectors, kind="F", count=1):
    lines = [line for v in vectors for line in cards([f"{x:16.8E}" for x in v], 3)]
    return [f"{kind:14}{count:14}{0:14}", *lines]


def written(write, *args, **options):
    file = io.BytesIO()
    write(file, *args, **options)
    return file.getvalue()


def mat(variables, **options):
    return written(scipy.io.savemat, variables, **options)


def tar_gz(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        for name, text in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(text)
            archive.addfile(info, io.BytesIO(text.encode()))
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def petsc(*objects, index=">i4", scalar=">f8"):
    """A PETSc binary file of sparse matrices and vectors."""
    parts = []
    for item in objects:
        if item.ndim == 1:
            integers, values = [1211214, len(item)], item
        else:
            M = sp.csr_array(item)
            integers, values = [1211216, *M.shape, M.nnz, *np.diff(M.indptr), *M.indices], M.data
        parts += [np.array(integers, index).tobytes(), values.astype(scalar).tobytes()]
    return b"".join(parts)


def hypre(array, cuts, base=0):
    """The parts of a hypre IJ file. Rank k has the rows from `cuts[k]` to below `cuts[k + 1]`."""

    def entry(*index):
        value = array[index]
        numbers = [value.real, value.imag] if np.iscomplexobj(array) else [value]
        place = " ".join(str(k + base) for k in index)
        return f"{place} {' , '.join(f'{number:.14e}' for number in numbers)}\n"

    parts = []
    for low, high in pairwise(cuts):
        top = " ".join([f"{low + base} {high + base - 1}"] * array.ndim)
        places = np.argwhere(array) if array.ndim == 2 else np.ndindex(array.shape)
        parts.append(f"{top}\n" + "".join(entry(*at) for at in places if low <= at[0] < high))
    return parts


def octave(name, kind, body, **keywords):
    lines = "".join(f"# {key}: {value}\n" for key, value in keywords.items())
    return f"# name: {name}\n# type: {kind}\n{lines}{body}\n\n"


OCTAVE_A = octave("K", "sparse matrix", triplets(), nnz=9, rows=4, columns=4)
OCTAVE_B = octave("b", "matrix", "".join(f" {value}\n" for value in B), rows=4, columns=1)


def readings(read, path, **options):
    """What a file reads as, after each chain of the options that its errors suggest."""
    try:
        values = read(path, **options)
    except ValueError as error:
        hints = dict.fromkeys(re.findall(r'(\w+)="([^"]*)"', str(error)))
        new = [{key: value} for key, value in hints if key not in options]
        return [found for hint in new for found in readings(read, path, **options, **hint)]
    if max(values.shape) > 100:  # Values were taken for indices. Listing it all would be slow.
        return [values.shape]
    return [(values.toarray() if sp.issparse(values) else values).tolist()]
