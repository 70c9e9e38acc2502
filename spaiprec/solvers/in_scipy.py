"""SciPy's CG and BiCGStab as inner solvers, for a system too small to compile for."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab, cg

from spaiprec.inputs import Matrix
from spaiprec.operators import vectors
from spaiprec.operators.preconditioner import Preconditioner
from spaiprec.operators.solver import Budget, Correction, Method
from spaiprec.precision import DOUBLE, Array

_TAU = 1e-11


class _InScipy:
    roundoff = DOUBLE.unit_roundoff

    def __init__(
        self, scaled: sp.csr_array, M: Preconditioner, inner_rtol: float | None, budget: Budget
    ) -> None:
        self.scaled, self.M, self.inner_rtol, self.budget = scaled, M, inner_rtol, budget

    def solve(self, r: Array, needed: float) -> Correction:
        M, budget, before = self.M, self.budget, self.budget.left
        with np.errstate(all="ignore"):
            r = M.row_scale * r
            size = vectors.power_of_two(vectors.largest(r))
            y, info = (cg if M.is_hermitian else bicgstab)(
                self.scaled,
                r / size,
                rtol=self.inner_rtol or max(_TAU, needed),
                maxiter=max(1, math.ceil(budget.left)),
                callback=budget.spend,
            )
            d = y * (size * M.column_scale)
        return Correction(d, max(1, round(before - budget.left)), gave_up=info > 0)


def scipy_method(A: Matrix, M: Preconditioner, inner_rtol: float | None, products: float) -> Method:
    """M only scales. `products` is the budget."""
    n, csr = A.shape[0], A.csr
    with np.errstate(all="ignore"):
        values = csr.data * np.broadcast_to(M.row_scale, n).repeat(A.row_lengths)
        values *= np.broadcast_to(M.column_scale, n)[csr.indices]
    scaled = sp.csr_array((values, csr.indices, csr.indptr), shape=A.shape)
    return Method(
        name=f"double {'CG' if M.is_hermitian else 'BiCGStab'}, {M.label}",
        new_solver=lambda working, workers, budget: _InScipy(scaled, M, inner_rtol, budget),
        iterations=products if M.is_hermitian else products / 2,
        is_complex=A.is_complex,
    )
