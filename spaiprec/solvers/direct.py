"""A complete factorisation as the inner solver: standard iterative refinement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, cast

from spaiprec.operators.preconditioner import Preconditioner, is_complex
from spaiprec.operators.scaled_inverse import Transposed
from spaiprec.operators.solver import Correction, Method
from spaiprec.precision import Array


class Factors(Protocol):
    def substitute(self, B: Array, trans: str = "N", workers: int | None = None) -> Array:
        """A⁻¹B or A⁻ᵀB, for a vector or for columns in double, with no checks."""


@dataclass
class _Direct:
    substitute: Callable[[Array, int], Array]
    workers: int
    roundoff: float

    def solve(self, r: Array, needed: float) -> Correction:
        return Correction(self.substitute(r, self.workers))


def direct_method(M: Preconditioner) -> Method:
    """M holds `Factors`, or is the transpose of one that does."""
    original, is_transposed = M, False
    while isinstance(original, Transposed):
        original, is_transposed = original.original, not is_transposed
    factors, trans = cast(Factors, original), "T" if is_transposed else "N"

    def substitute(B: Array, workers: int) -> Array:
        return factors.substitute(B, trans, workers)

    def solve_block(R: Array, workers: int) -> Array:
        return substitute(R.T, workers).T

    return Method(
        name=M.label,
        new_solver=lambda _, workers, __: _Direct(substitute, workers, M.built_in.unit_roundoff),
        solve_block=solve_block,
        is_complex=is_complex(M),
    )
