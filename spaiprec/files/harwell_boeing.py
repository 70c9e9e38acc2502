"""Harwell-Boeing and Rutherford-Boeing: compressed columns in Fortran's fixed-width fields."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from . import assembly, limits, numerals
from .decoding import numbered_lines
from .source import Source, quote
from .table import Table

_HEADER = re.compile(rb".*\n[ \t\d]+\n[ \t]*[rcipq][suhzr][ae][ \t]+\d.*\n[ \t]*\(", re.I)
_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}
_PARENTHESES = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_SCALE = re.compile(r"([-+]?\d{1,2})P,?")
_OUTPUT_ONLY = re.compile(r"(?<=[(,])(?:S[PS]?|BN|:)(?=[,)])")  # These change nothing on input.
_FORMAT = re.compile(
    r"""\( ,* (?:(?P<margin>\d\d?)X,*)? \d*
        (?P<group>\( ,* (?:(?P<before>\d\d?)X,*)? )?
        (?P<letter>I|ES|EN|[EDFG]) (?P<width>\d{1,3}) (?:\.(?P<decimals>\d\d?)(?:E\d)?)?
        (?(group) (?:,+(?P<after>\d\d?)X)? ,* \) )
        (?:,+\d\d?X)? ,* \)""",
    re.VERBOSE,
)
_FIELD = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[EDQ]|(?=[-+]))([-+]?\d{1,4}))?")


def matches(data: bytes) -> bool:
    return _HEADER.match(data[:4096]) is not None


@dataclass(frozen=True)
class _Format:
    """An edit descriptor such as (1P3D24.15)."""

    letter: str
    width: int  # With the columns that are skipped around each field.
    decimals: int
    scale: int
    margin: int  # Columns skipped at the start of a line.
    gap: int  # Columns skipped after each field.

    def fields_of(self, line: str) -> str:
        """The part of a line that is a whole number of fields, if the writer kept to them."""
        line = line.rstrip()
        if line[: self.margin].strip():  # The writer left no margin.
            return line + " " * self.gap
        return line[self.margin :] + " " * self.gap

    def split(self, line: str) -> list[str]:
        """Cut a line at the columns. Many writers miss them, so then it is cut at the spaces."""
        line = re.sub(r"(?<=[ED]) (?=\d)", "+", self.fields_of(line).upper())
        if len(line) % self.width == 0:
            fields = [line[k : k + self.width].strip() for k in range(0, len(line), self.width)]
            words = line.split()
            if len(words) < len(fields) and not any(" " in field for field in fields):
                return fields
        return re.sub(r"([ED][-+]\d\d\d?)(?=-)", r"\1 ", line).split()

    def value(self, field: str, implied: bool) -> float | None:
        """Read a field by Fortran's rules. Unless `implied`, a real number must show its point."""
        if self.letter == "I":
            return float(field) if re.fullmatch(r"[-+]?\d+", field) else None
        if not (found := _FIELD.fullmatch(field)):
            return None
        digits, exponent = found.groups()
        power = -self.scale if exponent is None else int(exponent)
        if "." not in digits and self.decimals:
            if not implied and float(digits):
                return None
            power -= self.decimals
        value = float(f"{digits}e{power}")
        return value if math.isfinite(value) else None


class _Cards:
    """The lines of a file, read in order."""

    def __init__(self, source: Source) -> None:
        self.source, self.number = source, 0
        self._lines: Iterator[tuple[int, str]] = numbered_lines(source)

    def line(self, what: str) -> str:
        self.number, line = next(self._lines, (self.number, ""))
        if not line:
            raise self.source.error(f"the file ends in its {what}. Was it cut short?", self.number)
        return line

    def integers(self, text: str, least: int) -> list[int]:
        words = text.split()
        if len(words) < least or not all(re.fullmatch("[0-9]{1,30}", word) for word in words):
            cause = f"expected {least} whole numbers in the header, not {quote(text.strip())}."
            raise self.source.error(cause, self.number)
        return [int(word) for word in words]

    def format(self, formats: list[str], k: int) -> _Format:
        text = formats[k] if k < len(formats) else ""
        scale = _SCALE.search(text)
        found = _FORMAT.fullmatch(_OUTPUT_ONLY.sub("", _SCALE.sub("", text)))
        if not found or not int(found["width"]):
            cause = f"format {k + 1} is {quote(text)}, not one like (16I5) or (1P3D24.15)."
            raise self.source.error(cause, 4)
        before, after = int(found["before"] or 0), int(found["after"] or 0)
        return _Format(
            letter=found["letter"],
            width=before + int(found["width"]) + after,
            decimals=int(found["decimals"] or 0),
            scale=int(scale[1]) if scale else 0,
            margin=int(found["margin"] or 0),
            gap=after,
        )

    def block(self, form: _Format, count: int, what: str) -> Table:
        """Read `count` numbers, as one column."""
        values, lines = array("d"), array("q")
        # Fortran implies a missing point, but a writer in C just leaves it off whole numbers.
        # Only a file of aligned F fields with no point at all is taken to mean the first.
        implies_point = form.letter == "F" and b"." not in self.source.data.split(b"\n", 4)[-1]
        while len(values) < count:
            line = self.line(f"{what}, after {len(values)} of {count}")
            aligned = len(form.fields_of(line)) % form.width == 0
            for field in form.split(line):
                if (value := form.value(field, implies_point and aligned)) is None:
                    raise self.source.error(_complaint(field, form), self.number)
                values.append(value)
                lines.append(self.number)
            if not line.endswith("\n") and not aligned:
                raise self.source.error("the last field is cut short.", self.number)
        if len(values) > count:
            raise self.source.error(f"there are more than {count} {what}.", self.number)
        return Table(np.array(values)[:, None], np.array(lines))

    def compressed(
        self, forms: list[_Format], shape: tuple[int, int], entries: int, parts: int
    ) -> sp.coo_array:
        """Read column pointers, row indices, and values of `parts` numbers each."""
        limits.check_size(self.source, shape, entries, 3)
        base = self.source.options.base(1)
        pointers = self.block(forms[0], shape[1] + 1, "column pointers")
        starts = pointers.values[:, 0] - base
        wrong = (np.diff(starts, prepend=0) < 0) | ~assembly.is_whole(starts)
        wrong[0] |= starts[0] != 0
        wrong[-1] |= starts[-1] != entries
        if wrong.any():
            cause = f"the column pointers must rise from {base} to {entries + base}."
            if starts[0] == -1:
                cause += f" {assembly.ZERO_HINT}"
            raise self.source.error(cause, pointers.lines[wrong.argmax()])
        rows = self.block(forms[1], entries, "row indices")
        columns = np.repeat(np.arange(shape[1]) + base, np.diff(starts).astype(np.int64))
        values = self.block(forms[-1], entries * parts, "values").values.reshape(entries, parts)
        table = Table(np.column_stack([rows.values, columns, values]), rows.lines)
        return assembly.from_coordinates(self.source, table, shape, base)


def _complaint(field: str, form: _Format) -> str:
    if form.letter != "I" and re.fullmatch(r"[-+]?\d+([ED][-+]?\d\d?)?", field):
        return (
            f"{quote(field)} has no point, so Fortran would divide it by 1e{form.decimals}. Add "
            f"the point, or change the format to {form.letter}{form.width}.0 to read it as written."
        )
    if _FIELD.fullmatch(field):
        return f"{quote(field)} does not fit its format."
    return numerals.complaint(field)


def read(source: Source, *, vector: bool) -> sp.coo_array | np.ndarray | None:
    """Read the matrix, or if `vector` the right-hand sides, which may not be there."""
    cards = _Cards(source)
    cards.line("header")
    has_vectors = any(cards.integers(cards.line("header"), 3)[4:5])
    line = cards.line("header").strip().lower()
    field, symmetry, storage = list(line[:3])
    m, n, entries = cards.integers(line[3:], 3)[:3]
    formats = _PARENTHESES.findall(cards.line("header").upper().replace(" ", "")[:200])
    about_vectors = cards.line("header").strip().upper() if has_vectors else ""
    if vector and not has_vectors:
        return None
    if storage == "e":
        raise source.error("it holds unassembled elements. Save the assembled matrix.", 3)
    parts = {"p": 0, "q": 0, "c": 2}.get(field, 1)
    forms = [cards.format(formats, k) for k in range(3 if parts else 2)]
    A = cards.compressed(forms, (m, n), entries, parts)
    if not vector:
        return assembly.unfold(source, A, _SYMMETRIES.get(symmetry, "general"))
    forms.append(cards.format(formats, min(3, max(len(formats) - 1, 2))))
    return _right_hand_sides(cards, about_vectors, forms, m, parts or 1)


def _right_hand_sides(
    cards: _Cards, about: str, forms: list[_Format], m: int, parts: int
) -> sp.coo_array | np.ndarray | None:
    """Read what line 5 announces. The starting guesses and solutions after it are ignored."""
    found = re.fullmatch(r"([FM])[A-Z ]{0,2}\s*([0-9]{1,30})(?:\s+([0-9]{1,30}))?", about)
    if not found:
        raise cards.source.error(f"{quote(about)} does not describe right-hand sides.", 5)
    count = int(found[2])
    if count == 0:
        return None
    if found[1] == "M":
        return cards.compressed(forms, (m, count), int(found[3] or 0), parts)
    limits.check_size(cards.source, (m, count), m * count, 5)
    values = cards.block(forms[-1], m * count * parts, "right-hand side values").values
    return assembly.as_values(values.reshape(-1, parts)).reshape((m, count), order="F")
