"""FSAI rows on a known pattern, fitted together: one row a lane.

Each row's shadow starts with k and then the rest of its pattern, so the place of an entry of A is
one more than its column in the submatrix. A row that comes close to a zero pivot or whose ψ is
under `floor`·‖z‖² is left to the general kernel.
"""

from __future__ import annotations

import math
from typing import Any

from spaiprec._kernels.approximate.alike import Lanes
from spaiprec._kernels.approximate.batch import ENTRIES, WIDTH, Batch, collect, enqueue, record
from spaiprec._kernels.approximate.least_squares import clear
from spaiprec._kernels.approximate.spai import Rows
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES, Scaled
from spaiprec._runtime.numbers import abs2, conj, get, get_lanes, like, plain, put, sqrt, zero_lanes
from spaiprec._runtime.parallel import pointers, shifted


@part
def _load(L: Lanes, B: Batch, dense: Any, lane: int, count: int) -> None:
    """The submatrix by rows, in double. What is not part of it lands where nothing is read."""
    first = ENTRIES * lane
    for j in range(count):
        row = shifted(dense, LANES * (count + 1) * j + lane)
        end = ENTRIES * lane + B.ends[WIDTH * lane + j]
        for at in range(first, end):
            row[LANES * min(B.places[at], count)] = L.entries[at]
        first = end


@part
def _solve(L: Lanes, dense: Any, count: int) -> None:
    """The Cholesky factor by rows into `columns`, and z into `residual`."""
    z, stride = L.residual, LANES * count
    for j in range(count):
        new, given = shifted(L.columns, stride * j), shifted(dense, (stride + LANES) * j + LANES)
        pivot = abs2(zero_lanes(z)) + 1.0
        for i in range(0, LANES * j, LANES):
            old, entry = shifted(L.columns, count * i), like(z, get_lanes(given, i))
            for m in range(0, i, LANES):
                entry -= get_lanes(new, m) * conj(get_lanes(old, m))
            entry = entry / get_lanes(old, i)
            put(new, i, entry)
            put(z, i, 0.0 - entry)  # the last row's is what stays
            pivot -= abs2(entry)
        put(new, LANES * j, sqrt(pivot))
    put(z, stride - LANES, zero_lanes(z) + 1.0)
    for j in range(count - 2, -1, -1):
        row = shifted(L.columns, stride * j)
        entry = get_lanes(z, LANES * j) / get_lanes(row, LANES * j)
        put(z, LANES * j, entry)
        for i in range(0, LANES * j, LANES):
            put(z, i, get_lanes(z, i) - entry * get_lanes(row, i))


@part
def _energies(L: Lanes, dense: Any, count: int) -> None:
    """‖z‖² into `verdicts`, and a number whose real part is ψ into `dense`."""
    squares, others = zero_lanes(L.verdicts), zero_lanes(dense)
    for j in range(count):
        row, product = shifted(dense, LANES * (count + 1) * j + LANES), zero_lanes(dense)
        for i in range(0, LANES * j, LANES):
            product += get_lanes(row, i) * conj(like(dense, get_lanes(L.residual, i)))
        z = like(dense, get_lanes(L.residual, LANES * j))
        squares, others = squares + abs2(z), others + z * product
    put(L.verdicts, 0, squares)
    put(dense, 0, others * 2.0 + squares)


@part
def _normalise(L: Lanes, energy: float, floor: float, lane: int, count: int) -> bool:
    """Store z/√ψ. False if the row needs the care of the general kernel."""
    is_sound, scale = floor * L.verdicts[lane] < energy < 2, 1 / math.sqrt(energy)
    for j in range(count):
        root = plain(get(L.columns, LANES * (count + 1) * j + lane)).real
        is_sound &= j == count - 1 or root * root > 8 * L.roundoff
        put(L.stored, LANES * j + lane, plain(get(L.residual, LANES * j + lane)) * scale)
    return is_sound


@part
def _fit(A: Scaled, L: Lanes, B: Batch, rows: Rows, dense: Any, floor: float, count: int) -> None:
    """Fit the waiting rows of this length."""
    members, lanes = shifted(B.waiting, LANES * count), 0
    clear(dense, 0, LANES * count * (count + 1))
    L.extent[count - 1] = 0
    for member in range(B.counts[count]):
        k = members[lanes] = members[member]
        if rows.indices[rows.indptr[k + 1] - 1] == k:
            for j in range(count - 1):
                column = rows.indices[rows.indptr[k] + j]
                L.shadow[j + 1], L.slot[column] = column, j + 1
            if collect(A, L, B, rows, k, lanes, count, k):
                _load(L, B, dense, lanes, count)
                lanes += 1
    B.counts[count] = 0
    _solve(L, dense, count)
    _energies(L, dense, count)
    for lane in range(lanes):
        if _normalise(L, dense[lane].real, floor, lane, count):
            record(L, B, rows, members[lane], lane, count, False)


@kernel
def fit(
    start: int,
    stop: int,
    matrix: Scaled,
    lanes: Lanes,
    batch: Batch,
    known: Rows,
    submatrices: Any,
    floor: float,
) -> None:
    """As `batch.fit`, for the rows of G."""
    A, L, B, rows, dense = pointers((matrix, lanes, batch, known, submatrices))
    for k in range(start, stop + WIDTH):
        count = enqueue(B, rows, k, stop)
        if count:
            _fit(A, L, B, rows, dense, floor, count)
