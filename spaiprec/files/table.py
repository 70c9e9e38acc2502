"""Lines of numbers, whatever separates them: the careful reader behind the text formats."""

from __future__ import annotations

import csv
import io
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from . import numerals
from .decoding import numbered_lines
from .source import Source, quote

Row = tuple[int, list[str]]

# A spreadsheet's #N/A or #DIV/0! stands for a value, and is no comment.
_COMMENT = re.compile(r'\s*"?(?:%|!|//|#(?![A-Z/0]+[!?]|N/[AV]|NV\b))')
_TOO_WIDE = re.compile(r"\s*#{3,20}\s*")  # Its mark for a number wider than the cell.
_REMARK = re.compile(r"\s[%#!]+ +\w.*")
_EMPTY = re.compile(r'[\s,;|]*|(?=.*[,;|\t])[\s,;|"]*')
_DECIMAL = re.compile(rb"\.(?!\d{3}\b)")  # A point that cannot separate thousands.
_ONE_NUMBER = re.compile(r"[^,]*|\s*[-+]?\d+(?:\.\d{3})*,\d+(?:[eEdD][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Table:
    """A rectangle of numbers, and the line that each row came from."""

    values: np.ndarray
    lines: np.ndarray


def content_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither empty nor comments."""
    started = False
    for number, line in numbered_lines(source):
        if line[0].isdigit() or not (_COMMENT.match(line) or _EMPTY.fullmatch(line)):
            started = True
            yield number, _REMARK.sub("", line) if "%" in line or "#" in line else line
        elif started and _TOO_WIDE.fullmatch(line):
            yield number, line


def delimiter_of(line: str) -> str | None:
    """Return what separates the fields of a line. None is white space."""
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for delimiter in ";|":
        if delimiter in bare:
            return delimiter
    if "\t" in bare and re.search(r"\d,\d", bare):
        return "\t" if " " not in bare else None
    spaced = re.search(r"[^\s,]\s+[^\s,]", bare)
    return "," if "," in bare and not spaced else None


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the fields of a line, less the empty ones at its end."""
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.strip() if delimiter else " ".join(line.split())
        fields = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True), [])
    elif delimiter is None:
        return line.split()
    else:
        fields = line.split(delimiter)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


@dataclass(frozen=True)
class Body:
    """The part of a text that holds numbers: every line past the line `after`."""

    source: Source
    after: int

    def lines(self) -> Iterator[tuple[int, str]]:
        return (item for item in content_lines(self.source) if item[0] > self.after)

    def rows(self, delimiter: str | None) -> Iterator[Row]:
        return ((number, split(line, delimiter)) for number, line in self.lines())

    def delimiter(self, width: int | None = None) -> str | None:
        """Tell the delimiter. `width`, the number of columns, settles what a lone comma means."""
        sample = list(islice(self.lines(), 20))
        found = [delimiter_of(line) for _, line in sample]
        delimiter = next((d for d in found if d), None)
        if delimiter != ",":
            return delimiter
        if not all(_ONE_NUMBER.fullmatch(line) for _, line in self.lines()):
            return ","
        decimal = self.source.options.decimal
        if width == 1 or (width is None and decimal == ","):
            return None
        if not all("," in line for _, line in self.lines()):
            return None
        if width or decimal:
            return ","
        raise self.source.error(
            f"{quote(sample[0][1].strip())} may be one number or two. "
            'Pass decimal="," for one, or decimal="." for two.',
            sample[0][0],
        )

    def _decimal_mark(self, rows: Iterable[Row], delimiter: str | None) -> str:
        data, trust_points = self.source.data, delimiter != ";"
        if trust_points and (b'"' if delimiter == "," else b",") not in data:
            return "."
        shapes: dict[str, tuple[int, str]] = {}
        blur = str.maketrans("23456789", "11111111")
        for number, fields in rows:
            for field in fields:
                if "," in field or "." in field:
                    shape = field[:2].translate(blur) + re.sub(r"\d", "1", field[2:])
                    shapes.setdefault(shape, (number, field))
        return numerals.decimal_mark(self.source, list(shapes.values()), trust_points=trust_points)

    def _plain_table(self, delimiter: str | None, width: int) -> Table | None:
        """The shortcut through NumPy, for unbroken lines of numbers with only one reading."""
        data = b"".join(self.source.data.split(b"\n", self.after)[self.after :]).rstrip()
        decimal = "."
        if delimiter != "," and b"," in data and b"." not in data:
            data, decimal = data.replace(b",", b"."), ","
        clear = (decimal == "." and delimiter != ";") or b"." not in data or _DECIMAL.search(data)
        foreign = data.translate(None, b"0123456789+-.eE \t\n" + (delimiter or "").encode())
        if not data or foreign or not clear or self.source.options.decimal not in (None, decimal):
            return None
        try:
            values = np.loadtxt(io.BytesIO(data), delimiter=delimiter, ndmin=2)
        except ValueError:
            return None  # The careful reader names the line and the cause.
        if values.shape != (data.count(b"\n") + 1, width) or not np.isfinite(values).all():
            return None
        return Table(values, np.arange(len(values)) + self.after + 1)

    def table(self, delimiter: str | None, width: int, keep: list[int] | None = None) -> Table:
        """Read every line as `width` numbers, or as `width` fields of which some are kept."""

        if (table := self._plain_table(delimiter, width)) is not None:
            return Table(table.values[:, keep], table.lines) if keep else table

        def rows() -> Iterator[Row]:
            for number, fields in self.rows(delimiter):
                if len(fields) > width or (len(fields) < width and not keep):
                    found = f"{len(fields)}: {quote(' '.join(fields))}"
                    raise self.source.error(f"expected {width} numbers, but found {found}.", number)
                yield number, [(fields + [""] * width)[k] for k in keep] if keep else fields

        decimal = self.source.options.decimal or self._decimal_mark(rows(), delimiter)
        return _fill(self.source, rows(), len(keep) if keep else width, decimal)


def _fill(source: Source, rows: Iterable[Row], width: int, decimal: str) -> Table:
    real, lines = array("d"), array("q")
    imaginary: dict[int, float] = {}
    for number, fields in rows:
        lines.append(number)
        if decimal == "." and (plain := _plain(fields)):
            real.extend(plain)
            continue
        for field in fields:
            value = numerals.parse(field, decimal)
            if value is None:
                raise source.error(numerals.complaint(field), number)
            if isinstance(value, complex):
                imaginary[len(real)] = value.imag
            real.append(value.real)
    values = np.array(real, dtype=complex if imaginary else float)
    if imaginary:
        values.imag[list(imaginary)] = list(imaginary.values())
    return Table(values.reshape(len(lines), width), np.array(lines))


def _plain(fields: list[str]) -> list[float] | None:
    """The shortcut for a line of finite numbers as Python spells them."""
    try:
        values = list(map(float, fields))
    except ValueError:
        return None
    return values if sum(values) * 0 == 0 and "_" not in "".join(fields) else None
