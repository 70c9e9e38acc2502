"""What the caller has chosen, which no strategy changes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import scipy.sparse as sp

from spaiprec.inputs import MatrixLike
from spaiprec.precision import Array

# Someone else's solver: an object with `solve`, a LinearOperator, or a function.
SolverLike: TypeAlias = Any

_MOST_MODES = 6  # those of a rigid body


@dataclass(frozen=True, kw_only=True)
class Choices:
    solver: SolverLike = None
    M: MatrixLike = "auto"
    inner_rtol: float | None = None
    fallback: bool = True
    workers: int = 1
    progress: bool = False
    max_memory: float | None = None  # bytes
    near_null_space: Array | None = None  # of shape (n, k)
    # What is to be solved, which decides how much set-up pays.
    rtol: float | None = None
    columns: int = 1

    def with_null_space(self, N: sp.csr_array) -> Choices:
        """Null vectors are the smoothest of all. A hierarchy finds the constants by itself."""
        are_modes = 1 < N.shape[1] <= _MOST_MODES and N.nnz > N.shape[0] and N.dtype.kind != "c"
        if self.near_null_space is None and are_modes:
            return replace(self, near_null_space=N.toarray())
        return self

    @property
    def digits(self) -> float:
        """Those that the inner solver has to gain. Verifying x takes as many again as x has."""
        return -math.log10(min(self.rtol, 0.1)) if self.rtol else 30.0
