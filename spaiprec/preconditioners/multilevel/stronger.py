"""The smoothers that are stronger than the diagonal: SPAI, FSAI and incomplete factors.

Where a level has nodes of several unknowns, each row of a SPAI or an FSAI starts from the whole
block of its node. With no growth they would be the block diagonal SPAI and block Jacobi.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from spaiprec._runtime.layouts import Csr, Pattern, pattern_of
from spaiprec.inputs import Matrix, as_matrix, from_arrays, to_scipy
from spaiprec.operators import symmetry
from spaiprec.operators.sparse import scaled
from spaiprec.precision import Array
from spaiprec.preconditioners.approximate import rows as approximate
from spaiprec.preconditioners.approximate.fsai import factor_rows
from spaiprec.preconditioners.incomplete.preconditioner import ILUPreconditioner
from spaiprec.preconditioners.multilevel import diagonal, layout, rows, spectrum
from spaiprec.preconditioners.multilevel.diagonal import Fit, Scales
from spaiprec.preconditioners.multilevel.galerkin import Grid
from spaiprec.preconditioners.multilevel.inverses import Inverse, Product, Substitution
from spaiprec.preconditioners.multilevel.layout import Held
from spaiprec.preconditioners.multilevel.settings import Settings, check_range

# An eigenvalue of S·A that stands a quarter above the rest, and belongs to a few unknowns among
# millions, has shown itself after so many steps. The weight leaves room for one below that.
_LANCZOS_STEPS = 10
_SPAI_WORK, ILU_WORK = 1500, 250  # to build one takes as long as so many products with A
_LEAST_TOP = 1.4  # for that eigenvalue: a nearly exact S is best used with a weight near one
_NULL = 1e-9  # an energy that the rounding of the levels above may have given to a null vector
_DOMINANCE = 0.95  # a Hermitian SPAI's largest off-diagonal row sum, relative to the diagonal


class Growth(NamedTuple):
    """How far the rows of a SPAI or an FSAI grow."""

    eps: float
    steps: int
    new: int  # entries a step
    work: int  # an FSAI takes about as long to build as so many products with A


# Only the rows with a very strong coupling grow, as at a sliver: two to four entries a row.
LIGHT = Growth(eps=0.3, steps=3, new=2, work=150)
# Nearly every row grows to about thirty entries, as a nearly incompressible solid needs.
FULL = Growth(eps=0.02, steps=5, new=6, work=1200)


class Stronger(NamedTuple):
    """A smoother that takes the place of a level's diagonal."""

    name: str
    S: Inverse
    weight: float
    is_hermitian: bool  # whether S is Hermitian and definite
    work: int  # of its set-up, in the entries that products would read in that time


class LevelMatrix:
    """A level's matrix, in the forms that the builders of a smoother take."""

    def __init__(self, grid: Grid, fit: Fit, scales: Scales, settings: Settings) -> None:
        self.grid, self.fit, self.scales, self.settings = grid, fit, scales, settings

    @cached_property
    def unscaled(self) -> Matrix:
        """With a diagonal that has no zero, and that rounding has not taken below a null vector."""
        grid, fit = self.grid, self.fit
        if grid.source is not None and fit.jacobi.all():
            return grid.source
        is_used, A = fit.diagonal != 0, rows.to_scipy(grid.A)
        if not is_used.all():
            mask = sp.diags_array(1.0 * is_used)
            A = mask @ A @ mask
        margin = self.settings.noise * grid.mass * np.sign(fit.diagonal.real)
        gaps = np.where(is_used, diagonal.reciprocal(fit.diagonal), 1)
        return as_matrix(A + sp.diags_array(np.where(fit.jacobi == 0, gaps, margin)))

    @cached_property
    def scaled(self) -> Matrix:
        """As the cycle holds it, but in double, and with ones for the unknowns that are unused."""
        A, left, right = self.unscaled, self.scales.left, self.scales.right
        left, right = np.where(left == 0, 1, left), np.where(left == 0, 1, right)
        values = A.csr.data * np.repeat(left, A.row_lengths) * right[A.csr.indices]
        check_range(bool(np.isfinite(values).all()), self.settings)
        return as_matrix(to_scipy(A.csr._replace(data=values)), workers=self.settings.workers)

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether the scaled matrix is Hermitian. Diagonals of both signs can prevent that."""
        return self.settings.is_hermitian and (
            diagonal.common_sign(self.fit.diagonal) != 0
            or symmetry.is_hermitian(self.scaled, self.settings.workers)
        )

    def node_blocks(self) -> Pattern:
        m, n = self.grid.A.height, len(self.grid.mass)
        indices = np.repeat(np.arange(n, dtype=np.int32).reshape(-1, m), m, axis=0).ravel()
        return pattern_of(from_arrays((n, n), m * np.arange(n + 1), indices, indices))

    def row_settings(self, growth: Growth) -> approximate.Settings:
        format = self.settings.precision.for_data(False)
        return approximate.Settings(
            eps=growth.eps,
            precision=format,
            storage=format,
            max_growth_steps=growth.steps,
            max_new=growth.new,
            max_nnz=self.grid.A.height + growth.steps * growth.new,
        )

    def held(self, S: Csr, right: Array) -> Held:
        """S·diag(right), laid out. It is never narrowed: its rows are sums that cancel."""
        format, workers = self.settings.precision, self.settings.workers
        result = layout.laid_out(rows.from_csr(S), np.ones(S.rows), right, format, workers)
        check_range(result.is_finite(), self.settings)
        return result

    def stronger(
        self, name: str, S: Inverse, A: Held | None, is_hermitian: bool, work: int
    ) -> Stronger:
        """With its weight for the held matrix A, or with none for a level that is the last."""
        weight, workers = 1.0, self.settings.workers
        if A is not None and is_hermitian:
            (between,) = spectrum.random_vectors(A, 1)

            def apply(r: Array, z: Array) -> None:
                S.combine(r, z, r, (1.0, 0.0), between, workers)

            largest = spectrum.largest_value(A, apply, _LANCZOS_STEPS, workers)
            check_range(math.isfinite(largest), self.settings)
            weight = diagonal.LARGEST / max(largest, _LEAST_TOP)
            work += _LANCZOS_STEPS * (A.size + S.size)
        return Stronger(name=name, S=S, weight=weight, is_hermitian=is_hermitian, work=work)


Builder: TypeAlias = Callable[[LevelMatrix, Held | None], Stronger]


def fsai(level: LevelMatrix, A: Held | None, growth: Growth = LIGHT) -> Stronger:
    """S = GᴴG, which is definite however G is rounded."""
    if not level.is_hermitian:
        raise np.linalg.LinAlgError(
            "smoother='fsai' needs a Hermitian definite matrix. Use smoother='spai' or 'ilu'."
        )
    B, settings = level.unscaled, level.settings
    unit = 1 / np.sqrt(B.diagonal)
    problem = scaled(B.csr, np.copysign(unit, level.scales.left), unit)
    start, limits = level.node_blocks(), level.row_settings(growth)
    G = level.held(
        factor_rows(B, problem, start, limits, max(_NULL, 4 * settings.noise), settings.workers),
        unit * diagonal.reciprocal(level.scales.right),
    )
    S = Product((G, layout.adjoint(G, settings.precision, settings.workers)))
    return level.stronger("fsai", S, A, True, growth.work * B.nnz)


def spai(level: LevelMatrix, A: Held | None) -> Stronger:
    """The S that makes ‖I − S·A‖_F small, or for a Hermitian matrix a definite one near it."""
    B, start, limits = level.scaled, level.node_blocks(), level.row_settings(LIGHT)
    S = approximate.build_rows(scaled(B.csr), start, limits, level.settings.workers).matrix
    if level.is_hermitian:
        S = _definite(to_scipy(S))
    return level.stronger(
        "spai",
        Product((level.held(S, np.ones(S.rows)),)),
        A,
        level.is_hermitian,
        _SPAI_WORK * B.nnz,
    )


def _definite(S: sp.csr_array) -> Csr:
    """The Hermitian part of S, with its diagonal raised where it does not dominate its row."""
    H = sp.csr_array(S + S.conj().T) / 2
    own = np.maximum(H.diagonal().real, 1)  # which is what the diagonal smoother has
    beside = H - sp.diags_array(H.diagonal())
    roots = np.sqrt(own)
    least = roots * (abs(beside) @ (1 / roots)) / _DOMINANCE
    H = sp.csr_array(beside + sp.diags_array(np.maximum(own, least).astype(S.dtype)))
    return from_arrays(H.shape, H.indptr, H.indices, H.data)


def ilu(level: LevelMatrix, A: Held | None) -> Stronger:
    settings = level.settings
    M = ILUPreconditioner.for_matrix(
        level.scaled,
        is_hermitian=level.is_hermitian,
        workers=settings.workers,
        precision=settings.precision,
        storage=None if settings.is_automatic else settings.precision,
    )
    return level.stronger("ilu", Substitution(M), A, M.is_hermitian, ILU_WORK * level.scaled.nnz)


BUILDERS: dict[str, Builder] = {"spai": spai, "fsai": fsai, "ilu": ilu}
