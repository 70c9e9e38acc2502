"""Octave's text format, in which comments give the name, type and size of each variable."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from . import archives, assembly, limits, market
from .source import HEAD, Source, Want, quote
from .table import Body

# An editor may leave blanks around these two lines.
_START = re.compile(rb"\n[ \t]*[#%] name:(.*)\n\s*[#%] type:(.*)")
_KEYWORD = re.compile(rb"\s*[#%] (\w+):[ \t]*(.*)")
_KEYWORD_LINE = re.compile(rb"\n[ \t]*[#%] (\w+):(.*)")
_NUMERIC = re.compile(
    r"(float |u?int\d+ )?(complex )?(scalar|matrix|diagonal matrix)|bool( matrix)?"
    r"|sparse (complex |bool )?matrix"
)
_RANGE = re.compile(r"(double_)?range")
_LENGTH = re.compile(rb"\n[ \t]*[#%] length:[ \t]*(\d{1,18})[ \t]*(?=\n)")
_RANGE_TOLERANCE = 3 * np.finfo(float).eps  # Octave's own, for whether a range reaches its limit.


@dataclass(frozen=True)
class _Variable:
    name: str
    type: str
    keywords: dict[str, int]
    shape: tuple[int, ...]
    line: int  # The line of its name.
    data_line: int  # The last line before its values.
    data: slice

    @property
    def members(self) -> int:
        """How many of the variables that follow are inside it."""
        # A handle to a subfunction lists the functions around it, as a cell does its elements.
        if self.type == "cell" or (self.type == "function handle" and "rows" in self.keywords):
            return math.prod(self.shape)
        return 0 if "string" in self.type else self.keywords.get("length", 0)


def matches(data: bytes) -> bool:
    return _START.search(b"\n" + data[:HEAD]) is not None


def read(source: Source, want: Want) -> sp.coo_array | np.ndarray | None:
    """Read the "matrix", the "vector" or the "included" vector."""
    variables = _by_name(_variables(source))
    shapes = {name: variable.shape for name, variable in variables.items()}
    # A variable without numbers is chosen only if there is no other, so that the error names it.
    numeric = {name: shape for name, shape in shapes.items() if _has_numbers(variables[name])}
    if source.options.variable is None or want == "included":
        shapes = numeric or shapes
    name = archives.choose_variable(source, shapes, want)
    if name is None:
        return None
    as_triplets = source.options.layout == "coordinate" and want != "included"
    array = _read_variable(source, variables[name], as_triplets=as_triplets)
    source.report(array.shape, f"Octave's {variables[name].type} {name}")
    return array


def _has_numbers(variable: _Variable) -> bool:
    return any(word in variable.type for word in ("matrix", "scalar", "bool", "range"))


def _variables(source: Source) -> list[_Variable]:
    data = b"\n" + source.data
    variables: list[_Variable] = []
    starts = _starts(data)
    _refuse_values_above(source, data[: starts[0].start()])
    line, counted = 0, 0
    for start, end in zip(starts, [*(s.start() for s in starts[1:]), len(data)], strict=True):
        line, counted = line + data.count(b"\n", counted, start.start() + 1), start.start() + 1
        name, kind = (group.decode().strip() for group in start.groups())
        keywords, shape, at = _keywords(source, data, start.end(), end, line)
        kind = kind.removeprefix("global ")
        if kind == "function handle":  # Its text comes first, then the count of what it captured.
            for found in _KEYWORD_LINE.finditer(data, at, end):
                if count := market.sizes_in(found[2].decode().split()):
                    keywords[found[1].decode()] = count[0]
            shape = (keywords.get("rows", 1), keywords.get("columns", 1))
        elif _RANGE.fullmatch(kind):
            shape = (1, 2)  # To choose among variables, it is enough to know that it is a vector.
        variable = _Variable(
            name=name,
            type=kind,
            keywords=keywords,
            shape=shape,
            line=line,
            data_line=line + data.count(b"\n", counted, at),
            data=slice(at, end),  # Without the newline in front, it starts on the next line.
        )
        if variables and variables[-1].type == "lazy_index":
            # The result of find is a wrapper around one variable, which holds the values.
            variable = replace(variable, name=variables.pop().name)
        variables.append(variable)
    return variables


def _starts(data: bytes) -> list[re.Match[bytes]]:
    """Find the start of each variable, but not inside a string that quotes such a file."""
    starts, at = [], 0
    while start := _START.search(data, at):
        starts.append(start)
        at = start.end()
        if b"string" in start[2] and (elements := _KEYWORD.match(data, at)):
            end = elements.end()
            while row := _LENGTH.match(data, end):
                end = row.end() + 1 + int(row[1])
            if data.startswith(b"\n\n", end):  # If not, decoding has changed its length.
                at = end
    return starts


def _refuse_values_above(source: Source, top: bytes) -> None:
    for number, line in enumerate(top.split(b"\n")):
        if re.match(rb"\s*[-+(.]*\d", line):
            raise source.error("these numbers belong to none of Octave's variables.", number)


def _keywords(
    source: Source, data: bytes, at: int, end: int, line: int
) -> tuple[dict[str, int], tuple[int, ...], int]:
    """Return the counts below a variable's type, its shape, and the end of their last line."""
    keywords: dict[str, int] = {}
    dimensions: list[int] = []
    while found := _KEYWORD.match(data, at, end):
        key, at = found[1].decode(), found.end()
        if size := market.sizes_in(found[2].decode().split()):
            keywords[key] = size[0]
        if key == "ndims" and (sizes := re.compile(rb"\s*(.*)").match(data, at, end)):
            dimensions, at = market.sizes_in(sizes[1].decode().split()), sizes.end()
            if len(dimensions) != keywords.get("ndims") or not 2 <= len(dimensions) <= 32:
                raise source.error("the dimensions of this variable are damaged.", line)
    rows, columns = (keywords.get(key, keywords.get("size", 1)) for key in ("rows", "columns"))
    return keywords, tuple(dimensions) or (rows, columns), at


def _by_name(variables: list[_Variable]) -> dict[str, _Variable]:
    """Name the fields of a struct like ``Problem.A``, and leave out what is inside other types."""
    named: list[tuple[str, _Variable]] = []
    prefixes: list[str | None] = []  # One for each container that is still open.
    remaining: list[int] = []
    for variable in variables:
        while remaining and not remaining[-1]:
            del prefixes[-1], remaining[-1]
        prefix = prefixes[-1] if prefixes else ""
        if remaining:
            remaining[-1] -= 1
        is_struct = variable.type == "scalar struct" and variable.members > 0
        if prefix is not None and not is_struct:
            named.append((prefix + variable.name, variable))
        if variable.members:
            is_open = is_struct and prefix is not None and len(prefixes) < limits.MAX_NESTING
            prefixes.append(f"{prefix}{variable.name}." if is_open else None)
            remaining.append(variable.members)
    names = archives.numbered([name for name, _ in named], ":")  # save -append may repeat a name.
    return {name: variable for name, (_, variable) in zip(names, named, strict=True)}


def _read_variable(
    source: Source, variable: _Variable, *, as_triplets: bool
) -> sp.coo_array | np.ndarray:
    kind, keywords = variable.type, variable.keywords
    if _RANGE.fullmatch(kind):
        return _read_range(source, variable)
    if not _NUMERIC.fullmatch(kind):
        raise source.error(
            f"{quote(variable.name)} is of Octave's type {quote(kind)}, which is not read. "
            "Save it as a full or a sparse matrix.",
            variable.line,
        )
    needed = ["rows", "columns"] if "matrix" in kind and "ndims" not in keywords else []
    if "sparse" in kind:
        needed.append("nnz")
    if missing := [key for key in needed if key not in keywords]:
        raise source.error(f"the count of {missing[0]} is missing or damaged.", variable.line)
    if len(variable.shape) != 2 or 0 in variable.shape:
        cause = f"{quote(variable.name)} has the shape {variable.shape[:8]}, not that of a matrix."
        raise source.error(cause, variable.line)
    (m, n), body = variable.shape, _body(source, variable)
    if "sparse" in kind:
        return market.read_coordinates(body, (m, n), keywords["nnz"], 3, base=1)
    if "diagonal" in kind:
        limits.check_size(source, (m, n), min(m, n), variable.line)
        diagonal = market.read_array(body, (min(m, n), 1), 1, "general")[:, 0]
        return sp.coo_array((diagonal, (np.arange(len(diagonal)),) * 2), shape=(m, n))
    if "ndims" in keywords:
        return market.read_array(body, (m, n), 1, "general")
    limits.check_size(source, (m, n), m * n, variable.line)
    table = body.table(None, n)
    if len(table.lines) != m:
        cause = f"{quote(variable.name)} should have {m} rows, but has {len(table.lines)}."
        raise source.error(cause, variable.line)
    if as_triplets and n in (3, 4):  # What spconvert takes.
        return assembly.unfold(source, assembly.from_coordinates(source, table, None, None), None)
    return table.values


def _read_range(source: Source, variable: _Variable) -> np.ndarray:
    """Expand ``base:increment:limit`` to the row of values that Octave would give."""
    numbers = _body(source, variable).table(None, 3).values
    if len(numbers) != 1 or np.iscomplexobj(numbers) or not np.isfinite(numbers).all():
        raise source.error("a range needs a finite base, limit and increment.", variable.line)
    base, limit, increment = numbers[0].tolist()
    # Before version 7, ones(1, n) was a range with no increment, and its length for a limit.
    length = _range_length(base, limit, increment) if increment else limit
    if not 1 <= length <= limits.FREE_ROWS or length != int(length):
        cause = f"a range must have from 1 to {limits.FREE_ROWS:,} values, not {length:.15g}."
        raise source.error(f"{cause} Save it as a full matrix.", variable.line)
    values = base + increment * np.arange(int(length))
    if increment:  # Rounding must not carry the last value past the limit.
        values[-1] = min(values[-1], limit) if increment > 0 else max(values[-1], limit)
    return values[None, :]


def _range_length(base: float, limit: float, increment: float) -> float:
    """Count the values of a range, with one that misses the limit by rounding alone."""
    count = (limit - base + increment) / increment
    if not math.isfinite(count):
        return count
    nearest = round(count)
    last = base + (nearest - 1) * increment
    if abs(last - limit) < _RANGE_TOLERANCE * max(abs(last), abs(limit)):
        return nearest
    return math.floor(count + _RANGE_TOLERANCE * (math.floor(count) + 1))


def _body(source: Source, variable: _Variable) -> Body:
    """Return the values alone, at their line numbers in the file. Octave always counts from 1."""
    data = b"\n" * variable.data_line + source.data[variable.data].rstrip() + b"\n"
    options = replace(source.options, index_base=None)
    return Body(replace(source, data=data, options=options), variable.data_line)
