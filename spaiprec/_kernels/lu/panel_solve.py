"""Pickles of the second release name this module."""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.panels import Panels


class Triangles(NamedTuple):
    """B[rows][:, columns] = lower·diag(pivots)·upperᵀ."""

    n: int
    rows: Any
    columns: Any
    panels: Panels
    lower: Any
    pivots: Any
    upper: Any
