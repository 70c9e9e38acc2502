"""The bordered system [A N; Nᴴ 0]·[x; λ] = [b; 0], which is regular.

Refinement forms its residuals, so every promise holds for it. No method ever sees it: corrections
come from the grounded twin of A.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from spaiprec.inputs import Matrix, Operator, as_matrix
from spaiprec.operators import vectors
from spaiprec.operators.vectors import largest, power_of_two
from spaiprec.precision import Array, Format, data_format
from spaiprec.refinement.problem import Iterate, Problem, infinity_norm
from spaiprec.refinement.result import RefinementResult, Status
from spaiprec.refinement.singular.null_space import NullSpace

_SMALLEST_SCALE = 2.0**-30  # of the largest row; below it, a rounding error in λ could outgrow x
_ROUNDING_OF_B = 1000  # units of u: b is often what is left of larger terms, such as b − mean(b)
_NEARLY = 0.99  # of rtol: a larger Nλ leaves no room for the residual


class Border:
    """N is scaled so that it disturbs neither ‖A‖ nor the size of any row."""

    def __init__(self, A: Operator, null_space: NullSpace) -> None:
        self.null_space, self.n, N = null_space, A.shape[0], null_space.N
        sizes = A.row_largest if isinstance(A, Matrix) else np.array([infinity_norm(A)])
        smallest = sizes.min(where=sizes > 0, initial=sizes.max())
        self.scale = power_of_two(max(smallest, _SMALLEST_SCALE * sizes.max()))
        lengths = np.bincount(N.indices, np.abs(N.data), null_space.dimension)
        self.row_scales = np.ldexp(self.scale, -np.frexp(lengths)[1])
        self.columns = self.scale * N
        rows = N.T.tocsr()
        rows.data = rows.data.conj() * self.row_scales.repeat(np.diff(rows.indptr))
        self.system = _bordered(A, self.columns, rows)

    def padded(self, b: Array) -> Array:
        return np.concatenate([b, np.zeros(self.null_space.dimension)])

    def start(self, x0: Array) -> Array:
        """x0 without its part in the null space."""
        Q = self.null_space.Q
        return self.padded(x0 - Q @ (Q.conj().T @ x0))


class Consistency:
    """Whether one b is in the range of A, as its iterates show. b came in `b_format`."""

    def __init__(
        self, border: Border, problem: Problem, b_format: Format, rtol: float | None
    ) -> None:
        self.border, self.problem, self.rtol = border, problem, rtol or 0.0
        self.roundoff = max(problem.matrix_roundoff, problem.u, b_format.unit_roundoff)

    def share(self, iterate: Iterate) -> float:
        """‖Nλ‖₂ / ‖b‖₂."""
        border = self.border
        return vectors.norm(border.columns @ iterate.x[border.n :]) / self.problem.b_norm

    def meets_rtol(self, share: float) -> bool:
        return share < _NEARLY * self.rtol

    def _is_rounding(self, share: float, iterate: Iterate) -> bool:
        if share <= _ROUNDING_OF_B * self.roundoff:
            return True
        problem = self.problem
        products = problem.rounding_floor(iterate.x) / problem.u / problem.b_norm
        return share <= 4 * max(self.roundoff, self.border.null_space.defect) * products

    def tolerance(self, iterate: Iterate) -> float:
        """The bordered residual at which b − Ax meets rtol, or is seen never to."""
        share = self.share(iterate)
        if self.meets_rtol(share):
            return self.rtol - share
        return self.rtol if self._is_rounding(share, iterate) else min(self.rtol, share / 100)

    def unbordered(self, result: RefinementResult, answer: Iterate) -> RefinementResult:
        """The result for x alone, which is no success if b needs the help of Nλ."""
        n, share, error = self.border.n, self.share(answer), result.forward_error
        if (size := largest(answer.x[:n])) < answer.size:  # the bound was relative to λ
            bound = error * answer.size
            error = bound / (size - bound) if bound < size else math.inf
        result = replace(result, x=result.x[:n].copy(), forward_error=error)
        if not result.converged or self.meets_rtol(share) or self._is_rounding(share, answer):
            return result
        message = (
            f"A is singular, and {inconsistent(share)} Balance the sources, or add a boundary "
            "condition. The x returned solves for the rest of b."
        )
        return replace(result, status=Status.SINGULAR, message=message)


def inconsistent(share: float) -> str:
    amount = f"{share:.1%}" if share >= 1e-3 else f"a share of {share:.1e}"
    return f"b is inconsistent: {amount} of it is out of the reach of any x."


def _bordered(A: Operator, columns: sp.csr_array, rows: sp.csr_array) -> Operator:
    n, k = columns.shape
    dtype = data_format(np.dtype(A.dtype))
    dtype = dtype.for_data(dtype.is_complex or columns.dtype.kind == "c")
    if isinstance(A, Matrix):
        blocks = [[A.tocsr(), columns], [rows, sp.csr_array((k, k))]]
        return replace(as_matrix(sp.block_array(blocks, format="csr")), dtype=dtype.dtype)
    operator = A

    def product(z: Array) -> Array:
        x, multipliers = np.split(z.ravel(), [n])
        return np.concatenate([np.ravel(operator.matvec(x)) + columns @ multipliers, rows @ x])

    return LinearOperator((n + k, n + k), product, dtype=dtype.dtype)
