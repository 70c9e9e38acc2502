"""What `solve` writes: x, a picture, and JSON."""

from __future__ import annotations

import dataclasses
import json
import math
import os
import sys
from argparse import Namespace
from enum import Enum
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from spaiprec.cli.system import null_space_file
from spaiprec.files.atomic import atomic_write, check_writable
from spaiprec.files.writing import checked_suffix
from spaiprec.refinement.result import RefinementResult


def check(arguments: Namespace) -> None:
    """Find out before the solve, not after it, what would stop its result from being written."""
    inputs = arguments.A, arguments.b, null_space_file(arguments), arguments.near_null_space
    taken = [path for path in inputs if path]
    for path in filter(None, (arguments.output, arguments.plot)):
        if any(_is_same_file(path, other) for other in taken):
            raise ValueError(f"{path} is an input or the other output. Choose another name.")
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Give the name of a file.")
        check_writable(path)
        taken.append(path)
    if arguments.output:
        checked_suffix(arguments.output)
    if arguments.plot:
        _picture_format(arguments.plot)


def report_stream(arguments: Namespace) -> TextIO:
    """Standard output, unless a binary file goes there, which words would spoil."""
    binary = [arguments.plot] if arguments.plot else []
    if arguments.output and checked_suffix(arguments.output) == ".npy":
        binary.append(arguments.output)
    return sys.stderr if any(map(_is_standard_output, binary)) else sys.stdout


def _is_standard_output(path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno()))
    except OSError:  # the file is new, or standard output is no file
        return False


def _is_same_file(path: Path, other: Path) -> bool:
    """A terminal or a device may serve twice: it has no content to lose."""
    if path.exists() and other.exists():
        return path.is_file() and path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)


def _picture_format(path: Path) -> str:
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError as error:
        raise ImportError("--plot needs matplotlib. Install it: pip install matplotlib") from error
    format = path.suffix[1:].lower() or "png"
    if format not in FigureCanvasBase.get_supported_filetypes() or format == "pgf":  # needs LaTeX
        raise ValueError(f"{path}: cannot draw a .{format} file. Use .png, .svg or .pdf.")
    return format


def save_plot(result: RefinementResult, path: Path) -> None:
    with atomic_write(path) as file:
        result.plot().figure.savefig(file, format=_picture_format(path))


def as_json(fields: dict[str, Any]) -> str:
    return json.dumps(_plain(fields), allow_nan=False)


def _plain(value: Any) -> Any:
    """The value in JSON's types. It has no inf, so that becomes null."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.name if isinstance(value, Enum) else value
