"""What each line of a table is: a title, the header, a size line or a row."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, islice

import numpy as np

from .. import numerals
from ..source import HEAD, Source, quote
from ..table import Body, comments_above, content_lines, delimiter_of, split
from .size_line import SizeLine, find_size_line
from .words import LABEL_HINT, NAMES_A_ROW, Role, counts, is_value, is_word, role_of

_SAMPLE = 1000  # Rows that are enough to show what the others are like.
_RULE = re.compile(r"\s*[-=_][-=_\s,;|]*[-=_][\s,;|]*")  # Or a row of units that are all "-".
_UNIT = re.compile(r"-?|[(\[].*[)\]]")
_ENDS_A_NAME = re.compile(r"[(\[].*[)\]]|index|number|no\.?", re.I)  # "row index", "value (kN)"
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.I)
_INTEGER = re.compile(r"[-+]?\d+")


@dataclass(frozen=True)
class Line:
    """A line of the file, split as it would be if it stood alone."""

    number: int
    text: str

    @cached_property
    def delimiter(self) -> str | None:
        return delimiter_of(self.text)

    @cached_property
    def cells(self) -> list[str]:
        return [cell for cell in split(self.text, self.delimiter) if cell]

    @cached_property
    def values(self) -> list[str]:
        return [cell for cell in self.cells if is_value(cell)]

    @cached_property
    def starts_with_value(self) -> bool:
        """Whether it starts like a row. "2 springs in series" and the units "-, -, N/m" do not."""
        if not self.cells or not is_value(self.cells[0]):
            return False
        if set(self.values) == {"-"} and any(map(is_word, self.cells)):
            return False
        words = sum(word.isalpha() and not is_value(word) for word in " ".join(self.cells).split())
        return words <= len(self.values)

    def names(self, delimiter: str | None) -> list[str]:
        """The line as a header, in which a name may have several words."""
        if delimiter is None and "\t" in self.text.strip() and '"' not in self.text:
            return [name for name in split(self.text, "\t") if name]
        if delimiter is not None or '"' in self.text:
            return split(self.text, delimiter)
        names: list[str] = []
        for word in split(self.text, None):
            if names and _ENDS_A_NAME.fullmatch(word) and role_of(names[-1]):
                names[-1] += f" {word}"
            else:
                names.append(word)
        return names


@dataclass(frozen=True)
class Outline:
    """Where the rows of a table are, and what stands above them."""

    body: Body
    delimiter: str | None
    width: int
    titles: int  # How many lines of words were skipped.
    header: Line | None
    names: list[str]  # One for each column, or none.
    size: SizeLine | None = None


def lone_row(source: Source) -> np.ndarray | None:
    """The values of a text that is one long row of plain numbers.

    Such a text has only one meaning, and examining each column would take ten times as long.
    """
    top = list(islice(content_lines(source), 2))
    if len(top) != 1 or source.options.first_column or source.options.first_line:
        return None
    (number, text), shortest = top[0], 100 * _SAMPLE  # characters
    if len(text) < shortest or source.options.layout == "coordinate":
        return None
    body, delimiter = Body(source, number - 1), delimiter_of(text[:shortest])
    width = len(text.split(delimiter))
    return body.table(delimiter, width).values if body.is_plain(delimiter, width) else None


def find_outline(source: Source, *, vector: bool) -> Outline:
    """Find the titles, the header, the size line and the rows of a table."""
    _refuse_total_at_end(source)
    titles, body, delimiter = _split_off_titles(source)
    last_title = split(titles[-1].text, titles[-1].delimiter) if titles else []
    if size := find_size_line(body, last_title, vector=vector):
        entries = Body(source, size.line)
        header, names = _header_in_comments(entries, None, size.width)
        return Outline(
            body=entries,
            delimiter=None,
            width=size.width,
            titles=len(titles),
            header=header,
            names=names,
            size=size,
        )
    labelled = delimiter is not None
    delimiter = delimiter if labelled else _delimiter(body, titles)
    if _first_row_is_header(body, delimiter, titles):
        titles.append(Line(*next(body.lines())))
        body = _below(source, titles[-1].number)
        delimiter = delimiter if labelled else _delimiter(body, titles)
    line, first = next(body.rows(delimiter))
    if not first:
        raise source.error(numerals.complaint(""), line)
    header, names = _header_in_titles(body, delimiter, titles)
    skipped = len(titles) - (header is not None)
    if not any(map(role_of, names)):
        comment, in_comment = _header_in_comments(body, delimiter, len(first))
        header, names = (comment, in_comment) if comment else (header, names)
    return Outline(
        body=body,
        delimiter=delimiter,
        width=len(names) or len(first),
        titles=skipped,
        header=header,
        names=names,
    )


def refuse_total(source: Source, line: int, label: str) -> None:
    """Ask about a last row whose label is a word such as "Total"."""
    if _TOTAL.fullmatch(label):
        cause = f"{quote(label)} may sum up the rows above. Remove the line if it does."
        raise source.error(f'{cause} If not, pass first_column="label".', line)


def _refuse_total_at_end(source: Source) -> None:
    """Ask about a total first. The answer to another question about labels would let it in."""
    tail = source.data[-HEAD:].decode(errors="replace")
    above, _, last = tail.rstrip().rpartition("\n")
    if source.options.first_column or "\n" not in above or not last.lstrip('" ')[:1].isalpha():
        return
    below = tail.count("\n", len(above) + 1)
    refuse_total(source, source.data.count(b"\n") + 1 - below, Line(0, last).cells[0])


def _split_off_titles(source: Source) -> tuple[list[Line], Body, str | None]:
    """Return the lines of words, the rows below them, and the delimiter if labels show it."""
    *above, row = _down_to_a_row(source)
    labelled = not row.starts_with_value
    delimiter = _labelled_delimiter(source, above, row) if labelled else row.delimiter
    start = len(above)
    while start and _is_like(above[start - 1], row, delimiter):
        start -= 1
    has_header = any(_may_be_header(line, row, delimiter) for line in above[:start])
    if source.options.first_line == "header" and start == 0:
        first = [*above, row][0]
        return [first], _below(source, first.number), None
    if len(above) - start == 1 and not (labelled or has_header) and _is_title(source, above[-1]):
        start += 1
    rows, above = [*above[start:], row], above[:start]
    doubtful = _titles_that_may_be_rows(above, rows[0], delimiter)
    if doubtful and not _are_titles(source, doubtful):
        above = above[: above.index(doubtful[0])]
    titles = [line for line in above if not _RULE.fullmatch(line.text)]
    body = Body(source, above[-1].number if above else 0)
    return titles, body, delimiter if labelled else None


def _down_to_a_row(source: Source) -> list[Line]:
    """Return the first lines, down to one that is surely a row.

    That is the first to start with a value. If every row starts with a label, it is a late one.
    """
    top: list[Line] = []
    with_values: list[int] = []
    for number, text in content_lines(source):
        line = Line(number, text)
        if not line.cells:  # An empty cell: it counts as a row unless a title follows.
            continue
        top.append(line)
        if len(top) > 1 and _RULE.fullmatch(text):
            continue
        if line.starts_with_value:
            return top
        if line.values:
            with_values.append(len(top))
        if len(with_values) == _SAMPLE:
            break
    if not with_values:
        Body(source, 0).refuse_marked_rows()
        raise source.error("there is no line of numbers in it." if top else "it holds no data.")
    return top[: with_values[-1]]


def _below(source: Source, header: int) -> Body:
    body = Body(source, header)
    if next(body.lines(), None) is None:
        raise source.error("there is no line of numbers below the header.", header)
    return body


def _labelled_delimiter(source: Source, above: list[Line], row: Line) -> str | None:
    """A label may have spaces in it, so one row does not always show the delimiter."""
    for line in (row, *reversed(above)):
        if line.delimiter and line.delimiter in row.text:
            return line.delimiter
    label, *cells = split(row.text, ",")
    if not cells or '"' in row.text or any(" " in cell or "\t" in cell for cell in cells):
        return None
    if source.options.decimal or "\t" in label:
        return "," if source.options.decimal == "." else None
    raise source.error(
        f"the comma in {quote(row.text.strip())} may be decimal, or end the label. "
        'Pass decimal="," for the first, or decimal="." for the second.',
        row.number,
    )


def _is_like(line: Line, row: Line, delimiter: str | None) -> bool:
    """Whether a line has values where the row has them, but for a label in front."""
    own = "\t" if delimiter is None and line.delimiter == "\t" else delimiter
    found = [is_value(cell) for cell in split(line.text, own)[1:]]
    expected = [is_value(cell) for cell in split(row.text, delimiter)[1:]]
    is_units = set(line.values) == {"-"} and len(line.values) > 1
    return any(found) and found == expected and not (is_units or _RULE.fullmatch(line.text))


def _may_be_header(line: Line, row: Line, delimiter: str | None) -> bool:
    names, width = line.names(delimiter), len(split(row.text, delimiter))
    fits = len(names) == width or (len(names) == width - 1 and line.text[0] in '"\t')
    return fits and not any(map(is_value, names))


def _is_title(source: Source, line: Line) -> bool:
    """Whether a line such as "inlet 1.5", above lines of numbers alone, is a title or a row."""
    options, name = source.options, line.cells[0]
    if options.first_line or options.first_column == "label":
        return options.first_line == "header"
    if counts(line.values) and len(name) > 1 and role_of(name) in NAMES_A_ROW:
        return True  # pandas numbers the columns beside an index that has a name.
    raise source.error(
        f'{quote(name)} is not a number. Pass first_line="header" if the line is a title or '
        'a header, or first_column="label" if the first column holds labels.',
        line.number,
    )


def _titles_that_may_be_rows(above: list[Line], row: Line, delimiter: str | None) -> list[Line]:
    """Return the lines above the first row that may be damaged rows."""
    titles = [line for line in above if not _RULE.fullmatch(line.text)]
    headers = [k for k, line in enumerate(titles) if _may_be_header(line, row, delimiter)]
    if row.starts_with_value:
        width = len(split(row.text, delimiter))
        below_header = bool(headers) and headers[0] < len(titles) - 1
        return [line for line in titles[-1:] if _may_be_numbers(line, width, below_header)]
    # A row with a label looks like a title, so only lines above a sure header count as titles.
    start = 0
    for k in headers:
        names = titles[k].names(delimiter)
        if role_of(names[0]) in NAMES_A_ROW and len(names[0]) != 1:
            start = k
            break
    header = next((k for k in headers if k >= start), len(titles))
    in_cells = [line for line in titles[start:header] if not delimiter or delimiter in line.text]
    doubtful = [line for line in in_cells if line.values]
    if delimiter and not headers and titles and titles[-1].text.strip().endswith(delimiter):
        doubtful = doubtful or titles[-1:]  # A label, and no value.
    below = titles[header + 1 :]
    return doubtful + [line for line in below if not _UNIT.fullmatch(line.names(delimiter)[0])]


def _may_be_numbers(title: Line, width: int, below_header: bool) -> bool:
    """Whether a title such as "about 1.5" may be the first of rows that have no labels."""
    figures = [word for word in " ".join(title.cells).split() if is_value(word) and word != "-"]
    if not figures:
        return False
    ends_in_value = is_value(title.cells[-1])
    if below_header and ends_in_value and (width > 1 or len(title.cells) == 2):
        return True
    has_decimals = any(re.search(r"\d[.,]\d", word) for word in figures)
    return has_decimals and (width in (1, len(title.cells)) or (width == 2 and ends_in_value))


def _are_titles(source: Source, doubtful: list[Line]) -> bool:
    if source.options.first_line:
        return source.options.first_line != "data"
    first, more = doubtful[0], len(doubtful) - 1
    subject = f"it and {more} more like it are titles" if more else "it is a title"
    raise source.error(
        f"{quote(first.text.strip())} may be a damaged row. "
        f'If {subject}, pass first_line="header".',
        first.number,
    )


def _delimiter(body: Body, titles: list[Line]) -> str | None:
    """A header of two names shows that "1,5" is two numbers, but one like "Load, kN" does not."""
    if not titles or "," not in titles[-1].text or body.source.options.decimal:
        return body.delimiter()
    header = titles[-1].text
    names = split(header, ",")
    stems = {re.sub(r"\d+$", "", name) if len(name) > 1 else "" for name in names}
    is_sure = len(names) != 2 or '"' in header or len(stems) == 1
    is_sure = is_sure or role_of(names[0]) in NAMES_A_ROW or all(map(role_of, names))
    return body.delimiter(len(names) if is_sure else None)


def _first_row_is_header(body: Body, delimiter: str | None, titles: list[Line]) -> bool:
    """Find a header of numbers, which is what pandas gives to columns that have no names."""
    source, told = body.source, body.source.options.first_line
    line, first = next(body.rows(delimiter))
    if told == "data" or not first or (first[0] and not first[-1].isdigit()):
        return False
    sample = 2 + _SAMPLE // len(first)
    rows = [cells for _, cells in islice(body.rows(delimiter), 1, sample) if cells]
    if not rows or any(len(title.names(delimiter)) == len(rows[0]) for title in titles[-1:]):
        return False  # It is the only row, or it has its header.
    text = next(body.lines())[1]
    if _is_surely_header(first, rows, indented=text[0] in ' \t"'):
        return True
    if not _may_number_columns(first, rows, source.name):
        return False
    if told == "header":
        return not titles or not titles[-1].starts_with_value
    raise source.error(
        f"{quote(text.strip())} may be data, or number the columns. "
        'Pass first_line="header" or first_line="data".',
        line,
    )


def _is_surely_header(first: list[str], rows: list[list[str]], *, indented: bool) -> bool:
    """Whether numbers stand over all columns but the first, whose head says that it is labels."""
    labels = [cells[0] for cells in rows]
    if len(first) == len(rows[0]) - 1:
        return indented and (counts(first) or first[: len(labels)] == labels)
    if len(first) != len(rows[0]) or first[0] in labels:
        return False
    corner, numbers = first[0], _past_labels(first[1:])
    if not corner:
        return counts(numbers) or numbers[: len(labels)] == labels
    return len(corner) > 1 and role_of(corner) in NAMES_A_ROW and counts(numbers)


def _past_labels(cells: list[str]) -> list[str]:
    """An index may have several levels."""
    return list(dropwhile(lambda cell: not is_value(cell), cells))


def _may_number_columns(first: list[str], rows: list[list[str]], file_name: str) -> bool:
    is_integer = [bool(_INTEGER.fullmatch(cells[-1])) for cells in rows]
    if len(rows[0]) == 1:
        # Many a vector starts with 0. pandas gives all its values a point, or none of them.
        from_pandas = file_name.lower().endswith((".csv", ".tsv")) and all(is_integer)
        return first == ["0"] and (from_pandas or not any(is_integer))
    if counts(first, [0]):
        return len(rows[0]) - len(first) in (0, 1)
    if first[0].isdecimal() and len(first[0]) < 10 and counts(first, [int(first[0])]):
        # Load cases or years, above values of which none is spelled as they are.
        has_integers = any(_INTEGER.fullmatch(cell) for cells in rows for cell in cells)
        return len(first) == len(rows[0]) and not has_integers
    corner, numbers = first[0], _past_labels(first[1:])
    if is_value(corner) or corner == rows[0][0] or not all(map(str.isdigit, numbers)):
        return False
    unlike_the_rest = len(numbers) > 1 and not any(is_integer)
    return bool(numbers) and (not corner or counts(numbers, [0]) or unlike_the_rest)


def _header_in_titles(
    body: Body, delimiter: str | None, titles: list[Line]
) -> tuple[Line | None, list[str]]:
    """Return the line that names the columns, and a name for each."""
    line, first = next(body.rows(delimiter))
    fitting: list[tuple[Line, list[str]]] = []
    for title in titles[::-1][:2]:  # The last may be a row of units.
        names = title.names(delimiter)
        is_one_short = len(names) == len(first) - 1
        if is_one_short and _ends_in_empty_cell(title.text, delimiter) and is_word(first[-1]):
            names = [*names, ""]
        elif is_one_short and _leaves_out_labels(title, body, delimiter):
            names = ["", *names]
        if len(names) == len(first) or (
            delimiter and len(names) > len(first) and _names_triplets(names)
        ):
            fitting.append((title, names))
    if fitting:
        return max(fitting, key=lambda pair: sum(bool(name and role_of(name)) for name in pair[1]))
    names = titles[-1].names(delimiter) if titles else []
    if delimiter and sum(map(bool, names)) > 1:
        if len(names) > len(first) and _ends_in_empty_cell(next(body.lines())[1], delimiter):
            raise body.source.error(numerals.complaint(""), line)
        cause = f"the header names {len(names)} columns, but this line has {len(first)}."
        if _names_triplets(names):
            cause = f"expected {len(names)} numbers, but found {len(first)}."
        if len(names) == len(first) - 1:
            cause += f" {LABEL_HINT}"
        raise body.source.error(f"{cause} If the header is a title, start it with #.", line)
    in_tabs = len(names) > 1 and "\t" in titles[-1].text.strip()
    if in_tabs and len(names) == len(first) - 1 and not body.source.options.first_column:
        raise body.source.error(
            f"the header names {len(names)} columns, but this line has {len(first)}. Pass "
            'first_column="label" if the first holds labels, or first_column="data" if not.',
            line,
        )
    return None, []


def _ends_in_empty_cell(text: str, delimiter: str | None) -> bool:
    return delimiter is not None and text.rstrip().removesuffix('""').endswith(delimiter)


def _names_triplets(names: list[str]) -> bool:
    return {Role.ROW, Role.COLUMN} <= set(map(role_of, names))


def _leaves_out_labels(header: Line, body: Body, delimiter: str | None) -> bool:
    """Whether a header is one name short because it has none for the labels, as R's has not.

    A title may have as many words by chance, and a decimal comma may have split a value in two.
    """
    if told := body.source.options.first_column:
        return told != "data"
    texts = [text for _, text in islice(body.lines(), _SAMPLE)]
    labels = [(split(text, delimiter) or [""])[0] for text in texts]
    names = header.names(delimiter)
    if all(map(is_word, labels)):
        return True
    if not all(label.isdigit() or is_word(label) for label in labels):
        return False
    quoted = header.text[0] == texts[0][0] == '"' and not texts[0].rstrip().endswith('"')
    indented = header.text[0].isspace() and not texts[0][0].isspace()
    has_roles = _names_triplets(names)
    if quoted or (indented and ("\t" in header.text or has_roles or counts(names))):
        return True
    if delimiter == "," and not any("." in text for text in texts):
        return False
    in_cells = len(names) > 1 and (delimiter is not None or "\t" in header.text)
    return len(labels) > 1 and counts(labels) and (in_cells or has_roles)


def _header_in_comments(
    body: Body, delimiter: str | None, width: int
) -> tuple[Line | None, list[str]]:
    """Return a comment such as "# col row value", if its names say what the columns hold."""
    first_row = next(body.lines(), (body.after, ""))[0]
    for number, text in reversed(comments_above(body.source, first_row)):
        bare = re.sub(r"^\s*\w+:\s|\(i,\s*j\)", "", text).strip()
        line = Line(number, bare[1:-1] if re.fullmatch(r"\(.*\)|\[.*\]", bare) else bare)
        for names in (line.names(delimiter), line.names(line.delimiter)):
            roles = [role_of(name) for name in names]
            if len(names) != width or width == 1 or line.values:
                continue
            pairs = ({Role.ROW, Role.COLUMN}, {Role.REAL, Role.IMAGINARY})
            if roles[0] in NAMES_A_ROW or any(pair <= set(roles) for pair in pairs):
                return line, names
    return None, []
