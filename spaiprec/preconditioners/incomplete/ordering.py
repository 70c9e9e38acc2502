"""The order of elimination: chunks of neighbouring rows, grouped into phases of uncoupled ones.

It depends on A alone, and never on the number of threads.
"""

from __future__ import annotations

import math
from itertools import count
from typing import NamedTuple

import numpy as np

from spaiprec._kernels.incomplete import order as kernels
from spaiprec._runtime.layouts import Csr, Pattern, pattern_of
from spaiprec._runtime.threads import team
from spaiprec.precision import Array

_NODE_SIZES = (6, 5, 4, 3, 2)
_SAMPLED_NODES = 24
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_FEWER_BLOCKS = 0.85  # a straddling block row has the neighbours of two nodes, so far more blocks

_CHUNKED_FROM = 100_000  # entries; the phases of a smaller solve are too short for two threads
_CHUNK_COUNTS = (32, 16, 8, 4)  # half of them run at once
_LEAST_CHUNK = 100_000  # entries, if there are more than the fewest chunks
_HARMLESS_CUT = 0.02  # the share of A's entries between chunks that costs hardly an iteration
_LOCAL_CUT = 0.12  # an order that has more than this between its quarters is replaced
_DENSE = 10  # a row or column is dense from this many times √n entries, as in AMD


class Order(NamedTuple):
    """Step k of the elimination pivots on A[rows[k], columns[k]]."""

    rows: Array
    columns: Array
    bounds: Array  # chunk c has the steps from bounds[c] to bounds[c + 1]
    phases: Array  # phase p has the chunks from phases[p] to phases[p + 1]
    node_size: int  # so many steps in a row belong to one node

    @property
    def width(self) -> int:
        """The most chunks that can run at once."""
        return int((self.phases[1:] - self.phases[:-1]).max())


def node_size(A: Csr) -> int:
    """How many consecutive unknowns, up to six, form a node. It is judged from a sample."""
    for size in _NODE_SIZES:
        if A.rows % size == 0 and A.rows >= 4 * size and _has_nodes(A, size):
            return size
    return 1


def _has_nodes(A: Csr, size: int) -> bool:
    """Blocks that follow the nodes are more than diagonal, and fewer than those that straddle them.

    On a scalar grid it makes no difference where the blocks start.
    """
    # The golden ratio spreads the sample without falling into step with a grid.
    spread = np.arange(1, _SAMPLED_NODES + 1) * _GOLDEN_RATIO % 1
    firsts = size * np.unique((spread * (A.rows // size - 1)).astype(np.int64))
    blocks, entries = _outer_blocks(A, firsts, size)
    return entries > size * blocks and all(
        blocks < _FEWER_BLOCKS * _outer_blocks(A, firsts + offset, size)[0]
        for offset in range(1, size)
    )


def _outer_blocks(A: Csr, firsts: Array, size: int) -> tuple[int, int]:
    """The blocks off the diagonal in the block rows that start at `firsts`, and their entries."""
    starts = A.indptr[firsts]
    lengths = A.indptr[firsts + size] - starts
    entries = np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    first = np.repeat(firsts, lengths)
    distance = (A.indices[entries] - first) // size
    outer = (2 * A.rows * first + distance)[distance != 0]
    return len(np.unique(outer)), len(outer)


def is_dense(lengths: Array) -> Array:
    """Marks the rows, or the columns, that are coupled to a good part of all the others."""
    return lengths > max(_DENSE * math.sqrt(len(lengths)), _DENSE * lengths.sum() / len(lengths))


def choose_order(A: Csr, transpose: Csr, matched: Array | None, workers: int) -> Order:
    """A large matrix keeps its order if that is a band. Else the order is breadth first, reversed.

    Nodes with a dense row or column come last, where they cause no fill.
    """
    n, pattern = A.rows, pattern_of(A)
    row_of = (np.arange(n) if matched is None else matched).astype(np.int32)
    size = node_size(A)
    if matched is not None and (matched // size != np.arange(n) // size).any():
        size = 1
    is_last = is_dense(np.diff(A.indptr))[row_of] | is_dense(np.diff(transpose.indptr))
    if size > 1 and is_last.any():
        is_last = np.repeat(is_last.reshape(-1, size).any(axis=1), size)
    unknowns, last = np.flatnonzero(~is_last), np.flatnonzero(is_last)

    if len(A.data) < _CHUNKED_FROM or len(unknowns) < size * max(_CHUNK_COUNTS):
        phases = [[_breadth_first(pattern, row_of, size, is_last)]] if len(last) < n else []
    else:
        pieces = _cut(pattern, row_of, unknowns, size, workers)
        phases = _coloured(pieces, unknowns)
        if len(phases) != 2 or pieces.cut_share(min(_CHUNK_COUNTS)) > _LOCAL_CUT:
            unknowns = _breadth_first(pattern, row_of, size, is_last)
            phases = _coloured(_cut(pattern, row_of, unknowns, size, workers), unknowns)
    if len(last):
        phases.append([last])

    chunks = [chunk for phase in phases for chunk in phase]
    columns = np.concatenate(chunks, dtype=np.int32)
    return Order(
        rows=columns if matched is None else row_of[columns],
        columns=columns,
        bounds=np.cumsum([0, *map(len, chunks)], dtype=np.int64),
        phases=np.cumsum([0, *map(len, phases)], dtype=np.int64),
        node_size=size,
    )


def _breadth_first(A: Pattern, row_of: Array, size: int, is_last: Array) -> Array:
    """The second search starts where the first ended, at the rim of the graph."""
    nodes, root = np.empty(np.count_nonzero(~is_last) // size, np.int32), 0
    for _ in range(2 if len(nodes) else 0):
        kernels.breadth_first(A, row_of, size, root, is_last.astype(np.uint8), nodes)
        root = int(nodes[-1])
    return (size * nodes[::-1, None] + np.arange(size)).ravel()


class _Pieces(NamedTuple):
    """An order cut into as many pieces as there can be chunks."""

    bounds: Array
    couplings: Array  # the entries of A between each two pieces

    def merged(self, chunks: int) -> Array:
        each = len(self.couplings) // chunks
        return self.couplings.reshape(chunks, each, chunks, each).sum(axis=(1, 3))

    def cut_share(self, chunks: int) -> float:
        return float(1 - self.merged(chunks).trace() / max(self.couplings.sum(), 1))


def _cut(A: Pattern, row_of: Array, unknowns: Array, size: int, workers: int) -> _Pieces:
    pieces = max(_CHUNK_COUNTS)
    bounds = size * (np.arange(pieces + 1, dtype=np.int64) * (len(unknowns) // size) // pieces)
    piece_of = np.full(A.rows, pieces, np.uint8)
    piece_of[unknowns] = np.repeat(np.arange(pieces, dtype=np.uint8), np.diff(bounds))
    counts = np.zeros((pieces, pieces + 1), np.int64)
    board = team(workers, len(A.indices))
    kernels.count_couplings(board, A, row_of[unknowns], bounds, piece_of, counts)
    return _Pieces(bounds=bounds, couplings=counts[:, :pieces])


def _coloured(pieces: _Pieces, unknowns: Array) -> list[list[Array]]:
    """The chunks of each phase. Along a band, the even chunks come first and then the odd ones."""
    most = pieces.couplings.sum() // _LEAST_CHUNK
    harmless = (c for c in _CHUNK_COUNTS if c <= most and pieces.cut_share(c) <= _HARMLESS_CUT)
    chunks = next(harmless, min(_CHUNK_COUNTS))
    couplings, bounds = pieces.merged(chunks), pieces.bounds[:: len(pieces.couplings) // chunks]
    is_coupled = couplings + couplings.T > 0
    colours: list[int] = []
    for chunk in range(chunks):
        taken = {colours[other] for other in range(chunk) if is_coupled[chunk, other]}
        colours.append(next(colour for colour in count() if colour not in taken))
    if max(colours) == chunks - 1:
        return [[unknowns]]
    return [
        [unknowns[bounds[c] : bounds[c + 1]] for c in range(chunks) if colours[c] == colour]
        for colour in range(max(colours) + 1)
    ]
