"""Algebraic multigrid with approximate inverses as its smoothers."""

from __future__ import annotations

import weakref
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spaiprec._runtime.threads import resolve_workers
from spaiprec.files import saved
from spaiprec.inputs import Matrix, MatrixLike, as_matrix, as_vectors, check_choice
from spaiprec.operators import symmetry
from spaiprec.operators.scaled_inverse import in_real_parts
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.precision import Array, DType, Precision
from spaiprec.preconditioners.multilevel import assembly, stored
from spaiprec.preconditioners.multilevel.cycle import Cycle
from spaiprec.preconditioners.multilevel.set_up import State, renewed, set_up
from spaiprec.preconditioners.multilevel.settings import (
    SMOOTHERS,
    Settings,
    checked_formats,
    is_automatic,
    noise_for,
)
from spaiprec.preconditioners.reuse import Savable
from spaiprec.progress import progress_bar, reports_progress

_MOST_MODES = 12  # each costs a coarse unknown an aggregate, and the set-up grows with their cube
# In someone else's Krylov method, in double, an iteration costs about twice what it does in ours.
_CALLERS_SOLVES = 2.0


class MultilevelPreconditioner(Savable):
    """One V-cycle of algebraic multigrid, with approximate inverses as its smoothers.

    It suits diffusion, transport and elasticity, where it needs about as many iterations on a fine
    mesh as on a coarse one. It is linear, and Hermitian definite if A is, so it serves ``cg`` and
    ``lobpcg``. A may be semidefinite. A matrix that does not coarsen gets the smoother alone.

    Parameters
    ----------
    A : sparse or dense matrix
        Square, real or complex.
    near_null_space : array of shape (n,) or (n, k), optional
        Vectors that A maps to nearly zero away from the boundary, such as the rigid-body modes of
        an elastic body. By default they are found from A.
    smoother : {"auto", "diagonal", "spai", "fsai", "ilu"}
        That of every level. "auto" is the diagonal SPAI, but takes an FSAI or an ILU on the finest
        level where a few trial cycles show that it pays.
    precision : {"single", "double"}
        That of the interpolations and the stronger smoothers. The coarse matrices are sums that
        cancel, formed in double.
    storage : {"auto", "half", "bfloat16", "single", "double"}
        The format of the matrices that a cycle reads. "auto" is `precision`, but takes half for
        the levels of a large real A that is not too ill-conditioned for it.
    workers : int, optional
        Threads. By default, the cores that this process may use. The result does not depend on it.
    progress : bool
        Count the levels as they are built. Needs tqdm.

    Attributes
    ----------
    coarsens : bool
        False if the smoother is all that there is.

    Raises
    ------
    numpy.linalg.LinAlgError
        A ``ValueError``, if the smoother is "fsai" and A is not Hermitian and definite.
    OverflowError
        Also a ``ValueError``, if A is so badly scaled that a level leaves the range of its format,
        or has too many entries for 32-bit indices.

    Notes
    -----
    `update` keeps the coarsening and its interpolations, and computes the coarse matrices and the
    smoothers anew. Build a new preconditioner once the iterations have grown by half.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.sparse import diags, kronsum
    >>> from scipy.sparse.linalg import cg
    >>> from spaiprec import MultilevelPreconditioner
    >>> line = diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(100, 100))
    >>> A, b = kronsum(line, line, format="csr"), np.ones(100 * 100)
    >>> x, info = cg(A, b, M=MultilevelPreconditioner(A), rtol=1e-8, maxiter=20)
    >>> info
    0
    """

    _kind = "MultilevelPreconditioner"
    _source: weakref.ref[Matrix] | None = None

    @reports_progress
    def __init__(
        self,
        A: MatrixLike,
        *,
        near_null_space: ArrayLike | None = None,
        smoother: Literal["auto", "diagonal", "spai", "fsai", "ilu"] = "auto",
        precision: Precision = "single",
        storage: Precision = "auto",
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        A = as_matrix(A, "A", resolve_workers(workers))
        settings = _settings(A, smoother, _CALLERS_SOLVES, precision, storage, None, workers)
        self._set_up(A, near_null_space, settings, workers, progress)

    @classmethod
    def for_matrix(
        cls,
        A: Matrix,
        *,
        is_hermitian: bool | None,
        workers: int | None,
        near_null_space: ArrayLike | None = None,
        smoother: str = "auto",
        solves: float = 1.0,
    ) -> MultilevelPreconditioner:
        """For the library itself, which may know already whether A is Hermitian up to rounding.

        The more `solves` it is to serve, the more the automatic smoother may cost to build.

        :meta private:
        """
        self = cls.__new__(cls)
        settings = _settings(A, smoother, solves, "single", "auto", is_hermitian, workers)
        self._set_up(A, near_null_space, settings, workers, False)
        return self

    def _set_up(
        self,
        A: Matrix,
        near_null_space: ArrayLike | None,
        settings: Settings,
        workers: int | None,
        progress: bool,
    ) -> None:
        modes = None if near_null_space is None else checked_modes(near_null_space, A)
        with progress_bar(progress, "Multilevel", None, "level") as advance:
            state = set_up(A, modes, settings, advance)
        self._hold(state, np.promote_types(A.dtype, settings.precision.dtype), workers)
        self._source = weakref.ref(A)

    def _hold(self, state: State, dtype: DType, workers: int | None) -> None:
        settings, nodes, hierarchy, row_factors, _ = state
        scales = assembly.outer_scales(hierarchy, nodes, settings, row_factors)
        cycle = assembly.cycle_of(hierarchy, nodes, settings, row_factors)
        self._is_self_adjoint = (
            settings.is_hermitian
            and row_factors is None
            and assembly.has_hermitian_smoothers(hierarchy)
        )
        is_hermitian = self._is_self_adjoint and assembly.is_definite(hierarchy)
        super().__init__(nodes.unknowns, dtype, settings.precision.for_data(False), scales, workers)
        self._state, self._cycle, self.is_hermitian = state, cycle, is_hermitian
        self.coarsens = bool(hierarchy.levels) or hierarchy.inverse is not None
        self.needs_double = hierarchy.needs_double
        self._is_positive = cycle.before is None and cycle.sign == 1
        self.is_scaling = self._is_positive and not cycle.parts
        self.__dict__.pop("_adjoint_cycle", None)

    def _refit(self, A: Matrix, progress: bool) -> None:
        A, settings = self._as_before(A)
        with progress_bar(progress, "Multilevel", None, "level") as advance:
            state = renewed(self._state, A, settings, advance)
        self._hold(state, np.promote_types(A.dtype, settings.precision.dtype), self._workers)
        self._source = weakref.ref(A)

    def rebuilt(self, A: Matrix) -> MultilevelPreconditioner:
        """One with the same options and modes, but a coarsening of its own.

        :meta private:
        """
        new, (A, settings) = type(self).__new__(type(self)), self._as_before(A)
        new._set_up(A, self._state.modes, settings, self._workers, False)
        return new

    def _as_before(self, A: Matrix) -> tuple[Matrix, Settings]:
        """A new matrix, and the present options as the settings for it."""
        old = self._state.settings
        if old.storage.is_complex and not A.is_complex:  # its interpolations may be complex
            A = as_matrix(A.tocsr().astype(self.dtype if A.dtype == np.float32 else complex))
        precision, storage = old.precision.name, "auto" if old.is_automatic else old.storage.name
        return A, _settings(A, old.smoother, old.solves, precision, storage, None, self._workers)

    def scaled_matrix(self, A: Matrix) -> SlicedMatrix | None:
        is_own = self._source is not None and self._source() is A
        return self._state.hierarchy.finest if is_own and self._is_positive else None

    # Products.

    @cached_property
    def _adjoint_cycle(self) -> Cycle:
        if self._is_self_adjoint:
            return self._cycle
        return assembly.adjoint_of(self._cycle, self._state.settings)

    @in_real_parts
    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        if not transpose:
            self._cycle.apply(x, y, workers)
        elif self.dtype.kind != "c":
            self._adjoint_cycle.apply(x, y, workers)
        else:
            self._adjoint_cycle.apply(x.conj(), y, workers)
            np.conjugate(y, out=y)

    # Files and pickles.

    def _contents(self) -> saved.Contents:
        return stored.contents(self._state, self.dtype)

    def _restore(self, record: saved.Record, members: saved.Members, workers: int | None) -> None:
        self._hold(*stored.restored(record, members, resolve_workers(workers)), workers)

    # Size, cost and `repr`.

    @property
    def label(self) -> str:
        stronger = self._state.hierarchy.summaries[0].stronger
        if not self.coarsens:
            return stronger.name.upper() if stronger else "diagonal SPAI"
        return f"multilevel with {stronger.name.upper()}" if stronger else "multilevel"

    @property
    def nbytes(self) -> int:
        """The bytes that a product reads: values, indices and scalings."""
        scales = self.row_scale.nbytes + self.column_scale.nbytes
        return scales + sum(part.nbytes for part in self._cycle.parts)

    @property
    def cost(self) -> int:
        return self._cycle.cost

    @property
    def set_up_work(self) -> int:
        """What its set-up or last update took, in the unit of `cost`. It is counted, not timed.

        :meta private:
        """
        return self._state.hierarchy.work

    def __repr__(self) -> str:
        settings, hierarchy, n = self._state.settings, self._state.hierarchy, self.shape[0]
        summaries = hierarchy.summaries
        complexity = sum(summary.entries for summary in summaries) / max(summaries[0].entries, 1)
        kind = f"{hierarchy.coarsening.name} coarsening" if hierarchy.levels else "one level"
        formats = {matrix.format.name for matrix in self._cycle.matrices if hierarchy.suits_half}
        storage = " and ".join(sorted(formats)) or settings.storage
        lines = [
            f"<{n}x{n} MultilevelPreconditioner: {kind}, complexity {complexity:.2f}, "
            f"built in {settings.precision}, stored in {storage}",
            "  level   unknowns     entries   smoother",
        ]
        for depth, (diagonal, entries, stronger) in enumerate(summaries):
            is_inverted = depth == len(hierarchy.levels) and hierarchy.inverse is not None
            name = "(inverted)" if is_inverted else stronger.name if stronger else "diagonal"
            lines.append(f"{depth:7}{len(diagonal):11}{entries:12}   {name}")
        return "\n".join(lines) + (" (smoothed only)>" if hierarchy.inverse is None else ">")


def _settings(
    A: Matrix,
    smoother: str,
    solves: float,
    precision: Precision,
    storage: Precision,
    is_hermitian: bool | None,
    workers: int | None,
) -> Settings:
    built, held = checked_formats(precision, storage, is_complex=A.is_complex)
    threads = resolve_workers(workers)
    return Settings(
        precision=built,
        storage=held,
        smoother=check_choice(smoother, "smoother", SMOOTHERS),
        solves=solves,
        is_automatic=is_automatic(storage),
        is_hermitian=symmetry.is_hermitian(A, threads) if is_hermitian is None else is_hermitian,
        noise=noise_for(A.dtype, built),
        workers=threads,
    )


def checked_modes(near_null_space: ArrayLike, A: Matrix) -> Array:
    given, _ = as_vectors(near_null_space, A.shape[0], "near_null_space")
    modes = given[:, None] if given.ndim == 1 else given
    if not 1 <= modes.shape[1] <= _MOST_MODES:
        raise ValueError(
            f"near_null_space must have 1 to {_MOST_MODES} columns, but has shape {modes.shape}."
        )
    if modes.dtype.kind == "c" and not A.is_complex:
        raise TypeError(
            "near_null_space is complex, but A is real. Pass its real and imaginary parts."
        )
    if len(modes) and not (is_used := modes.any(axis=0)).all():
        raise ValueError(f"Column {np.argmin(is_used)} of near_null_space is zero. Leave it out.")
    return modes.copy()
