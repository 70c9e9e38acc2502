"""The size line of Matrix Market without its banner, and of CHOLMOD's triplets."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import islice

from .. import limits, market
from ..source import quote
from ..table import Body, delimiter_of, split
from .words import Role, counts, role_of

_CHOLMOD_TRIANGLES = {"-1": "lower", "0": "both", "1": "upper"}
_NAMES_A_COUNT = re.compile(r"nn?z|non.?zero|entries", re.I)


@dataclass(frozen=True)
class SizeLine:
    """What the first line says of the lines that follow."""

    line: int
    shape: tuple[int, int]
    entries: int | None  # None for values that run down the columns.
    width: int  # Of the lines that follow.
    triangle: str | None = None  # Which is stored, if it says.


def find_size_line(body: Body, above: list[str], *, vector: bool) -> SizeLine | None:
    """Return the first line if it gives the size. `above` are the words on the line before."""
    source = body.source
    told = None if source.options.first_line == "header" else source.options.first_line
    (line, text), *more = islice(body.lines(), 2)
    fields, rest = split(text, delimiter_of(text)), Body(source, line)
    triangle = _CHOLMOD_TRIANGLES.get(fields[3]) if len(fields) == 4 else None
    size = market.sizes_in(fields[:3]) if len(fields) <= 3 or triangle else []
    if told == "size" and not size:
        raise source.error(f"{quote(text.strip())} is not a size line.", line)
    # MATLAB writes a size as floats, but then all of it. In "2 2 5.0" the last is a value.
    ends_in_value = bool(size) and fields[0].isdigit() and not fields[len(size) - 1].isdigit()
    unlike = not size or not more or 0 in size or ends_in_value or (vector and "." in text)
    if told != "size" and (told or unlike):
        return None
    width = len(split(more[0][1], delimiter_of(more[0][1]))) if more else 3
    shape = (size[0], [*size, 1][1])
    if len(size) == 3 and width in (2, 3, 4):
        is_named = len(above) == width and _names_entries(above, delimiter_of(text))
        headed = is_named or (len(above) > 1 and counts(above, [0]))
        if width == len(fields) and not told and not _is_size_line(rest, size, width, headed):
            return None
        return SizeLine(line=line, shape=shape, entries=size[2], width=width, triangle=triangle)
    if told or (len(size) == 2 and width == 1 and "," not in text):
        return SizeLine(line=line, shape=shape, entries=None, width=1)
    if len(size) == 1 and text.strip().isdigit():
        _refuse_count_as_value(rest, size[0])
    return None


def _names_entries(names: list[str], delimiter: str | None) -> bool:
    """Whether the line above names the columns of entries, rather than being a title."""
    if any(map(_NAMES_A_COUNT.search, names)):
        return False
    return (
        delimiter is not None
        or counts(names)
        or not names[0]
        or Role.VALUE in map(role_of, names[2:])
    )


def _refuse_count_as_value(rest: Body, count: int) -> None:
    """Ask about a first integer that is also the number of the lines below it."""
    if rest.is_plain(None, 1) and len(rest.table(None, 1).lines) != count:
        return
    is_count = count == sum(1 for _ in rest.lines())
    if is_count and not all(entry.strip().lstrip("-").isdigit() for _, entry in rest.lines()):
        raise rest.source.error(
            f"{count} may be the first value, or the number of values that follow. "
            'Pass first_line="data" or first_line="size".',
            rest.after,
        )


def _is_size_line(rest: Body, size: list[int], width: int, headed: bool) -> bool:
    """Tell "rows columns entries" from a first triplet, or from the first row of an array."""
    source, inside, count = rest.source, 0, 0
    if source.options.layout == "dense" or source.options.first_column:
        return False
    if headed and source.options.first_line == "header":
        return False
    from_zero = from_one = False
    for _, fields in rest.rows(rest.delimiter(width)):
        index = market.sizes_in(fields[:2])
        from_zero = from_zero or 0 in index
        from_one = from_one or any(k == last for k, last in zip(index, size, strict=False))
        inside += len(index) == 2 and index[0] <= size[0] and index[1] <= size[1]
        count += 1
        if count == 100 and inside < 50:
            return False
        if inside == count == 1000 and source.data.count(b"\n") == rest.after + size[2]:
            count = inside = size[2]  # No need to parse the rest.
            break
    matches = count == size[2]
    if (inside < count or headed) and not (matches and 2 * inside > count):
        return False
    may_be_square = count + 1 == width and not source.options.layout
    if matches and inside == count and not (may_be_square or headed or (from_zero and from_one)):
        return True
    limits.check_size(source, size[:2], 0, rest.after)
    raise source.error(
        f"this may be data, or a size line that promises {size[2]} entries in {size[0]} x "
        f'{size[1]}, where {count} follow. Pass first_line="data" or first_line="size".',
        rest.after,
    )
