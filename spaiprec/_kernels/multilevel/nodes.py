"""Regrouping a matrix by nodes, each of which holds a few of its unknowns."""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.multilevel.rows import (
    Accumulator,
    Parts,
    Rows,
    enlist,
    own_accumulator,
)
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import run, shifted, task
from spaiprec.precision import Array


class Numbering(NamedTuple):
    unknown: Any  # the one in each slot of each node, or −1
    node: Any  # of each unknown
    slot: Any  # of each unknown, within its node


@part
def _regroup_row(
    node: int, A: Rows, numbering: Numbering, work: Accumulator, G: Rows, at: int
) -> int:
    m, count, position = G.height, 0, work.sums
    for i in range(m):
        row = numbering.unknown[node * m + i]
        if row < 0:
            continue
        for p in range(A.begin[row], A.end[row]):
            column = A.indices[p]
            other = numbering.node[column]
            if enlist(node, other, work, count) > count:
                position[other], G.indices[at + count] = at + count, other
                block = shifted(G.data, (at + count) * m * m)
                for entry in range(m * m):
                    block[entry] = 0
                count += 1
            G.data[(position[other] * m + i) * m + numbering.slot[column]] = A.data[p]
    return at + count


@part
def _regroup_part(
    me: int, _: int, A: Rows, numbering: Numbering, work: Accumulator, parts: Parts, G: Rows
) -> None:
    own, at = own_accumulator(work, me, 1), parts.places[me]
    for node in range(parts.rows[me], parts.rows[me + 1]):
        G.begin[node] = at
        at = G.end[node] = _regroup_row(node, A, numbering, own, G, at)


@kernel
def regroup(
    team: Array, A: Rows, numbering: Numbering, work: Accumulator, parts: Parts, G: Rows
) -> None:
    """Write the scalar matrix A as G, with a block for each pair of coupled nodes.

    The sums of `work` are integers, and hold where each block of the present row is.
    """
    run(team, task(_regroup_part, (A, numbering, work, parts, G)), parts.number, 1)
