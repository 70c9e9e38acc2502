"""SciPy's fast Matrix Market reader, for just the files that it reads right.

It takes the longest start of a field that is a number and drops the rest of the line, so that
``1.5D+03``, ``1.5-300`` and ``1.5 7`` all become 1.5. The text is therefore proved plain first.
"""

from __future__ import annotations

import io
import os
import re
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

_BLOCK = 2**19  # Bytes checked at a time: few enough to stay in the cache.
_RESPELLINGS = {b"D": b"e", b"d": b"e", b" +": b" ", b"\t+": b" "}


def read_entries(
    data: bytes, start: int, shape: tuple[int, int], entries: int, width: int
) -> sp.coo_array | None:
    """Read the lines of `width` fields from the byte `start` on. None means "not plain"."""
    field = {2: "pattern", 3: "real", 4: "complex"}[width]
    head = f"%%MatrixMarket matrix coordinate {field} general\n{shape[0]} {shape[1]} {entries}\n"
    if _count_entries(data, start, width) != entries:
        data, start = _respell(b"\n" + data[start:] + b"\n"), 1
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
    if b" \n" in text:
        text = re.sub(rb"(?<! ) +\n", b"\n", text)
    return text


def _count_entries(data: bytes, start: int, width: int) -> int | None:
    """Count the lines of numbers, or return None if there is a line that is not plain."""
    if not data.endswith(b"\n"):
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
    follow the mark before it. SciPy itself refuses a number with no digit before its exponent.
    """
    other = text - np.uint8(ord("0")) > 9
    at = np.flatnonzero(other[1:])
    marks = np.concatenate([text[:1], text[1:].take(at)])
    bare = other.take(at)  # No digit comes just before the mark.

    newline = marks == ord("\n")
    blank = newline | (marks == ord(" ")) | (marks == ord("\t"))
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
    ends = np.flatnonzero(blank[1:] & ~(bare & blank[:-1]))
    if not allowed.all() or ends.size % width:
        return -1
    last, digits_only = newline[1:].take(ends), blank.take(ends)
    count = ends.size // width
    plain = (
        last[width - 1 :: width].all()
        and np.count_nonzero(last) == count
        and not (newline[1:] & bare & (blank & ~newline)[:-1]).any()
        and digits_only[::width].all()
        and digits_only[1::width].all()
    )
    return count if plain else -1


class _Joined(io.RawIOBase):
    """A header and the tail of a text as one stream, with no copy made."""

    def __init__(self, head: bytes, data: bytes, start: int) -> None:
        self._head, self._tail = io.BytesIO(head), io.BytesIO(data)
        self._tail.seek(start)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        return self._head.readinto(buffer) or self._tail.readinto(buffer)
