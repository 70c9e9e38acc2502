"""Solving with the two triangular factors, `LANES` independent rows at a time.

Each factor holds its rows in the order in which it solves them, and its solution in a vector of
its own in that order: a row's place there is its *position*. A *slice* is either up to `LANES`
rows that do not depend on each other, stored step by step and padded with zeros, or one row alone.
A slice that is not full writes past its end, to positions that are solved later or are spare.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import gather, get, get_lanes, lane_sum, like, put, zero_lanes
from spaiprec._runtime.parallel import pointers, prefetch, run, task
from spaiprec.precision import Array

ZERO = 0  # the position that always holds zero, for the padding to read
_AHEAD = 32 * LANES  # entries to prefetch: a slice is too short for the hardware to run ahead


class Triangle(NamedTuple):
    """A triangular matrix with a unit diagonal."""

    slices: Any  # chunk c has those from slices[2c] to slices[2c + 1]
    first: Any  # slice s has the positions from first[s] to first[s + 1]
    entries: Any  # and the entries from entries[s] to entries[s + 1]
    columns: Any  # as positions
    values: Any
    source: Any  # for each position, where its right-hand side is


class Solver(NamedTuple):
    """(L·D·U)⁻¹, with the permutations."""

    phases: Any  # phase p has the chunks from phases[p] to phases[p + 1]
    bounds: Any  # chunk c has the rows from bounds[c] to bounds[c + 1]
    lower: Triangle
    upper: Triangle
    inverse_pivots: Any  # in double, by the positions of U
    position: Any  # of each row in U
    target: Any  # the entry of the result that each row gives


@part
def _solve_chunk(
    me: int, _: int, first_chunk: int, S: Solver, is_upper: bool, b: Any, z: Any, y: Any
) -> None:
    chunk, T = first_chunk + me, S.upper if is_upper else S.lower
    for piece in range(T.slices[2 * chunk], T.slices[2 * chunk + 1]):
        position, at, end = T.first[piece], T.entries[piece], T.entries[piece + 1]
        sums, is_long = zero_lanes(z), at + LANES <= end
        while at + LANES <= end:
            prefetch(T.values, at + _AHEAD)
            prefetch(T.columns, at + _AHEAD)
            sums += like(z, get_lanes(T.values, at)) * gather(z, 0, T.columns, at)
            at += LANES
        if T.first[piece + 1] > position + 1:
            lanes = gather(b, 0, T.source, position)
            if is_upper:
                lanes *= like(z, get_lanes(S.inverse_pivots, position))
            put(z, position, lanes - sums)
        else:
            value = get(b, T.source[position])
            if is_upper:
                value *= like(z, get(S.inverse_pivots, position))
            if is_long:
                value -= lane_sum(sums)
            for p in range(at, end):
                value -= like(z, get(T.values, p)) * get(z, T.columns[p])
            put(z, position, value)
    if is_upper:
        for row in range(S.bounds[chunk], S.bounds[chunk + 1]):
            put(y, S.target[row], get(z, S.position[row]))


@kernel
def solve(team: Array, S: Solver, x: Array, y: Array, halfway: Array, z: Array) -> None:
    """y = U⁻¹·D⁻¹·L⁻¹·x in the precision of x and y. The last two are scratch, by positions."""
    put(halfway, ZERO, 0.0)
    put(z, ZERO, 0.0)
    phases, count = pointers(S.phases), len(S.phases) - 1
    for turn in range(2 * count):
        is_upper = turn >= count
        phase = 2 * count - 1 - turn if is_upper else turn
        b, solution = (halfway, z) if is_upper else (x, halfway)
        arguments = (phases[phase], S, is_upper, b, solution, y)
        run(team, task(_solve_chunk, arguments), phases[phase + 1] - phases[phase], 1)
