"""Matrix Market."""

from __future__ import annotations

import re
from dataclasses import dataclass
from mmap import mmap

import numpy as np
import scipy.sparse as sp

from . import assembly, limits, market_fast, numerals
from .source import CHOICES, HEAD, Source, quote
from .table import Body, Table, delimiter_of, split

_BANNER = re.compile(rb'[ \t"%#]*matrix ?market[ \t,;"]+((?:matrix|vector)[ \t,;"].*)', re.I)
_STRICT_BANNER = re.compile(rb"%%matrixmarket(.*)", re.I)
_VALUE_COLUMNS = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "complex": 2}
_SYMMETRIES = CHOICES["symmetry"]


@dataclass(frozen=True)
class Header:
    """What the banner and the size line say."""

    line: int
    shape: tuple[int, int]
    entries: int | None  # None for an array.
    indices: int  # How many stand on each line.
    values: int  # How many numbers make a value: 0 for a pattern, and 2 if it is complex.
    symmetry: str | None


def read_header(source: Source) -> Header | None:
    """Read the banner and the size line. Return None if there is no banner above the numbers."""
    if not (banner := _find_banner(source.data)):
        return None
    line, words = banner
    if len(words) == 2 or (len(words) == 3 and words[2] in _SYMMETRIES):
        words.insert(2, "real")  # The field is left out. Entries of any other will be refused.
    kind, layout, field, declared = [*words, "", "", "", ""][:4]
    field = field.removeprefix("unsigned-")
    symmetry = source.options.symmetry or declared or None
    if (
        kind not in ("matrix", "vector")
        or layout not in ("coordinate", "array")
        or field not in _VALUE_COLUMNS
        or symmetry not in (*_SYMMETRIES, None)
        or (layout, field) == ("array", "pattern")
        or any(word in _SYMMETRIES for word in words[4:])
    ):
        cause = f"the banner {' '.join(words)[:80]!r} is not like 'matrix coordinate real general'."
        raise source.error(cause, line)
    indices, values = 2 if kind == "matrix" else 1, _VALUE_COLUMNS[field]
    below_banner = Body(source, line).lines()
    line, text = next(below_banner, (line, ""))
    if not text:
        raise source.error("the file ends before its size line.", line)
    size = sizes_in(_fields(text))
    is_sparse = layout == "coordinate"
    if is_sparse and indices == 2 and _is_plain_column(size, next(below_banner, None), values):
        is_sparse, size = False, size[:2]
    if len(size) != (count := indices + is_sparse):
        cause = f"expected a size line of {count} whole numbers, not {quote(text.strip())}."
        raise source.error(cause, line)
    shape = (size[0], size[1] if indices == 2 else 1)
    return Header(
        line=line,
        shape=shape,
        entries=size[-1] if is_sparse else None,
        indices=indices,
        values=values,
        # Some programs give b the banner of A, but a column has no other triangle.
        symmetry="general" if shape[0] > shape[1] == 1 else symmetry,
    )


def _fields(line: str) -> list[str]:
    return split(line, delimiter_of(line))


def _is_plain_column(size: list[int], first: tuple[int, str] | None, values: int) -> bool:
    """Whether a coordinate banner stands above "n 1" or "n 1 n", and values with no indices."""
    if first is None or not values or size[1:2] != [1]:
        return False
    return len(size) == 2 or (size[2:] == size[:1] and len(_fields(first[1])) == values)


def read(source: Source, header: Header) -> sp.coo_array | np.ndarray:
    body, width = Body(source, header.line), header.indices + header.values
    if header.entries is None:
        return read_array(body, header.shape, header.values, header.symmetry)
    if header.indices == 1:
        table = _entries(body, header.shape, header.entries, width)
        table = Table(np.insert(table.values, 1, source.options.base(1), axis=1), table.lines)
        return assembly.from_coordinates(source, table, header.shape, 1)
    A = read_coordinates(body, header.shape, header.entries, width, base=1)
    return assembly.unfold(source, A, header.symmetry)


def read_mapped(top: Source, data: mmap) -> sp.coo_array | None:
    """Read a large file in place, given its first lines. Return None if it has to be decoded.

    Loading and decoding it would add half of the time that SciPy takes to parse it.
    """
    header = read_header(top)
    if header is None or header.entries is None or header.indices == 1:
        return None
    A = _read_fast(Body(top, header.line), data, header.shape, header.entries, header.values + 2)
    return None if A is None else assembly.unfold(top, A, header.symmetry)


def _find_banner(data: bytes) -> tuple[int, list[str]] | None:
    for number, line in enumerate(data[:HEAD].split(b"\n"), 1):
        if found := _STRICT_BANNER.search(line) or _BANNER.match(line):
            return number, re.findall(r'[^\s,;"]+', found[1].decode(errors="replace").lower())
        if line.lstrip()[:1].isdigit():
            break
    return None


def sizes_in(fields: list[str]) -> list[int]:
    """Return the fields as sizes, or nothing unless all are whole numbers."""
    if all(field.isdecimal() and len(field) < 100 for field in fields):
        return [int(field) for field in fields]
    values = [numerals.parse(field, "," if "," in field else ".") for field in fields]
    sizes = [int(v) for v in values if isinstance(v, float) and v.is_integer() and v >= 0]
    return sizes if len(sizes) == len(fields) else []


def read_coordinates(
    body: Body, shape: tuple[int, int], entries: int, width: int, *, base: int | None
) -> sp.coo_array:
    """Read the entries that a size line announced, as they are stored."""
    A = _read_fast(body, body.source.data, shape, entries, width)
    if A is not None:
        return A
    table = _entries(body, shape, entries, width)
    return assembly.from_coordinates(body.source, table, shape, base)


def _read_fast(
    body: Body, data: bytes | mmap, shape: tuple[int, int], entries: int, width: int
) -> sp.coo_array | None:
    limits.check_size(body.source, shape, entries, body.after)
    options, start = body.source.options, 0
    for _ in range(body.after):
        start = data.find(b"\n", start) + 1
    if not (start and entries) or options.base(1) != 1 or options.decimal == ",":
        return None
    return market_fast.read_entries(data, start, shape, entries, width)


def read_array(body: Body, shape: tuple[int, int], width: int, symmetry: str | None) -> np.ndarray:
    """Read values that run down the columns."""
    m, n = shape
    if symmetry in (None, "general"):
        values = assembly.as_values(_entries(body, shape, m * n, width).values)
        return values.reshape(shape, order="F")
    if m != n:
        cause = f"a {m} x {n} array cannot be {symmetry}. {assembly.whole_hint(body.source)}"
        raise body.source.error(cause, body.after)
    skew = symmetry == "skew-symmetric"
    table = _entries(body, shape, n * (n + 1) // 2 - skew * n, width)
    half = sp.coo_array((assembly.as_values(table.values), np.triu_indices(n, skew)[::-1]), shape)
    return assembly.unfold(body.source, half, symmetry).toarray()


def _entries(body: Body, shape: tuple[int, int], entries: int, width: int) -> Table:
    limits.check_size(body.source, shape, entries, body.after)
    if width > 1 and body.source.data.count(b"\n") + 1 - body.after < entries:
        found = sum(1 for _ in body.lines())  # There are too few lines, so do not parse them.
        raise body.source.cut_short(entries, found, body.after)
    table = body.table(body.delimiter(width), width)
    found = len(table.lines)
    if found < entries:
        raise body.source.cut_short(entries, found, body.after)
    if found > entries:
        cause = f"the header promises {entries} entries, but the file has {found}."
        raise body.source.error(cause, table.lines[entries])
    return table
