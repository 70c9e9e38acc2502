"""What a kernel's machine code is made from: its module, and all of ours that this imports."""

from __future__ import annotations

import hashlib
import importlib.util
import os
import time
from collections.abc import Iterator
from functools import cache
from types import CodeType
from typing import Any, NamedTuple

_IMPORTED_AT = time.time_ns()
_TRANSLATOR = "spaiprec._runtime.codegen.backend"
# These find, load and call machine code, and have no say in what it is.
_BYSTANDERS = {"spaiprec._runtime.compiler", "spaiprec._runtime.loader"}


class _Module(NamedTuple):
    hash: str
    imports: list[str]


def ingredients(module: str) -> dict[str, str] | None:
    """A hash of each module that the kernels of this one depend on, or None if one is hidden.

    It is taken of the bytecode, which a zip or a bundle without source files has too.
    """
    hashes: dict[str, str] = {}
    waiting = [module, _TRANSLATOR]
    while waiting:
        name = waiting.pop()
        if name not in hashes and name not in _BYSTANDERS:
            if (found := _read(name)) is None:
                return None
            hashes[name] = found.hash
            waiting += found.imports
    return hashes


@cache
def fingerprint(module: str) -> str | None:
    hashes = ingredients(module)
    if hashes is None:
        return None
    return hashlib.sha256(repr(sorted(hashes.items())).encode()).hexdigest()[:10]


@cache
def _read(module: str) -> _Module | None:
    try:
        spec: Any = importlib.util.find_spec(module)
        code = spec.loader.get_code(module)
    except (AttributeError, ImportError, OSError, ValueError):
        return None
    if code is None or _is_replaced(module, spec.origin):
        return None
    imports = [name for name in _names(code) if name.startswith("spaiprec.")]
    return _Module(hashlib.sha256(_described(code).encode()).hexdigest(), imports)


def _is_replaced(module: str, path: str | None) -> bool:
    """Whether the file was written while this process ran, as by an upgrade. The functions that
    were imported from it may then be others than it holds now."""
    try:
        status = os.stat(path or "")
    except OSError:
        return False  # it is in a zip or a bundle
    # An installer that links files, or keeps their dates, changes only the second of these.
    times, now = (status.st_mtime_ns, status.st_ctime_ns), time.time_ns()
    return module.startswith("spaiprec.") and any(_IMPORTED_AT < at <= now for at in times)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _described(constant: object) -> str:
    """What a piece of code does, without its file's name, its line numbers or any address."""
    if isinstance(constant, CodeType):
        names = constant.co_names, constant.co_varnames
        return repr((constant.co_code, names, [_described(c) for c in constant.co_consts]))
    if isinstance(constant, frozenset):
        return repr(sorted(map(repr, constant)))
    return repr(constant)
