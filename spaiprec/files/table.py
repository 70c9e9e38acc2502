"""Lines of numbers, whatever separates them: the general reader that the text formats share."""

from __future__ import annotations

import csv
import dataclasses
import io
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from . import numerals
from .decoding import numbered_lines
from .source import Source, quote

Row = tuple[int, list[str]]

# A spreadsheet's #N/A or #DIV/0! stands for a value, and is no comment.
_COMMENT = re.compile(r'\s*"?(?:%|!|//|#(?![A-Z/0]+[!?]|N/[AV]|NV\b))')
# "#2,1.5" may be a comment, or a row whose label starts with the mark of one.
_MARKED_ROW = re.compile(r'"?[#%!][^\s,;|#%!][^,;|\t]{0,100}[,;|\t] ?"?[-+.(]{0,3}\d')
_TOO_WIDE = re.compile(r"\s*#{3,20}\s*")  # A spreadsheet shows a number too wide for its cell so.
_REMARK = re.compile(r"\s[%#!]+ +\w.*")
_EMPTY = re.compile(r'[\s,;|]*|(?=.*[,;|\t])[\s,;|"]*')
_DECIMAL = re.compile(rb"\.(?!\d{3}\b)")  # A point that cannot separate thousands.
_QUOTED_NUMBER = re.compile(rb'"(?<![^\s,;]")([-+.\deE]+)"(?![^\s,;])')
_PART = r"\d+(?:,\d+)?(?:e[-+]?\d+)?"  # Of a complex number, as R's write.csv2 spells it.
_ONE_NUMBER = re.compile(
    rf"[^,]*|\s*[-+]?(?:\d+(?:\.\d{{3}})*,\d+(?:[eEdD][-+]?\d+)?|{_PART}[-+]{_PART}i)\s*"
)
# Julia, Octave and PETSc put spaces inside a complex number: 1.5 - 2.0im.
_SPACED_COMPLEX = re.compile(
    r"(?<=[\d.fN]) +([-+]) +([\d.]+(?:[ef][-+]?\d+)?|Inf|NaN) ?(\*?im|[ij])\b"
)
# NumPy pads each part to the width of its format: (  1.5+ -2.0j).
_PADDED_COMPLEX = re.compile(r"\((?=[^ ()]* )[-+.\w ]{1,200}j\)")
_PAIR_COMMA = "\ufeff"  # Stands for the comma in "(1,2)" during a split. Decoding leaves none.


@dataclass(frozen=True)
class Table:
    """A rectangle of numbers, and the line that each row came from."""

    values: np.ndarray
    lines: np.ndarray


def content_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither empty nor comments."""
    started, has_labels = False, source.options.first_column == "label"
    for number, line in numbered_lines(source):
        is_row = line[0].isdigit() or (has_labels and _MARKED_ROW.match(line))
        if is_row or not (_COMMENT.match(line) or _EMPTY.fullmatch(line)):
            started = True
            if "+ " in line or "- " in line or "( " in line:
                line = _SPACED_COMPLEX.sub(r"\1\2\3", line)
                line = _PADDED_COMPLEX.sub(lambda found: found[0].replace(" ", ""), line)
            yield number, _REMARK.sub("", line) if "%" in line or "#" in line else line
        elif started and _TOO_WIDE.fullmatch(line):
            yield number, line


def comments_above(source: Source, row: int) -> list[tuple[int, str]]:
    """Return the comments before the line `row`, without their marks."""
    top = islice(numbered_lines(source), max(row - 1, 0))
    return [(number, line.lstrip(" \t%#!/")) for number, line in top if _COMMENT.match(line)]


def delimiter_of(line: str) -> str | None:
    """Return what separates the fields of a line. None is white space."""
    bare = re.sub(r'"[^"]*"', "0", numerals.PAIR.sub("0", line)).strip()
    for delimiter in ";|":
        if delimiter in bare:
            return delimiter
    has_label = bare[:1].isalpha()  # A label may have spaces in it.
    if has_label and "\t" in bare and " " in bare.partition("\t")[0].strip():
        return "\t"
    if "\t" in bare and re.search(r"\d,\d", bare):
        return "\t" if " " not in bare else None
    spaced = re.search(r"[^\s,]\s+[^\s,]", bare)
    if spaced and has_label:
        words = [word for word in bare.split() if "," in word]
        spaced = spaced if all(map(is_one_number, words)) else None
    return "," if "," in bare and not spaced else None


def is_one_number(word: str) -> bool:
    return any(numerals.parse(word, decimal) is not None for decimal in ".,")


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the fields of a line, less the empty ones at its end."""
    if "(" in line and "," in line and numerals.PAIR.search(line):
        joined = numerals.PAIR.sub(rf"(\1{_PAIR_COMMA}\2)", line)
        return [field.replace(_PAIR_COMMA, ",") for field in split(joined, delimiter)]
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
    _plain_tables: dict[tuple[str | None, int], Table | None] = dataclasses.field(
        default_factory=dict
    )

    def lines(self) -> Iterator[tuple[int, str]]:
        return (item for item in content_lines(self.source) if item[0] > self.after)

    def rows(self, delimiter: str | None) -> Iterator[Row]:
        return ((number, split(line, delimiter)) for number, line in self.lines())

    def refuse_marked_rows(self) -> None:
        """Ask about a line that may be a comment, or a row whose label starts like one."""
        if self.source.options.first_column or not re.search(rb"[#%!]", self.source.data):
            return
        for number, line in numbered_lines(self.source):
            if number > self.after and _MARKED_ROW.match(line):
                raise self.source.error(
                    f'{quote(line.strip())} may be a row, or a comment. Pass first_column="label" '
                    "if it is a row, or put a space after the mark.",
                    number,
                )

    def delimiter(self, width: int | None = None) -> str | None:
        """Find the delimiter. `width`, the number of columns, settles what a lone comma means."""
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
                if ("," in field or "." in field) and not numerals.is_pair(field):
                    shape = field[:2].translate(blur) + re.sub(r"\d", "1", field[2:])
                    shapes.setdefault(shape, (number, field))
        return numerals.decimal_mark(self.source, list(shapes.values()), trust_points=trust_points)

    def starts_with_integers(self, delimiter: str | None) -> bool:
        """Whether every line starts with a field of digits alone, found in one search."""
        end = re.escape(delimiter) if delimiter else r"[ \t]"
        other = re.compile(rf'\n(?!"?\d+"?{end}|\Z)'.encode())
        data, start = self.source.data, -1
        for _ in range(self.after):
            start = data.find(b"\n", start + 1)
        return start >= 0 and not other.search(data, start)

    def is_plain(self, delimiter: str | None, width: int) -> bool:
        """Whether every field is known to be a number, with no pass over the lines in Python."""
        if (delimiter, width) not in self._plain_tables:
            self._plain_tables[delimiter, width] = self._plain_table(delimiter, width)
        return self._plain_tables[delimiter, width] is not None

    def _plain_table(self, delimiter: str | None, width: int) -> Table | None:
        """Read with NumPy if all lines are plain numbers, with no doubt about the decimal mark."""
        data = b"".join(self.source.data.split(b"\n", self.after)[self.after :]).rstrip()
        if data.startswith(b'"'):  # R quotes the numbers of its rows, and pandas may quote all.
            data = b"".join(_QUOTED_NUMBER.split(data))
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
            return None  # The line-by-line reader names the line and the cause.
        if values.shape != (data.count(b"\n") + 1, width) or not np.isfinite(values).all():
            return None
        return Table(values, np.arange(len(values)) + self.after + 1)

    def table(self, delimiter: str | None, width: int, keep: list[int] | None = None) -> Table:
        """Read every line as `width` numbers, or as `width` fields of which some are kept."""
        if self.is_plain(delimiter, width) and (table := self._plain_tables[delimiter, width]):
            return (
                Table(table.values[:, keep], table.lines) if keep and len(keep) < width else table
            )

        def rows() -> Iterator[Row]:
            for number, fields in self.rows(delimiter):
                if len(fields) > width or (len(fields) < width and not keep):
                    found = f"{len(fields)}: {quote(' '.join(fields))}"
                    raise self.source.error(f"expected {width} numbers, but found {found}.", number)
                if keep and not len(fields) == len(keep) == width:
                    fields += [""] * (width - len(fields))
                    fields = [fields[k] for k in keep]
                yield number, fields

        decimal = self.source.options.decimal or self._decimal_mark(rows(), delimiter)
        return _fill(self.source, rows(), len(keep) if keep else width, decimal)


def _fill(source: Source, rows: Iterable[Row], width: int, decimal: str) -> Table:
    real, lines = array("d"), array("q")
    imaginary: dict[int, float] = {}
    pairs = array("q")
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
                if "," in field and field.startswith("("):
                    pairs.append(len(real))
            real.append(value.real)
    if pairs:
        _check_pairs(source, np.array(pairs), width, lines)
    values = np.array(real, dtype=complex if imaginary else float)
    if imaginary:
        values.imag[list(imaginary)] = list(imaginary.values())
    return Table(values.reshape(len(lines), width), np.array(lines))


def _check_pairs(source: Source, pairs: np.ndarray, width: int, lines: Sequence[int]) -> None:
    """Refuse pairs among real values: "(1,250)" may be a negative amount, or two indices."""
    if len(pairs) != len(lines) * (width - (pairs % width).min()):
        cause = "a pair in brackets is a complex number only if all the values are written so."
        raise source.error(cause, lines[pairs[0] // width])


def _plain(fields: list[str]) -> list[float] | None:
    """The shortcut for a line of finite numbers as Python spells them."""
    try:
        values = list(map(float, fields))
    except ValueError:
        return None
    return values if sum(values) * 0 == 0 and "_" not in "".join(fields) else None
