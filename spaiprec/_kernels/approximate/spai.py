"""Grote and Huckle's adaptive algorithm (Algorithm 2.1 of Carson and Khan), row by row."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.approximate.least_squares import (
    ABSENT,
    Workspace,
    clear,
    grow_shadow,
    load_column,
    mostly_rounding,
    solve,
    update_qr,
    whole_lanes,
)
from spaiprec._kernels.approximate.narrowing import Narrowing, narrow_row
from spaiprec._kernels.operators.csr import scaled_entry
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import Csr, Scaled
from spaiprec._runtime.numbers import abs2, conj, get, like, plain, put, zero
from spaiprec._runtime.parallel import pointers

# What happened to a row, as bits.
FITTED, DEFICIENT, OVERFLOWED = 1, 2, 4
# Why `build_rows` returned early.
PAUSED, NEEDS_HEIGHT, NEEDS_WIDTH, NEEDS_OUTPUT = range(4)

_TAKEN = 0  # the candidate slot that swallows the rows already tried
_PAUSE_AFTER = 2e8  # operations, so that Python can see a Ctrl-C


class Limits(NamedTuple):
    eps: float
    growth_steps: int  # α
    max_new: int  # β
    max_nnz: int
    row_work: float  # a row stops growing once (shadow size)·(pattern size)² passes this
    shadow_score: bool


class Search(NamedTuple):
    """What choosing a pattern needs, beside the least squares workspace."""

    transpose: Csr  # of the scaled matrix
    row_squares: Any  # of the scaled matrix
    slot: Any  # for each row of A, its place among the candidates, ABSENT or _TAKEN
    tried: Any
    candidates: Any
    products: Any  # sᴴA_j, and later the exact residual
    scores: Any  # ‖A_j‖² on the shadow, and later ρ_j; in u_f, but at least in single
    accepted: Any  # the last finite solution, in the storage format
    halt: Any  # one flag, which another thread sets to abandon the row in hand


class Rows(NamedTuple):
    """The starting pattern, and what is known of each row of the result."""

    indptr: Any
    indices: Any
    fitted: Any  # values on the starting pattern, for the rows marked FITTED
    flags: Any
    lengths: Any
    residual_norms: Any
    narrowing: Narrowing | None = None  # how to round finished rows, for adaptive storage


@part
def _score_candidates(W: Workspace, S: Search, size: int, norm: float, shadow_score: bool) -> int:
    """ρ_j, the residual that adding row j alone would leave. Candidates are counted from 1."""
    T, end = S.transpose, 1
    for i in range(size):
        s, column = plain(conj(get(W.residual, i))), W.shadow[i]
        for p in range(T.indptr[column], T.indptr[column + 1]):
            row, entry = T.indices[p], like(norm, get(T.data, p))
            known = S.slot[row]
            at = end if known == ABSENT else known
            S.candidates[end], S.products[end], S.scores[end] = row, 0.0, 0.0
            end += known == ABSENT
            S.slot[row] = at
            S.products[at] += s * plain(entry)
            S.scores[at] += plain(abs2(entry))
    for at in range(1, end):
        row = S.candidates[at]
        S.slot[row] = ABSENT
        squares = S.scores[at] if shadow_score else S.row_squares[row]
        gain = plain(abs2(get(S.products, at))) / squares if squares > 0 else 0.0
        left = like(S.scores, norm * norm) - like(S.scores, gain)
        put(S.scores, at, math.sqrt(max(plain(left), 0.0)))
    return end


@part
def choose(S: Search, end: int, most: int) -> int:
    """Move the best candidates to the front, best first: up to `most` of those with ρ at most the
    mean, and at least one. Ties go to the lower index. Returns how many."""
    total, best = zero(S.scores), math.inf
    for at in range(1, end):
        total += get(S.scores, at)
        best = min(best, S.scores[at])
    bar, count = max(plain(total / (end - 1)), best), 0
    for at in range(1, end):
        row, score = S.candidates[at], S.scores[at]
        if score <= bar:
            place = count
            while place > 0 and (
                score < S.scores[place - 1]
                or (score == S.scores[place - 1] and row < S.candidates[place - 1])
            ):
                S.candidates[place], S.scores[place] = S.candidates[place - 1], S.scores[place - 1]
                place -= 1
            S.candidates[place], S.scores[place] = row, score
            count = min(count + 1, most)
    return count


@part
def _accept(W: Workspace, S: Search, count: int) -> bool:
    """Keep the solution, rounded for storage, unless that overflows."""
    for j in range(count):
        if not abs(plain(like(S.accepted, get(W.solution, j)))) < math.inf:
            return False
    for j in range(count):
        put(S.accepted, j, get(W.solution, j))
    return True


@part
def _exact_norm(A: Scaled, W: Workspace, S: Search, count: int, size: int) -> float:
    """The residual of the row as it is stored, in double."""
    for i in range(size):
        S.products[i] = -1.0 if i == 0 else 0.0
    for j in range(count):
        row, m = W.pattern[j], plain(get(S.accepted, j))
        for p in range(A.indptr[row], A.indptr[row + 1]):
            S.products[W.slot[A.indices[p]]] += m * scaled_entry(A, row, p)
    squares = 0.0
    for i in range(size):
        squares += plain(abs2(get(S.products, i)))
    return math.sqrt(squares)


@part
def _build_row(
    k: int, A: Scaled, limits: Limits, W: Workspace, S: Search, rows: Rows
) -> tuple[int, int, int]:
    """Returns the row's length, or minus what the workspace lacks; the shadow's size; the number
    of rows tried. The row is left in W.pattern and S.accepted."""
    W.shadow[0], W.slot[k], size, extent = k, 0, 1, 0
    count = kept = tried = 0
    new = rows.indptr[k + 1] - rows.indptr[k]
    for j in range(new):
        S.candidates[j] = rows.indices[rows.indptr[k] + j]
    rows.flags[k] = 0
    for step in range(limits.growth_steps + 1):
        if count + new > W.width:
            return -NEEDS_WIDTH, size, tried
        for j in range(new):
            row = S.candidates[j]
            W.pattern[count + j], S.tried[tried + j], S.slot[row] = row, row, _TAKEN
            size = grow_shadow(A, row, W.slot, W.shadow, size)
        tried += new
        if max(size, count + new) >= W.height:
            return -NEEDS_HEIGHT, size, tried
        clear(W.rhs, extent, whole_lanes(size))
        extent = whole_lanes(size)
        if step == 0:
            put(W.rhs, 0, 1.0)
        for j in range(count, count + new):
            load_column(A, W, j, extent)
        wanted = count + new
        count = update_qr(W, count, wanted)
        rows.flags[k] |= DEFICIENT * (count < wanted)
        norm = solve(W, count, extent)
        if not (norm < math.inf and _accept(W, S, count)):
            rows.flags[k] |= OVERFLOWED
            break
        kept, room = count, min(limits.max_new, limits.max_nnz - count)
        spent = step == limits.growth_steps or float(size) * count * count > limits.row_work
        if norm <= limits.eps or room <= 0 or spent or mostly_rounding(W, count, size, norm):
            break
        new = choose(S, _score_candidates(W, S, size, norm, limits.shadow_score), room)
        if new == 0 or S.halt[0]:
            break
    narrow_row(rows.narrowing, W.pattern, S.accepted, 1, kept)
    rows.residual_norms[k] = _exact_norm(A, W, S, kept, size)
    return kept, size, tried


@part
def write_sorted(pattern: Any, values: Any, count: int, out: Csr, at: int) -> None:
    for j in range(count):
        rank = 0
        for other in range(count):
            rank += pattern[other] < pattern[j]
        out.indices[at + rank] = pattern[j]
        put(out.data, at + rank, get(values, j))


@part
def each_row(
    build_row: Any, start: int, stop: int, room: int, arguments: Any
) -> tuple[int, int, int]:
    A, limits, W, S, rows, out = arguments
    written, work = 0, 0.0
    for k in range(start, stop):
        first, count = rows.indptr[k], rows.indptr[k + 1] - rows.indptr[k]
        if work > _PAUSE_AFTER or written + max(count, W.width) > room:
            return k, written, PAUSED if written else NEEDS_OUTPUT
        if rows.flags[k] == FITTED:
            for j in range(count):
                out.indices[written + j] = rows.indices[first + j]
                put(out.data, written + j, get(rows.fitted, first + j))
        else:
            count, size, tried = build_row(k, A, limits, W, S, rows)
            for i in range(size):
                W.slot[W.shadow[i]] = ABSENT
            for j in range(tried):
                S.slot[S.tried[j]] = ABSENT
            if count < 0:
                return k, written, -count
            write_sorted(W.pattern, S.accepted, count, out, written)
            work += float(size) * tried * (tried + 16)
        rows.lengths[k] = count
        written += count
    return stop, written, PAUSED


@kernel
def build_rows(
    start: int,
    stop: int,
    matrix: Scaled,
    limits: Limits,
    workspace: Workspace,
    search: Search,
    known: Rows,
    output: Csr,
) -> tuple[int, int, int]:
    """Write rows from `start` on into `output`, one after the other.

    Returns the row reached, the number of entries written, and why it stopped short if it did.
    """
    arguments = pointers((matrix, limits, workspace, search, known, output))
    return each_row(_build_row, start, stop, len(output.data), arguments)
