"""SciPy's fast Matrix Market reader, for just the files that it reads right.

It takes the longest start of a field that is a number and drops the rest of the line, so that
``1.5D+03``, ``1.5-300`` and ``1.5 7`` all become 1.5. The text is therefore proved plain first.
"""

from __future__ import annotations

import io
import os
import re
from itertools import pairwise
from mmap import mmap

import numpy as np
import scipy.sparse as sp

_BLOCK = 2**20  # Bytes checked at a time: few enough to stay in the cache.
_RESPELLINGS = {b"D": b"e", b"d": b"e", b" +": b" ", b"\t+": b" "}


def read_entries(
    data: bytes | mmap, start: int, shape: tuple[int, int], entries: int, width: int
) -> sp.coo_array | None:
    """Read the lines of `width` fields from the byte `start` on. None means "not plain"."""
    field = {2: "pattern", 3: "real", 4: "complex"}[width]
    head = f"%%MatrixMarket matrix coordinate {field} general\n{shape[0]} {shape[1]} {entries}\n"
    if _count_entries(data, start, width) != entries:
        data, start = _respell(b"".join([b"\n", memoryview(data)[start:], b"\n"])), 1
        if _count_entries(data, start, width) != entries:
            return None

    from scipy.io import mmread

    try:
        A = sp.coo_array(mmread(io.BufferedReader(_Joined(head.encode(), data, start), _BLOCK)))
    except (ValueError, OverflowError):
        return None  # The careful reader names the line and the cause.
    return A if np.isfinite(A.data).all() else None


def _respell(text: bytes) -> bytes:
    for old, new in _RESPELLINGS.items():
        if old[:1] in text:
            text = text.replace(old, new)
    if text.find(b" \n", 0, _BLOCK) >= 0:
        text = re.sub(rb"(?<! ) +\n", b"\n", text)
    return text


def _count_entries(data: bytes | mmap, start: int, width: int) -> int | None:
    """Count the lines of numbers, or return None if there is a line that is not plain."""
    if data[-1:] != b"\n":
        return None
    cuts = [data.find(b"\n", at) for at in range(start - 1, len(data), _BLOCK)] + [len(data) - 1]
    text = np.frombuffer(data, np.uint8)
    blocks = [text[first : last + 1] for first, last in pairwise(cuts) if first < last]
    counts = [_count_in_block(block, width) for block in blocks[:1]]
    if len(blocks) > 1 and counts[0] >= 0:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            counts += pool.map(lambda block: _count_in_block(block, width), blocks[1:])
    return None if -1 in counts else sum(counts)


def _count_in_block(text: np.ndarray, width: int) -> int:
    """The same for a text that starts and ends with a newline, with -1 for "not plain".

    Only the marks, the characters that are not digits, are looked at: each must be one that can
    follow the mark before it. SciPy itself refuses a line with too few fields, and a number with
    no digit before its exponent.
    """
    other = text - np.uint8(ord("0")) > 9
    # The top bit of a mark says that no digit comes just before it. One gather then fetches both.
    tagged = other[:-1].view(np.uint8) * np.uint8(128) | text[1:]
    tagged = np.concatenate([text[:1], tagged.take(np.flatnonzero(other[1:]), mode="clip")])
    marks, bare = tagged & 127, tagged[1:] > 127
    blank = marks <= ord(" ")
    if text.max() > 127 or (blank & (marks != ord(" ")) & (marks - np.uint8(9) > 1)).any():
        return -1
    if (padding := bare & blank[1:] & blank[:-1]).any():
        kept = np.concatenate([[True], ~padding])
        marks, blank, bare = marks[kept], blank[kept], bare[~padding]

    sign = (marks == ord("-")) | (marks == ord("+"))
    point, letter = marks == ord("."), marks | 32 == ord("e")
    opens = blank.copy()  # The digits after this mark are the first of a number.
    opens[1:] |= sign[1:] & blank[:-1]
    allowed = (
        (sign[1:] & bare & (blank | letter)[:-1])
        | (point[1:] & opens[:-1])
        | (letter[1:] & (opens | point)[:-1])
        | (blank[1:] & ~(bare & (sign | letter)[:-1]))
    )
    newline = marks == ord("\n")
    gap, lines = blank & ~newline, int(np.count_nonzero(newline)) - 1
    indices = gap[1:-1] & (gap if width > 2 else newline)[2:]  # Two fields of digits alone follow.
    whole = np.count_nonzero(newline[:-2] & indices) == lines
    return lines if allowed.all() and whole and np.count_nonzero(gap) == (width - 1) * lines else -1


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
