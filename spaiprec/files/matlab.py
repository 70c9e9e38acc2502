"""MATLAB's .mat, versions 4 to 7."""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import limits
from .numpy_files import checked
from .source import Source

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _LAST_NUMERIC = 4, 5, 15  # Array classes. Cells and structs come before these.


def variables(source: Source) -> dict[str, np.ndarray | sp.sparray]:
    """Return the numeric variables. The fields of a struct are named like ``Problem.A``."""
    from scipy.io import loadmat

    data = source.data
    if data[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise source.error("it is a MATLAB 7.3 (HDF5) file. Save it again with save -v7.")
    with source.parsed_as("MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        if data[126:128] in (b"IM", b"MI") and all(data[:4]):
            data = _expanded(source, "<" if data[126:128] == b"IM" else ">")
        return dict(_numeric(loadmat(io.BytesIO(data)), ""))


def _numeric(fields: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if sp.issparse(value):
            yield prefix + name, checked(value) if value.format == "csc" else value
        elif not isinstance(value, np.ndarray) or name.startswith("__"):
            continue
        elif value.dtype.names and value.size == 1:
            inner = {field: value[field].flat[0] for field in value.dtype.names}
            yield from _numeric(inner, f"{prefix}{name}.")
        elif value.dtype.kind in "biufc" and value.size:
            yield prefix + name, value


def _expanded(source: Source, order: str) -> bytes:
    """Inflate the variables within the limit and check them: SciPy's reader does neither."""
    plain = io.BytesIO()
    plain.write(source.data[:128])
    for kind, content in _elements(memoryview(source.data)[128:], order):
        if kind != _COMPRESSED:
            plain.write(struct.pack(f"{order}II", kind, len(content)))
            plain.write(content)
        else:
            inflater, before = zlib.decompressobj(), plain.tell()
            for at in range(0, len(content), 4096):
                plain.write(inflater.decompress(content[at : at + 4096]))
                limits.check_expansion(source, plain.tell(), len(source.data))
                limits.check_expansion(source, plain.tell() - before, at + 4096)
    data = plain.getvalue()
    for _, content in _elements(memoryview(data)[128:], order):
        _check_array(source, content, order)
    return data


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # Up to four bytes share a word with their tag.
            kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > len(data) or kind not in (*_PLAIN_TYPES, _MATRIX, _COMPRESSED):
            raise ValueError("an element is incomplete or of no known type")
        yield kind, data[start : start + size]


def _check_array(source: Source, content: memoryview, order: str) -> None:
    """Check that an array has the parts that its class calls for, and room for its size."""
    if not (parts := list(_elements(content, order))):
        return
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class, is_complex = flags & 0xFF, flags >> 11 & 1
    if array_class <= _LAST_NUMERIC:
        shape = np.frombuffer(parts[1][1], f"{order}i4").tolist()
        size = 0 if array_class == _SPARSE else math.prod(shape)
        limits.check_size(source, shape, size)
        needed = 4 + is_complex + 2 * (array_class == _SPARSE)
        complete = len(parts) == needed and all(kind in _PLAIN_TYPES for kind, _ in parts)
        if len(shape) < 2 or size > len(content) or (array_class >= _CHAR and not complete):
            raise ValueError("an array does not match its header")
    for kind, part in parts:
        if kind == _MATRIX:
            _check_array(source, part, order)
