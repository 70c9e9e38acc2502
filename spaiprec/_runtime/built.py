"""The kernels that were compiled when the package was built, and whether they suit this process.

They are in a generated module, which goes wherever Python code goes: into a zip, or a frozen
program. A checkout has none. That module is read when the package is imported, and not at the first
call: by then an upgrade may have put other kernels in its place.
"""

from __future__ import annotations

import binascii
import hashlib
import os
import warnings
import zlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from spaiprec._runtime import processor

_PACKAGE = os.path.dirname(os.path.dirname(__file__))


class _Store(NamedTuple):
    codes: Mapping[str, bytes]
    why_empty: str = ""


def find(name: str) -> bytes | None:
    """The object code with this name, if it was built and this processor can run it."""
    packed = _store.codes.get(_key(name))
    if packed is None:
        return None
    try:
        return zlib.decompress(binascii.a2b_base64(packed))
    except (zlib.error, binascii.Error):
        trouble = "spaiprec has a damaged kernel, and compiles it anew. Install it again."
        warnings.warn(trouble, RuntimeWarning, stacklevel=1)
        return None


def are_in_use() -> bool:
    return bool(_store.codes)


def status() -> str:
    """For the user: whether the built kernels are in use, and if not, why not."""
    if are_in_use():
        return f"The built kernels are in use, for {processor.target().name} processors."
    return f"Kernels are compiled on demand: {_store.why_empty}."


def _read_store() -> _Store:
    try:
        import spaiprec._runtime._built_kernels as module
    except ImportError:
        return _Store({}, "none were built, as in a checkout or an editable install")
    except (SyntaxError, ValueError, EOFError):
        return _Store({}, "the file of built kernels is damaged")
    if not hasattr(module, "CODES"):
        return _Store({}, "the file of built kernels is damaged")
    if not module.CODES:
        failure = vars(module)["FAILURE"]  # only a build that failed writes it
        return _Store({}, f"the build could not compile them ({failure})")
    if _platform() != module.PLATFORM:
        return _Store({}, f"they were built for {module.PLATFORM}, and this is {_platform()}")
    for path, checksum in module.SOURCES.items():
        if source_checksum(path) not in (checksum, None):
            return _Store({}, f"{path} has changed since they were built")
    return _Store(module.CODES)


def _platform() -> str:
    return f"{processor.system()} ({processor.family()[0].name})"


def _key(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:24]


def source_checksum(path: str) -> int | None:
    """Of a file of the package. A zip or a frozen program has no files, and nobody edits it."""
    try:
        with open(os.path.join(_PACKAGE, path), "rb") as file:
            return zlib.crc32(file.read())
    except OSError:
        return None


def module_text(codes: Mapping[str, bytes], sources: Iterable[str]) -> str:
    """The generated module, for object code by name that was compiled from these files."""
    lines = [
        '"""Machine code, generated when the package was built."""',
        f"PLATFORM = {_platform()!a}",
        f"SOURCES = { ({path: source_checksum(path) for path in sorted(sources)})!a}",
        "CODES = {",
    ]
    for name, code in sorted(codes.items()):
        packed = binascii.b2a_base64(zlib.compress(code), newline=False)
        lines.append(f"{_key(name)!a}: {packed!a},  # {name.partition('(')[0]}")
    return "\n".join([*lines, "}", ""])


_store = _read_store()
