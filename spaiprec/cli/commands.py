"""What each command does. Each returns the exit code."""

from __future__ import annotations

import dataclasses
import importlib.util
import json
import math
import os
import sys
import time
from argparse import Namespace
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from spaiprec import files, gallery
from spaiprec.driver.api import ir_solve
from spaiprec.files.atomic import atomic_write
from spaiprec.files.writing import checked_suffix
from spaiprec.inputs import as_matrix
from spaiprec.precision import Array
from spaiprec.preconditioners.approximate.spai import SPAIPreconditioner
from spaiprec.refinement.result import RefinementResult
from spaiprec.solvers.gmres import MixedPrecisionGMRES

READER_OPTIONS = {
    "variable": "which variable of a .mat or .npz file, or which member of an archive",
    "symmetry": "general, symmetric, skew-symmetric or hermitian",
    "index_base": "0 or 1",
    "decimal": "the decimal mark: . or ,",
    "layout": "coordinate or dense",
    "first_line": "header, size or data",
}
VECTOR_OPTIONS = [name for name in READER_OPTIONS if name != "symmetry"]


def demonstrate(arguments: Namespace) -> int:
    A = gallery.swirl(24)
    print("Convection-diffusion on a 24 x 24 x 24 grid. For your own system: spaiprec solve A.mtx")
    return _report(A, ir_solve(A, np.ones(A.shape[0])), "all ones")


def solve(arguments: Namespace) -> int:
    _check_outputs(arguments)
    reader = _given(arguments, *READER_OPTIONS)
    A = files.read_matrix(arguments.A, **reader)
    b, origin = _right_hand_side(arguments, A.shape[0], reader)
    started = time.perf_counter()
    result = ir_solve(A, b, **_method(arguments, A))
    seconds = time.perf_counter() - started
    if arguments.output:
        files.write_vector(arguments.output, result.x)
    if arguments.plot:
        _save_plot(result, arguments.plot)
    if arguments.json:
        names = ["converged", "steps", "iterations", *(f.name for f in dataclasses.fields(result))]
        _print_json({name: getattr(result, name) for name in names if name != "x"})
        return int(not result.converged)
    code = _report(A, result, origin)
    print(f"  {'time':<14} {seconds:.2f} s")
    if arguments.output:
        print(f"Wrote {'x' if result.converged else 'the best iterate'} to {arguments.output}.")
    return code


def analyze(arguments: Namespace) -> int:
    from spaiprec import analysis

    found = analysis.analyze(files.read_matrix(arguments.A, **_given(arguments, *READER_OPTIONS)))
    if arguments.json:
        _print_json(found.to_dict())
    else:
        print(found)
    return 0


def reproduce(arguments: Namespace) -> int:
    from spaiprec.analysis import experiments

    found = experiments.reproduce(
        arguments.matrix_dir, arguments.output, progress=_shows_progress()
    )
    print(found)
    return int(not found.converged)


def _given(arguments: Namespace, *names: str, prefix: str = "") -> dict[str, Any]:
    values = {name: getattr(arguments, prefix + name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _shows_progress() -> bool:
    return sys.stderr.isatty() and importlib.util.find_spec("tqdm") is not None


def _right_hand_side(arguments: Namespace, n: int, reader: dict[str, Any]) -> tuple[Array, str]:
    if arguments.b is None:
        # A pipe cannot be read a second time.
        b = files.included_vector(arguments.A, **reader) if arguments.A.is_file() else None
        return (np.ones(n), "all ones") if b is None else (b, f"from {arguments.A}")
    options = _given(arguments, *VECTOR_OPTIONS, prefix="b_")
    try:
        return files.read_vector(arguments.b, **options), f"from {arguments.b}"
    except ValueError as error:
        message = str(error)
        for name in VECTOR_OPTIONS:
            message = message.replace(f"{name}=", f"b_{name}=")
        raise ValueError(message) from error


def _method(arguments: Namespace, A: Any) -> dict[str, Any]:
    names = ("rtol", "working_precision", "residual_precision", "inner_rtol", "max_steps")
    shared = {"workers": arguments.workers, "progress": _shows_progress()}
    options = {**_given(arguments, *names), **shared, "fallback": not arguments.no_fallback}
    spai = _given(arguments, "eps", "precision")
    if spai and not as_matrix(A).empty_line():  # the solve reports that as singular
        options["M"] = SPAIPreconditioner(A, **spai, **shared)
    gmres = _given(arguments, "matvec_precision", "restart")
    gmres |= _given(arguments, "precision", prefix="gmres_")
    return options | ({"solver": MixedPrecisionGMRES(**gmres)} if gmres else {})


def _check_outputs(arguments: Namespace) -> None:
    """Find out before the solve, not after it, what would stop its result from being written."""
    taken = [path for path in (arguments.A, arguments.b) if path]
    for path in filter(None, (arguments.output, arguments.plot)):
        if any(_is_same_file(path, other) for other in taken):
            raise ValueError(f"{path} is an input or the other output. Choose another name.")
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Give the name of a file.")
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(f"Cannot write {path}: its folder is missing or read-only.")
        taken.append(path)
    if arguments.output:
        checked_suffix(arguments.output)
    if arguments.plot:
        _picture_format(arguments.plot)


def _is_same_file(path: Path, other: Path) -> bool:
    both_exist = path.exists() and other.exists()
    return path.samefile(other) if both_exist else path.resolve() == other.resolve()


def _picture_format(path: Path) -> str:
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError as error:
        raise ImportError("--plot needs matplotlib. Install it: pip install matplotlib") from error
    format = path.suffix[1:].lower() or "png"
    if format not in FigureCanvasBase.get_supported_filetypes() or format == "pgf":  # needs LaTeX
        raise ValueError(f"{path}: cannot draw a .{format} file. Use .png, .svg or .pdf.")
    return format


def _save_plot(result: RefinementResult, path: Path) -> None:
    with atomic_write(path) as file:
        result.plot().figure.savefig(file, format=_picture_format(path))


def _report(A: Any, result: RefinementResult, origin: str) -> int:
    print(f"A is {A.shape[0]} x {A.shape[1]} with {A.nnz} entries; b is {origin}.\n{result}")
    return int(not result.converged)


def _print_json(fields: dict[str, Any]) -> None:
    print(json.dumps(_plain(fields), allow_nan=False))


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
