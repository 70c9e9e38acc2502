"""Reading A and b, and keeping what the readers say of how they took each file."""

from __future__ import annotations

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import scipy.sparse as sp

from spaiprec import files
from spaiprec.files.source import LOGGER
from spaiprec.precision import Array

READER_OPTIONS = {
    "variable": "which variable of a file, member of an archive or column of a table",
    "symmetry": "general, symmetric, skew-symmetric or hermitian",
    "index_base": "0 or 1",
    "decimal": "the decimal mark: . or ,",
    "layout": "coordinate or dense",
    "first_line": "header, size or data",
    "first_column": "label, index or data",
}
VECTOR_OPTIONS = [name for name in READER_OPTIONS if name != "symmetry"]


@dataclass(frozen=True)
class System:
    A: sp.csr_array
    b: Array
    origin: str  # of b
    null_space: Literal["constant"] | Array | None
    near_null_space: Array | None
    how_read: list[str]


def read_matrix(arguments: Namespace) -> tuple[sp.csr_array, list[str]]:
    with _how_read() as lines:
        return files.read_matrix(arguments.A, **_options(arguments)), lines


def read_system(arguments: Namespace) -> System:
    A, lines = read_matrix(arguments)
    with _how_read() as more:
        b, origin = _right_hand_side(arguments, A.shape[0])
        null_space, modes = _null_space(arguments), _near_null_space(arguments)
    system = System(
        A=A, b=b, origin=origin, null_space=null_space, near_null_space=modes, how_read=lines + more
    )
    if A.shape[0] == A.shape[1] and A.shape[0] != len(b):
        # Most often, a line or a column was taken wrongly.
        cause = f"b has shape {b.shape}, but A has {A.shape[0]} rows."
        raise ValueError(" ".join([cause, *system.how_read]))
    return system


def _right_hand_side(arguments: Namespace, n: int) -> tuple[Array, str]:
    options = _options(arguments, "b_")
    path: Path = arguments.b or arguments.A
    with _hints_for("b_"):
        if arguments.b or "variable" in options:
            return files.read_vector(path, **options), f"from {path}"
        # A pipe cannot be read a second time.
        try:
            b = files.included_vector(path, **_options(arguments)) if path.is_file() else None
        except ValueError:
            if not options:
                raise
            b = files.read_vector(path, **options)  # they answer what that error asked
    return (np.ones(n), "all ones") if b is None else (b, f"from {path}")


def null_space_file(arguments: Namespace) -> Path | None:
    return None if arguments.null_space in (None, "constant") else Path(arguments.null_space)


def _null_space(arguments: Namespace) -> Literal["constant"] | Array | None:
    if (path := null_space_file(arguments)) is None:
        return arguments.null_space
    with _hints_for("null_"):
        return files.read_vector(path, **_options(arguments, "null_"))


def _near_null_space(arguments: Namespace) -> Array | None:
    if arguments.near_null_space is None:
        return None
    with _hints_for("near_"):
        return files.read_vector(arguments.near_null_space, **_options(arguments, "near_"))


def _options(arguments: Namespace, prefix: str = "") -> dict[str, str]:
    values = {name: getattr(arguments, prefix + name, None) for name in READER_OPTIONS}
    return {name: value for name, value in values.items() if value is not None}


@contextmanager
def _hints_for(prefix: str) -> Iterator[None]:
    """Make an error name the options of the file that it is about."""
    try:
        yield
    except ValueError as error:
        message = str(error)
        for name in VECTOR_OPTIONS:
            message = message.replace(f"{name}=", f"{prefix}{name}=")
        raise ValueError(message) from error


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())


@contextmanager
def _how_read() -> Iterator[list[str]]:
    collector, level = _Collector(), LOGGER.level
    LOGGER.addHandler(collector)
    LOGGER.setLevel(logging.INFO)
    try:
        yield collector.lines
    finally:
        LOGGER.removeHandler(collector)
        LOGGER.setLevel(level)
