"""Text and CSV with no banner: triplets, columns or a dense matrix, told apart by their looks."""

from __future__ import annotations

import re
from itertools import islice

import numpy as np
import scipy.sparse as sp

from . import assembly, limits, market, numerals
from .source import Source, quote
from .table import Body, Table, content_lines, delimiter_of, split

_STARTS_A_VALUE = re.compile(r"[-+(]?[.,]?\d|[-+]?(nan|inf|infinity)\b|[*#$]|[-?.]$", re.I)
_RULE = re.compile(r"\s*[-=_][-=_\s,;|]*[-=_][\s,;|]*")  # Or a row of units that are all "-".
_MISSING = ("na", "n/a", "null", "none", "true", "false")
_ROLES = {
    "row": r"rows?([\W_]*(ind\w*|idx|id|no|num\w*))?|i|r|ii|ia|irn|irow|zeile|ligne",
    "column": r"col(umn)?s?([\W_]*(ind\w*|idx|id|no|num\w*))?|j|c|jj|ja|jcn|jcol|spalte|colonne",
    "value": r"val(ue)?s?|v|x|a|data|entry|wert|valeur",
    "real": r"(.*[\W_])?(re|real)([\W_].*)?",
    "imaginary": r"(.*[\W_])?(im|imag|imaginary)([\W_].*)?",
    "label": r"|index|idx|id|no|unnamed: 0",
}


def read(source: Source, *, vector: bool) -> sp.coo_array | np.ndarray:
    """Read a matrix, or if `vector` one or more columns."""
    body, header = _skip_titles(source)
    if (A := _read_sized(body, vector)) is not None:
        return A
    by_header = "," in header and not source.options.decimal
    delimiter = body.delimiter(len(split(header, ",")) if by_header else None)
    _doubt_numbered_header(body, header, delimiter)
    table, roles = _read_columns(body, split(header, delimiter), delimiter)
    if not vector:
        return _as_matrix(source, table, roles)
    return _as_columns(source, table, roles, next(body.rows(delimiter))[1])


def _read_columns(body: Body, names: list[str], delimiter: str | None) -> tuple[Table, list[str]]:
    """Return the columns that hold the data, and the role that the header gives to each."""
    source, roles = body.source, [_role(name) for name in names]
    triplet = ["row", "column", "value"]
    if delimiter and all(roles.count(role) == 1 for role in triplet) and "imaginary" not in roles:
        return body.table(delimiter, len(roles), [roles.index(role) for role in triplet]), triplet
    line, first = next(body.rows(delimiter))
    if not first:
        raise source.error(numerals.complaint(""), line)
    if len(names) != len(first):
        if delimiter and len(names) > 1:
            cause = f"the header names {len(names)} columns, but this line has {len(first)}."
            raise source.error(cause, line)
        roles = [""] * len(first)
    table = body.table(delimiter, len(first))
    if roles[0] == "label" and len(roles) > 1 and (not names[0] or len(roles) > 3):
        table, roles = _drop_labels(source, table), roles[1:]
    if roles[-2:] == ["real", "imaginary"]:
        values = np.column_stack([table.values[:, :-2], assembly.as_values(table.values[:, -2:])])
        table, roles = Table(values, table.lines), [*roles[:-2], "value"]
    return table, roles


def _role(name: str) -> str:
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, name, re.I)), "")


def _skip_titles(source: Source) -> tuple[Body, str]:
    """Return the numbers, and the last line of words above them that could name the columns."""
    titles: list[tuple[int, str]] = []
    after, told = 0, source.options.first_line == "header"
    for number, line in content_lines(source):
        if _is_title(line) or (told and not titles):
            titles.append((number, line))
            after = number
        elif titles and _RULE.fullmatch(line):
            after = number
        elif line.strip() != '""':  # An empty cell: it counts as data unless a title follows.
            if titles and not told:
                _doubt_last_title(source, titles, line)
            return Body(source, after), titles[-1][1] if titles else ""
    raise source.error("there is no line of numbers in it." if after else "it holds no data.")


def _doubt_last_title(source: Source, titles: list[tuple[int, str]], first: str) -> None:
    """A line such as "about 1.5", as wide as the data, may be the first of it."""
    (number, line), delimiter = titles[-1], delimiter_of(first)
    names, width = split(line, delimiter), len(split(first, delimiter))
    if not names or not names[0] or not (width == 1 or len(names) == width):
        return
    figures = [word for word in " ".join(names).split() if _STARTS_A_VALUE.match(word)]
    decimals = any(re.search(r"\d[.,]\d", word) for word in figures)
    if decimals or (figures and width == 1 and len(titles) > 1 and len(names) == 2):
        cause = (
            f'{quote(line.strip())} is not a number. If it is a title, pass first_line="header".'
        )
        raise source.error(cause, number)


def _is_title(line: str) -> bool:
    """Whether a line is words. One that may be damaged data is not: it must not vanish."""
    fields = split(line, delimiter_of(line))
    if len(fields) > 1 and not fields[0] and fields[1:] == list(map(str, range(len(fields) - 1))):
        return True  # pandas numbers the columns that have no name.
    fields = [field for field in fields if field]
    values = [bool(_STARTS_A_VALUE.match(field)) or field.lower() in _MISSING for field in fields]
    if not fields or (len(fields) > 2 and all(values[1:])):
        return False
    return not values[0] or sum(map(str.isalpha, " ".join(fields).split())) > sum(values)


def _doubt_numbered_header(body: Body, header: str, delimiter: str | None) -> None:
    """pandas heads unnamed columns 0, 1, 2, and gives every real value below them a point."""
    source, rows = body.source, body.rows(delimiter)
    line, first = next(rows)
    if header or source.options.first_line or first != list(map(str, range(len(first)))):
        return
    spreadsheet = delimiter or ".csv" in source.name.lower()
    below = [fields[-1] for _, fields in islice(rows, 1000)]
    if spreadsheet and below and not any(field.lstrip("-").isdigit() for field in below):
        cause = f"{quote(','.join(first))} may be data, or number the columns."
        raise source.error(f'{cause} Pass first_line="header" or first_line="data".', line)


def _drop_labels(source: Source, table: Table) -> Table:
    """Take off the column of row numbers that pandas and R write."""
    labels = table.values[:, 0]
    if table.values.shape[1] != 4 and (wrong := np.flatnonzero(np.diff(labels) != 1)).size:
        cause = "the row numbers in the first column do not count up by one. Sort or remove them."
        raise source.error(cause, table.lines[wrong[0] + 1])
    return Table(table.values[:, 1:], table.lines)


def _read_sized(body: Body, vector: bool) -> sp.coo_array | np.ndarray | None:
    """Read the file as Matrix Market less its banner, if it starts with a size line."""
    source = body.source
    told = None if source.options.first_line == "header" else source.options.first_line
    (line, text), *more = islice(body.lines(), 2)
    fields, rest = split(text, delimiter_of(text)), Body(source, line)
    size = market.sizes_in(fields) if len(fields) <= 3 else []
    if told == "size" and not size:
        raise source.error(f"{quote(text.strip())} is not a size line.", line)
    unlike = not size or not more or 0 in size or (vector and "." in text)
    if told != "size" and (told or unlike):
        return None
    width = len(split(more[0][1], delimiter_of(more[0][1]))) if more else 3
    if len(size) == 3 and width in (2, 3, 4):
        if width == 3 and not told and not _is_size_line(rest, size):
            return None
        A = market.read_coordinates(rest, (size[0], size[1]), size[2], width, base=None)
        return assembly.unfold(source, A, None)
    if told or (len(size) == 2 and width == 1 and "," not in text):
        return market.read_array(rest, (size[0], [*size, 1][1]), 1, source.options.symmetry)
    counts = len(size) == 1 and text.strip().isdigit() and size[0] == sum(1 for _ in rest.lines())
    if counts and not all(entry.strip().lstrip("-").isdigit() for _, entry in rest.lines()):
        cause = f"{size[0]} may be the first value, or the number of values that follow."
        raise source.error(f'{cause} Pass first_line="data" or first_line="size".', line)
    return None


def _is_size_line(rest: Body, size: list[int]) -> bool:
    """Tell "rows columns entries" from a first triplet, or from the first row of an array."""
    source, inside, count = rest.source, 0, 0
    if source.options.layout == "dense":
        return False
    for _, fields in rest.rows(rest.delimiter(3)):
        index = market.sizes_in(fields[:2])
        inside += len(index) == 2 and index[0] <= size[0] and index[1] <= size[1]
        count += 1
        if count == 100 and inside < 50:
            return False
        if inside == count == 1000 and source.data.count(b"\n") == rest.after + size[2]:
            return True
    matches = count == size[2]
    if inside < count and not (matches and 2 * inside > count):
        return False
    if matches and inside == count and (count != 2 or source.options.layout):
        return True
    limits.check_size(source, size[:2], 0, rest.after)
    raise source.error(
        f"this may be data, or a size line that promises {size[2]} entries in {size[0]} x "
        f'{size[1]}, where {count} follow. Pass first_line="data" or first_line="size".',
        rest.after,
    )


def _as_matrix(source: Source, table: Table, roles: list[str]) -> sp.coo_array | np.ndarray:
    (m, n), layout = table.values.shape, source.options.layout
    named = roles.count("row") == roles.count("column") == 1 and layout != "dense"
    if named:
        i, j = roles.index("row"), roles.index("column")
        order = [i, j, *(k for k in range(n) if k not in (i, j))]
        table = Table(table.values[:, order], table.lines)
    if layout is None and not (n == 3 and (named or m != n)):
        if m != n or (n in (3, 4) and assembly.is_whole(table.values[:, :2]).all()):
            raise source.error(
                f'it is a table of {m} x {n} numbers. Pass layout="dense" if that is the matrix, '
                'or layout="coordinate" for lines of row, column and value (or real and imaginary '
                "parts)."
            )
        layout = "dense"
    if layout == "dense":
        return table.values
    if n not in (2, 3, 4):
        raise source.error(f"expected row, column and value, not {n} numbers.", table.lines[0])
    A = assembly.from_coordinates(source, table, None, None)
    if assembly.is_triangular(A) and source.options.symmetry != "general":
        A.resize(max(A.shape), max(A.shape))  # A triangle need not reach the last column.
    return assembly.unfold(source, A, None)


def _as_columns(
    source: Source, table: Table, roles: list[str], first: list[str]
) -> sp.coo_array | np.ndarray:
    (m, n), layout, index = table.values.shape, source.options.layout, table.values[:, 0]
    if layout == "dense" or n == 1:
        return table.values
    numbered = roles[0] in ("row", "label") and assembly.is_whole(index).all()
    if layout is None and not (numbered and n == 2 and index[0] in (0, 1)):
        whole = first[0].isdigit() and assembly.is_whole(index).all() and m > 1
        if not (numbered or (whole and (np.diff(index.real) > 0).all())):
            return table.values
        raise source.error(
            'the first column may hold values or indices. Pass layout="dense" for several '
            'right-hand sides, or layout="coordinate" for lines of index and value.',
            table.lines[0],
        )
    if n > 3:
        raise source.error(f"expected index and value, not {n} numbers.", table.lines[0])
    if n == 2:
        base = source.options.base(int(0 not in index))
        table = Table(np.insert(table.values, 1, base, axis=1), table.lines)
    return assembly.from_coordinates(source, table, None, None)
