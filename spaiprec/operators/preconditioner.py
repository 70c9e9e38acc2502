"""All that the solvers, the strategy and the drivers know of one of our preconditioners."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np

from spaiprec.inputs import Matrix, Operator
from spaiprec.precision import Array, DType, Format

if TYPE_CHECKING:
    from spaiprec.operators.sliced import SlicedMatrix


class Preconditioner(Protocol):
    """P = diag(column_scale)·C·diag(row_scale), whose *core* C is close to the inverse of
    diag(row_scale)·A·diag(column_scale).

    Solvers fold the scalings into A, and apply the well-scaled core in any precision. The core
    may be one stored matrix, a pair of triangular solves, a multilevel cycle or a block solve.
    A scale is an array of n doubles, or of one that stands for all.
    """

    shape: tuple[int, int]
    dtype: DType
    row_scale: Array
    column_scale: Array
    built_in: Format  # u_f, as a real format
    is_scaling: bool  # C is the identity
    is_hermitian: bool  # C is Hermitian and definite, and the scales agree but for a factor
    is_complete: bool  # P is the whole inverse, but for rounding
    needs_gmres: bool  # C is so far from normal that BiCGStab in single would lose its way
    needs_double: bool  # rounding A's products to single would swamp its smoothest vectors

    @property
    def label(self) -> str:
        """Its name in the stages of a result."""

    @property
    def cost(self) -> int:
        """The entries that one product reads."""

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        """y = C·x, or Cᵀ·x, in the format of the kernel vectors x and y.

        y is padded to whole lanes, and its padding stays zero. x need not be padded, and is not
        changed. Several threads may call this at once.
        """

    def matvec(self, v: Array) -> Array:
        """P·v, in the precision of v."""

    def scaled_matrix(self, A: Matrix) -> SlicedMatrix | None:
        """diag(row_scale)·A·diag(column_scale), if it holds that anyway, for a solver to share."""

    def updated(self, A: Matrix) -> Preconditioner:
        """One for new values of the matrix, or this one if it cannot follow. This one is kept."""


# What a solver gets as M: one of ours, a matrix, someone else's operator, or nothing.
AnyPreconditioner: TypeAlias = "Preconditioner | Operator | None"


def is_complex(*operators: AnyPreconditioner) -> bool:
    """Whether any of these is complex."""
    return any(A is not None and np.dtype(A.dtype).kind == "c" for A in operators)
