"""Building the array, once every line and column is known."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .. import assembly, limits, market
from ..source import ContentError, Source
from ..table import Table
from .columns import Columns
from .lines import Outline
from .size_line import SizeLine
from .words import LABEL_HINT, Role, role_of


def from_size_line(outline: Outline, size: SizeLine) -> sp.coo_array | np.ndarray:
    body, source = outline.body, outline.body.source
    if size.entries is None:
        return market.read_array(body, size.shape, 1, source.options.symmetry)
    roles = [role_of(name) for name in outline.names]
    # "rows cols nnz" names the size line, and "col row value" the entries.
    if Role.VALUE in roles[:2]:
        raise source.error("the value must come last in the entries below a size line.", size.line)
    if roles[:2] == [Role.COLUMN, Role.ROW]:
        A = market.read_coordinates(body, size.shape[::-1], size.entries, size.width, base=None).T
    else:
        A = market.read_coordinates(body, size.shape, size.entries, size.width, base=None)
    return assembly.unfold(source, A, _symmetry(source, A, size))


def _symmetry(source: Source, A: sp.coo_array, size: SizeLine) -> str | None:
    if size.triangle is None or source.options.symmetry:
        return None
    if size.triangle == "both":
        return "general"
    # CHOLMOD ignores the other triangle, but no value is dropped here.
    if (A.row < A.col if size.triangle == "lower" else A.row > A.col).any():
        raise source.error(
            f"this says that the {size.triangle} triangle is stored, but there are entries in the "
            f"other. {assembly.whole_hint(source)}",
            size.line,
        )
    return "hermitian"


def from_columns(source: Source, found: Columns, *, vector: bool) -> sp.coo_array | np.ndarray:
    if index := found.having(Role.INDEX):
        return _placed(source, index[0].values, _values(found), found.table.lines)
    if not found.having(Role.ROW):
        return _values(found)
    place = [column.values for role in (Role.ROW, Role.COLUMN) for column in found.having(role)]
    table = found.table
    if [found.all[k].role for k in found.read] != [Role.ROW, Role.COLUMN, Role.VALUE]:
        table = Table(np.column_stack([*place, _values(found)]), table.lines)
    try:
        A = assembly.from_coordinates(source, table, None, None)
    except ContentError as error:
        like_triplets = len(table.lines) > 2 and assembly.is_whole(table.values[:, :2]).all()
        if source.options.layout or like_triplets:
            raise
        hint = 'If the table is the array itself, pass layout="dense".'
        has_labels = found.having(Role.LABEL) or source.options.first_column
        if not has_labels and found.having(Role.ROW)[0].is_whole:
            hint += f" {LABEL_HINT}"
        raise ContentError(f"{error} {hint}") from None
    if vector:
        return A
    if assembly.is_triangular(A) and source.options.symmetry != "general":
        A.resize(max(A.shape), max(A.shape))  # A triangle need not reach the last column.
    return assembly.unfold(source, A, None)


def _values(found: Columns) -> np.ndarray:
    """The columns of values in the file's order, with real and imaginary parts joined."""
    chosen = found.having(Role.VALUE, Role.REAL)
    values = found.numbers(chosen)
    if imaginary := found.having(Role.IMAGINARY):
        values = values.astype(complex)
        real = [k for k, column in enumerate(chosen) if column.role is Role.REAL]
        for k, part in zip(real, imaginary, strict=True):
            values[:, k] = assembly.as_values(np.column_stack([chosen[k].values, part.values]))
    return values


def _placed(source: Source, index: np.ndarray, values: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Put each row where its index says. Rows with the same index are summed."""
    base = source.options.base(int(0 not in index))
    places = Table(np.column_stack([index, np.full(len(index), base)]), lines)
    rows = assembly.from_coordinates(source, places, None, base)
    shape = (rows.shape[0], values.shape[1])
    limits.check_emptiness(source, shape, values.size, dense=True)
    placed = np.zeros(shape, values.dtype)
    np.add.at(placed, rows.row, values)
    return placed
