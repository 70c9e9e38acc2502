"""A complete factorisation as the inner solver: standard iterative refinement."""

from __future__ import annotations

import numpy as np

from spaiprec.operators import vectors
from spaiprec.operators.preconditioner import Preconditioner, is_complex
from spaiprec.operators.solver import Correction, Method
from spaiprec.precision import Array


class _Direct:
    def __init__(self, M: Preconditioner) -> None:
        self.M, self.roundoff = M, M.built_in.unit_roundoff

    def solve(self, r: Array, needed: float) -> Correction:
        M, y = self.M, np.zeros(vectors.padded(len(r)), r.dtype)
        with np.errstate(all="ignore"):
            x = M.row_scale * r
            size = vectors.power_of_two(vectors.largest(x))
            M.apply_core(x / size, y, 1)
            return Correction(y[: len(r)] * (size * M.column_scale))


def direct_method(M: Preconditioner) -> Method:
    solver = _Direct(M)
    return Method(
        name=M.label,
        new_solver=lambda working, workers, budget: solver,
        is_complex=is_complex(M),
        is_thread_safe=M.is_compiled,
    )
