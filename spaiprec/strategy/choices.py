"""What the caller has chosen, which no strategy changes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

from spaiprec.inputs import MatrixLike

# Someone else's solver: an object with `solve`, a LinearOperator, or a function.
SolverLike: TypeAlias = Any


@dataclass(frozen=True, kw_only=True)
class Choices:
    solver: SolverLike = None
    M: MatrixLike = "auto"
    inner_rtol: float | None = None
    fallback: bool = True
    workers: int = 1
    progress: bool = False
