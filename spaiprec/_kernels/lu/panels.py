"""The layout of factors L·D·U whose pivots all lie on the diagonal, and how it is found.

Neighbouring columns of L with about the same pattern form a dense *panel*. Its rows are its own
columns, and then those below, in rising order. They are stored in *tiles* of `LANES` rows, each
column by column. Uᵀ has the same pattern and the same layout. Both have a unit diagonal, which is
not stored: the places on and above it hold zeros.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.symbolic import NONE
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES, Pattern
from spaiprec._runtime.parallel import pointers
from spaiprec.precision import Array

WIDEST = 64  # columns: the coefficients of one update then stay in the first cache
# A panel may hold this share of zeros, and this many more: arithmetic on them costs less than
# scattering the updates of two narrow panels.
_ZERO_SHARE, _FREE_ZEROS = 0.1, 48
_SCATTER_COST = 12  # adding an entry to another panel takes as long as this many products


class Panels(NamedTuple):
    total: int
    first: Any  # panel J has the columns from first[J] to first[J + 1]
    height: Any  # its number of rows
    rows_at: Any  # where its rows begin in `rows`
    rows: Any  # n in place of its own columns and of the padding
    values_at: Any


class Updates(NamedTuple):
    """Update u subtracts from a panel the product of an earlier one, its `source`, with itself."""

    starts: Any  # panel J takes those from starts[J] to starts[J + 1]
    source: Any
    begin: Any  # the source's rows from `begin` to `end` are columns of J
    end: Any


@part
def place_of(row: int, column: int, width: int) -> int:
    """Where an entry lies, from the start of its panel."""
    lane = row & (LANES - 1)
    return (row - lane) * width + column * LANES + lane


@kernel
def group_columns(parent: Array, below: Array, is_first: Array) -> None:
    """Mark the first column of each panel. From its last one, a panel grows down the tree."""
    k = len(parent) - 1
    parent, below, is_first = pointers((parent, below, is_first))
    while k >= 0:
        last, zeros, stored = k, 0, below[k]
        while k > 0 and last - k + 1 < WIDEST and parent[k - 1] != NONE and parent[k - 1] <= last:
            length = below[last] + last - k + 1
            more = length - below[k - 1]
            if more > 0 and zeros + more > _FREE_ZEROS + _ZERO_SHARE * stored:
                break
            k, zeros, stored = k - 1, zeros + more, stored + length
        is_first[k] = 1
        k -= 1


class Tree(NamedTuple):
    panel_of: Any  # for each column
    parent: Any  # for each panel
    filled: Any  # scratch: a panel's rows so far, at first its width
    latest: Any  # scratch: its latest update, at first NONE


@kernel
def link_panels(
    graph: Pattern, order: Array, step: Array, panels: Panels, tree: Tree, updates: Updates
) -> None:
    """List each panel's rows and updates. Row i climbs the tree from each of its entries in A."""
    G, order, step, P, T, U = pointers((graph, order, step, panels, tree, updates))
    count = 0
    for J in range(P.total):
        U.starts[J] = count
        for i in range(P.first[J], P.first[J + 1]):
            for p in range(G.indptr[order[i]], G.indptr[order[i] + 1]):
                K = T.panel_of[step[G.indices[p]]]
                while K < J and P.rows[P.rows_at[K] + T.filled[K] - 1] != i:
                    if T.latest[K] < U.starts[J]:
                        U.source[count], U.begin[count], T.latest[K] = K, T.filled[K], count
                        count += 1
                    P.rows[P.rows_at[K] + T.filled[K]] = i
                    T.filled[K] += 1
                    U.end[T.latest[K]] = T.filled[K]
                    K = T.parent[K]
    U.starts[P.total] = count


@kernel
def weigh_subtrees(panels: Panels, updates: Updates, parent: Array, work: Array) -> None:
    """Add to `work` about the products that the panels of each subtree take."""
    P, U, parent, work = pointers((panels, updates, parent, work))
    for J in range(P.total):
        width = P.first[J + 1] - P.first[J]
        work[J] += float(P.height[J] + LANES) * width * (width + _SCATTER_COST)
        for u in range(U.starts[J], U.starts[J + 1]):
            K = U.source[u]
            area = float(P.height[K] - U.begin[u] + LANES) * (U.end[u] - U.begin[u])
            work[J] += area * (P.first[K + 1] - P.first[K] + _SCATTER_COST)
        if parent[J] != NONE:
            work[parent[J]] += work[J]
