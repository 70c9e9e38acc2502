"""What is fixed before a right-hand side is known: the options, the matrix and its strategy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from spaiprec.inputs import Matrix, MatrixLike, Operator, check_tolerance
from spaiprec.operators.solver import Method
from spaiprec.precision import DOUBLE, QUAD, SINGLE, Array, DType, Format, data_format
from spaiprec.refinement.diagnosis import WHEN_EMPTY, Evidence
from spaiprec.refinement.inner import Strategy
from spaiprec.refinement.problem import infinity_norm
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.select import select_strategy


@dataclass(frozen=True)
class Options:
    working: Format | None
    residuals: Format | None
    rtol: float | None
    max_steps: int
    callback: Callable[[Array], object] | None

    def formats(self, A: Operator, b_dtype: DType) -> tuple[Format, Format]:
        """u and u_r, as real formats."""
        data = data_format(b_dtype, b_dtype if A.dtype is None else A.dtype)
        working, has_entries = self.working or data.for_data(False), isinstance(A, Matrix)
        residuals = self.residuals or (QUAD if working is not SINGLE and has_entries else DOUBLE)
        if residuals.digits < working.digits:
            raise ValueError(
                f"residual_precision='{residuals}' is coarser than the working precision, "
                f"{working}. Raise it, or lower working_precision."
            )
        if residuals is QUAD and not has_entries:
            raise ValueError("residual_precision='quad' needs the entries of A, not an operator.")
        return working, residuals


class SetUp:
    """A matrix, ready to solve with. `method` is the one that last worked, or None if A is known
    to be singular; `evidence` then says why."""

    def __init__(
        self, A: Operator, given: MatrixLike, choices: Choices, strategy: Strategy | None = None
    ) -> None:
        self.A, self.choices = A, choices
        self.norm, self.evidence = infinity_norm(A), Evidence()
        self.strategy = strategy or select_strategy(A, given, choices)
        self.method: Method | None = None
        if line := _empty_line(A):
            self.evidence.singular_because = f"{line} is empty"
            self.evidence.when_singular = WHEN_EMPTY
        elif A.shape[0]:
            self.method = self.strategy.first(self.evidence)

    def updated(self, A: Operator, given: MatrixLike) -> SetUp:
        changes_kind = isinstance(A, Matrix) != isinstance(self.A, Matrix)
        if self.method is None or changes_kind or _empty_line(A):
            return SetUp(A, given, self.choices)
        updated = SetUp(A, given, self.choices, self.strategy.updated(A, given, self.method))
        # What worked last may be out of reach now, as an LU can be. Then choose afresh.
        return updated if updated.method else SetUp(A, given, self.choices)


def checked_inner_rtol(inner_rtol: float | None) -> float | None:
    if inner_rtol is not None and check_tolerance(inner_rtol, "inner_rtol") >= 1:
        raise ValueError(f"inner_rtol must be below 1, but got {inner_rtol!r}.")
    return None if inner_rtol is None else float(inner_rtol)


def _empty_line(A: Operator) -> str | None:
    return A.empty_line() if isinstance(A, Matrix) else None
