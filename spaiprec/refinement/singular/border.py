"""The bordered system [A N; Nᴴ 0]·[x; λ] = [b; 0], which is nonsingular.

Refinement forms its residuals, so every promise holds for it. No method ever sees it: corrections
come from the grounded form of A.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from spaiprec.inputs import Matrix, Operator, as_matrix
from spaiprec.operators.vectors import power_of_two
from spaiprec.precision import Array, data_format
from spaiprec.refinement.problem import infinity_norm
from spaiprec.refinement.singular.null_space import NullSpace

_SMALLEST_SCALE = 2.0**-30  # of the largest row; below it, a rounding error in λ could outgrow x


class Border:
    """N is scaled so that it disturbs neither ‖A‖ nor the size of any row."""

    def __init__(self, A: Operator, null_space: NullSpace) -> None:
        self.null_space, self.n, N = null_space, A.shape[0], null_space.N
        sizes = np.array([infinity_norm(A)])
        if isinstance(A, Matrix) and (bordered := A.row_largest[np.diff(N.indptr) > 0]).any():
            sizes = bordered
        smallest = sizes.min(where=sizes > 0, initial=sizes.max())
        self.scale = power_of_two(max(smallest, _SMALLEST_SCALE * sizes.max()))
        lengths = np.bincount(N.indices, np.abs(N.data), null_space.dimension)
        self.row_scales = np.ldexp(self.scale, -np.frexp(lengths)[1])
        self.columns = self.scale * N
        rows = N.T.tocsr()
        rows.data = rows.data.conj() * self.row_scales.repeat(np.diff(rows.indptr))
        self.system = _bordered(A, self.columns, rows)
        # Where the rows differ too much for one scale, the border must not set the units of any.
        self.row_sizes = None
        if isinstance(A, Matrix) and isinstance(self.system, Matrix):
            own = self.padded(A.row_sums)
            self.row_sizes = np.where(own > 0, own, self.system.row_sums)

    def padded(self, b: Array) -> Array:
        return np.concatenate([b, np.zeros(self.null_space.dimension)])

    def absorbed(self, z: Array) -> Array:
        """Nλ: the part of b that the solution z = [x; λ] leaves to the null space."""
        return np.asarray(self.columns @ z[self.n :])

    def start(self, x0: Array) -> Array:
        """x0 without its part in the null space."""
        Q = self.null_space.Q
        return self.padded(x0 - Q @ (Q.conj().T @ x0))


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
