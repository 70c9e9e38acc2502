"""hypre's IJ text files, which ``HYPRE_IJMatrixPrint`` and ``HYPRE_IJVectorPrint`` write.

Each MPI rank writes one part: ``NAME.00000``, ``NAME.00001`` and so on. The first line of a part
gives the first and the last of its rows and, for a matrix, of its columns. Every other line is
``row column value`` for a matrix, or ``row value`` for a vector.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from . import assembly, decoding, limits
from .source import HEAD, Source
from .table import Body, Table

_PART_NAME = re.compile(r"(?P<stem>.*\.)(?P<rank>[0-9]{5})(?P<suffix>\.gz|\.bz2|\.xz|)", re.S)
_TOP = re.compile(
    rb"""(?:\s*[%\#].*\n)* \s*
        (?:(?P<length>\d{1,18})[ \t]*\n\s*)?
        (?P<bounds>\d{1,18}(?:[ \t]+-?\d{1,18}){1,3})[ \t]*(?=\n|\Z)
        \s*(?P<entry>.*)""",
    re.VERBOSE,
)
_WITH_EXPONENT = re.compile(rb"[-+]?\d\.(\d+)[eE][-+]\d\d+")
_DECIMALS = 14  # hypre prints its values with %.14e.


@dataclass(frozen=True)
class _Header:
    """What the top of a part says."""

    line: int  # The last line of the header.
    rows: range
    columns: range | None  # None for a vector.
    length: int | None  # Of the whole vector, if it is given.
    first_entry: list[bytes]  # Its fields. There are none if the part is empty.

    @property
    def indices(self) -> int:
        """How many indices stand before each value."""
        return 1 if self.columns is None else 2

    @property
    def width(self) -> int:
        """How many numbers an entry has. A complex value is written ``real , imaginary``."""
        return self.indices + (2 if b"," in self.first_entry else 1)


@dataclass(frozen=True)
class _Part:
    """The file of one rank, once it has been read."""

    source: Source  # Without its text, which is no longer needed.
    header: _Header
    table: Table

    @property
    def values(self) -> np.ndarray:
        return assembly.as_values(self.table.values[:, self.header.indices :])


def matches(source: Source) -> bool:
    """Whether a file has hypre's header, and either its name or its way to print a value."""
    header = _read_header(source.data)
    if header is None or source.options.first_line == "data":
        return False
    has_name = _PART_NAME.fullmatch(source.name) is not None
    if not header.first_entry:
        return has_name
    fields = [field for field in header.first_entry if field != b","]
    if len(fields) != header.width or not fields[0].isdigit() or len(fields[0]) > 18:
        return False
    row, value = int(fields[0]), _WITH_EXPONENT.fullmatch(fields[-1])
    if row not in header.rows:
        return False
    if has_name:
        return value is not None or row == header.rows.start
    return value is not None and len(value[1]) == _DECIMALS


def is_later_part(source: Source) -> bool:
    """Whether a file is read along with the first part, and never alone."""
    name = _PART_NAME.fullmatch(source.name)
    return name is not None and int(name["rank"]) > 0 and matches(source)


def read(source: Source) -> sp.coo_array | np.ndarray:
    """Read the matrix or the vector of which `source` is the first part."""
    parts = [_read_part(source, before=None)]
    for following in _later_parts(source, parts[0].header):
        parts.append(_read_part(following, before=parts[-1]))
    first, last = parts[0].header, parts[-1].header
    values = np.concatenate([part.values for part in parts])
    if first.columns is None or last.columns is None:
        if first.length not in (None, len(values)):
            cause = f"the vector has {first.length} values, but {len(values)} were found."
            raise source.error(f"{cause} {_ask_for_part(source, len(parts))}")
        array = values[:, None]
    else:
        rows = range(first.rows.start, last.rows.stop)
        columns = range(first.columns.start, last.columns.stop)
        array = _matrix(parts, values, rows, columns)
    count = "1 part" if len(parts) == 1 else f"{len(parts)} parts"
    source.report(array.shape, f"hypre's IJ format, in {count}")
    return array


def _read_header(data: bytes) -> _Header | None:
    if not (top := _TOP.match(data, 0, HEAD)):
        return None
    bounds = [int(word) for word in top["bounds"].split()]
    length = None if top["length"] is None else int(top["length"])
    if length is not None and len(bounds) == 2:
        # Older releases of hypre_ParVectorPrintIJ give the length, and the row after the last.
        bounds[1] -= 1
    elif length is not None or len(bounds) == 3:
        return None
    spans = [range(low, high + 1) for low, high in zip(bounds[::2], bounds[1::2], strict=True)]
    if any(span.stop < span.start for span in spans):
        return None
    return _Header(
        line=data.count(b"\n", 0, top.end("bounds")) + 1,
        rows=spans[0],
        columns=spans[1] if len(spans) == 2 else None,
        length=length,
        first_entry=top["entry"].split(),
    )


def _read_part(source: Source, before: _Part | None) -> _Part:
    if (header := _read_header(source.data)) is None:
        raise source.error("it does not start with the range of its rows, as a hypre file does.")
    if before is not None and not _continues(before.header, header):
        raise source.error(
            f"its range does not continue that of {before.source.name}. "
            "If it is left from another run, move it away.",
            header.line,
        )
    return _Part(source=replace(source, data=b""), header=header, table=_entries(source, header))


def _part_name(name: re.Match[str], rank: int) -> str:
    return f"{name['stem']}{rank:05}{name['suffix']}"


def _ask_for_part(first: Source, rank: int) -> str:
    if name := _PART_NAME.fullmatch(first.name):
        return f"The part {_part_name(name, rank)} is missing."
    return "If it is one of several parts, name them NAME.00000, NAME.00001 and so on."


def _later_parts(source: Source, header: _Header) -> Iterator[Source]:
    """Load the other parts in order, from the folder or the archive that holds the first."""
    if not (name := _PART_NAME.fullmatch(source.name)):
        if (start := header.rows.start) > 1:
            raise source.error(f"its rows start at {start}. {_ask_for_part(source, 0)}")
        return
    if int(name["rank"]) > 0:
        cause = "it is a later part of a hypre file."
        raise source.error(f"{cause} Give the first, {_part_name(name, 0)}, to read them all.")
    if source.archive is None:
        leaf = os.path.basename(source.name)
        folder = source.name.removesuffix(leaf)
        beside = [folder + other for other in os.listdir(folder or os.curdir)]
    else:
        beside = list(source.archive)
    found = [part for part in map(_PART_NAME.fullmatch, beside) if part]
    ranks = {int(part["rank"]) for part in found if part["stem"] == name["stem"]}
    present = set(beside)
    for rank in range(1, max(ranks, default=0) + 1):
        if (path := _part_name(name, rank)) not in present:
            raise source.error(f"the part {path} is missing.")
        if source.archive is None:
            part = decoding.load(path, source.options)
        else:
            part = replace(source, name=path, data=source.archive[path])
        yield decoding.as_text(decoding.decompress(part) if name["suffix"] else part)


def _continues(old: _Header, new: _Header) -> bool:
    if new.rows.start != old.rows.stop or new.length != old.length:
        return False
    if old.columns is None or new.columns is None:
        return old.columns is new.columns
    return new.columns.start == old.columns.stop


def _entries(source: Source, header: _Header) -> Table:
    """Read the lines of a part, and check their rows against its header."""
    limits.check_size(source, (len(header.rows), 1), 0, header.line)
    if not header.first_entry:
        table = Table(np.empty((0, header.width)), np.empty(0, int))
    else:
        _check_last_value(source, header)
        data = source.data.replace(b" , ", b" ") if b"," in header.first_entry else source.data
        table = Body(replace(source, data=data), header.line).table(None, header.width)
    index = table.values[:, : header.indices]
    if (bad := ~assembly.is_whole(index).all(axis=1)).any():
        raise source.error("an index is not a whole number from 0 up.", table.lines[bad.argmax()])
    rows, start = index[:, 0].real, header.rows.start
    if (bad := (rows < start) | (rows >= header.rows.stop)).any():
        cause = f"the row is outside this part's range, {start} to {header.rows.stop - 1}."
        raise source.error(cause, table.lines[bad.argmax()])
    if header.columns is None:
        if (bad := rows != start + np.arange(len(rows))).any():
            raise source.error(f"expected row {start + bad.argmax()}.", table.lines[bad.argmax()])
        if len(rows) < len(header.rows):
            raise source.cut_short(len(header.rows), len(rows), header.line)
    return table


def _check_last_value(source: Source, header: _Header) -> None:
    """A file that ends inside its last value still ends in a number, but in a wrong one."""
    data = source.data
    if data[-1:].isspace() or not _WITH_EXPONENT.fullmatch(header.first_entry[-1]):
        return
    if not _WITH_EXPONENT.fullmatch(data[-HEAD:].split()[-1]):
        raise source.error("the last value is cut short.", data.count(b"\n") + 1)


def _matrix(parts: list[_Part], values: np.ndarray, rows: range, columns: range) -> sp.coo_array:
    first, shape = parts[0].source, (len(rows), len(columns))
    limits.check_size(first, shape, len(values))
    for part in parts:
        used = part.table.values[:, 1].real
        if (bad := (used < columns.start) | (used >= columns.stop)).any():
            column = used[bad.argmax()]
            cause = f"column {column:.15g} is outside {columns.start} to {columns.stop - 1}."
            if column >= columns.stop:
                cause += f" {_ask_for_part(first, len(parts))}"
            raise part.source.error(cause, part.table.lines[bad.argmax()])
    index = np.concatenate([part.table.values[:, :2].real for part in parts])
    i, j = (index - (rows.start, columns.start)).astype(np.int32).T
    return sp.coo_array((values, (i, j)), shape=shape)
