"""Kernels compiled on demand, on disk: one checked file for each kernel, signature and target.

Numba's own cache will not do. It needs Numba, and source files, and watches only the kernel's own.
It lets a failed write end the program, runs damaged code, and has an index that processes race for.
"""

from __future__ import annotations

import contextlib
import hashlib
import importlib.util
import os
import sys
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from spaiprec._runtime import processor
from spaiprec._runtime.fingerprints import fingerprint

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class CacheEntry:
    """The place of some object code. Any trouble here costs only time."""

    has_warned = False

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.paths: list[Path] = []  # best first
        if sources := fingerprint(function.__module__):
            python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
            key = repr((name, sources, processor.system(), python, _compiler_versions()))
            stem = function.__name__.strip("<>")
            file = f"{stem}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"
            self.paths = [folder / file for folder in _folders(function.__code__.co_filename)]

    def load(self) -> bytes | None:
        for path in self.paths:
            try:
                content = path.read_bytes()
            except OSError:
                continue  # not compiled yet; if the folder is at fault, saving will say so
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, code):
                return code
            _warn_once(f"found a damaged file in its cache, and compiles it anew: {path}")
        return None

    def save(self, code: bytes) -> None:
        cause = "its modules cannot be read, or have changed and need a restart"
        for path in self.paths:
            try:
                _write_whole(path, _checksum(path, code) + code)
                return
            except OSError as error:
                cause = f"{path.parent}: {error.strerror}"
        _warn_once(
            f"cannot save its compiled kernels ({cause}), so each process compiles them anew. "
            "Set NUMBA_CACHE_DIR to a writable folder with room."
        )


@cache
def _compiler_versions() -> list[bytes]:
    """The files that state the versions of Numba and llvmlite, read without importing either."""
    versions = []
    for package in "numba", "llvmlite":
        with contextlib.suppress(AttributeError, OSError, TypeError, ValueError):
            spec: Any = importlib.util.find_spec(package)
            versions.append(Path(spec.origin).with_name("_version.py").read_bytes())
    return versions


def _folders(source: str) -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "spaiprec")]
    of_user = Path(os.path.expanduser(_user_folder()), "spaiprec")
    # A zip has no folders, and a frozen program may be unpacked anew each time it runs.
    is_installed = os.path.isfile(source) and not getattr(sys, "frozen", False)
    folders = [Path(source).parent / "__pycache__", of_user] if is_installed else [of_user]
    return [folder for folder in folders if folder.is_absolute()]  # "~" stays if there is no home


def _user_folder() -> str:
    """Where Numba keeps this user's cache."""
    if sys.platform == "win32":
        return os.path.join(os.environ.get("LOCALAPPDATA", "~"), "numba", "Cache")
    if sys.platform == "darwin":
        return "~/Library/Caches/numba"
    return os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "numba")


def _checksum(path: Path, code: bytes) -> bytes:
    """The name is part of it, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + code).digest()


def _write_whole(path: Path, content: bytes) -> None:
    """Other processes see all of the file or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _warn_once(trouble: str) -> None:
    if not CacheEntry.has_warned:
        CacheEntry.has_warned = True
        warnings.warn(f"spaiprec {trouble}", RuntimeWarning, stacklevel=1)
