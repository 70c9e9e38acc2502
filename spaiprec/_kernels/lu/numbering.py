"""From the panels as threads left them to the tables that a solve reads.

Delays and exchanges change the order, so only now does each row and column get its final *step*.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.lu.elimination import BEYOND, LABELS, NEXT, PIVOTS, VALUES_AT
from spaiprec._kernels.lu.multifrontal import FIRST_PANEL, FRONT_WORDS, LABELS_AT, ORDER_LEFT
from spaiprec._kernels.lu.tree import NONE, Tree, side_size
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.parallel import pointers, shifted
from spaiprec.precision import Array


class Panels(NamedTuple):
    first: Any  # panel J has the pivots from first[J] to first[J + 1]
    rows_at: Any  # where the list of its lines beyond those begins
    values_at: Any


@kernel
def number_pivots(
    tree: Tree, done: Array, words: Array, sides: int, panels: Panels, starts: Array, steps: Array
) -> tuple[int, int, int]:
    """Fill `panels`, the first panel of each front, and the steps of the row and column labels.

    Returns the number of panels, the entries of one side, and where the last of those ends.
    """
    total, n = len(tree.parent), len(steps) // 2
    T, done, words, P, starts, steps = pointers((tree, done, words, panels, starts, steps))
    count = step = listed = size = end = 0
    for front in range(total):
        starts[front], at = count, done[front * FRONT_WORDS + FIRST_PANEL]
        while at != NONE:
            record = shifted(words, at)
            width, beyond = record[PIVOTS], record[BEYOND]
            P.first[count], P.rows_at[count], P.values_at[count] = step, listed, record[VALUES_AT]
            last = beyond + width - 1 - (T.rows_at[front + 1] - T.rows_at[front])
            for t in range(width):
                for side in range(2):
                    steps[side * n + record[LABELS + 2 * (last - t) + side]] = step + t
            size += side_size(width, beyond)
            end = max(end, record[VALUES_AT] + sides * side_size(width, beyond))
            count, step, listed, at = count + 1, step + width, listed + beyond, record[NEXT]
    starts[total], P.first[count], P.rows_at[count] = count, step, listed
    return count, size, end


@part
def _label(T: Tree, front: int, labels: Any, line: int, side: int) -> int:
    summed = T.rows_at[front + 1] - T.rows_at[front]
    return T.rows[T.rows_at[front] + line] if line < summed else labels[2 * (line - summed) + side]


@kernel
def list_lines(
    tree: Tree,
    done: Array,
    words: Array,
    side: int,
    steps: Array,
    subtrees: Array,
    lines: Array,
    outlets: Array,
) -> None:
    """For one side, the step of each line beyond each panel.

    `subtrees` has the first front and the end of each subtree that one thread will solve by itself.
    Its lines that belong to later fronts get places of its own, after the n steps; `outlets` gets
    the steps that those stand for.
    """
    total, n, count = len(tree.parent), len(steps), len(subtrees) // 2
    T, done, words, steps = pointers((tree, done, words, steps))
    subtrees, lines, outlets = pointers((subtrees, lines, outlets))
    listed = number = used = 0
    for front in range(total):
        root = subtrees[2 * number + 1] - 1 if number < count else 0
        left = done[root * FRONT_WORDS + ORDER_LEFT]
        root_labels = shifted(words, done[root * FRONT_WORDS + LABELS_AT])
        if number < count and front == subtrees[2 * number]:
            for line in range(left):
                label = _label(T, root, root_labels, line, side)
                outlets[used + line], steps[label] = steps[label], n + used + line
        at = done[front * FRONT_WORDS + FIRST_PANEL]
        while at != NONE:
            labels = shifted(words, at + LABELS)
            for line in range(words[at + BEYOND]):
                lines[listed + line] = steps[_label(T, front, labels, line, side)]
            listed, at = listed + words[at + BEYOND], words[at + NEXT]
        if number < count and front == root:
            for line in range(left):
                steps[_label(T, root, root_labels, line, side)] = outlets[used + line]
            number, used = number + 1, used + left
