"""What every reader is given: the bytes, the caller's options, and a way to say what is wrong."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, TypeAlias

CHOICES = {
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
    "index_base": ("0", "1"),
    "decimal": (".", ","),
    "layout": ("coordinate", "dense"),
    "first_line": ("header", "size", "data"),
    "first_column": ("label", "index", "data"),
}
LOGGER = logging.getLogger("spaiprec.files")
HEAD = 2**16  # The signature of a text format is looked for in this many bytes at its start.
_MOST_CHOICES = 8  # More names would not fit in a message.

# What the caller is after. "included" is the right-hand side that a matrix file may also hold.
Want: TypeAlias = Literal["matrix", "vector", "included"]


class ContentError(ValueError):
    """A file that cannot be read, or could be read in two ways."""


@dataclass(frozen=True)
class Options:
    """The keywords of `read_matrix`. Where one is None, the file decides."""

    variable: str | None = None
    symmetry: str | None = None
    index_base: int | str | None = None
    decimal: str | None = None
    layout: str | None = None
    first_line: str | None = None
    first_column: str | None = None
    offers_symmetry: bool = True  # Whether an error may suggest it: `read_vector` has none.

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            value = getattr(self, name)
            if value is not None and str(value) not in allowed:
                listed = ", ".join(f'"{choice}"' for choice in allowed)
                raise ValueError(f"{name} must be one of {listed}, but got {value!r}.")

    def base(self, default: int) -> int:
        """Return the index of the first row."""
        return default if self.index_base is None else int(self.index_base)


@dataclass(frozen=True)
class Source:
    """A file, or a member of an archive, in memory."""

    name: str
    data: bytes
    size_on_disk: int
    options: Options
    archive: Mapping[str, bytes] | None = None  # For a member, all the members by their `name`.

    def error(self, cause: str, line: int | None = None) -> ContentError:
        """Return an error of one line that names the file and the place."""
        message = f"{self.name}{'' if line is None else f', line {line}'}: {cause}"
        return ContentError(_one_line(message))

    def cut_short(self, promised: int, found: int, line: int) -> ContentError:
        """Return the error for a file with fewer entries than its header gives."""
        return self.error(
            f"the header promises {promised} entries, but the file ends after {found}: "
            f"{promised - found} missing. Was it cut short?",
            line,
        )

    def report(self, shape: Sequence[int], how: str) -> None:
        """Log how a text file was interpreted, so that a person can check it."""
        size = " x ".join(map(str, shape))
        LOGGER.info("%s", _one_line(f"Read {self.name} as {size}: {how}."))

    @contextmanager
    def parsed_as(self, kind: str) -> Iterator[None]:
        """Turn whatever a library raises on damaged data into an error that names the file."""
        try:
            yield
        except (ContentError, MemoryError):
            raise
        except Exception as error:
            cause = f"this {kind} is damaged or cut short ({str(error)[:100]})."
            raise self.error(cause) from error


def _one_line(message: str) -> str:
    return "".join(c if c.isprintable() else " " for c in message)


def variable_choices(names: Iterable[str | None]) -> str:
    """List the values of `variable` that the caller can choose from."""
    choices = [f'variable="{name}"' for name in names]
    if len(choices) > _MOST_CHOICES:
        choices[_MOST_CHOICES:] = ["another"]
    return " or ".join(choices)


def quote(text: str) -> str:
    """Show a piece of a file in a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
