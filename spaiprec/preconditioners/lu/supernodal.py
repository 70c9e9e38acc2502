"""The factors that pickles of the second release hold. Nothing makes new ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.lu.panel_solve import Triangles
from spaiprec._kernels.lu.solve import Factors, Triangle
from spaiprec._runtime.layouts import LANES
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.factors import ColumnFactors


class PanelFactors(NamedTuple):
    triangles: Triangles
    entries: int

    def by_columns(self) -> ColumnFactors:
        T = self.triangles
        identity = sp.eye_array(T.n, dtype=T.pivots.dtype)
        lower, upper = (
            identity + sp.csc_array(_entries(T, values), shape=(T.n, T.n))
            for values in (T.lower, T.upper)
        )
        triangles = []
        for factor in sp.csc_array(lower), sp.csc_array(sp.diags_array(T.pivots) @ upper.T):
            factor.sort_indices()
            indptr, indices = factor.indptr.astype(np.int64), factor.indices.astype(np.int32)
            triangles.append(Triangle(indptr, indices, factor.data))
        return ColumnFactors(triangles=Factors(T.n, T.rows, T.columns, *triangles), lift=0)


def _entries(T: Triangles, values: Array) -> tuple[Array, tuple[Array, Array]]:
    """The values below the diagonal, with their rows and columns."""
    P, places = T.panels, np.flatnonzero(values)
    panel = np.searchsorted(P.values_at, places, side="right") - 1
    first, width = P.first[panel], np.diff(P.first)[panel]
    tile, within = np.divmod(places - P.values_at[panel], width * LANES)
    column, line = within // LANES, tile * LANES + within % LANES
    rows = np.where(line < width, first + line, P.rows[P.rows_at[panel] + line])
    is_entry = (line > column) & (rows < T.n)
    return values[places[is_entry]], (rows[is_entry], (first + column)[is_entry])
