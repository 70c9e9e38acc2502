"""Classical interpolation: a fine point follows the coarse points that are one or two steps away.

It is the form of "extended+i" (De Sterck, Falgout, Nolting and Yang, 2008) that reads only the
strong couplings, truncated to `WIDTH` weights a row. A first pass notes each point's own coarse
neighbours, and a second adds up those notes over the neighbours of a fine point.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spaiprec._kernels.multilevel.rows import (
    BATCH,
    WIDTH,
    Accumulator,
    Parts,
    Rows,
    add_terms,
    own_accumulator,
    queue_terms,
)
from spaiprec._kernels.multilevel.splitting import FINE, ISOLATED
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK
from spaiprec._runtime.parallel import run, task
from spaiprec.precision import Array

NEGLIGIBLE = 0.1  # of a row's largest weight
HUB = 64  # strong neighbours; searching a longer row for each of them would cost their square


class Graph(NamedTuple):
    S: Rows
    slack: Any  # what a row's diagonal has beyond its strong couplings
    label: Any
    inverse: Any  # 1/a_ii, if A is Hermitian
    is_hermitian: bool


class Direct(NamedTuple):
    """The couplings of each point to its strongest coarse neighbours, from place WIDTH·point on."""

    counts: Any
    indices: Any
    data: Any
    total: Any  # of all its couplings to points that are coarse or isolated


@part
def _ranked(best: tuple[int, int, int], weight: float, place: int) -> tuple[int, int, int]:
    """Enter a weight into the three largest so far, without a branch.

    Each is an integer with the weight's bits, which order as it does, above those of its place.
    """
    key: Any = (np.int64(np.float32(weight).view(np.int32)) << 32) | place
    first, key = max(best[0], key), min(best[0], key)
    second, key = max(best[1], key), min(best[1], key)
    return first, second, max(best[2], key)


@part
def _bits_and_place(key: int) -> tuple[int, int]:
    return key >> 32, key & 0xFFFFFFFF


@part
def _note_row(row: int, G: Graph, D: Direct) -> None:
    S, begin, at = G.S, G.S.begin[row], WIDTH * row
    best, coarse, fixed = (0, 0, 0), 0.0, 0.0
    for p in range(begin, S.end[row]):
        label = G.label[S.indices[p]]
        weight = S.data[p] * (label >= 0)
        best = _ranked(best, weight, p - begin)
        coarse += weight
        fixed += S.data[p] * (label == ISOLATED)
    count, kept = 0, 0.0
    for i in range(WIDTH):
        bits, place = _bits_and_place(best[i])
        D.indices[at + i], D.data[at + i] = G.label[S.indices[begin + place]], S.data[begin + place]
        count, kept = count + (bits > 0), kept + S.data[begin + place] * (bits > 0)
    for i in range(WIDTH):
        D.data[at + i] *= coarse / kept
    D.counts[row], D.total[row] = count, coarse + fixed


@part
def _note_block(start: int, stop: int, G: Graph, D: Direct) -> None:
    for row in range(start, stop):
        if G.label[row] == FINE:
            _note_row(row, G, D)
        else:  # A coarse point is its own value, and an isolated one is zero after smoothing.
            D.indices[WIDTH * row], D.data[WIDTH * row] = G.label[row], 1
            D.counts[row], D.total[row] = G.label[row] >= 0, 1


@part
def _coupling_back(row: int, p: int, G: Graph) -> float:
    """How strongly the neighbour in place p depends on this row."""
    S, other, back = G.S, G.S.indices[p], 0.0
    if G.is_hermitian:
        back = S.data[p] * abs(G.inverse[other] / G.inverse[row])
    elif S.end[other] - S.begin[other] <= HUB:
        for q in range(S.begin[other], S.end[other]):
            back += S.data[q] * (S.indices[q] == row)
    return back * (G.label[other] == FINE)


@part
def _gather_weights(row: int, G: Graph, D: Direct, sums: Accumulator) -> tuple[int, float]:
    """Sum the weights of the coarse points near a fine one.

    Returns their count, and the diagonal that they are to be divided by.
    """
    S, count, queued, diagonal = G.S, 0, 0, float(G.slack[row])
    for p in range(S.begin[row], S.end[row]):
        other = S.indices[p]
        share = S.data[p] / (D.total[other] + _coupling_back(row, p, G))
        diagonal += share * D.total[other]
        queue_terms(sums, queued, share, D.indices, D.data, WIDTH * other)
        queued += D.counts[other]
        if queued >= BATCH:
            count, queued = add_terms(sums, queued, count), 0
    return add_terms(sums, queued, count), diagonal


@part
def _keep_largest(sums: Accumulator, count: int, diagonal: float, P: Rows, at: int) -> int:
    """Write the largest weights from `at` on, scaled to the sum of all. Returns their end."""
    best, total = (0, 0, 0), 0.0
    for p in range(count):
        weight = sums.sums[sums.listed[p]]
        sums.sums[sums.listed[p]] = 0
        sums.values[p] = weight
        best, total = _ranked(best, weight, p), total + weight
    end, kept, least = at, 0.0, NEGLIGIBLE * sums.values[_bits_and_place(best[0])[1]]
    for i in range(WIDTH):
        bits, place = _bits_and_place(best[i])
        is_kept = (bits > 0) & (sums.values[place] >= least)
        P.indices[at + i], P.data[at + i] = sums.listed[place], sums.values[place]
        end, kept = end + is_kept, kept + sums.values[place] * is_kept
    for i in range(WIDTH):
        P.data[at + i] *= total / (kept * diagonal)
    return end


@part
def _interpolate_part(
    me: int, _: int, G: Graph, D: Direct, work: Accumulator, parts: Parts, P: Rows
) -> None:
    sums, at = own_accumulator(work, me, 1), parts.places[me]
    for row in range(parts.rows[me], parts.rows[me + 1]):
        P.begin[row] = at
        if G.label[row] == FINE:
            count, diagonal = _gather_weights(row, G, D, sums)
            at = _keep_largest(sums, count, diagonal, P, at)
        else:
            P.indices[at], P.data[at] = G.label[row], 1
            at += G.label[row] >= 0
        P.end[row] = at


@kernel
def interpolate(team: Array, G: Graph, D: Direct, work: Accumulator, parts: Parts, P: Rows) -> None:
    """Write the interpolation P. D is scratch."""
    run(team, task(_note_block, (G, D)), P.rows, BLOCK)
    run(team, task(_interpolate_part, (G, D, work, parts, P)), parts.number, 1)
