"""Smoothed aggregation (Vaněk, Mandel and Brezina, 1996).

Nodes are grouped into aggregates. The near null vectors B, cut into one piece an aggregate and
orthogonalised, are the coarse basis, and one step of the smoother lowers its energy.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.multilevel.blocks import add_block_product
from spaiprec._kernels.multilevel.rows import (
    Accumulator,
    Parts,
    Rows,
    enlist,
    own_accumulator,
)
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers, run, shifted, task
from spaiprec.precision import Array

ISOLATED, FREE = -1, -2
_DEPENDENT = 1e-11  # of its squared norm: a mode with less left repeats the others in an aggregate


@kernel
def aggregate(strong: Rows, label_array: Array, root_array: Array) -> int:
    """Label each node with its aggregate, or as ISOLATED. Returns the number of aggregates.

    A node whose strong neighbours are all free forms one with them. Each node that is left joins
    the one that it is most strongly coupled to. `root_array` is scratch.
    """
    S, label, first = pointers(strong), pointers(label_array), pointers(root_array)
    for row in range(S.rows):
        first[row] = FREE if S.end[row] > S.begin[row] else ISOLATED
    count = 0
    for row in range(S.rows):
        if first[row] != FREE:
            continue
        highest = FREE
        for p in range(S.begin[row], S.end[row]):
            highest = max(highest, first[S.indices[p]])
        if highest < 0:
            first[row] = count
            for p in range(S.begin[row], S.end[row]):
                if first[S.indices[p]] == FREE:
                    first[S.indices[p]] = count
            count += 1
    for row in range(S.rows):
        best, largest = first[row], -1.0
        if best == FREE:
            for p in range(S.begin[row], S.end[row]):
                other = first[S.indices[p]]
                weight = S.data[p] if other >= 0 else -1.0
                best = other if weight > largest else best
                largest = max(largest, weight)
        label[row] = best
    return count


class Basis(NamedTuple):
    """In each aggregate B = T·U, with orthogonal columns in T and a unit upper triangle U."""

    label: Any
    modes: Any  # B: a block of m × k for each node
    triangles: Any  # U: k × k for each aggregate. They are the modes of the coarse level
    inverses: Any  # U⁻¹. A mode that repeats the others has a zero column here, and zero row in U
    fine: Any  # a tuple of length m
    coarse: Any  # a tuple of length k


@part
def _add_grams(
    me: int, _: int, basis: Basis, mass: Any, nodes: int, count: int, parts: int
) -> None:
    m, k = len(basis.fine), len(basis.coarse)
    low, high = count * me // parts, count * (me + 1) // parts
    for node in range(nodes):
        if low <= basis.label[node] < high:
            gram = shifted(basis.triangles, basis.label[node] * k * k)
            for row in range(node * m, node * m + m):
                B = shifted(basis.modes, row * k)
                for i in range(k):
                    for j in range(k):
                        gram[i * k + j] += mass[row] * B[i].conjugate() * B[j]
    for group in range(low, high):
        at = group * k * k
        _factor(shifted(basis.triangles, at), shifted(basis.inverses, at), k)


@part
def _factor(U: Any, inverse: Any, k: int) -> None:
    """Turn a Gram matrix UᴴDU into U, in place, and invert that."""
    for i in range(k):
        inverse[i * k + i] = U[i * k + i]
    for i in range(k):
        pivot = U[i * k + i].real
        is_new = pivot > _DEPENDENT * inverse[i * k + i].real
        unit = 1 / pivot if is_new else 0.0
        for j in range(i + 1, k):
            for l in range(j, k):
                U[j * k + l] -= U[i * k + j].conjugate() * unit * U[i * k + l]
        for j in range(k):
            U[i * k + j] = U[i * k + j] * unit if j > i else 0
        U[i * k + i] = inverse[i * k + i] = 1.0 if is_new else 0.0
    for j in range(k):
        for i in range(j - 1, -1, -1):
            for l in range(i + 1, j + 1):
                inverse[i * k + j] -= U[i * k + l] * inverse[l * k + j]


@kernel
def orthogonalise(
    team: Array, basis: Basis, mass: Array, nodes: int, count: int, parts: int
) -> None:
    """Fill the zeroed triangles and inverses, for the inner product that `mass` weights."""
    run(team, task(_add_grams, (basis, mass, nodes, count, parts)), parts, 1)


class Smoothing(NamedTuple):
    A: Rows
    S: Rows
    diagonal: Any  # of the smoother
    weight: float
    most: int  # blocks in a row of P


@part
def _sum_couplings(row: int, step: Smoothing, basis: Basis, sums: Accumulator) -> int:
    """A row of A·B, split by aggregate. Returns the count of aggregates; the node's own is first.

    Weak couplings, and those past the most that a row may have, count for the node's own aggregate.
    That keeps P sparse, and leaves what it makes of the modes as it is.
    """
    A, S, m, k = step.A, step.S, len(basis.fine), len(basis.coarse)
    own, q = basis.label[row], S.begin[row]
    count = enlist(row, own, sums, 0)
    for p in range(A.begin[row], A.end[row]):
        other = A.indices[p]
        is_strong = (q < S.end[row]) & (S.indices[q] == other)
        q += is_strong
        group = basis.label[other]
        if group == ISOLATED:
            continue
        has_room = (count < step.most) | (sums.seen[group] == row + 1)
        group = group if is_strong & has_room else own
        count = enlist(row, group, sums, count)
        total, block = shifted(sums.sums, group * m * k), shifted(A.data, p * m * m)
        B = shifted(basis.modes, other * m * k)
        add_block_product(total, block, B, basis.fine, basis.fine, basis.coarse)
    return count


@part
def _write_block(row: int, group: int, step: Smoothing, basis: Basis, total: Any, out: Any) -> None:
    """out = (B − ω·diagonal·total)·U⁻¹, where B counts in the node's own aggregate only."""
    m, k = len(basis.fine), len(basis.coarse)
    B, inverse = shifted(basis.modes, row * m * k), shifted(basis.inverses, group * k * k)
    is_own = group == basis.label[row]
    for i in range(m):
        factor = step.weight * step.diagonal[row * m + i]
        for j in range(k):
            total[i * k + j] = B[i * k + j] * is_own - factor * total[i * k + j]
        for j in range(k):
            value = total[i * k] * inverse[j]
            for l in range(1, k):
                value += total[i * k + l] * inverse[l * k + j]
            out[i * k + j] = value
        for j in range(k):
            total[i * k + j] = 0


@part
def _smooth_part(
    me: int, _: int, step: Smoothing, basis: Basis, work: Accumulator, parts: Parts, P: Rows
) -> None:
    area = len(basis.fine) * len(basis.coarse)
    sums, at = own_accumulator(work, me, area), parts.places[me]
    for row in range(parts.rows[me], parts.rows[me + 1]):
        P.begin[row] = at
        if basis.label[row] != ISOLATED:
            for p in range(_sum_couplings(row, step, basis, sums)):
                group = sums.listed[p]
                P.indices[at], total = group, shifted(sums.sums, group * area)
                _write_block(row, group, step, basis, total, shifted(P.data, at * area))
                at += 1
        P.end[row] = at


@kernel
def smooth_basis(
    team: Array, step: Smoothing, basis: Basis, work: Accumulator, parts: Parts, P: Rows
) -> None:
    """P = (I − weight·diagonal·A)·T, with A's weak couplings kept within the aggregates."""
    run(team, task(_smooth_part, (step, basis, work, parts, P)), parts.number, 1)
