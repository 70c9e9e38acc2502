"""Saying in a few words how a table was interpreted."""

from __future__ import annotations

from itertools import groupby

from ..source import quote
from .columns import Column, Columns
from .lines import Outline
from .size_line import SizeLine
from .words import Role

_MOST_LISTED = 6  # Runs of columns. More would not fit on a line.


def of_size_line(outline: Outline, size: SizeLine) -> str:
    rest = "values down the columns" if size.entries is None else "entries"
    triangle = f" of the {size.triangle} triangle" if size.triangle in ("lower", "upper") else ""
    return f"{_lines(outline)}; size on line {size.line}, then {rest}{triangle}"


def of_columns(outline: Outline, found: Columns) -> str:
    used, skipped = [], []
    for role, run in groupby(found.all, key=lambda column: column.role):
        where = _span(list(run))
        if role in (Role.LABEL, Role.UNUSED):
            skipped.append(f"{where} (labels)" if role is Role.LABEL else where)
        elif role is not None:
            used.append(f"{where} as {role.value}")
    return f"{_lines(outline)}; columns used: {_listed(used)}; skipped: {_listed(skipped)}"


def _lines(outline: Outline) -> str:
    header = "no header"
    if outline.header:
        header = f"header {quote(outline.header.text.strip())} on line {outline.header.number}"
    if not outline.titles:
        return header
    return f"{header}, {outline.titles} title line{'s' if outline.titles > 1 else ''} skipped"


def _span(columns: list[Column]) -> str:
    first, last = columns[0], columns[-1]
    if first is not last:
        return f"{first.position + 1} to {last.position + 1}"
    return f"{first.position + 1} {quote(first.name)}" if first.name else f"{first.position + 1}"


def _listed(items: list[str]) -> str:
    if len(items) > _MOST_LISTED:
        items = [*items[:_MOST_LISTED], "..."]
    return ", ".join(items) or "none"
