"""What a cell is: a value, a word, or the name of a kind of column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache

_STARTS_A_VALUE = re.compile(r"[-+(]?\s*[-+]?[.,]?\d|[-+]?(nan|inf|infinity)\b|[*#$]|[-?.]$", re.I)
_MISSING = ("na", "n/a", "null", "none", "true", "false")
LABEL_HINT = 'If the first column holds labels, pass first_column="label".'


class Role(Enum):
    """What a column holds."""

    ROW = "row"
    COLUMN = "column"
    VALUE = "value"
    REAL = "real part"
    IMAGINARY = "imaginary part"
    INDEX = "index"  # The place of a whole row of values.
    LABEL = "label"
    UNUSED = "unused"


_NUMBER = r"([\W_]*(ind\w*|idx|id|no\.?|nr\.?|num\w*|name|label|#))?"
_NAMES = {
    Role.ROW: rf"(rows?|zeile|ligne){_NUMBER}|i|r|ii|ia|irn|irow",
    Role.COLUMN: rf"(col(umn)?s?|spalte|colonne){_NUMBER}|j|c|jj|ja|jcn|jcol",
    Role.VALUE: r"val(ue)?s?|v|x|a|data|entry|wert|valeur",
    Role.REAL: r"(.*[\W_])?(re|real)([\W_].*)?",
    Role.IMAGINARY: r"(.*[\W_])?(im|imag|imaginary)([\W_].*)?",
    Role.INDEX: r"index|idx",
    Role.LABEL: rf"(node|dof|vertex|point|cell|element|equation|eq|bus|knoten|noeud){_NUMBER}"
    r"|[gn]?id|.*[\W_]id|no\.?|nr\.?|#|name|label|date|time|unnamed: \d+|level_\d+|",
}
NAMES_A_ROW = (Role.ROW, Role.INDEX, Role.LABEL)


@lru_cache(maxsize=1024)
def role_of(name: str) -> Role | None:
    """What the name of a column says that it holds. A column with an empty name holds labels."""
    name = re.sub(r"\s+[(\[].*[)\]]$", "", name[:100])  # Less its unit.
    return next((role for role, words in _NAMES.items() if re.fullmatch(words, name, re.I)), None)


def is_value(cell: str) -> bool:
    """Whether a cell stands for a number. A damaged or missing number counts, to be reported."""
    if cell.lower() in _MISSING:
        return True
    words = sum(map(str.isalpha, cell.split()))
    return bool(_STARTS_A_VALUE.match(cell)) and (words < 2 or " " not in cell)


def is_word(cell: str) -> bool:
    """Whether a cell can only be a name."""
    return cell[:1].isalpha() and not is_value(cell)


def counts(cells: Sequence[str], starts: Sequence[int] = (0, 1)) -> bool:
    """Whether the cells are 0, 1, 2 and so on, from one of `starts`."""
    return bool(cells) and any(
        all(cell == str(k) for k, cell in enumerate(cells, start)) for start in starts
    )
