"""The ways in which a number is spelled."""

from __future__ import annotations

import cmath
import re

from .source import Source, quote

_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan"
_NUMBER = re.compile(rf"[-+]?(?:{_REAL})(?:(?:[-+](?:{_REAL}))?j)?")
# Fortran writes 1.5d0 and 1.5q0, and Julia 1.5f0.
_EXPONENT_LETTER = re.compile(r"(?<=[\d.])[dqf](?=[-+]?\d)")
# A complex number as Octave, C++ and Fortran write it.
PAIR = re.compile(r"\(\s*([-+.\w]+)\s*,\s*([-+.\w]+)\s*\)")
_IMAGINARY_UNIT = re.compile(r"\*?(?:im|[ij])\)?$")
# Fortran leaves out the letter to make room for a third digit: 1.5-300.
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?![\d{mark}])") for mark in ".,"
}


def parse(field: str, decimal: str = ".") -> float | complex | None:
    """Return the number that the whole of `field` spells, or None."""
    if "," in field and is_pair(field):
        return _parse_pair(field) if decimal == "." else None
    text, grouping = field.lower(), "," if decimal == "." else "."
    if decimal == "." and text.endswith(("j", "j)")) and _NUMBER.fullmatch(text.strip("()")):
        return _unless_overflowed(complex(text.strip("()")), text)  # Python's own spelling.
    if grouping in text:
        if not (whole := _GROUPED[grouping].match(text)) or grouping in text[whole.end() :]:
            return None
        text = text.replace(grouping, "")
    text = _EXPONENT_LETTER.sub("e", text.replace(",", "."))
    if text.endswith(("i", "im", "j", "j)")):
        # NumPy writes (1+2j), and once wrote (1+-2j). MATLAB writes 1+2i, and Julia 1+2im.
        text = _IMAGINARY_UNIT.sub("j", text).lstrip("(").replace("+-", "-")
    elif bare := _BARE_EXPONENT.fullmatch(text):
        text = "e".join(bare.groups())
    if not _NUMBER.fullmatch(text):
        return None
    return _unless_overflowed(complex(text) if text.endswith("j") else float(text), text)


def _unless_overflowed(value: float | complex, text: str) -> float | complex | None:
    return None if cmath.isinf(value) and "inf" not in text else value


def is_pair(field: str) -> bool:
    return field.startswith("(") and PAIR.fullmatch(field) is not None


def _parse_pair(field: str) -> complex | None:
    real, imaginary = (parse(part.strip()) for part in field[1:-1].split(","))
    if isinstance(real, float) and isinstance(imaginary, float):
        return complex(real, imaginary)
    return None


def complaint(field: str) -> str:
    """Say why `field` is not a number."""
    if not field:
        return "a value is missing."
    if "**" in field:
        return f"{quote(field)} is a number that overflowed its field. Write it in a wider format."
    if _NUMBER.fullmatch(_EXPONENT_LETTER.sub("e", field.lower())) and parse(field) is None:
        return f"{quote(field)} is too large for double precision."
    return f"{quote(field)} is not a number."


def decimal_mark(source: Source, fields: list[tuple[int, str]], *, trust_points: bool) -> str:
    """Find the decimal mark. `fields` has a line and an example for each way that marks occur."""
    commas = [(line, field) for line, field in fields if "," in field]
    points = [(line, field) for line, field in fields if "." in field]
    for _, field in commas:
        if "." in field:
            return max(".,", key=field.rfind)
    if not commas and (trust_points or not points):
        return "."
    mark, marked = (",", commas) if commas else (".", points)
    line, field = marked[0]
    if commas and points:
        cause = f"{quote(field)} has a comma, but line {points[0][0]} has {quote(points[0][1])}"
    elif all(_GROUPED[mark].fullmatch(field) for _, field in marked):
        cause = f"the mark in {quote(field)} may be decimal, or separate thousands"
    else:
        return mark
    raise source.error(f'{cause}. Name the decimal mark: decimal="," or decimal=".".', line)
