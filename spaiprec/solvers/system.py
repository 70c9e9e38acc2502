"""A and M as a Krylov method sees them: scaled to unit size, and applied in one precision."""

from __future__ import annotations

import copy
from typing import Literal

import numpy as np
from scipy.sparse.linalg import LinearOperator

from spaiprec._kernels.operators.vectors import scale
from spaiprec._runtime.threads import team
from spaiprec.inputs import Matrix, Operator
from spaiprec.operators import vectors
from spaiprec.operators.preconditioner import AnyPreconditioner, Preconditioner
from spaiprec.operators.scaled_inverse import is_native
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.operators.sparse import magnitude, scaled
from spaiprec.operators.vectors import ONE, largest, power_of_two
from spaiprec.precision import DOUBLE, SINGLE, Array, Format

Fold = Literal["rows", "columns", "both"]

_ROUGHLY = 2**10  # how far off a gain may be, in single or double


def _scaled_size(A: Matrix, rows: Array, columns: Array, format: Format, workers: int) -> float:
    """About the largest entry of diag(rows)·A·diag(columns)."""
    at_most = largest(A.row_largest * rows) * largest(columns)
    if len(columns) == 1:
        return at_most
    if format.digits >= SINGLE.digits:
        at_least = largest(A.diagonal * rows * columns)
        if at_most <= _ROUGHLY * at_least:  # which saves a pass over A
            return at_least
    return largest(magnitude(A, columns, workers) * rows)


class _Sparse:
    """A matrix, divided by the power of two `gain` that brings it into any format's range."""

    def __init__(self, A: Matrix, rows: Array, columns: Array, format: Format, workers: int):
        self.gain = power_of_two(_scaled_size(A, rows, columns, format, workers))
        held = (DOUBLE if format.name == "quad" else format).for_data(A.is_complex)
        self.matrix = SlicedMatrix(scaled(A.csr, rows / self.gain, columns), held, workers)

    def __call__(self, x: Array, y: Array, workers: int) -> None:
        self.matrix.multiply(x, y, workers)


class _Shared(_Sparse):
    """Â as the preconditioner holds it, already of unit size."""

    def __init__(self, matrix: SlicedMatrix) -> None:
        self.gain, self.matrix = 1.0, matrix


class _Inverse:
    """One of our preconditioners, with those of its scalings that A has not taken."""

    def __init__(self, M: Preconditioner, before: Array, after: Array) -> None:
        units = [power_of_two(largest(d)) if len(d) > 1 else float(d[0]) for d in (before, after)]
        self.core, self.gain = M.apply_core, units[0] * units[1]
        self.before, self.after = before / units[0], after / units[1]

    def __call__(self, x: Array, y: Array, workers: int) -> None:
        board = team(workers, len(x))
        if len(self.before) > 1:
            x, unscaled = np.zeros_like(x), x
            scale(board, unscaled, self.before, x)
        self.core(x, y, workers)
        if len(self.after) > 1:
            scale(board, y, self.after, y)


class _Foreign:
    """Someone else's operator. Its first result sets the gain."""

    def __init__(self, operator: LinearOperator, name: str, format: Format) -> None:
        if format.name not in (SINGLE.name, DOUBLE.name):
            raise ValueError(
                f"{name} is a LinearOperator, which cannot compute in {format}. "
                "Set matvec_precision to 'single' or 'double', or pass a sparse matrix."
            )
        self.operator, self.name, self.gain, self.gauged = operator, name, 1.0, False

    def __call__(self, x: Array, y: Array, workers: int) -> None:
        n = self.operator.shape[0]
        result = np.asarray(self.operator.matvec(x[:n].copy())).reshape(n)
        if result.dtype.kind == "c" and y.dtype.kind != "c":
            raise TypeError(f"{self.name} returned complex values, but its dtype is real.")
        if not self.gauged and result.any() and x.any():
            self.gain, self.gauged = power_of_two(largest(result) / largest(x)), True
        with np.errstate(all="ignore"):
            y[:n] = result if self.gain == 1 else result / np.float64(self.gain)


def _split(scale: Array, format: Format) -> tuple[Array, Array]:
    """The part of a scale that moves into A, and the part that stays with the preconditioner.

    Â is held in double at most, so for products in quad only powers of two can move unrounded.
    """
    if format.name != "quad":
        return scale, ONE
    fractions, exponents = np.frexp(scale)
    return np.ldexp(0.5, exponents), 2 * fractions


class ScaledSystem:
    """Â = rows·A·columns and M̂ = columns⁻¹·M·rows⁻¹, each divided by its `gain`.

    `fold` says which scalings of our own preconditioner move into Â. Folding the rows leaves MA as
    it is, and folding the columns leaves AM. Folding both makes the Krylov method minimise in the
    scaled norm, which suits a badly scaled matrix far better.
    """

    def __init__(
        self, A: Operator, M: AnyPreconditioner, format: Format, fold: Fold, workers: int
    ) -> None:
        self.n, self.format, self.workers = A.shape[0], format, workers
        self.rows = self.columns = ONE
        self.M: _Inverse | _Sparse | _Foreign | None = None
        if is_native(M):
            before, after = M.row_scale, M.column_scale
            if isinstance(A, Matrix) and fold != "columns":
                self.rows, before = _split(before, format)
            if isinstance(A, Matrix) and fold != "rows":
                self.columns, after = _split(after, format)
            is_spent = M.is_scaling and before is after is ONE  # all of it is in Â
            self.M = None if is_spent else _Inverse(M, before, after)
        elif M is not None:
            self.M = self._factor(M, "M", ONE, ONE)
        self.A = self._shared(A, M, fold) or self._factor(A, "A", self.rows, self.columns)

    def _shared(self, A: Operator, M: AnyPreconditioner, fold: Fold) -> _Sparse | None:
        held = M.scaled_matrix(A) if is_native(M) and isinstance(A, Matrix) else None
        is_same = held is not None and fold == "both" and held.format == self.format
        return _Shared(held) if held is not None and is_same else None

    def _factor(self, A: Operator, name: str, rows: Array, columns: Array) -> _Sparse | _Foreign:
        if isinstance(A, Matrix):
            return _Sparse(A, rows, columns, self.format, self.workers)
        return _Foreign(A, name, self.format)

    @property
    def sliced(self) -> SlicedMatrix:
        """Â itself, for the solvers that fuse its product with their sums."""
        assert isinstance(self.A, _Sparse)
        return self.A.matrix

    def with_workers(self, workers: int) -> ScaledSystem:
        other = copy.copy(self)
        other.workers = workers
        return other

    def new_vector(self) -> Array:
        return vectors.zeros(self.format, self.n)

    def multiply(self, x: Array, y: Array) -> Array:
        """Âx, in y."""
        self.A(x, y, self.workers)
        return y

    def precondition(self, x: Array, y: Array) -> Array:
        """M̂x, in y; or x itself if there is no preconditioner."""
        if self.M is None:
            return x
        self.M(x, y, self.workers)
        return y

    def load(self, r: Array, out: Array) -> float:
        """Set out = rows·r / size, with its largest entry near one, and return the size."""
        return vectors.narrowed(r, self.rows, out, self.workers)

    def unload(self, y: Array, size: float) -> Array:
        """The solution of Ad = r, in double, from that of Ây = rows·r / size."""
        return vectors.widened(y, self.n, self.columns, size / self.A.gain, self.workers)
