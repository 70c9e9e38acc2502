"""The rows of a factorised approximate inverse (Kolotilina and Yeremin), with a growing pattern.

A is Hermitian with a unit diagonal. Row k of G is z/√ψ, where z_k = 1 and the entries of z on a
pattern J left of the diagonal minimise ψ = z·A·zᴴ: they solve z_J·A_JJ = −A_kJ, by a Cholesky
factorisation in u_f. The residual z·A is the gradient of ψ, so its largest entries join J next.

The workspaces are SPAI's. Here `triangle` holds L by rows, the shadow is the columns up to k that
the residual reaches, and `Search.slot` gives a row's place in the pattern.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from spaiprec._kernels.approximate.least_squares import ABSENT, Workspace
from spaiprec._kernels.approximate.narrowing import narrow_row
from spaiprec._kernels.approximate.spai import (
    DEFICIENT,
    NEEDS_WIDTH,
    Rows,
    Search,
    choose,
    each_row,
)
from spaiprec._kernels.operators.csr import scaled_entry
from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, Csr, Scaled
from spaiprec._runtime.numbers import abs2, conj, get, like, plain, put, sqrt
from spaiprec._runtime.parallel import pointers, run, shifted, task
from spaiprec.precision import Array

INDEFINITE = 8  # a row's flag, beside SPAI's

_DROPPED = -2  # the place of a row that was tried and added no rank
_MOSTLY_ROUNDING = 0.75  # of ψ; it is all of it for a null vector, but L itself is inexact


class Limits(NamedTuple):
    eps: float
    growth_steps: int
    max_new: int
    max_nnz: int
    longest: int  # a longer row of A never joins a pattern
    slack: float  # how far rounding may have moved an entry of A
    floor: float  # ψ counts as at least floor·‖z‖²: rounding z for storage may add that much
    noise: float  # rounding A's entries may move ψ by noise·‖z‖²


@part
def _eliminate(A: Scaled, W: Workspace, S: Search, row: int, count: int) -> Any:
    """Put a row of A after the first `count` of the pattern, and form its row of L.

    Returns the pivot.
    """
    W.pattern[count], new = row, shifted(W.triangle, count * W.width)
    for j in range(count):
        put(new, j, 0.0)
    for p in range(A.indptr[row], A.indptr[row + 1]):
        place = S.slot[A.indices[p]]
        if place >= 0:
            put(new, place, scaled_entry(A, row, p))
    pivot = like(new, 1.0)
    for j in range(count):
        old, entry = shifted(W.triangle, j * W.width), get(new, j)
        for i in range(j):
            entry -= get(new, i) * conj(get(old, i))
        entry = entry / get(old, j)
        put(new, j, entry)
        pivot -= abs2(entry)
    return pivot


@part
def _back_substitute(W: Workspace, count: int) -> None:
    """z, with a one for the row that was eliminated last."""
    for j in range(count):
        put(W.solution, j, 0.0 - get(W.triangle, count * W.width + j))
    put(W.solution, count, 1.0)
    for j in range(count - 1, -1, -1):
        z = get(W.solution, j) / get(W.triangle, j * W.width + j)
        put(W.solution, j, z)
        for i in range(j):
            put(W.solution, i, get(W.solution, i) - z * get(W.triangle, j * W.width + i))


@part
def _multiply(A: Scaled, W: Workspace, S: Search, z: Any, count: int, size: int) -> int:
    """z·A up to column k, in double, for z of `count` + 1 entries. Returns the shadow's size."""
    for i in range(size):
        S.products[i] = 0.0
    for j in range(count + 1):
        row, weight = W.pattern[j], plain(get(z, j))
        for p in range(A.indptr[row], A.indptr[row + 1]):
            column = A.indices[p]
            if column > W.shadow[0]:
                break
            known = W.slot[column]
            at = size if known == ABSENT else known
            W.shadow[size], S.products[size], W.slot[column] = column, 0.0, at
            size += known == ABSENT
            S.products[at] += weight * scaled_entry(A, row, p)
    return size


@part
def _energy(A: Scaled, W: Workspace, S: Search, count: int, size: int) -> tuple[float, float, int]:
    """Solve for z. Returns ψ in double, ‖z‖², and the shadow's size."""
    _back_substitute(W, count)
    size = _multiply(A, W, S, W.solution, count, size)
    energy = squares = 0.0
    for j in range(count + 1):
        z = like(energy, get(W.solution, j))
        energy += (S.products[W.slot[W.pattern[j]]] * plain(conj(z))).real
        squares += plain(abs2(z))
    return energy, squares, size


@part
def _is_null(
    W: Workspace, S: Search, count: int, energy: float, squares: float, limits: Limits
) -> bool:
    """Whether z is a null vector of A, as at the last node of a floating part of a graph.

    Its ψ is then only rounding: of A's entries, or of z in u_f. The exact z would have
    ψ − ‖L⁻¹r‖², where r is z·A on the pattern.
    """
    if energy <= limits.noise * squares:
        return True
    if not energy <= W.roundoff * squares:
        return False
    w, explained = W.tau, 0.0  # w = L⁻¹r/√ψ, which is in range in any format
    for j in range(count):
        old = shifted(W.triangle, j * W.width)
        entry = like(w, S.products[W.slot[W.pattern[j]]] / math.sqrt(energy))
        for i in range(j):
            entry -= get(w, i) * conj(get(old, i))
        put(w, j, entry / get(old, j))
        explained += plain(abs2(get(w, j)))
    return explained > _MOSTLY_ROUNDING


@part
def _verdict(energy: float, squares: float, count: int, limits: Limits) -> int:
    """The flag for a step that failed. Only a ψ that rounding cannot explain is held against A."""
    return INDEFINITE if energy < -limits.slack * (count + 1) * squares else DEFICIENT


@part
def _squares(S: Search, size: int) -> float:
    squares = 0.0
    for i in range(1, size):
        squares += plain(abs2(get(S.products, i)))
    return squares


@part
def _score_candidates(
    A: Scaled, W: Workspace, S: Search, size: int, limits: Limits
) -> tuple[int, float]:
    """Minus the least that each candidate would take off ψ. Returns their end, and the sum."""
    end, total = 1, 0.0
    for i in range(1, size):
        row, gain = W.shadow[i], plain(abs2(get(S.products, i)))
        is_short = A.indptr[row + 1] - A.indptr[row] <= limits.longest
        if S.slot[row] == ABSENT and gain > 0 and is_short:
            S.candidates[end], S.scores[end] = row, -gain
            end, total = end + 1, total + gain
    return end, total


@part
def _build_row(
    k: int, A: Scaled, limits: Limits, W: Workspace, S: Search, rows: Rows
) -> tuple[int, int, int]:
    """Returns the row's length, or minus what the workspace lacks; the shadow's size; the number
    of rows tried. The row is left in W.pattern and S.accepted."""
    W.shadow[0], W.slot[k], size, best = k, 0, 1, 2.0
    count = kept = tried = new = 0
    for p in range(rows.indptr[k], rows.indptr[k + 1]):
        S.candidates[new] = rows.indices[p]
        new += rows.indices[p] < k
    put(S.accepted, 0, 1.0)
    rows.flags[k] = 0
    for step in range(limits.growth_steps + 1):
        if count + new >= W.width:
            return -NEEDS_WIDTH, size, tried
        for j in range(new + 1):  # the new rows, and then row k
            row = S.candidates[j] if j < new else k
            pivot = _eliminate(A, W, S, row, count)
            is_sound = j < new and plain(pivot) > 4 * W.roundoff
            if not is_sound:
                energy, squares, size = _energy(A, W, S, count, size)
            if j < new:
                S.tried[tried], S.slot[row] = row, count if is_sound else _DROPPED
                put(W.triangle, count * W.width + count, sqrt(pivot))
                rows.flags[k] |= 0 if is_sound else _verdict(energy, squares, count, limits)
                count, tried = count + is_sound, tried + 1
        # Growth cannot raise ψ, so if it does, u_f no longer resolves the problem.
        if _is_null(W, S, count, energy, squares, limits):
            scale = 1 / math.sqrt(squares)  # any scale is exact, and a large one amplifies errors
        else:
            scale = 1 / math.sqrt(max(energy, limits.floor * squares))
        is_stored = plain(like(S.accepted, scale)).real > 0
        if not (is_stored and -limits.slack * squares <= energy <= 1.1 * best):
            rows.flags[k] |= _verdict(energy, squares, count, limits)
            break
        for j in range(count + 1):
            put(S.accepted, j, plain(get(W.solution, j)) * scale)
        kept, best, room = count, energy, min(limits.max_new, limits.max_nnz - count - 1)
        allowed = (limits.eps / scale) ** 2
        if step == limits.growth_steps or room <= 0 or _squares(S, size) <= allowed:
            break
        end, total = _score_candidates(A, W, S, size, limits)
        # If the candidates hold so little, what is left is rounding, or lies in dense rows.
        if total <= allowed / 16 or S.halt[0]:
            break
        new = choose(S, end, room)
    W.pattern[kept] = k
    narrow_row(rows.narrowing, W.pattern, S.accepted, 1, kept + 1)
    size = _multiply(A, W, S, S.accepted, kept, size)
    rows.residual_norms[k] = math.sqrt(_squares(S, size))
    return kept + 1, size, tried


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
    """As `spai.build_rows`, for the rows of G."""
    arguments = pointers((matrix, limits, workspace, search, known, output))
    return each_row(_build_row, start, stop, len(output.data), arguments)


@part
def _find_in_block(start: int, stop: int, A: Scaled, limit: float, large: Any) -> None:
    for row in range(stop - 1, start - 1, -1):
        for p in range(A.indptr[row], A.indptr[row + 1]):
            if abs(scaled_entry(A, row, p)) > limit:
                large[start // BLOCK] = p


@kernel
def find_large(team: Array, A: Scaled, limit: float, large: Array) -> None:
    """Note, for each block of rows, an entry whose size is above the limit."""
    run(team, task(_find_in_block, (A, limit, large)), A.rows, BLOCK)
