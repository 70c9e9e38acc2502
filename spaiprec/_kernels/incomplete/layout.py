"""Laying a triangular factor out for `solve.py`.

The *depth* of a row is the length of the longest chain of rows in its chunk that it waits for.
Rows of one depth are independent, so they are sorted by length and cut into slices.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.incomplete.factor import Lines
from spaiprec._kernels.incomplete.solve import ZERO, Triangle
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import conj, get, put
from spaiprec._runtime.parallel import run, shifted, task
from spaiprec.precision import Array

LENGTHS = 128  # that the sort tells apart; each chunk has this many spare positions for its counts
_LEAST_USE = 4  # a slice with under one lane in this many at work is slower than its rows alone


class Schedule(NamedTuple):
    """Chunk c has the positions, and the slices, from `_base(bounds, c)` on."""

    bounds: Any
    is_backward: bool
    position: Any  # of each row
    row: Any  # in each position
    first: Any  # as in `Triangle`
    entries: Any  # as in `Triangle`, but counted from the chunk's first
    slices: Any  # as in `Triangle`
    depth: Any  # scratch, for each row
    by_length: Any  # scratch, for each row
    counts: Any  # scratch, for each position


@part
def _base(bounds: Any, chunk: int) -> int:
    return ZERO + 1 + bounds[chunk] + LENGTHS * chunk


@part
def _transpose_chunk(
    chunk: int, _: int, bounds: Any, lines: Lines, T: Lines, write: bool, conjugate: bool
) -> None:
    start, stop = bounds[chunk], bounds[chunk + 1]
    for line in range(stop):
        p = lines.end[line] - 1
        while p >= lines.begin[line] and lines.indices[p] >= start:
            j = lines.indices[p]
            if j < stop:
                if write:
                    value = get(lines.values, p)
                    put(T.values, T.end[j], conj(value) if conjugate else value)
                    T.indices[T.end[j]] = line
                T.end[j] += 1
            p -= 1


@kernel
def transpose(
    team: Array, bounds: Array, lines: Lines, T: Lines, write: bool, conjugate: bool
) -> None:
    """Move T.end[j] past each entry in column j of an upper triangle. If `write`, copy it too."""
    run(team, task(_transpose_chunk, (bounds, lines, T, write, conjugate)), len(bounds) - 1, 1)


@part
def _length(lines: Lines, row: int) -> int:
    return lines.end[row] - lines.begin[row]


@part
def _to_starts(counts: Any, size: int, start: int) -> None:
    for key in range(size):
        counts[key], start = start, start + counts[key]


@part
def _sort_rows(start: int, stop: int, base: int, lines: Lines, S: Schedule) -> None:
    """Give the rows their positions: by depth, and within one depth the longest first."""
    counts, deepest = shifted(S.counts, base), 0
    for key in range(LENGTHS):
        counts[key] = 0
    for t in range(start, stop):
        row, depth = start + stop - 1 - t if S.is_backward else t, 0
        for p in range(lines.begin[row], lines.end[row]):
            if start <= lines.indices[p] < stop:
                depth = max(depth, S.depth[lines.indices[p]] + 1)
        S.depth[row], deepest = depth, max(deepest, depth)
        counts[max(LENGTHS - 1 - _length(lines, row), 0)] += 1
    _to_starts(counts, LENGTHS, start)
    for row in range(start, stop):
        key = max(LENGTHS - 1 - _length(lines, row), 0)
        S.by_length[counts[key]] = row
        counts[key] += 1

    for depth in range(deepest + 1):
        counts[depth] = 0
    for row in range(start, stop):
        counts[S.depth[row]] += 1
    _to_starts(counts, deepest + 1, base)
    for t in range(start, stop):
        row = S.by_length[t]
        position = counts[S.depth[row]]
        S.position[row], S.row[position] = position, row
        counts[S.depth[row]] += 1


@part
def _schedule_chunk(chunk: int, _: int, lines: Lines, S: Schedule) -> None:
    start, stop, base = S.bounds[chunk], S.bounds[chunk + 1], _base(S.bounds, chunk)
    _sort_rows(start, stop, base, lines, S)
    position, end, piece, entries = base, base + stop - start, base, 0
    while position < end:
        row = S.row[position]
        count, longest, used = 0, 0, 0
        while count < min(LANES, end - position):
            other = S.row[position + count]
            if S.depth[other] != S.depth[row]:
                break
            longest = max(longest, _length(lines, other))
            used += _length(lines, other) + 1
            count += 1
        S.first[piece], S.entries[piece] = position, entries
        if _LEAST_USE * used >= LANES * (longest + 1):
            position, entries = position + count, entries + LANES * longest
        else:
            position, entries = position + 1, entries + _length(lines, row)
        piece += 1
    S.first[piece], S.entries[piece] = position, entries
    S.slices[2 * chunk], S.slices[2 * chunk + 1] = base, piece


@kernel
def schedule(team: Array, lines: Lines, S: Schedule) -> None:
    """Order the rows of each chunk and cut them into slices. No value is read."""
    run(team, task(_schedule_chunk, (lines, S)), len(S.bounds) - 1, 1)


@part
def _fill_chunk(chunk: int, _: int, lines: Lines, row_in: Any, position: Any, T: Triangle) -> None:
    for piece in range(T.slices[2 * chunk], T.slices[2 * chunk + 1]):
        count = T.first[piece + 1] - T.first[piece]
        stride = 1 if count == 1 else LANES
        for at in range(T.entries[piece], T.entries[piece + 1]):
            T.columns[at] = ZERO
            put(T.values, at, 0.0)
        for lane in range(count):
            row, at = row_in[T.first[piece] + lane], T.entries[piece] + lane
            for p in range(lines.begin[row], lines.end[row]):
                T.columns[at] = position[lines.indices[p]]
                put(T.values, at, get(lines.values, p))
                at += stride


@kernel
def fill(team: Array, lines: Lines, row_in: Array, position: Array, T: Triangle) -> None:
    """Write the entries of T, rounded to its format."""
    run(team, task(_fill_chunk, (lines, row_in, position, T)), len(T.slices) // 2, 1)
