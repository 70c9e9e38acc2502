"""The fronts of a factorisation, which depend on the pattern and the order alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spaiprec._kernels.lu import tree as kernels
from spaiprec._kernels.lu.pivots import WIDEST
from spaiprec._kernels.lu.tree import NONE, Tree
from spaiprec._runtime import deadline
from spaiprec._runtime.layouts import LANES, Csr
from spaiprec.precision import Array
from spaiprec.preconditioners.lu.ordering import Ordering

# What the children of a front pass on waits in memory until all are done. Past this many entries,
# and this many times the front's own, it is first summed in groups.
_MOST_WAITING, _MOST_WAITING_FRONTS = 1_000_000, 32
_SCRATCH_PANELS = 8  # blocks have powers of two as sizes, and a thread keeps some of each


class Structure(NamedTuple):
    """The counts hold for a real LU in which no pivot is delayed. Sizes are for one side."""

    order: Array  # the unknown of each step
    step: Array
    tree: Tree
    pattern: tuple[Array, Array]  # a copy of the one it was made for
    method: str
    entries: float  # of L and U
    operations: float
    factors_size: int  # with the zeros that fronts hold
    fronts_size: int  # the most that is in fronts at one time
    peak_size: int  # the same for both together
    largest_order: int  # of a front

    @property
    def scratch_size(self) -> int:
        """A thread's room for the panels of a front, and for the smaller blocks that it keeps."""
        order = self.largest_order
        return _SCRATCH_PANELS * min(order + LANES, WIDEST) * (order + 4 * LANES)

    def was_made_for(self, A: Csr) -> bool:
        return all(map(np.array_equal, self.pattern, (A.indptr, A.indices)))

    def holds(self, A: Csr) -> bool:
        """Whether the factors of A fit in these fronts."""
        first = self.tree.first
        front_of = np.arange(len(first) - 1, dtype=np.int32).repeat(first[1:] - first[:-1])
        return bool(kernels.holds_pattern(self.tree, front_of, self.step, A.indptr, A.indices))

    def subtrees(self, weights: Array, most_share: float, least_share: float = 0.0) -> Array:
        """The first front, the end and the weight of each largest subtree within these shares."""
        parent, total = self.tree.parent, weights.sum()
        weights, start = weights.astype(float), np.arange(len(parent), dtype=np.int32)
        kernels.sum_subtrees(parent, weights, start)
        is_small = weights <= most_share * total
        is_root = is_small & ((parent == NONE) | ~is_small[parent])
        roots = (is_root & (weights >= least_share * total)).nonzero()[0]
        return np.stack([start[roots], roots + 1, weights[roots].astype(np.int64)], axis=1)

    def shapes(self) -> tuple[Array, Array]:
        """The number of pivots and the order of each front."""
        first, rows_at = self.tree.first, self.tree.rows_at
        widths = (first[1:] - first[:-1]).astype(float)
        return widths, widths + (rows_at[1:] - rows_at[:-1])


def find_structure(ordering: Ordering, A: Csr) -> Structure:
    n, graph = len(ordering.order), ordering.graph
    top, width, place = np.empty(n, np.int32), np.ones(n, np.int32), np.empty(n, np.int32)
    kernels.merge_columns(ordering.parent, ordering.below, top, width, np.zeros(n, np.int64))
    kernels.group_steps(top, width, place)
    order, step = np.empty((2, n), np.int32)
    order[place], step[ordering.order] = ordering.order, place

    tops = (top == np.arange(n, dtype=np.int32)).nonzero()[0]
    widths, passed = place[tops] - width[tops] + 1, ordering.below[tops]
    front_of_step = np.arange(len(tops), dtype=np.int32).repeat(widths)
    above = ordering.parent[tops]
    parent = np.where(above == NONE, NONE, front_of_step[place[above]]).astype(np.int32)
    if grouped := _with_groups(parent, widths, passed):
        parent, widths = grouped
        front_of_step = np.arange(len(widths), dtype=np.int32).repeat(widths)
        passed = np.zeros(len(widths), np.int32)
    front_of = front_of_step.take(step)

    # The rows that a group passes on have to be counted before they can be listed.
    for only_count in (True, False) if grouped else (False,):
        deadline.check()
        tree = _empty_tree(parent, widths, passed)
        passed, latest = np.zeros(len(parent), np.int32), np.full(len(parent), n, np.int32)
        kernels.list_rows(
            graph.indptr, graph.indices, order, front_of, tree, passed, latest, only_count
        )
    factors_size, fronts_size, peak_size = kernels.plan_memory(tree)
    return Structure(
        order=order,
        step=step,
        tree=tree,
        pattern=(A.indptr.copy(), A.indices.copy()),
        method=ordering.method,
        entries=ordering.entries,
        operations=ordering.operations,
        factors_size=factors_size,
        fronts_size=fronts_size,
        peak_size=peak_size,
        largest_order=int((widths + passed).max(initial=0)),
    )


def _empty_tree(parent: Array, widths: Array, passed: Array) -> Tree:
    first, rows_at = np.zeros((2, len(parent) + 1), np.int64)
    widths.cumsum(out=first[1:])
    passed.cumsum(out=rows_at[1:])
    child, sibling = np.full((2, len(parent)), NONE, np.int32)
    rows, places = np.empty((2, rows_at[-1]), np.int32)
    return Tree(
        first=first,
        parent=parent,
        child=child,
        sibling=sibling,
        rows_at=rows_at,
        rows=rows,
        places=places,
    )


def _with_groups(parent: Array, widths: Array, passed: Array) -> tuple[Array, Array] | None:
    """The tree with a front of no pivots over each group of too many siblings, if there are such.

    A regression with one effect for each subject has as many siblings as subjects.
    """
    count, sizes = len(parent), np.square(passed + float(LANES))
    if sizes.sum() <= _MOST_WAITING:
        return None
    allowed = np.maximum(_MOST_WAITING_FRONTS * np.square(widths + passed + 0.0), _MOST_WAITING)
    is_crowded = np.bincount(parent + 1, sizes, count + 1)[1:] > 2 * allowed
    children = (is_crowded[parent] & (parent != NONE)).nonzero()[0]
    if len(children) == 0:
        return None
    children = children[np.argsort(parent[children], kind="stable")]
    above = parent[children]
    group = np.floor(np.cumsum(sizes[children] / allowed[above]))
    is_last = np.append((group[1:] != group[:-1]) | (above[1:] != above[:-1]), True)
    lasts = children[is_last]
    # The front of a group directly follows its last member.
    is_followed = np.zeros(count, np.int64)
    is_followed[lasts] = 1
    number = np.arange(count) + np.cumsum(is_followed) - is_followed
    new_parent, new_widths = np.zeros((2, count + len(lasts)), np.int32)
    new_parent[number], new_widths[number] = np.where(parent == NONE, NONE, number[parent]), widths
    new_parent[number[lasts] + 1] = number[parent[lasts]]
    new_parent[number[children]] = number[lasts][np.cumsum(is_last) - is_last] + 1
    return new_parent, new_widths
