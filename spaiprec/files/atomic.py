"""Writing a file so that a failure leaves the old one whole, and a stream as it is."""

from __future__ import annotations

import errno
import io
import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_MOST_LINKS = 40  # As many as Linux follows.
_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d{1,9})")


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` only if the block ends without error.

    A symbolic link is written through. An old file keeps its permissions, and its owner and group
    where we may set them. A pipe, a device or a stream such as ``/dev/stdout`` is written
    directly, from where it stands.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with atomic_write(f"{folder}/note") as file:
    ...         _ = file.write(b"whole")
    ...     pathlib.Path(folder, "note").read_bytes()
    b'whole'
    """
    if is_stream(path):
        with _open_stream(path) as stream, io.BufferedWriter(_Forward(stream)) as file:
            yield file
        return
    old = os.stat(path) if os.path.exists(path) else None
    if old is not None:
        os.close(os.open(path, os.O_WRONLY))  # A rename would ignore that the file is read-only.
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    with _named(path):
        descriptor = os.open(draft, flags, 0o666 if old is None else 0o600)
    try:
        try:
            with open(descriptor, "wb", closefd=False) as file:  # The block may close its file.
                yield file
            if old is not None:
                _inherit(descriptor, old)
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
        with _named(path):
            os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is written through, and not replaced."""
    return _descriptor(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `atomic_write` would raise later. A pipe is not opened: that would end it."""
    with _named(path):
        if (descriptor := _own_descriptor(path)) is not None:
            os.write(descriptor, b"")
        elif os.path.exists(path) and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    folder = os.path.dirname(os.path.realpath(path))
    if not is_stream(path) and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise ValueError(f"Cannot write {path}: its folder is missing or read-only.")


def _descriptor(path: str | os.PathLike[str]) -> re.Match[str] | None:
    """Follow the links one at a time: the last one of /dev/stdout leads on to the log itself."""
    name = os.fsdecode(path)
    for _ in range(_MOST_LINKS):
        folder, leaf = os.path.split(name)
        folder = os.path.realpath(folder)
        found = _DESCRIPTOR.fullmatch(os.path.join(folder, leaf))
        if found or not os.path.islink(name):
            return found
        name = os.path.join(folder, os.readlink(name))
    return None


def _own_descriptor(path: str | os.PathLike[str]) -> int | None:
    found = _descriptor(path)
    if found is None or (found[1] and f"/proc/{found[1]}" != os.path.realpath("/proc/self")):
        return None
    return int(found[2])


def _open_stream(path: str | os.PathLike[str]) -> io.FileIO:
    descriptor = _own_descriptor(path)
    if descriptor is None:
        return io.FileIO(path, "a" if os.path.isfile(path) else "w")
    # Opened anew, it would lose its place, and be refused if it is a socket or another user's.
    printed = {1: sys.stdout, 2: sys.stderr}.get(descriptor)
    if printed is not None and hasattr(printed, "flush"):
        printed.flush()
    with _named(path):
        return io.FileIO(descriptor, "w", closefd=False)


class _Forward(io.RawIOBase):
    """A stream that hides its descriptor and cannot seek.

    NumPy asks a descriptor for its position, which a pipe has not. A zip file goes back to fill
    in its headers, which in a log that is open for appending would land at the end.
    """

    def __init__(self, stream: io.FileIO) -> None:
        self._stream = stream

    def writable(self) -> bool:
        return True

    def write(self, data: ReadableBuffer) -> int:
        return self._stream.write(data)


def _inherit(descriptor: int, old: os.stat_result) -> None:
    """Give the new file the group, owner and permissions of the old one, as far as we may."""
    if sys.platform == "win32":  # Its only permission bit is "read-only", which was refused.
        return
    for owner, group in (-1, old.st_gid), (old.st_uid, -1):
        with suppress(OSError):  # Only root may give a file away, and not on every file system.
            os.fchown(descriptor, owner, group)
    os.fchmod(descriptor, stat.S_IMODE(old.st_mode))


@contextmanager
def _named(path: str | os.PathLike[str]) -> Iterator[None]:
    """Report an error under the caller's name for the file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
