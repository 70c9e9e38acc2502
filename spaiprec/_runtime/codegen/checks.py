"""Adds the checks that `_runtime/bounds.py` describes to optimised LLVM IR, as text."""

from __future__ import annotations

import itertools
import re

from spaiprec._runtime.bounds import (
    IS_OVERRUN,
    OFFSET,
    OWNER,
    PLACE,
    ROW_WORDS,
    ROWS,
    SIZE,
    START,
    TABLE,
)
from spaiprec._runtime.codegen.entry import TAG, UNTAG_ALL
from spaiprec._runtime.signatures import OVERRAN

_ADDRESS_BITS = 48

_NAME = r'%(?:"[^"]*"|[-\w.$]+)'
_TYPE = r"<\d+ x \w+>|\[.*\]|\{.*\}|\w+"
_ACCESS = re.compile(
    rf"\s*(?:{_NAME} = load|store)(?: atomic)?(?: volatile)? (?P<type>{_TYPE})"
    rf"(?: .*)?, ptr (?P<pointer>{_NAME})"
)
_ATOMIC = re.compile(rf".* = atomicrmw \w+ ptr (?P<pointer>{_NAME}), (?P<type>\w+)")
_BULK = re.compile(r".*call void @llvm\.mem(?:set|cpy|move)\.")
_BULK_POINTER = re.compile(rf"ptr (?:[\w()]+ )*?(?P<pointer>{_NAME})")
_BULK_SIZE = re.compile(rf"i64 (?:\w+ )*?(?P<size>{_NAME}|\d+), i1 ")


def _field(name: str, row: str, column: int) -> str:
    return f"%{name} = getelementptr [{ROW_WORDS} x i64], ptr @{TABLE}, i64 {row}, i64 {column}"


_SUPPORT = f"""
@{TABLE} = external global i64

define internal i64 @{TAG}(i64 %start, i64 %size, i64 %owner, i64 %place) {{
first:
  br label %search
search:
  %last = phi i64 [0, %first], [%row, %search]
  %wrapped = urem i64 %last, {ROWS - 1}
  %row = add i64 %wrapped, 1
  {_field("owner.at", "%row", OWNER)}
  %claim = cmpxchg ptr %owner.at, i64 0, i64 %owner seq_cst seq_cst
  %is.free = extractvalue {{i64, i1}} %claim, 1
  br i1 %is.free, label %found, label %search
found:
  {_field("start.at", "%row", START)}
  {_field("size.at", "%row", SIZE)}
  {_field("place.at", "%row", PLACE)}
  {_field("flag.at", "%row", IS_OVERRUN)}
  store i64 %start, ptr %start.at
  store i64 %size, ptr %size.at
  store i64 %place, ptr %place.at
  store i64 0, ptr %flag.at
  %tag = shl i64 %row, {_ADDRESS_BITS}
  %tagged = or i64 %start, %tag
  ret i64 %tagged
}}

define internal i64 @{UNTAG_ALL}(i64 %owner, i64 %given) {{
first:
  br label %look
look:
  %row = phi i64 [1, %first], [%next, %step]
  %outcome = phi i64 [%given, %first], [%updated, %step]
  {_field("owner.at", "%row", OWNER)}
  %held = load atomic i64, ptr %owner.at seq_cst, align 8
  %is.ours = icmp eq i64 %held, %owner
  br i1 %is.ours, label %ours, label %step
ours:
  {_field("flag.at", "%row", IS_OVERRUN)}
  %flag = load i64, ptr %flag.at
  %is.overrun = icmp ne i64 %flag, 0
  br i1 %is.overrun, label %report, label %release
report:
  %record = load [{ROW_WORDS} x i64], ptr %owner.at
  store [{ROW_WORDS} x i64] %record, ptr @{TABLE}
  br label %release
release:
  %judged = phi i64 [%outcome, %ours], [{OVERRAN}, %report]
  store atomic i64 0, ptr %owner.at seq_cst, align 8
  br label %step
step:
  %updated = phi i64 [%outcome, %look], [%judged, %release]
  %next = add i64 %row, 1
  %is.last = icmp eq i64 %next, {ROWS}
  br i1 %is.last, label %done, label %look
done:
  ret i64 %updated
}}

; The address without its tag, or `diverted` if the access is out of bounds.
define internal ptr @spaiprec_check(ptr %pointer, i64 %bytes, ptr %diverted) noinline {{
first:
  %tagged = ptrtoint ptr %pointer to i64
  %tag = lshr i64 %tagged, {_ADDRESS_BITS}
  %address = and i64 %tagged, {2**_ADDRESS_BITS - 1}
  %untagged = inttoptr i64 %address to ptr
  %is.untagged = icmp eq i64 %tag, 0
  %is.empty = icmp eq i64 %bytes, 0
  %is.exempt = or i1 %is.untagged, %is.empty
  br i1 %is.exempt, label %inside, label %compare
compare:
  %row = urem i64 %tag, {ROWS}
  {_field("start.at", "%row", START)}
  {_field("size.at", "%row", SIZE)}
  %start = load i64, ptr %start.at
  %size = load i64, ptr %size.at
  %offset = sub i64 %address, %start
  %end = add i64 %offset, %bytes
  %is.before = icmp slt i64 %offset, 0
  %is.after = icmp ugt i64 %end, %size
  %is.outside = or i1 %is.before, %is.after
  br i1 %is.outside, label %outside, label %inside
inside:
  ret ptr %untagged
outside:
  {_field("flag.at", "%row", IS_OVERRUN)}
  {_field("offset.at", "%row", OFFSET)}
  %last = sub i64 %end, 1
  %reached = select i1 %is.before, i64 %offset, i64 %last
  store i64 1, ptr %flag.at
  store i64 %reached, ptr %offset.at
  ret ptr %diverted
}}
"""
_DIVERTED = f"getelementptr ([{ROW_WORDS} x i64], ptr @{TABLE}, i64 {ROWS})"


def with_bounds_checks(module: str) -> str:
    if "i64*" in module:
        raise ImportError("Bounds checks need Numba 0.62 or later.")
    names = (f"%checked.{number}" for number in itertools.count())
    lines = []
    for line in module.splitlines():
        if line.startswith("declare") and (f"@{TAG}(" in line or f"@{UNTAG_ALL}(" in line):
            continue
        if access := _ACCESS.match(line) or _ATOMIC.match(line):
            size = f"ptrtoint (ptr getelementptr ({access['type']}, ptr null, i64 1) to i64)"
            if vector := re.fullmatch(r"<(\d+) x (\w+)>", access["type"]):  # without its padding
                count, element = vector.groups()
                size = f"ptrtoint (ptr getelementptr ({element}, ptr null, i64 {count}) to i64)"
            name = next(names)
            lines.append(_check(name, access["pointer"], size, _DIVERTED))
            line = line[: access.start("pointer")] + name + line[access.end("pointer") :]
        elif _BULK.match(line):
            line = _checked_in_bulk(line, lines, next(names))
        lines.append(line)
    return "\n".join(lines) + _SUPPORT


def _check(name: str, pointer: str, size: str, diverted: str) -> str:
    return f"  {name} = call ptr @spaiprec_check(ptr {pointer}, i64 {size}, ptr {diverted})"


def _checked_in_bulk(line: str, lines: list[str], stem: str) -> str:
    """A call that sets or copies memory, cut to no bytes if it is out of bounds."""
    length = _BULK_SIZE.search(line)
    assert length, line
    head, size = line[: length.start()], length["size"]
    for number, access in reversed(list(enumerate(_BULK_POINTER.finditer(head)))):
        name = f"{stem}.{number}"
        lines.append(_check(name, access["pointer"], length["size"], "null"))
        lines.append(f"  {name}.fails = icmp eq ptr {name}, null")
        lines.append(f"  {name}.size = select i1 {name}.fails, i64 0, i64 {size}")
        head, size = f"{head[: access.start()]}ptr {name}{head[access.end() :]}", f"{name}.size"
    return f"{head}i64 {size}, i1 {line[length.end() :]}"
