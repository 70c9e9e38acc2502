"""Classical coarsening: some unknowns are kept, and the others are interpolated from them.

The interpolation reaches two steps far. It is the form of "extended+i" (De Sterck, Falgout, Nolting
and Yang, 2008) that reads only the strong couplings.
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
from spaiprec._runtime.layouts import BLOCK
from spaiprec._runtime.parallel import pointers, run, task
from spaiprec.precision import Array

# A coarse point is labelled with its number on the coarse level.
FINE, ISOLATED, UNDECIDED = -1, -2, -3
HUB = 64  # interpolating through a point with more strong neighbours would cost their square


@part
def _is_covered(row: int, S: Rows, label: Any) -> bool:
    highest = UNDECIDED
    for p in range(S.begin[row], S.end[row]):
        highest = max(highest, label[S.indices[p]])
    return highest >= 0


@part
def _decide(row: int, verdict: int, S: Rows, label: Any, demand: Any) -> None:
    label[row] = verdict
    for p in range(S.begin[row], S.end[row]):
        demand[S.indices[p]] -= 1


@part
def _cover(row: int, S: Rows, label: Any, demand: Any) -> None:
    """Make coarse the point in most demand, among this one and its neighbours."""
    best = row
    for p in range(S.begin[row], S.end[row]):
        other = S.indices[p]
        if label[other] == UNDECIDED and demand[other] > demand[best]:
            if _is_covered(other, S, label):
                _decide(other, FINE, S, label, demand)
            else:
                best = other
    _decide(best, 0, S, label, demand)


@kernel
def split(strong: Rows, labels: Array, demands: Array) -> int:
    """Label the points so that each fine one depends on a coarse one. Returns the coarse count.

    This is a greedy cover in one sweep. A point's *demand*, zero at first, counts the undecided
    points that depend on it. Unlike Ruge and Stüben's first pass it needs no queue and no Sᵀ.
    """
    S, label, demand = pointers(strong), pointers(labels), pointers(demands)
    for row in range(S.rows):
        label[row] = UNDECIDED if S.end[row] > S.begin[row] else ISOLATED
        for p in range(S.begin[row], S.end[row]):
            demand[S.indices[p]] += 1
    for row in range(S.rows):
        if label[row] == UNDECIDED and not _is_covered(row, S, label):
            _cover(row, S, label, demand)
        if label[row] == UNDECIDED:
            _decide(row, FINE, S, label, demand)
    count = 0
    for row in range(S.rows):
        is_coarse = label[row] >= 0
        label[row] = count if is_coarse else label[row]
        count += is_coarse
    return count


class Sorted(NamedTuple):
    """S with each row's coarse neighbours first, and under their coarse numbers."""

    S: Rows
    label: Any
    middle: Any  # where a row's other neighbours begin
    direct: Any  # the sum of the weights of a row's coarse and isolated neighbours


class Truncation(NamedTuple):
    most: int  # weights a row
    share: float  # of the largest weight, below which one is dropped


@part
def _sort_block(start: int, stop: int, G: Sorted) -> None:
    S = G.S
    for row in range(start, stop):
        middle, direct = S.begin[row], 0.0
        if G.label[row] == FINE:
            for p in range(S.begin[row], S.end[row]):
                other, weight = S.indices[p], S.data[p]
                label = G.label[other]
                S.indices[p], S.data[p] = label if label >= 0 else other, weight
                # A swap without a branch: it only shuffles the fine ones if this one is fine too.
                S.indices[p], S.indices[middle] = S.indices[middle], S.indices[p]
                S.data[p], S.data[middle] = S.data[middle], S.data[p]
                direct += weight * (label != FINE)
                middle += label >= 0
        G.middle[row], G.direct[row] = middle, direct


@part
def _gather_weights(row: int, G: Sorted, sums: Accumulator) -> tuple[int, float]:
    """Sum the weights of the coarse points near a fine one.

    Returns their count, and the value that they interpolate from a constant of one.
    """
    S, count = G.S, 0
    reached, own = 0.0, 1.0
    for p in range(S.begin[row], G.middle[row]):
        count = enlist(row, S.indices[p], sums, count)
        sums.sums[S.indices[p]] += S.data[p]
        reached += S.data[p]
    for p in range(G.middle[row], S.end[row]):
        other, weight = S.indices[p], S.data[p]
        if G.label[other] == ISOLATED:  # its error is zero after smoothing
            continue
        if S.end[other] - S.begin[other] > HUB:
            own -= weight
            continue
        back = 0.0
        for q in range(G.middle[other], S.end[other]):
            back += S.data[q] * (S.indices[q] == row)
        share = weight / (G.direct[other] + back)
        own -= share * back
        for q in range(S.begin[other], G.middle[other]):
            count = enlist(row, S.indices[q], sums, count)
            sums.sums[S.indices[q]] += share * S.data[q]
            reached += share * S.data[q]
    return count, reached / max(own, reached)


@part
def _keep_largest(sums: Accumulator, count: int, total: float, keep: Any, P: Rows, at: int) -> int:
    """Write the largest weights from `at` on, scaled to the sum `total`. Returns their end."""
    end, kept, least = at, 0.0, 0.0
    for turn in range(min(count, keep.most)):
        best, largest = 0, 0.0
        for p in range(count):
            weight = sums.sums[sums.listed[p]]
            best = p if weight > largest else best
            largest = max(largest, weight)
        if largest <= least:
            break
        least = keep.share * largest if turn == 0 else least
        P.indices[end], P.data[end] = sums.listed[best], largest
        sums.sums[sums.listed[best]] = 0
        end, kept = end + 1, kept + largest
    for p in range(count):
        sums.sums[sums.listed[p]] = 0
    for p in range(at, end):
        P.data[p] *= total / kept
    return end


@part
def _interpolate_part(
    me: int, _: int, G: Sorted, keep: Truncation, work: Accumulator, parts: Parts, P: Rows
) -> None:
    sums, at = own_accumulator(work, me, 1), me * parts.room
    for start in range(me * STRETCH, P.rows, parts.number * STRETCH):
        for row in range(start, min(start + STRETCH, P.rows)):
            P.begin[row] = at
            if G.label[row] >= 0:
                P.indices[at], P.data[at] = G.label[row], 1
                at += 1
            else:
                count, total = _gather_weights(row, G, sums)
                at = _keep_largest(sums, count, total, keep, P, at)
            P.end[row] = at


@kernel
def interpolate(
    team: Array, G: Sorted, keep: Truncation, work: Accumulator, parts: Parts, P: Rows
) -> None:
    """Write the interpolation P. This sorts the rows of G.S in place."""
    run(team, task(_sort_block, (G,)), P.rows, BLOCK)
    run(team, task(_interpolate_part, (G, keep, work, parts, P)), parts.number, 1)
