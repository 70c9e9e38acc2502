"""Pickles of the second release name this module."""

from __future__ import annotations

from typing import Any, NamedTuple


class Panels(NamedTuple):
    """Dense panels of L or of Uᵀ, in tiles of `LANES` rows, each tile column by column."""

    total: int
    first: Any  # panel J has the columns from first[J] to first[J + 1]
    height: Any  # its number of rows, of which its own columns are the first
    rows_at: Any  # where its rows begin in `rows`
    rows: Any  # n in place of its own columns and of the padding
    values_at: Any
