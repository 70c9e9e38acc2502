"""Compiled kernels on disk: one checked file for each kernel, signature and processor.

Numba's own cache will not do. It needs source files and watches only the kernel's own, lets a
failed write end the program, runs damaged code, and has an index that processes race for.
"""

from __future__ import annotations

import contextlib
import hashlib
import importlib.util
import os
import pickle
import sys
import uuid
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import llvmlite
import numba
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """What a Numba dispatcher asks for its machine code. Any trouble here costs only time."""

    has_warned = False

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._fingerprint = fingerprint(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for path in self._paths(signature, context.codegen()):
            try:
                content = path.read_bytes()
            except OSError:
                continue  # not compiled yet; if the folder is at fault, saving will say so
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, code):
                return CompileResult._rebuild(context, *pickle.loads(code))
            _warn_once(f"found a damaged file in its cache, and compiles it anew: {path}")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            raise TypeError(f"{self._function.__name__} holds an address, so it cannot be cached.")
        code = serialize.dumps(compiled._reduce())
        cause = "its modules cannot be read"
        for path in self._paths(signature, compiled.codegen):
            try:
                _write_whole(path, _checksum(path, code) + code)
                return
            except OSError as error:
                cause = f"{path.parent}: {error.strerror}"
        _warn_once(
            f"cannot save its compiled kernels ({cause}), so each process compiles them anew. "
            "Set NUMBA_CACHE_DIR to a writable folder with room."
        )

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        """Where this code may be kept, best first."""
        if self._fingerprint is None:
            return []
        function = self._function
        arguments, _ = sigutils.normalize_signature(signature)
        key = (
            self._fingerprint,
            function.__module__,
            function.__qualname__,
            function.__code__.co_firstlineno if function.__closure__ else None,
            [serialize.dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            [str(argument) for argument in arguments],
            codegen.magic_tuple(),
            sys.implementation.cache_tag,
            numba.__version__,
            llvmlite.__version__,
        )
        name = f"{function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"
        return [folder / name for folder in _folders(Path(function.__code__.co_filename))]


def _folders(source: Path) -> list[Path]:
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "spaiprec")]
    of_user = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, "spaiprec")
    # A zip has no folders, and a frozen program may be unpacked anew each time it runs.
    is_installed = os.path.isfile(source) and not getattr(sys, "frozen", False)
    folders = [source.parent / "__pycache__", of_user] if is_installed else [of_user]
    return [folder for folder in folders if folder.is_absolute()]  # "~" stays if there is no home


def _checksum(path: Path, code: bytes) -> bytes:
    """The name is part of it, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + code).digest()


def _write_whole(path: Path, content: bytes) -> None:
    """Other processes see all of the file or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex[:16]}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _warn_once(trouble: str) -> None:
    if not KernelCache.has_warned:
        KernelCache.has_warned = True
        warnings.warn(f"spaiprec {trouble}", RuntimeWarning, stacklevel=1)


@cache
def fingerprint(module: str) -> str | None:
    """A hash of a module and of all that it imports from this package, or None if one is hidden.

    It is taken of the bytecode, which a zip or a bundle without source files has too.
    """
    hashes: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in hashes:
            if (found := _hash_and_imports(name)) is None:
                return None
            hashes[name], imports = found
            waiting += imports
    return hashlib.sha256(repr(sorted(hashes.items())).encode()).hexdigest()[:10]


@cache
def _hash_and_imports(module: str) -> tuple[str, list[str]] | None:
    try:
        spec: Any = importlib.util.find_spec(module)
        code = spec.loader.get_code(module)
    except (AttributeError, ImportError, OSError, ValueError):
        return None
    if code is None:
        return None
    imports = [name for name in code.co_names if name.startswith("spaiprec.")]
    return hashlib.sha256(_described(code).encode()).hexdigest(), imports


def _described(constant: object) -> str:
    """What a piece of code does, without its file's name, its line numbers or any address."""
    if isinstance(constant, CodeType):
        names = constant.co_names, constant.co_varnames
        return repr((constant.co_code, names, [_described(c) for c in constant.co_consts]))
    if isinstance(constant, frozenset):
        return repr(sorted(map(repr, constant)))
    return repr(constant)
