"""Backward stable solves, from factors whose pivots were chosen to keep them sparse."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from spaiprec._kernels.lu import passes
from spaiprec._runtime.layouts import BLOCK, Csr
from spaiprec._runtime.threads import team
from spaiprec.inputs import transposed
from spaiprec.precision import DOUBLE, Array, RangeError, data_format
from spaiprec.preconditioners.lu.analysis import Analysis
from spaiprec.preconditioners.lu.front_factors import FrontFactors
from spaiprec.preconditioners.lu.multifrontal import factor, factor_for_refinement, has_grown

# While no term of |L||D||U| exceeds A's largest entry by more than this, no solve needs a check.
_HARMLESS_GROWTH = 16
# Backward errors in units of the roundoff: the one to refine towards, and the largest to return.
_GOOD_ERROR, _WORST_ERROR = 16, 1000
_MOST_STEPS = 8
_MOST_LOSS = 2 / 3  # the share of the digits that growth may cost: two steps win that much back


class UnstableError(ArithmeticError):
    """Not even careful pivots and refinement give a small backward error."""


class StableSolver:
    """Factors in the precision of A. If they have grown, each solve is checked and refined, and if
    that is not enough, A is factored once more with careful pivots."""

    def __init__(
        self, analysis: Analysis, workers: int, progress: bool = False, careful: bool = False
    ) -> None:
        self._format = data_format(analysis.A.dtype)
        factored = partial(
            factor,
            precision=self._format,
            workers=workers,
            careful=careful,
            progress=progress,
            most_loss=_MOST_LOSS,
        )
        self.analysis, self.factors = factor_for_refinement(analysis, factored, workers)
        self._is_careful = careful
        rows, columns = (float(scale.min(initial=np.inf)) for scale in self.factors.scales)
        largest = float(analysis.A.row_largest.max(initial=0))
        self.is_stable = self.factors.growth / rows / columns <= _HARMLESS_GROWTH * largest

    def solve(self, B: Array, transpose: bool, workers: int) -> Array:
        """A⁻¹·B or A⁻ᵀ·B in the precision of A, for a vector or a matrix in double."""
        was_careful, factors = self._is_careful, self.factors
        X = factors.solve(B, transpose, workers)
        if not self.is_stable and X.size:
            X, error = self._refined(factors, B, X, transpose, workers)
            if not error <= _WORST_ERROR and np.isfinite(B).all():
                if not was_careful:
                    analysis = self.analysis.equilibrated(workers)
                    self.factors = factor(analysis, self._format, workers=workers, careful=True)
                    self._is_careful = True
                    return self.solve(B, transpose, workers)
                if np.isfinite(X).all():
                    raise UnstableError(
                        f"The factors of A grew so much that a solve has a backward error of "
                        f"{error * self._format.unit_roundoff:.0e}. Use ir_solve."
                    )
        if self._format.digits < DOUBLE.digits:
            with np.errstate(over="ignore", under="ignore"):
                X = X.astype(self._format.for_data(X.dtype.kind == "c").dtype)
        if np.count_nonzero(np.isfinite(X)) < X.size:
            raise RangeError(f"The solution overflows {X.dtype}. Scale the right-hand side down.")
        return X

    def accurate_factors(self, workers: int) -> FrontFactors:
        """For a result that cannot be refined, such as the determinant."""
        if self._is_careful or not has_grown(self.factors):
            return self.factors
        return factor(self.analysis, self._format, workers=workers)

    @cached_property
    def _by_rows(self) -> tuple[Csr, float]:
        """A and its ∞-norm."""
        return self.analysis.A.csr, float(self.analysis.A.row_sums.max())

    @cached_property
    def _by_columns(self) -> tuple[Csr, float]:
        A = self.analysis.A.csr
        return transposed(A), float(np.bincount(A.indices, np.abs(A.data)).max())

    def _refined(
        self, factors: FrontFactors, B: Array, X: Array, transpose: bool, workers: int
    ) -> tuple[Array, float]:
        """The best X that refinement finds, and its largest backward error in roundoffs."""
        A, norm = self._by_columns if transpose else self._by_rows
        best, least = X, np.inf
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                R, residuals, sizes = _residuals(A, X, B, workers)
                # Below the normal range x has fewer digits, whatever the solver does.
                errors = residuals / norm / (sizes + self._format.smallest_normal)
                error = float(errors.max()) / self._format.unit_roundoff
                is_converging = error < least / 2
                if error < least:
                    best, least = X, error
                if error <= _GOOD_ERROR or not is_converging:
                    break
                X = X + factors.solve(R, transpose, workers)
        return best, least


def _residuals(A: Csr, X: Array, B: Array, workers: int) -> tuple[Array, Array, Array]:
    """B − A·X, and the largest entry in each of its columns and in each of X's."""
    R = np.array(B, X.dtype, order="C")
    # For a real A, the real and the imaginary parts are columns of their own.
    x, r = (V.reshape(-1).view(A.data.dtype) for V in (np.ascontiguousarray(X), R))
    k = len(r) // A.rows
    largest = np.zeros((A.rows // BLOCK + 1, 2, k))
    passes.subtract_products(team(workers, k * len(A.data)), A, k, x, r, largest.reshape(-1))
    residuals, sizes = largest.max(axis=0)
    return R, residuals, sizes
