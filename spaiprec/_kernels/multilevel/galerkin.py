"""The coarse matrix R·A·P, one row at a time: that row of R·A never leaves the cache.

The sums are in double. They cancel to a small share of their terms, and what is left is the energy
of the smooth vectors, which is all that a coarse level is for.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spaiprec._kernels.multilevel.blocks import add_block_product
from spaiprec._kernels.multilevel.rows import (
    BATCH,
    WIDTH,
    Accumulator,
    Parts,
    Rows,
    add_term,
    add_terms,
    enlist,
    own_accumulator,
    queue_terms,
)
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import prefetch, run, shifted, task
from spaiprec.precision import Array

_AHEAD = 12  # entries of R: the rows of A that they lead to are too scattered for the hardware


class Factors(NamedTuple):
    R: Rows
    A: Rows
    P: Rows  # its arrays have WIDTH places to spare after each row
    fine: Any  # a tuple as long as a block of A is high
    coarse: Any  # and one as long as a block of P is wide


@part
def _scalar_row(row: int, F: Factors, RA: Accumulator, RAP: Accumulator) -> int:
    """Sum a row of R·A·P, and return the number of its entries."""
    R, A, P, listed, last = F.R, F.A, F.P, 0, F.R.end[F.R.rows - 1] - 1
    for p in range(R.begin[row], R.end[row]):
        middle, weight = R.indices[p], R.data[p]
        soon = R.indices[min(p + _AHEAD, last)]
        prefetch(A.indices, A.begin[soon])
        prefetch(A.data, A.begin[soon])
        prefetch(A.data, A.end[soon])
        for q in range(A.begin[middle], A.end[middle]):
            listed = add_term(RA, A.indices[q], weight * A.data[q], listed)
    count = queued = 0
    for p in range(listed):
        middle = RA.listed[p]
        entry, RA.sums[middle] = RA.sums[middle], 0
        place: Any = np.int64(P.begin[middle])
        end: Any = np.int64(P.end[middle])
        while True:
            queue_terms(RAP, queued, entry, P.indices, P.data, place)
            queued, place = queued + min(end - place, WIDTH), place + WIDTH
            if queued >= BATCH:
                count, queued = add_terms(RAP, queued, count), 0
            if place >= end:
                break
    return add_terms(RAP, queued, count)


@part
def _block_row(row: int, F: Factors, RA: Accumulator, RAP: Accumulator) -> int:
    R, A, P, m, k = F.R, F.A, F.P, len(F.fine), len(F.coarse)
    listed = count = 0
    for p in range(R.begin[row], R.end[row]):
        middle, left = R.indices[p], shifted(R.data, p * k * m)
        for q in range(A.begin[middle], A.end[middle]):
            column, right = A.indices[q], shifted(A.data, q * m * m)
            listed = enlist(row, column, RA, listed)
            total = shifted(RA.sums, column * k * m)
            add_block_product(total, left, right, F.coarse, F.fine, F.fine)
    for p in range(listed):
        middle = RA.listed[p]
        entry = shifted(RA.sums, middle * k * m)
        for q in range(P.begin[middle], P.end[middle]):
            column, right = P.indices[q], shifted(P.data, q * m * k)
            count = enlist(row, column, RAP, count)
            total = shifted(RAP.sums, column * k * k)
            add_block_product(total, entry, right, F.coarse, F.fine, F.coarse)
        for i in range(k * m):
            entry[i] = 0
    return count


@part
def _row(row: int, F: Factors, RA: Accumulator, RAP: Accumulator) -> int:
    if len(F.fine) * len(F.coarse) == 1:
        return _scalar_row(row, F, RA, RAP)
    return _block_row(row, F, RA, RAP)


@part
def _restrict_mass(row: int, F: Factors, mass: Any, coarse_mass: Any) -> None:
    R, m, k = F.R, len(F.fine), len(F.coarse)
    for i in range(k):
        total = 0.0
        for p in range(R.begin[row], R.end[row]):
            for j in range(m):
                entry = R.data[(p * k + i) * m + j]
                # In double: the square of an entry in single may be out of range.
                total += mass[R.indices[p] * m + j] * (entry * 1.0 * entry.conjugate()).real
        coarse_mass[row * k + i] = total


@part
def _galerkin_part(
    me: int, _: int, F: Factors, work: Any, masses: Any, parts: Parts, C: Rows, needed: Any
) -> None:
    area = len(F.coarse) * len(F.coarse)
    RA = own_accumulator(work[0], me, len(F.coarse) * len(F.fine))
    RAP = own_accumulator(work[1], me, area)
    first, used = parts.places[me], 0
    for row in range(parts.rows[me], parts.rows[me + 1]):
        _restrict_mass(row, F, masses[0], masses[1])
        count = _row(row, F, RA, RAP)
        fits = first + used + count <= parts.places[me + 1]
        for p in range(count):
            at, total = first + used + p, shifted(RAP.sums, RAP.listed[p] * area)
            if fits:
                C.indices[at] = RAP.listed[p]
                for i in range(area):
                    C.data[at * area + i] = total[i]
            for i in range(area):
                total[i] = 0
        C.begin[row], C.end[row] = first + used, first + used + count
        used += count
    needed[me] = used


@kernel
def galerkin(
    team: Array, F: Factors, work: Any, masses: Any, parts: Parts, C: Rows, needed: Array
) -> None:
    """C = R·A·P, if no part needs more than its room; and masses[1] = |R|²·masses[0].

    `work` is a pair of accumulators, for the fine and for the coarse columns.
    """
    run(team, task(_galerkin_part, (F, work, masses, parts, C, needed)), parts.number, 1)
