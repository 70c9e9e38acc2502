"""The coarse matrix R·A·P, one row at a time: that row of R·A never leaves the cache.

The sums are in double. They cancel to a small share of their terms, and what is left is the energy
of the smooth vectors, which is all that a coarse level is for.

The sizes of the blocks come as the lengths of two tuples. That makes them part of the signature,
so the loops over a block are unrolled.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.multilevel.rows import (
    STRETCH,
    Accumulator,
    Parts,
    Rows,
    enlist,
    own_accumulator,
)
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import run, shifted, task
from spaiprec.precision import Array


class Factors(NamedTuple):
    R: Rows
    A: Rows
    P: Rows
    fine: Any  # a tuple as long as a block of A is high
    coarse: Any  # and one as long as a block of P is wide


@part
def _times_matrix(row: int, F: Factors, RA: Accumulator) -> int:
    """Sum a row of R·A, and return the number of its blocks."""
    R, A, m, k, count = F.R, F.A, len(F.fine), len(F.coarse), 0
    for p in range(R.begin[row], R.end[row]):
        middle, left = R.indices[p], shifted(R.data, p * k * m)
        for q in range(A.begin[middle], A.end[middle]):
            column, right = A.indices[q], shifted(A.data, q * m * m)
            count = enlist(row, column, RA, count)
            total = shifted(RA.sums, column * k * m)
            for i in range(k):
                for j in range(m):
                    value = total[i * m + j]
                    for l in range(m):
                        value += left[i * m + l] * right[l * m + j]
                    total[i * m + j] = value
    return count


@part
def _times_interpolation(row: int, F: Factors, RA: Accumulator, listed: int, RAP: Any) -> int:
    P, m, k, count = F.P, len(F.fine), len(F.coarse), 0
    for p in range(listed):
        middle = RA.listed[p]
        left = shifted(RA.sums, middle * k * m)
        for q in range(P.begin[middle], P.end[middle]):
            column, right = P.indices[q], shifted(P.data, q * m * k)
            count = enlist(row, column, RAP, count)
            total = shifted(RAP.sums, column * k * k)
            for i in range(k):
                for j in range(k):
                    value = total[i * k + j]
                    for l in range(m):
                        value += left[i * m + l] * right[l * k + j]
                    total[i * k + j] = value
        for i in range(k * m):
            left[i] = 0
    return count


@part
def _restrict_mass(row: int, F: Factors, mass: Any, coarse_mass: Any) -> None:
    R, m, k = F.R, len(F.fine), len(F.coarse)
    for i in range(k):
        total = 0.0
        for p in range(R.begin[row], R.end[row]):
            for j in range(m):
                entry = R.data[(p * k + i) * m + j]
                total += mass[R.indices[p] * m + j] * (entry * entry.conjugate()).real
        coarse_mass[row * k + i] = total


@part
def _galerkin_part(
    me: int, _: int, F: Factors, work: Any, masses: Any, parts: Parts, C: Rows, needed: Any
) -> None:
    area = len(F.coarse) * len(F.coarse)
    RA = own_accumulator(work[0], me, len(F.coarse) * len(F.fine))
    RAP = own_accumulator(work[1], me, area)
    first, used = me * parts.room, 0
    for start in range(me * STRETCH, C.rows, parts.number * STRETCH):
        for row in range(start, min(start + STRETCH, C.rows)):
            _restrict_mass(row, F, masses[0], masses[1])
            count = _times_interpolation(row, F, RA, _times_matrix(row, F, RA), RAP)
            fits = used + count <= parts.room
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
