"""What each column of a table is: a label, an index or a value."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..assembly import is_whole
from ..source import Source, quote, variable_choices
from ..table import Table, is_one_number
from .lines import Outline, refuse_total
from .words import LABEL_HINT, NAMES_A_ROW, Role, is_value, is_word, role_of


@dataclass
class Column:
    """A column of the file. Its role is None until that has been found."""

    position: int
    name: str | None  # None if there is no header.
    named_as: Role | None  # What its name suggests.
    first: str  # The cell in the first row.
    role: Role | None = None
    numbers: np.ndarray | None = None

    @property
    def values(self) -> np.ndarray:
        if self.numbers is None:
            raise LookupError(f"Column {self.position + 1} has not been read.")
        return self.numbers

    @cached_property
    def is_whole(self) -> bool:
        return bool(is_whole(self.values[:1]).all() and is_whole(self.values).all())

    @property
    def counts_up(self) -> bool:
        return self.is_whole and bool((np.diff(self.values) == 1).all())

    @property
    def numbers_the_rows(self) -> bool:
        """Whether it counts up from 0 or 1, so that it means the same as a label or an index."""
        return self.values[0] in (0, 1) and self.counts_up


@dataclass(frozen=True)
class Columns:
    """Every column with its role, and the numbers in those that were read."""

    all: list[Column]
    table: Table
    read: list[int]  # The position in the file of each column of the table.

    def having(self, *roles: Role | None) -> list[Column]:
        return [column for column in self.all if column.role in roles]

    def numbers(self, chosen: list[Column]) -> np.ndarray:
        """The chosen columns side by side."""
        positions = [column.position for column in chosen]
        if positions == self.read:
            return self.table.values
        return self.table.values[:, np.searchsorted(self.read, positions)]


def find_columns(outline: Outline, *, vector: bool) -> Columns:
    source = outline.body.source
    columns = _columns(outline)
    named_triplets = _mark_named_triplets(outline, columns)
    _mark_words(outline, [column for column in columns if column.role is None], named_triplets)
    _mark_complex(columns)
    found = _read_numbers(outline, columns)
    if named_triplets:
        _mark_value_of_triplets(source, found)
    else:
        if vector:
            _refuse_size_as_entry(source, found)
        _mark_row_numbers(source, found, vector)
        (_mark_vectors if vector else _mark_matrix)(source, found)
    return found


def _columns(outline: Outline) -> list[Column]:
    first = next(outline.body.rows(outline.delimiter))[1] + [""] * outline.width
    names = outline.names
    roles = [role_of(name) for name in names] or [None] * outline.width
    # Names such as i and c mean nothing if they are those of the rows too, or just the alphabet.
    if is_word(first[0]) and names[1:2] == first[:1]:
        roles[1:] = [None] * (len(roles) - 1)
    elif "abcde" in "".join(name.lower() for name in names if len(name) == 1):
        roles = [None if len(name) == 1 else role for name, role in zip(names, roles, strict=True)]
    return [
        Column(position=k, name=names[k] if names else None, named_as=roles[k], first=first[k])
        for k in range(outline.width)
    ]


def _mark_named_triplets(outline: Outline, columns: list[Column]) -> bool:
    """Follow a header that names the row and the column. Other columns may then hold anything."""
    source, named = outline.body.source, [column.named_as for column in columns]
    if (
        source.options.layout == "dense"
        or not named.count(Role.ROW) == named.count(Role.COLUMN) == 1
    ):
        return False
    is_complex = named.count(Role.REAL) == named.count(Role.IMAGINARY) == 1
    names_the_value = named.count(Role.VALUE) == 1 and Role.IMAGINARY not in named
    if outline.delimiter is None and named[3:] == [None] and is_value(columns[3].first):
        names_the_value = False  # Four plain numbers are also how complex entries are written.
    chosen = any(column.name == source.options.variable for column in columns)
    used = [Role.ROW, Role.COLUMN]
    if not chosen:
        used += [Role.REAL, Role.IMAGINARY] if is_complex else [Role.VALUE] * names_the_value
    for column in columns:
        if column.named_as in used:
            column.role = column.named_as
        elif column.name == source.options.variable:
            column.role = Role.VALUE
        elif chosen or len(used) > 2 or column.named_as in NAMES_A_ROW:
            column.role = Role.UNUSED
    return True


def _mark_words(outline: Outline, columns: list[Column], named_triplets: bool) -> None:
    """Find the columns that are not to be read as numbers: the empty ones, and labels."""
    source, told = outline.body.source, outline.body.source.options.first_column
    leading = True
    for column in columns:
        # A date and "1st floor" start like numbers.
        is_odd = leading and not is_one_number(column.first)
        if told and leading and column.first:
            is_label = told == "label" and len(columns) > 1
            column.role = Role.LABEL if is_label else None
        elif not is_value(column.first) or column.named_as is Role.LABEL or is_odd:
            column.role = _role_of_words(outline, column, leading)
        leading = leading and column.role is Role.UNUSED
    if columns and not named_triplets and all(column.role for column in columns):
        line = next(outline.body.lines())[0]
        raise source.error(f"{quote(columns[-1].first)} is not a number.", line)


def _role_of_words(outline: Outline, column: Column, leading: bool) -> Role | None:
    """A word among numbers may be a damaged value, so labels need a header or no number at all."""
    body, k = outline.body, column.position
    if is_value(column.first) and body.is_plain(outline.delimiter, outline.width):
        return None
    if k == 0 and body.starts_with_integers(outline.delimiter):
        return None
    rows = body.rows(outline.delimiter)
    cells = [(line, fields[k] if k < len(fields) else "") for line, fields in rows]
    if not any(cell for _, cell in cells):
        return Role.UNUSED if column.named_as is Role.LABEL or column.name is None else None
    line, word = next(((n, cell) for n, cell in cells if not _is_number(cell)), (0, "0"))
    if not line:
        return None
    if column.name is None:
        # In "node 1 5.5", "node" alone is not the label.
        differ = len({cell for _, cell in cells}) > 1 or len(cells) == 1
        are_names = differ and all(is_word(cell) for _, cell in cells)
        is_second = k == 1 and not leading and outline.width > 2
        told = body.source.options.first_column
        if are_names and is_second and not told:  # R puts the numbers of its rows before them.
            raise body.source.error(f"{quote(word)} is not a number. {LABEL_HINT}", line)
        is_label = are_names and (leading or (is_second and told == "label"))
    else:
        says_so = column.named_as is Role.LABEL and (leading or bool(column.name))
        is_label = says_so or all(is_word(cell) for _, cell in cells)
    if is_label:
        if len(cells) > 1:
            refuse_total(body.source, *cells[-1])
        if k == 0:
            body.refuse_marked_rows()
        return Role.LABEL
    if leading and word and outline.width > k + 1:
        raise body.source.error(f"{quote(word)} is not a number. {LABEL_HINT}", line)
    return None  # Reading it names the line and the cause.


def _is_number(cell: str) -> bool:
    """Whether a cell is written like one number, which a date is not."""
    return cell.isdigit() or re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell) is not None


def _mark_complex(columns: list[Column]) -> None:
    """Pair each real part with the imaginary part beside it."""
    undecided = [column for column in columns if column.role is None]
    for pair in pairwise(undecided):
        if {column.named_as for column in pair} == {Role.REAL, Role.IMAGINARY} and not pair[0].role:
            for column in pair:
                column.role = column.named_as


def _read_numbers(outline: Outline, columns: list[Column]) -> Columns:
    wanted = [column for column in columns if column.role not in (Role.LABEL, Role.UNUSED)]
    read = [column.position for column in wanted]
    # Without a header to say how wide a row is, a short one is of the wrong width.
    keep = read if outline.names or len(read) < outline.width else None
    table = outline.body.table(outline.delimiter, outline.width, keep)
    for k, column in enumerate(wanted):
        column.numbers = table.values[:, k]
    return Columns(all=columns, table=table, read=read)


def _mark_value_of_triplets(source: Source, found: Columns) -> None:
    """Find the value beside a named row and column, if its own name does not tell."""
    rest = found.having(None)
    if len(rest) == 2 and source.options.layout == "coordinate":
        rest[0].role, rest[1].role = Role.REAL, Role.IMAGINARY
    elif len(rest) == 1 and not found.having(Role.REAL):
        rest[0].role = Role.VALUE
    elif rest:
        choices = variable_choices(column.name for column in rest)
        if len(rest) == 2:
            choices += ', or layout="coordinate" for real and imaginary parts'
        raise source.error(f"it is not clear which column holds the values. Pass {choices}.")
    elif not found.having(Role.VALUE, Role.REAL) and source.options.layout is None:
        raise source.error('it holds no values. If they are all ones, pass layout="coordinate".')


def _refuse_size_as_entry(source: Source, found: Columns) -> None:
    """Ask about two integers above lines of index and value: they may be a size or a range.

    Taken for an entry, they would be added to the vector without a trace.
    """
    options, columns = source.options, found.having(None)
    if options.first_line or options.layout == "dense" or options.first_column in ("label", "data"):
        return
    if len(found.all) != 2 or len(columns) != 2 or not all(c.first.isdigit() for c in columns):
        return
    index, values = columns
    is_indexed = options.layout or options.first_column or _may_number_rows(columns)
    if index.name is not None or len(index.values) < 2 or not (is_indexed and index.is_whole):
        return
    first, rest = index.values[0].real, index.values[1:].real
    if len(np.unique(rest)) < len(rest):
        return
    is_above = first > rest.max() and not values.is_whole
    if first in rest or (is_above and first == len(rest)):
        way_out = 'first_line="header" if it is not'
    elif is_above and values.values[0] == len(rest):  # The length, and the count of entries.
        way_out = "put the banner '%%MatrixMarket vector coordinate real general' above it"
    else:
        return
    raise source.error(
        "this line may be an entry, or give the size or the range of the vector. "
        f'Pass first_line="data" if it is an entry, or {way_out}.',
        found.table.lines[0],
    )


def _mark_row_numbers(source: Source, found: Columns, vector: bool) -> None:
    """Find the numbers that the header, or the caller, gives as those of the rows."""
    options, rest = source.options, found.having(None)
    width = len(rest) + len(found.having(Role.REAL))
    if width < 2 or not rest or options.first_column == "data":
        return
    keys = [column for column in rest if _is_key(column, found, vector, options.layout)]
    if options.first_column == "index":
        keys = keys or rest[:1]
    elif _may_be_triplets(found, vector, options.layout) and not found.having(Role.LABEL):
        return
    keys = keys[: width - 1]
    for key in keys:
        key.role = Role.LABEL
    if options.first_column == "index":
        keys[0].role = Role.INDEX
    elif keys and options.first_column is None:
        keys[0].role = _label_or_index(source, found, keys[0], vector)


def _is_key(column: Column, found: Columns, vector: bool, layout: str | None) -> bool:
    if column.name == "":  # The labels of pandas and R come first, and may be any numbers.
        return not any(other.name for other in found.all[: column.position])
    if column.named_as is Role.ROW:  # "i" and "r" name many things, so it has to fit well.
        width = len(found.having(None, Role.REAL))
        fits = width == 2 if vector else width == len(column.values) + 1
        return fits and layout != "dense" and column is found.having(None)[0] and column.is_whole
    return column.named_as in NAMES_A_ROW and column.is_whole


def _may_be_triplets(found: Columns, vector: bool, layout: str | None) -> bool:
    """Under "node, neighbour, weight", the first column is the row of an entry."""
    columns = found.having(None, Role.REAL)
    if len(columns) != 3 or layout == "dense" or (columns[0].name == "" and columns[1].name != ""):
        return False
    return columns[1].is_whole and (layout == "coordinate" or not vector)


def _label_or_index(source: Source, found: Columns, key: Column, vector: bool) -> Role:
    """Decide whether `key` only labels the rows, or is an index that gives each its place."""
    width, layout = len(found.having(None, Role.REAL)), source.options.layout
    if key.numbers_the_rows or not key.is_whole or (key.name == "" and key.counts_up):
        return Role.LABEL
    if not vector and (layout == "coordinate" or (width == 3 and len(key.values) != 3)):
        return Role.LABEL  # The order of triplets does not matter.
    says_index = key.named_as in (Role.ROW, Role.INDEX) and key.values[0] in (0, 1)
    if vector and width == 1 and (layout == "coordinate" or (says_index and not layout)):
        return Role.INDEX
    name = quote(key.name) if key.name else "the first column"
    raise source.error(
        f'the numbers in {name} do not count the rows. Pass first_column="index" to put each row '
        'in the place that they give, or first_column="label" to take the rows as they come.',
        found.table.lines[0],
    )


def _mark_vectors(source: Source, found: Columns) -> None:
    options, columns = source.options, found.having(None, Role.REAL)
    has_key = bool(found.having(Role.LABEL, Role.INDEX))
    if options.layout == "coordinate" and len(columns) > 1 and not found.having(Role.INDEX):
        if len(columns) > 3:
            cause = f"expected index and value, not {len(columns)} numbers."
            raise source.error(cause, found.table.lines[0])
        _mark_in_order(columns, [Role.INDEX] if len(columns) == 2 else [Role.ROW, Role.COLUMN])
    elif _chooses_a_column(source, columns):
        return
    elif not (has_key or options.layout or options.first_column) and _may_number_rows(columns):
        choices = ['layout="dense" for several right-hand sides']
        if len(columns) <= 3:
            meaning = "index and value" if len(columns) == 2 else "row, column and value"
            choices.append(f'layout="coordinate" for lines of {meaning}')
        if len(columns) > 2:
            choices.append('first_column="index" to put each row in its place')
        raise source.error(
            f"the first column may hold values, indices or labels. Pass {', '.join(choices)}, "
            'or first_column="label" to skip it.',
            found.table.lines[0],
        )
    elif not (options.first_column or options.variable) and _is_labels_alone(columns):
        raise source.error(
            f"there is nothing beside the column {quote(columns[0].name or '')}. If that holds "
            'the values, pass first_column="data".',
            found.table.lines[0],
        )
    elif has_key and not options.layout and len(columns) > 1 and _is_second_index(columns[0]):
        way_out = 'pass layout="coordinate"' if len(columns) == 2 else "call it node in a header"
        raise source.error(
            f"column {columns[0].position + 1} counts the rows. If it holds no values, {way_out}. "
            'If it is a right-hand side, pass layout="dense".',
            found.table.lines[0],
        )
    _mark_in_order(found.having(None), [])


def _is_labels_alone(columns: list[Column]) -> bool:
    if len(columns) != 1 or not columns[0].name:
        return False
    return columns[0].named_as in (Role.LABEL, Role.INDEX) and columns[0].is_whole


def _is_second_index(column: Column) -> bool:
    return column.first.isdigit() and len(column.values) > 1 and column.numbers_the_rows


def _chooses_a_column(source: Source, columns: list[Column]) -> bool:
    """Follow `variable`, if there are several named columns to choose from."""
    asked = source.options.variable
    if asked is None or len(columns) < 2 or not all(c.name and not c.role for c in columns):
        return False
    if [column.name for column in columns].count(asked) != 1:
        choices = variable_choices(column.name for column in columns)
        raise source.error(f"{asked!r} does not name one column. Pass {choices}.")
    for column in columns:
        column.role = Role.VALUE if column.name == asked else Role.UNUSED
    return True


def _may_number_rows(columns: list[Column]) -> bool:
    """Whether a first column that no header explains looks like the numbers of nodes."""
    first, *others = columns
    if not others or first.role or len(first.values) == 1:
        return False
    if first.named_as is Role.LABEL or (first.named_as is Role.ROW and first.is_whole):
        return True
    if not first.is_whole:
        return False
    if not first.first.isdigit():
        # `write_vector` spells a whole value like 1.0, and what it writes must read back.
        ours = first.name is None and first.first.endswith((".0", "j"))
        return first.numbers_the_rows and len(first.values) > 2 and not ours
    numbers = np.unique(first.values.real)
    if len(numbers) == len(first.values):
        is_shuffled = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
        if is_shuffled or (numbers == first.values).all():
            return True
    stands_out = not all(_is_integral(column) for column in others)
    return stands_out and 3 * len(numbers) > len(first.values) and len(numbers) > 1


def _is_integral(column: Column) -> bool:
    return column.first.lstrip("+-").isdigit() and bool(is_whole(np.abs(column.values)).all())


def _mark_matrix(source: Source, found: Columns) -> None:
    columns = found.having(None, Role.REAL)
    layout = source.options.layout or _layout(source, found, columns)
    if layout == "dense":
        _mark_in_order(found.having(None), [])
    elif len(columns) not in (2, 3, 4) or any(column.role for column in columns[:2]):
        cause = f"expected row, column and value, not {len(columns)} numbers."
        raise source.error(cause, found.table.lines[0])
    elif len(found.having(None)) == len(columns) == 3:
        _mark_partly_named(columns)
    else:
        parts = [Role.REAL, Role.IMAGINARY] * (len(found.having(None)) == 4)
        _mark_in_order(found.having(None), [Role.ROW, Role.COLUMN, *parts])


def _mark_partly_named(columns: list[Column]) -> None:
    """Under "value, from, to", one name is enough. A single letter could name anything."""
    roles = [Role.ROW, Role.COLUMN, Role.VALUE]
    named = [column.named_as if len(column.name or "") > 1 else None for column in columns]
    for column, role in zip(columns, named, strict=True):
        if role in roles and named.count(role) == 1:
            column.role = roles.pop(roles.index(role))
    _mark_in_order([column for column in columns if column.role is None], roles)


def _layout(source: Source, found: Columns, columns: list[Column]) -> str:
    """Tell triplets from the matrix itself."""
    m, n, first = len(found.table.lines), len(columns), columns[0]
    if found.having(Role.INDEX):
        return "dense"
    labels = found.having(Role.LABEL)
    may_have_labels = not labels and not source.options.first_column and n > 1 and first.is_whole
    may_be_entries = n in (3, 4) and first.is_whole and columns[1].is_whole
    if m == n:
        heads_its_row = bool(labels) and is_word(labels[0].first) and labels[0].first == first.name
        if heads_its_row or not (may_be_entries or (may_have_labels and _may_be_labels(columns))):
            return "dense"
    elif n == 3:
        # Two rows may also be a square matrix with its labels.
        is_wide = columns[1].values.real.max() > first.values.real.max()
        from_pandas = first.first == "0" and first.name is None
        doubt = m == 2 and may_have_labels and (first.numbers_the_rows or first.name is not None)
        if not (doubt and (is_wide or from_pandas or first.named_as in NAMES_A_ROW)):
            return "coordinate"
    cause = (
        f'it is a table of {m} x {n} numbers. Pass layout="dense" if that is the matrix, '
        'or layout="coordinate" for lines of row, column and value (or real and imaginary parts).'
    )
    raise source.error(f"{cause} {LABEL_HINT}" if may_have_labels else cause)


def _may_be_labels(columns: list[Column]) -> bool:
    """Whether the first column of a square table looks like row numbers in two ways or more."""
    first, *others = columns
    if not (first.first.isdigit() and first.numbers_the_rows):
        return False
    signs = [first.first == "0", len(first.values) > 2, not all(map(_is_integral, others))]
    return sum(signs) >= 2


def _mark_in_order(columns: list[Column], roles: list[Role]) -> None:
    """Give the first columns these roles. The others that have none hold values."""
    for k, column in enumerate(columns):
        column.role = roles[k] if k < len(roles) else column.role or Role.VALUE
