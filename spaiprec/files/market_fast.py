"""SciPy's fast Matrix Market reader, for just the files that it reads right.

It takes the longest start of a field that is a number and drops the rest of the line, so that
``1.5D+03``, ``1.5-300`` and ``1.5 7`` all become 1.5. So we first check that the text is
plain: that every line holds the right number of fields, each written in a way that SciPy reads.
"""

from __future__ import annotations

import inspect
import io
import os
from itertools import pairwise
from mmap import mmap

import numpy as np
import scipy.sparse as sp

_BLOCK = 2**22  # Bytes checked at a time: in smaller blocks, the threads queue for the GIL.
_ONE = np.uint64(1)
_RESPELLINGS = {b"D": b"e", b"d": b"e", b" +": b" ", b"\t+": b" "}


def read_entries(
    data: bytes | mmap, start: int, shape: tuple[int, int], entries: int, width: int
) -> sp.coo_array | None:
    """Read the lines of `width` fields from the byte `start` on, or None if not all are plain."""
    field = {2: "pattern", 3: "real", 4: "complex"}[width]
    head = f"%%MatrixMarket matrix coordinate {field} general\n{shape[0]} {shape[1]} {entries}\n"
    if 4 * entries > len(data) - start:  # SciPy would take the memory before it found out.
        return None
    if not _is_plain(data, start, width):
        data, start = _respell(b"".join([b"\n", memoryview(data)[start:], b"\n"])), 1
        if not _is_plain(data, start, width):
            return None

    from scipy.io import mmread

    # SciPy has this option from 1.15, and warns from 1.18 if it is left out.
    options = {"spmatrix": False} if "spmatrix" in inspect.signature(mmread).parameters else {}
    stream = io.BufferedReader(_Joined(head.encode(), data, start), _BLOCK)
    try:
        A = sp.coo_array(mmread(stream, **options))
    except (ValueError, OverflowError):
        return None  # The line-by-line reader names the line and the cause.
    return A if np.isfinite(A.data).all() else None


def _respell(text: bytes) -> bytes:
    for old, new in _RESPELLINGS.items():
        if len(old) == 1 or text.find(old, 0, _BLOCK) >= 0:  # Pairs are slow to search for.
            text = text.replace(old, new)
    return text


def _is_plain(data: bytes | mmap, start: int, width: int) -> bool:
    if data[-1:] != b"\n":
        return False
    cuts = [data.find(b"\n", at) for at in range(start - 1, len(data), _BLOCK)] + [len(data) - 1]
    text = np.frombuffer(data, np.uint8)
    blocks = [text[first : last + 1] for first, last in pairwise(cuts) if first < last]
    if not blocks or not _all_lines_match(blocks[0], width):
        return False
    if len(blocks) == 1:
        return True

    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return all(pool.map(lambda block: _all_lines_match(block, width), blocks[1:]))


def _all_lines_match(text: np.ndarray, width: int) -> bool:
    """Whether each line between the first newline and the last is blank, or `width` numbers.

    A regular expression would take longer than the parsing. So every line gets a cursor, a bit in
    an array with one bit per character, and all cursors move at once. One that meets the wrong
    character is lost. SciPy itself refuses a number with no digit before its exponent.
    """
    newline, point, minus, plus, space, digit, letter = _classes(text)

    starts = _skip(_step(newline), space)
    at = _skip(starts & digit, digit)
    for field in range(1, width):
        at = _skip(at & space, space)
        if field == 1:
            at = _skip(at & digit, digit)
            continue
        at = _skip(_optional(_skip(_optional(at, minus), digit), point), digit)
        exponent = _optional(_step(at & letter), minus | plus)
        at = at & ~letter | _skip(exponent & digit, digit)
    newline[0] &= ~_ONE  # No line ends at the first.
    return not (newline & ~(_skip(at, space) | starts)).any()


def _classes(text: np.ndarray) -> list[np.ndarray]:
    """Where newlines, points, minus and plus signs, spaces, digits and exponent letters are."""
    mask = np.zeros(text.size // 64 * 64 + 64, bool)

    def where(compare: np.ufunc, character: str) -> np.ndarray:
        compare(text, ord(character), out=mask[: text.size])
        return np.packbits(mask, bitorder="little").view("<u8")

    *signs, blank, tab, small, capital = (where(np.equal, character) for character in "\n.-+ \teE")
    digit = where(np.greater_equal, "0") & where(np.less_equal, "9")
    return [*signs, blank | tab, digit, small | capital]


def _step(at: np.ndarray) -> np.ndarray:
    """Move each cursor on by one character."""
    moved = at << _ONE
    moved[1:] |= at[:-1] >> np.uint64(63)
    return moved


def _optional(at: np.ndarray, kind: np.ndarray) -> np.ndarray:
    return at & ~kind | _step(at & kind)


def _skip(at: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Move each cursor past a run of `kind`, as an addition carries through ones.

    A run that fills a whole word loses its cursor, which is safe.
    """
    total = at + kind
    total[1:] += total[:-1] < kind[:-1]
    return total & ~kind


class _Joined(io.RawIOBase):
    """A header and the tail of a text as one stream, with no copy made."""

    def __init__(self, head: bytes, data: bytes | mmap, start: int) -> None:
        self._head, self._tail = io.BytesIO(head), memoryview(data)[start:]

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        if size := self._head.readinto(buffer):
            return size
        piece, self._tail = self._tail[: len(buffer)], self._tail[len(buffer) :]
        buffer[: len(piece)] = piece
        return len(piece)
