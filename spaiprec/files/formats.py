"""Recognising the format from the content, and handing the file to its reader."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from typing import Any

from . import (
    archives,
    decoding,
    delimited,
    harwell_boeing,
    hypre,
    limits,
    market,
    matlab,
    numpy_files,
    octave,
    petsc_binary,
    petsc_text,
)
from .source import Options, Source, Want

_BINARY = {
    "npy": rb"\x93NUMPY",
    "petsc": petsc_binary.MAGIC,
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar[\0 ]",
    # Version 4 has no signature. It starts with a type code, two sizes, a complex flag and a name.
    "mat": rb".{124}(\0[\x01\x02]IM|[\x01\x02]\0MI)|MATLAB \d\.\d MAT-file"
    rb"|[\0-\x34]\0\0\0.{8}[\0\x01]\0\0\0.\0\0\0[A-Za-z]"
    rb"|\0\0[\x03\x04].{9}\0\0\0[\0\x01]\0\0\0.[A-Za-z]",
}
_FOREIGN = {
    "a Git LFS pointer, not the file itself. Run git lfs pull": rb"version https://git-lfs",
    "a web page or XML. If it is a download, fetch the raw file": rb"(?i)\s*<(!doctype|html|\?xml)",
    "an HDF5 file. Save the matrix as Matrix Market or .npz": rb"\x89HDF",
    "a pickle, which is never loaded. Use scipy.sparse.save_npz": rb"\x80[\x02-\x05]",
    "an Excel workbook. Save it as CSV": rb"\xd0\xcf\x11\xe0",
    "in Octave's binary format. Save it with save -text or save -v7": rb"Octave-1-[LB]",
    "R's own format. Save it with Matrix::writeMM or write.csv": rb"RD[XA][23]\n|X\n\0\0\0[\2\3]",
    "packed by zstd, compress, 7-Zip or RAR. Unpack it": rb"\x28\xb5\x2f\xfd|\x1f\x9d|7z\xbc|Rar!",
}


def may_include_vector(head: bytes) -> bool:
    """Whether a file that starts with `head` is of a format that can hold a right-hand side."""
    kind = decoding.first_match(_BINARY, head)
    if kind or decoding.is_compressed(head):
        return kind != "npy"
    text = re.sub(rb"\r*\n|\r", b"\n", head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe"))
    return any(reader.matches(text) for reader in (harwell_boeing, octave, petsc_text))


def read_file(path: str | os.PathLike[str], options: Options, want: Want) -> tuple[Source, Any]:
    """Return the file, for naming it in errors, and what `read` finds in it."""
    mapped = decoding.map_text(path, options) if want != "included" else None
    if mapped and (A := market.read_mapped(*mapped)) is not None:
        mapped[0].report(A.shape, "Matrix Market")
        return mapped[0], A
    source = decoding.load(path, options)
    return source, read(source, want)


def read(source: Source, want: Want, depth: int = 0) -> Any:
    """Return the "matrix", the "vector" or the "included" vector, dense or sparse as stored."""
    if depth > limits.MAX_NESTING:
        raise source.error(f"it has more layers of packing than the limit of {limits.MAX_NESTING}.")
    if decoding.is_compressed(source.data):
        return read(decoding.decompress(source), want, depth + 1)
    kind = decoding.first_match(_BINARY, source.data)
    if kind in ("tar", "zip"):
        members = (archives.tar_members if kind == "tar" else archives.zip_members)(source)
        if not numpy_files.is_sparse(members):
            return _read_member(source, members, want, depth)
        return None if want == "included" else numpy_files.read_sparse(source, members)
    if kind == "mat":
        return _read_variable(source, matlab.variables(source), want)
    if kind == "petsc":
        return petsc_binary.read(source, want)
    if kind == "npy":
        return None if want == "included" else numpy_files.read_npy(source)
    if foreign := decoding.first_match(_FOREIGN, source.data):
        raise source.error(f"it is {foreign}.")
    return _read_text(decoding.as_text(source), want)


def _read_text(source: Source, want: Want) -> Any:
    if harwell_boeing.matches(source.data):
        found = harwell_boeing.read(source, vector=want != "matrix")
        if found is None and want == "vector":
            found = harwell_boeing.read(source, vector=False)
        if found is not None:
            source.report(found.shape, "Harwell-Boeing")
        return found
    if header := market.read_header(source):
        if want == "included":
            return None
        found = market.read(source, header)
        source.report(found.shape, "Matrix Market")
        return found
    for reader in octave, petsc_text:
        if reader.matches(source.data):
            return reader.read(source, want)
    if want == "included":
        return None
    if hypre.matches(source):
        return hypre.read(source)
    return delimited.read(source, vector=want == "vector")


def _read_variable(source: Source, variables: dict[str, Any], want: Want) -> Any:
    shapes = {name: value.shape for name, value in variables.items()}
    name = archives.choose_variable(source, shapes, want)
    return None if name is None else variables[name]


def _read_member(source: Source, members: dict[str, Source], want: Want, depth: int) -> Any:
    if all(name.endswith(".npy") for name in members):
        arrays = {name[:-4]: numpy_files.read_npy(member) for name, member in members.items()}
        return _read_variable(source, arrays, want)
    if source.options.variable not in members:
        members = archives.without_notes(members)
        whole = {name: file for name, file in members.items() if not hypre.is_later_part(file)}
        members = whole or members
    if len(members) == 1 and source.options.variable not in members:
        return read(members.popitem()[1], want, depth + 1)  # `variable` is then for the member.
    keys = {name: archives.member_key(name) for name in members}
    name = archives.choose(source, keys, list(members), want)
    options = replace(source.options, variable=None)
    if name is None:  # A Harwell-Boeing member may hold its own right-hand side.
        name = str(archives.choose(source, keys, list(members), "matrix"))
    elif want == "included":
        want = "vector"
        options = Options(
            decimal=options.decimal, index_base=options.index_base, offers_symmetry=False
        )
    return read(replace(members[name], options=options), want, depth + 1)
