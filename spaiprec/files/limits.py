"""Limits on size, checked before memory is taken."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .source import Source

MAX_ORDER = 2 * 10**9
MAX_ENTRIES = 10**10
MAX_BYTES = 64 * 2**30
MAX_STREAM = 2**30  # From a pipe, whose length is not known beforehand.
MAX_NESTING = 4

# A small file must not claim much memory. Beyond a fixed allowance, the memory that it needs
# may be at most MAX_RATIO times what it holds.
MAX_RATIO = 100
FREE_BYTES = 128 * 2**20
FREE_ROWS = 10**7
FREE_ZEROS = 2 * 10**8


def check_size(source: Source, shape: Sequence[int], entries: int, line: int | None = None) -> None:
    """Refuse what a header claims, if it is beyond any real use."""
    if max(shape, default=0) > MAX_ORDER or entries > MAX_ENTRIES:
        raise source.error(
            f"{' x '.join(map(str, shape))} with {entries} entries is over the limit of "
            f"{MAX_ORDER:,} rows or columns and {MAX_ENTRIES:,} entries.",
            line,
        )


def check_emptiness(source: Source, shape: Sequence[int], entries: int, *, dense: bool) -> None:
    """Refuse to spend memory on the rows, or if `dense` the zeros, of a nearly empty matrix."""
    check_size(source, shape, entries)
    size, free = (math.prod(shape), FREE_ZEROS) if dense else (max(shape), FREE_ROWS)
    if size > free + MAX_RATIO * entries:
        raise source.error(
            f"{' x '.join(map(str, shape))} with only {entries} entries is over the limit of "
            f"{free:,} {'values' if dense else 'rows or columns'} plus {MAX_RATIO} per entry."
        )


def check_expansion(source: Source, expanded: int, packed: int) -> None:
    """Refuse `packed` bytes that unpack to `expanded`, if that is out of all proportion."""
    if expanded > min(FREE_BYTES + MAX_RATIO * min(packed, source.size_on_disk), MAX_BYTES):
        raise source.error(
            f"it expands past the limit of {FREE_BYTES >> 20} MiB plus {MAX_RATIO} times its size, "
            f"or {MAX_BYTES >> 30} GiB. If you trust it, unpack it or save it uncompressed."
        )
