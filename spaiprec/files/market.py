"""Matrix Market."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse as sp

from . import assembly, limits, market_fast, numerals
from .source import CHOICES, Source, quote
from .table import Body, Table, delimiter_of, split

_BANNER = re.compile(rb'[ \t"%#]*matrix ?market[ \t,;"]+((?:matrix|vector)[ \t,;"].*)', re.I)
_STRICT_BANNER = re.compile(rb'[ \t"]*%%matrixmarket(.*)', re.I)
_VALUE_COLUMNS = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "complex": 2}
_SYMMETRIES = CHOICES["symmetry"]


def find_banner(data: bytes) -> tuple[int, list[str]] | None:
    """Return the line and the words of the banner, if there is one above the numbers."""
    for number, line in enumerate(data[: 2**16].split(b"\n"), 1):
        if found := _STRICT_BANNER.match(line) or _BANNER.match(line):
            return number, re.findall(r'[^\s,;"]+', found[1].decode(errors="replace").lower())
        if line.lstrip()[:1].isdigit():
            break
    return None


def read(source: Source, line: int, words: list[str]) -> sp.coo_array | np.ndarray:
    """Read a file whose banner, on `line`, has these words."""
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
    line, size = _size_line(source, line, (kind == "matrix") + 1 + (layout == "coordinate"))
    body, width = Body(source, line), _VALUE_COLUMNS[field]
    if layout == "array":
        return read_array(body, (size[0], size[1] if kind == "matrix" else 1), width, symmetry)
    if kind == "vector":
        table = _entries(body, (size[0], 1), size[1], width + 1)
        table = Table(np.insert(table.values, 1, source.options.base(1), axis=1), table.lines)
        return assembly.from_coordinates(source, table, (size[0], 1), 1)
    A = read_coordinates(body, (size[0], size[1]), size[2], width + 2, base=1)
    return assembly.unfold(source, A, symmetry)


def _size_line(source: Source, after: int, count: int) -> tuple[int, list[int]]:
    for number, line in Body(source, after).lines():
        size = sizes_in(split(line, delimiter_of(line)))
        if len(size) != count:
            cause = f"expected a size line of {count} whole numbers, not {quote(line.strip())}."
            raise source.error(cause, number)
        return number, size
    raise source.error("the file ends before its size line.", after)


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
    source = body.source
    limits.check_size(source, shape, entries, body.after)
    if entries and source.options.base(1) == 1 and source.options.decimal != ",":
        start = 0
        for _ in range(body.after):
            start = source.data.find(b"\n", start) + 1
        A = market_fast.read_entries(source.data, start, shape, entries, width) if start else None
        if A is not None:
            return A
    return assembly.from_coordinates(source, _entries(body, shape, entries, width), shape, base)


def read_array(body: Body, shape: tuple[int, int], width: int, symmetry: str | None) -> np.ndarray:
    """Read values that run down the columns."""
    m, n = shape
    if symmetry in (None, "general"):
        values = assembly.as_values(_entries(body, shape, m * n, width).values)
        return values.reshape(shape, order="F")
    if m != n:
        cause = f'a {m} x {n} array cannot be {symmetry}. Pass symmetry="general".'
        raise body.source.error(cause, body.after)
    skew = symmetry == "skew-symmetric"
    table = _entries(body, shape, n * (n + 1) // 2 - skew * n, width)
    half = sp.coo_array((assembly.as_values(table.values), np.triu_indices(n, skew)[::-1]), shape)
    return assembly.unfold(body.source, half, symmetry).toarray()


def _entries(body: Body, shape: tuple[int, int], entries: int, width: int) -> Table:
    limits.check_size(body.source, shape, entries, body.after)
    table = body.table(body.delimiter(width), width)
    found = len(table.lines)
    if found < entries:
        raise body.source.error(
            f"the size line promises {entries} entries, but the file ends after {found}: "
            f"{entries - found} missing. Was it cut short?",
            body.after,
        )
    if found > entries:
        cause = f"the size line promises {entries} entries, but the file has {found}."
        raise body.source.error(cause, table.lines[entries])
    return table
