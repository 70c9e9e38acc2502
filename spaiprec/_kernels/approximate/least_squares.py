"""One row's least squares problem, min ‖e_k − Ā·m‖₂, by a Householder QR that grows.

The columns of Ā are the rows of A that the pattern names. Its rows are the *shadow*: k, then every
column of A in which one of them has an entry. All arithmetic is in the workspace's format, u_f.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from spaiprec._kernels.operators.csr import scaled_entry
from spaiprec._runtime.compiler import part
from spaiprec._runtime.layouts import LANES, Scaled
from spaiprec._runtime.numbers import (
    abs2,
    conj,
    get,
    get_lanes,
    lane_sum,
    like,
    phase,
    plain,
    put,
    sqrt,
    zero_lanes,
)
from spaiprec._runtime.parallel import shifted

ABSENT = -1


class Workspace(NamedTuple):
    """Room for `width` columns of `height` entries. One a thread, so nothing is allocated a row."""

    height: int
    width: int
    roundoff: float
    safe_square: float  # a smaller sum of squares may have lost digits to underflow
    slot: Any  # for each column of A, its place in the shadow, or ABSENT
    shadow: Any
    pattern: Any
    extent: Any  # how far each column's storage is in use, in whole lanes
    columns: Any  # Ā
    reflectors: Any  # zero above the diagonal and one on it, so that lanes need no mask
    tau: Any
    triangle: Any  # R, by columns
    rhs: Any  # Qᴴe_k
    solution: Any
    residual: Any


@part
def whole_lanes(size: int) -> int:
    return (size + LANES - 1) // LANES * LANES


@part
def clear(x: Any, start: int, stop: int) -> None:
    for i in range(start, stop, LANES):
        put(x, i, zero_lanes(x))


@part
def grow_shadow(A: Any, row: int, slot: Any, shadow: Any, size: int) -> int:
    """Add the columns of one row of A to a shadow of this size, and return the new size."""
    for p in range(A.indptr[row], A.indptr[row + 1]):
        column = A.indices[p]
        known = slot[column]
        # No branch: which columns are new cannot be predicted.
        shadow[size] = column
        slot[column] = size if known == ABSENT else known
        size += known == ABSENT
    return size


@part
def load_column(A: Scaled, W: Workspace, j: int, extent: int) -> None:
    column, copy = shifted(W.columns, j * W.height), shifted(W.reflectors, j * W.height)
    clear(column, 0, extent)
    clear(copy, 0, extent)
    row = W.pattern[j]
    for p in range(A.indptr[row], A.indptr[row + 1]):
        entry = like(column, scaled_entry(A, row, p))
        put(column, W.slot[A.indices[p]], entry)
        put(copy, W.slot[A.indices[p]], entry)
    W.extent[j] = extent


@part
def norm(x: Any, start: int, stop: int, safe_square: float) -> Any:
    squares = abs2(zero_lanes(x))
    for i in range(start, stop, LANES):
        squares += abs2(get_lanes(x, i))
    if safe_square < plain(lane_sum(squares)) < 1 / safe_square:
        return sqrt(lane_sum(squares))
    # Scale first: the squares leave the range, in half above all.
    unit = 0.0
    for i in range(start, stop):
        unit = max(unit, abs(plain(get(x, i))))
    unit = unit if unit > 0 else 1.0
    squares = abs2(zero_lanes(x))
    for i in range(start, stop, LANES):
        squares += abs2(get_lanes(x, i) / unit)
    return sqrt(lane_sum(squares)) * unit


@part
def reflect(W: Workspace, j: int, x: Any) -> None:
    """x ← (I − τ·v·vᴴ)·x, for reflector j."""
    v, span = shifted(W.reflectors, j * W.height), range(j - j % LANES, W.extent[j], LANES)
    products = zero_lanes(x)
    for i in span:
        products += conj(get_lanes(v, i)) * get_lanes(x, i)
    weight = lane_sum(products) * get(W.tau, j)
    for i in span:
        put(x, i, get_lanes(x, i) - weight * get_lanes(v, i))


@part
def make_reflector(W: Workspace, j: int) -> bool:
    """Turn column j into a column of R and a reflector. False if the others already span it."""
    v, above = shifted(W.reflectors, j * W.height), 0.0
    for i in range(j):
        put(W.triangle, j * W.width + i, get(v, i))
        above += plain(abs2(like(W.roundoff, get(v, i))))
        put(v, i, 0.0)
    start = j - j % LANES
    length = norm(v, start, W.extent[j], W.safe_square)
    if plain(length) <= W.roundoff * above**0.5:  # an overflow goes on, to be reported
        return False
    direction = phase(get(v, j))
    pivot = get(v, j) + direction * length
    for i in range(start, W.extent[j], LANES):
        put(v, i, get_lanes(v, i) / pivot)
    put(v, j, 1.0)
    put(W.tau, j, conj(direction) * pivot / length)
    put(W.triangle, j * W.width + j, 0.0 - direction * length)
    return True


@part
def update_qr(W: Workspace, old: int, count: int) -> int:
    """Extend the QR of `old` columns to `count`. Returns how many are left once those that add no
    rank have been dropped."""
    j = 0
    while j < count:
        if j >= old:
            if not make_reflector(W, j):
                count -= 1
                _move_column(W, count, j)
                continue
            reflect(W, j, W.rhs)
        for later in range(max(old, j + 1), count):
            reflect(W, j, shifted(W.reflectors, later * W.height))
        j += 1
    return count


@part
def _move_column(W: Workspace, source: int, target: int) -> None:
    W.pattern[target] = W.pattern[source]
    for i in range(0, W.extent[source], LANES):
        put(W.columns, target * W.height + i, get_lanes(W.columns, source * W.height + i))
        put(W.reflectors, target * W.height + i, get_lanes(W.reflectors, source * W.height + i))


@part
def solve(W: Workspace, count: int, extent: int) -> float:
    """m = R⁻¹Qᴴe_k and s = Ā·m − e_k. Returns ‖s‖₂."""
    for j in range(count):
        put(W.solution, j, get(W.rhs, j))
    for j in range(count - 1, -1, -1):
        m = get(W.solution, j) / get(W.triangle, j * W.width + j)
        put(W.solution, j, m)
        for i in range(j):
            put(W.solution, i, get(W.solution, i) - m * get(W.triangle, j * W.width + i))
    clear(W.residual, 0, extent)
    for j in range(count):
        for i in range(0, W.extent[j], LANES):
            term = get(W.solution, j) * get_lanes(W.columns, j * W.height + i)
            put(W.residual, i, get_lanes(W.residual, i) + term)
    put(W.residual, 0, get(W.residual, 0) - 1.0)
    return plain(norm(W.residual, 0, extent, W.safe_square))


@part
def mostly_rounding(W: Workspace, count: int, size: int, residual_norm: float) -> bool:
    """Whether rounding makes up over half of ‖s‖₂², which more entries would only add to.

    The tail of Qᴴe_k is what the pattern itself leaves.
    """
    squares = 0.0
    for i in range(count, size):
        squares += plain(abs2(like(squares, get(W.rhs, i))))
    return 2 * squares < residual_norm * residual_norm
