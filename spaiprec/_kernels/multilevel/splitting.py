"""Choosing the coarse points of classical coarsening, so that each fine point depends on one.

This is a greedy cover. A point's *demand* counts the undecided points that depend on it. A sweep
takes the points in order, and where one lacks a coarse neighbour, it makes coarse the one in most
demand. Unlike Ruge and Stüben's first pass, that needs no queue and no transpose.

The rows are cut into a few ranges, by their count alone. Threads sweep the insides of the ranges,
and a last sweep takes the points that depend on another range.
"""

from __future__ import annotations

from typing import Any

from spaiprec._kernels.multilevel.rows import Rows
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers, run, task
from spaiprec.precision import Array

# A coarse point is labelled with its number on the coarse level.
FINE, ISOLATED, UNDECIDED, DEFERRED = -1, -2, -3, -4


@part
def _is_covered(row: int, S: Rows, label: Any) -> bool:
    highest = UNDECIDED
    for p in range(S.begin[row], S.end[row]):
        highest = max(highest, label[S.indices[p]])
    return highest >= 0


@part
def _relabel(row: int, verdict: int, S: Rows, label: Any, demand: Any) -> None:
    label[row] = verdict
    for p in range(S.begin[row], S.end[row]):
        demand[S.indices[p]] += 1 if verdict == UNDECIDED else -1


@part
def _cover(row: int, S: Rows, label: Any, demand: Any) -> None:
    """Make coarse the point in most demand, among this one and its uncovered neighbours."""
    best = row
    for p in range(S.begin[row], S.end[row]):
        other = S.indices[p]
        if (label[other] == UNDECIDED) & (demand[other] > demand[best]):
            if _is_covered(other, S, label):
                _relabel(other, FINE, S, label, demand)
            else:
                best = other
    _relabel(best, 0, S, label, demand)


@part
def _sweep(start: int, stop: int, S: Rows, label: Any, demand: Any) -> None:
    for row in range(start, stop):
        if label[row] == UNDECIDED and not _is_covered(row, S, label):
            _cover(row, S, label, demand)
        if label[row] == UNDECIDED:
            _relabel(row, FINE, S, label, demand)


@part
def _split_inside(start: int, stop: int, S: Rows, label: Any, demand: Any) -> None:
    for row in range(start, stop):
        low = high = row
        for p in range(S.begin[row], S.end[row]):
            low, high = min(low, S.indices[p]), max(high, S.indices[p])
        if low < start or high >= stop:
            label[row] = DEFERRED
        else:
            _relabel(row, UNDECIDED if low < high else ISOLATED, S, label, demand)
    _sweep(start, stop, S, label, demand)


@kernel
def split(team: Array, strong: Rows, labels: Array, demands: Array, length: int) -> int:
    """Label the points, in ranges of this length. Returns the count of the coarse ones.

    `demands` is zero at first.
    """
    run(team, task(_split_inside, (strong, labels, demands)), strong.rows, length)
    S, label, demand = pointers(strong), pointers(labels), pointers(demands)
    for row in range(S.rows):
        if label[row] == DEFERRED:
            _relabel(row, UNDECIDED, S, label, demand)
    _sweep(0, S.rows, S, label, demand)
    count = 0
    for row in range(S.rows):
        is_coarse = label[row] >= 0
        label[row] = min(label[row], 0) + count * is_coarse
        count += is_coarse
    return count
