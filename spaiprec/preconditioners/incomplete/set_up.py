"""From a matrix to its incomplete factors: scale, order, and shift until they are sound."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from spaiprec.inputs import Matrix
from spaiprec.operators import vectors
from spaiprec.operators.scaling import Scaling
from spaiprec.operators.singular import SingularError
from spaiprec.operators.sparse import true_residual
from spaiprec.precision import DOUBLE, HALF, SINGLE, Array, Format, RangeError
from spaiprec.preconditioners.incomplete.elimination import LEAST_PIVOT, Elimination, Factors
from spaiprec.preconditioners.incomplete.ordering import choose_order
from spaiprec.preconditioners.incomplete.scaling import problems
from spaiprec.preconditioners.incomplete.settings import Fill, Settings
from spaiprec.preconditioners.incomplete.triangles import Triangles

logger = logging.getLogger(__name__)

_FIRST_SHIFT, _SHIFT_GROWTH = 0.01, 4.0  # a failed attempt costs more than too large a shift does
_UNSTABLE = 1e3  # the residual that the factors may leave of a random vector of size one
# Factors that amplify a random vector more than this would swamp a solve with the rounding of A.
_GAIN_IN_SINGLE = 1e-3 / SINGLE.unit_roundoff
_HARMLESS = 8  # rounding does no harm where this many times as much has been dropped


@dataclass(frozen=True, kw_only=True)
class Factorisation:
    """Incomplete factors of diag(row_scale)·A·diag(column_scale), with a shifted diagonal."""

    triangles: Triangles
    row_scale: Array
    column_scale: Array
    shift: float
    replaced: int  # null pivots, which were set to one
    needs_double: bool  # as in the protocol `Preconditioner`
    updates: int  # the multiplications of all attempts


def factorise(
    A: Matrix,
    settings: Settings,
    *,
    is_hermitian: bool | None,
    workers: int,
    advance: Callable[[int], object],
) -> Factorisation:
    """`is_hermitian` is None unless the caller knows. `advance` is told of the rows that are done.

    A large enough shift makes any matrix diagonally dominant, and then nothing can break down.
    """
    if A.shape[0] == 0:
        raise ValueError("A has no rows, so there is nothing to factorise.")
    if line := A.empty_line():
        raise SingularError(f"A is singular: {line} is empty.")
    precision, updates = settings.precision.for_data(A.is_complex), 0
    storage = settings.storage and settings.storage.for_data(A.is_complex)
    for elimination, shift in _attempts(A, settings.fill, precision, is_hermitian, workers):
        factors, work = elimination.attempt(shift, advance)
        updates += work
        if factors is None:
            continue
        held, scaling = storage or _narrowest(factors, precision), elimination.problem.scaling
        triangles = Triangles(
            elimination.order, factors.lower, factors.pivots, factors.upper, held, workers
        )
        gain, residual = _probe(A, scaling, triangles, workers)
        if residual <= _UNSTABLE:
            return Factorisation(
                triangles=triangles,
                row_scale=scaling.rows,
                column_scale=scaling.columns,
                shift=shift,
                replaced=factors.replaced,
                needs_double=gain > _GAIN_IN_SINGLE,
                updates=updates,
            )
        advance(-A.shape[0])
    raise RangeError("The entries of A are too unequal to be scaled. Rescale its rows and columns.")


def _attempts(
    A: Matrix, fill: Fill, precision: Format, is_hermitian: bool | None, workers: int
) -> Iterator[tuple[Elimination, float]]:
    """Each scaled form of A without a shift, and then the last form with ever larger shifts."""
    for problem in problems(A, is_hermitian, workers):
        order = choose_order(problem.A, problem.transpose, problem.scaling.matched, workers)
        elimination = Elimination(problem, order, fill, precision, workers)
        yield elimination, 0.0
    # A shift far below what is dropped, or rounded away, would change nothing.
    shift = max(fill.tolerance / 2 or _FIRST_SHIFT, 2 * LEAST_PIVOT * precision.unit_roundoff)
    while shift < HALF.largest:
        logger.info("The incomplete factorisation starts again, with a shift of %g.", shift)
        yield elimination, shift
        shift *= _SHIFT_GROWTH


def _narrowest(factors: Factors, precision: Format) -> Format:
    """The narrowest format whose rounding is lost among what has been dropped."""
    for format in (SINGLE,) if precision.is_complex else (HALF, SINGLE):
        is_narrower = format.carrier.itemsize < precision.for_data(False).carrier.itemsize
        if is_narrower and _HARMLESS * format.unit_roundoff <= factors.dropped:
            return format.for_data(precision.is_complex)
    return precision


def _probe(A: Matrix, scaling: Scaling, triangles: Triangles, workers: int) -> tuple[float, float]:
    """The norms of the solution and of its residual, for a random right-hand side of norm one.

    Factors of modest entries can still have huge inverses, which only a solve shows.
    """
    n, format = A.shape[0], DOUBLE.for_data(A.is_complex)
    v, y = vectors.zeros(format, 2, n)
    v[:n] = np.random.default_rng(0).random(n) - 0.5
    triangles.solve(v, y, workers)
    rows, columns, size = scaling.rows, scaling.columns, vectors.norm(v)
    with np.errstate(all="ignore"):
        r = rows * true_residual(A, columns * y[:n], v[:n] / rows, DOUBLE, workers)
        return vectors.norm(y) / size, vectors.norm(r) / size
