"""From a path to plain bytes: compression, text encodings and line ends, all in this one place."""

from __future__ import annotations

import codecs
import importlib
import io
import mmap
import os
import re
from collections.abc import Iterator
from dataclasses import replace

from . import limits
from .source import Options, Source

_BLOCK = 2**20
_MAP_FROM = 2**22
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "lzma": rb"\xfd7zXZ\0|\x5d\0\0..\0",
}
# By a byte-order mark, or else by where the zero bytes of the first characters fall.
_WIDE_ENCODINGS = {
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-32-le": rb"([\t-~]\0\0\0){4}",
    "utf-32-be": rb"(\0\0\0[\t-~]){4}",
    "utf-16-le": rb"([^\0]\0){2}",
    "utf-16-be": rb"(\0[^\0]){2}",
}
_LOOKALIKES = {"\ufeff\u200b": "", "\u2212\u2013": "-", "\xa0\u2009\u202f": " ", "\x85\u2028": "\n"}


def first_match(patterns: dict[str, bytes], data: bytes) -> str | None:
    """Return the name of the first pattern that `data` starts with."""
    return next((name for name, start in patterns.items() if re.match(start, data, re.S)), None)


def load(path: str | os.PathLike[str], options: Options) -> Source:
    """Read a whole file."""
    source = Source(os.fsdecode(path), b"", 0, options)
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        most = limits.MAX_BYTES if size else limits.MAX_STREAM
        data = b"" if size > most else file.read(size or most + 1)
    if max(size, len(data)) > most:
        raise source.error(f"it is over the limit of {most >> 30} GiB.")
    return replace(source, data=data, size_on_disk=len(data))


def map_text(path: str | os.PathLike[str], options: Options) -> tuple[Source, mmap.mmap] | None:
    """Return the first lines of a large file and a memory map of it, if it needs no decoding."""
    if not _MAP_FROM <= os.path.getsize(path) <= limits.MAX_BYTES:
        return None
    with open(path, "rb") as file:
        top = file.read(_MAP_FROM).rpartition(b"\n")[0]
        if not top.isascii() or b"\r" in top or b"\0" in top or b"\x1b" in top:
            return None
        try:
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError:  # Not every file system can. The file is then loaded like a small one.
            return None
    return Source(os.fsdecode(path), top, len(data), options), data


def peek(path: str | os.PathLike[str]) -> bytes:
    """Return the start of a file, uncompressed."""
    with open(path, "rb") as file:
        head = file.read(4096)
        if module := first_match(_COMPRESSIONS, head):
            file.seek(0)
            with Source(os.fsdecode(path), b"", 0, Options()).parsed_as(f"{module} file"):
                return importlib.import_module(module).open(file).read(4096)
    return head


def is_compressed(data: bytes) -> bool:
    return first_match(_COMPRESSIONS, data) is not None


def decompress(source: Source) -> Source:
    """Take off one layer of compression."""
    module, packed = str(first_match(_COMPRESSIONS, source.data)), io.BytesIO(source.data)
    plain = io.BytesIO()
    with source.parsed_as(f"{module} file"), importlib.import_module(module).open(packed) as file:
        while block := file.read(_BLOCK):
            limits.check_expansion(source, plain.tell() + len(block), packed.tell())
            plain.write(block)
    return replace(source, data=plain.getvalue())


def as_text(source: Source) -> Source:
    """Convert any text to UTF-8, with LF line ends, ordinary spaces and ordinary minus signs."""
    data = source.data
    if encoding := first_match(_WIDE_ENCODINGS, data):
        with source.parsed_as(f"{encoding.upper()} text"):
            data = data.decode(encoding).encode()
    if not data.isascii():
        # Numbers are spelled alike in every code page, so the wrong one can only garble words.
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
        for characters, plain in _LOOKALIKES.items():
            for character in characters:
                text = text.replace(character, plain)
        data = text.encode()
    if b"\x1b" in data:
        data = re.sub(rb"\x1b\[[\d;]*m", b"", data)  # Colours, in output saved from a terminal.
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (zero := data.find(b"\0")) >= 0:
        cause = "binary data. The file is damaged, or in a format that cannot be read."
        raise source.error(cause, data.count(b"\n", 0, zero) + 1)
    return replace(source, data=data.rstrip(b"\x1a"))  # The end-of-file mark of DOS.


def numbered_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Yield the lines of a text, numbered from 1."""
    return enumerate(map(bytes.decode, io.BytesIO(source.data)), 1)
