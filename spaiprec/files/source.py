"""What every reader is given: the bytes, the caller's options, and a way to say what is wrong."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

CHOICES = {
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
    "index_base": ("0", "1"),
    "decimal": (".", ","),
    "layout": ("coordinate", "dense"),
    "first_line": ("header", "size", "data"),
    "first_column": ("label", "index", "data"),
}
LOGGER = logging.getLogger("spaiprec.files")


class ContentError(ValueError):
    """A file that cannot be read, or could be read in two ways."""


@dataclass(frozen=True)
class Options:
    """The keywords of `read_matrix`. None leaves the matter to the file."""

    variable: str | None = None
    symmetry: str | None = None
    index_base: int | str | None = None
    decimal: str | None = None
    layout: str | None = None
    first_line: str | None = None
    first_column: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            value = getattr(self, name)
            if value is not None and str(value) not in allowed:
                listed = ", ".join(f'"{choice}"' for choice in allowed)
                raise ValueError(f"{name} must be one of {listed}, but got {value!r}.")

    def base(self, default: int) -> int:
        """The index of the first row."""
        return default if self.index_base is None else int(self.index_base)


@dataclass(frozen=True)
class Source:
    """A file, or a member of an archive, in memory."""

    name: str
    data: bytes
    size_on_disk: int
    options: Options

    def error(self, cause: str, line: int | None = None) -> ContentError:
        """Return an error of one line that names the file and the place."""
        message = f"{self.name}{'' if line is None else f', line {line}'}: {cause}"
        return ContentError(_one_line(message))

    def report(self, shape: Sequence[int], how: str) -> None:
        """Log how a text was taken, so that a person can check it."""
        size = " x ".join(map(str, shape))
        LOGGER.info("%s", _one_line(f"Read {self.name} as {size}: {how}."))

    @contextmanager
    def parsed_as(self, kind: str) -> Iterator[None]:
        """Name the file in what a library raises: on damaged data, that can be of any class."""
        try:
            yield
        except (ContentError, MemoryError):
            raise
        except Exception as error:
            cause = f"this {kind} is damaged or cut short ({str(error)[:100]})."
            raise self.error(cause) from error


def _one_line(message: str) -> str:
    return "".join(c if c.isprintable() else " " for c in message)


def quote(text: str) -> str:
    """Show a piece of a file in a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
