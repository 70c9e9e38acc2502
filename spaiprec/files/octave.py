"""Octave's text format, in which comments give the name, type and size of each variable."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from . import archives, assembly, limits, market
from .source import Source, quote
from .table import Body

# An editor may leave blanks around these two lines.
_START = re.compile(rb"\n[ \t]*[#%] name:(.*)\n\s*[#%] type:(.*)")
_KEYWORD = re.compile(rb"\s*[#%] (\w+):[ \t]*(.*)")
_NUMERIC = re.compile(
    r"(float |u?int\d+ )?(complex )?(scalar|matrix|diagonal matrix)|bool( matrix)?"
    r"|sparse (complex |bool )?matrix"
)
_HEAD = 2**16  # Bytes in which the first variable starts.


@dataclass(frozen=True)
class _Variable:
    name: str
    type: str
    keywords: dict[str, int]
    shape: tuple[int, ...]
    line: int  # That of its name.
    data_line: int  # The last before its values.
    data: slice

    @property
    def members(self) -> int:
        """How many of the variables that follow are inside it."""
        if self.type == "cell":
            return math.prod(self.shape)
        return 0 if "string" in self.type else self.keywords.get("length", 0)


def matches(data: bytes) -> bool:
    return _START.search(b"\n" + data[:_HEAD]) is not None


def read(source: Source, want: str) -> sp.coo_array | np.ndarray | None:
    """Read the "matrix", the "vector" or the "included" vector."""
    variables = _by_name(_variables(source))
    shapes = {name: variable.shape for name, variable in variables.items()}
    # What holds no numbers is a candidate only if nothing else is, and is then refused by type.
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
    data, variables = b"\n" + source.data, []
    starts = list(_START.finditer(data))
    _refuse_values_above(source, data[: starts[0].start()])
    line, counted = 0, 0
    for start, end in zip(starts, [*(s.start() for s in starts[1:]), len(data)], strict=True):
        line, counted = line + data.count(b"\n", counted, start.start() + 1), start.start() + 1
        name, kind = (group.decode().strip() for group in start.groups())
        keywords, shape, at = _keywords(source, data, start.end(), end, line)
        if "range" in kind:
            shape = (1, 2)  # Its length does not matter: it is a vector, and is not read.
        variable = _Variable(
            name=name,
            type=kind.removeprefix("global "),
            keywords=keywords,
            shape=shape,
            line=line,
            data_line=line + data.count(b"\n", counted, at),
            data=slice(at, end),  # Without the newline in front, it starts on the next line.
        )
        variables.append(variable)
    return variables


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
    # With save -append, a name may come again.
    total, seen, unique = Counter(name for name, _ in named), Counter[str](), {}
    for name, variable in named:
        seen[name] += 1
        unique[name if total[name] == 1 else f"{name}:{seen[name]}"] = variable
    return unique


def _read_variable(
    source: Source, variable: _Variable, *, as_triplets: bool
) -> sp.coo_array | np.ndarray:
    kind, keywords = variable.type, variable.keywords
    if not _NUMERIC.fullmatch(kind):
        raise source.error(
            f"{quote(variable.name)} is of Octave's type {quote(kind)}, which is not read. "
            "Save it as a full or a sparse matrix.",
            variable.line,
        )
    needed = ["rows", "columns"] * ("matrix" in kind and "ndims" not in keywords)
    if missing := [key for key in needed + ["nnz"] * ("sparse" in kind) if key not in keywords]:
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


def _body(source: Source, variable: _Variable) -> Body:
    """The values alone, on the lines where the file has them. Octave always counts from 1."""
    data = b"\n" * variable.data_line + source.data[variable.data].rstrip() + b"\n"
    options = replace(source.options, index_base=None)
    return Body(replace(source, data=data, options=options), variable.data_line)
