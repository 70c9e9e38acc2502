"""What SPAI and FSAI share: building by rows, updating, and telling how that went."""

from __future__ import annotations

import copy
import zlib
from functools import partial
from typing import Any

import numpy as np

from spaiprec import plots
from spaiprec._kernels.csr import Csr, Pattern, Scaled
from spaiprec.inputs import (
    Matrix,
    as_matrix,
    check_choice,
    is_matrix_free,
    read_only,
)
from spaiprec.operators import scaled
from spaiprec.precision import DOUBLE, Array
from spaiprec.preconditioners.patterns import dense_from, single_entries, thinned
from spaiprec.preconditioners.refit import Refit
from spaiprec.preconditioners.rows import BuiltRows, Job, Settings
from spaiprec.preconditioners.scaling import Scaling
from spaiprec.preconditioners.stored import StoredInverse


class ApproximateInverse(StoredInverse):
    """A preconditioner whose matrix is built row by row.

    B is the matrix that the rows are fitted to: A, or Aᵀ for a right inverse. No array of an
    instance is ever written to, so a shallow copy is a snapshot.
    """

    _line = "row"
    _matched: Array | None = None

    # What a subclass gives.

    def _prepared(self, A: Matrix) -> Matrix:
        """B, once the method has found no fault with A."""
        raise NotImplementedError

    def _choose_scaling(self, B: Matrix) -> Scaling:
        raise NotImplementedError

    def _updated_scaling(self, B: Matrix) -> tuple[Scaling, bool]:
        """The scaling for an update, and whether it is close to the old one."""
        return self._choose_scaling(B), True

    def _as_start(self, pattern: Csr | None, B: Matrix) -> Csr:
        """The rows' starting pattern from the one given, or from Aᵀ for None."""
        raise NotImplementedError

    def _job(self, B: Matrix, problem: Scaled, start: Pattern, settings: Settings) -> Job:
        raise NotImplementedError

    def _check(self, built: BuiltRows) -> None:
        """Refuse rows that are of no use."""
        raise NotImplementedError

    def _flipped(self, A: Csr) -> Csr:
        """Turns the rows as they are built into `_matrix`, and back."""
        return A

    def _scales(self, scaling: Scaling) -> tuple[Array, Array]:
        return scaling.rows, scaling.columns

    @staticmethod
    def _badness(norms: Array) -> Array:
        return norms

    # Building.

    def _set_up(self, A: Any, pattern: Any, progress: bool) -> None:
        B = self._prepared(self._admit(A, "A"))
        scaling = self._choose_scaling(B)
        if pattern is None or isinstance(pattern, str):
            self._start = check_choice(pattern, "pattern", (None, "transpose"))
        else:
            given = as_matrix(pattern, "pattern", self._threads, copy=True)
            if given.shape != B.shape:
                raise ValueError(f"pattern has shape {given.shape}, but A has shape {B.shape}.")
            dense = max(dense_from(B.csr), dense_from(given.csr))
            most = dense if self._auto_cap else self._settings.max_nnz
            self._start = thinned(self._as_start(given.csr, B), B, scaling.matched, most)
        self._build(B, scaling, self._starting_pattern(B, scaling), progress)

    def _admit(self, A: Any, name: str) -> Matrix:
        if is_matrix_free(A):
            raise TypeError(
                f"{self._method} needs the entries of {name}, but got a LinearOperator. "
                "Pass a sparse matrix, or give M=."
            )
        A = as_matrix(A, name, self._threads)
        if line := A.empty_line():
            raise ValueError(
                f"{name} is singular, so it has no inverse to approximate: {line} is empty."
            )
        return A

    def _starting_pattern(self, B: Matrix, scaling: Scaling) -> Pattern:
        if isinstance(self._start, Pattern):
            return self._start
        if self._start is None:
            return single_entries(B, scaling.matched)
        most = dense_from(B.csr) if self._auto_cap else self._settings.max_nnz
        return thinned(self._as_start(None, B), B, scaling.matched, most)

    def _build(self, B: Matrix, scaling: Scaling, start: Pattern, progress: bool) -> None:
        problem = scaled(B.csr, scaling.rows, scaling.columns)
        built = self._job(B, problem, start, self._settings).run(self._threads, progress)
        self._adopt(B, scaling, built, built.residual_norms)

    def _adopt(self, B: Matrix, scaling: Scaling, built: BuiltRows, baseline: Array) -> None:
        self._check(built)
        dtype = np.promote_types(B.dtype, "f8" if self._settings.storage == DOUBLE else "f4")
        self._hold(
            self._flipped(built.matrix), dtype, self._settings.precision, self._scales(scaling)
        )
        self._residual_norms, self._baseline = built.residual_norms, baseline
        self._deficient, self._overflowed = built.deficient, built.overflowed
        self._matched, self._structure = scaling.matched, _fingerprint(B.csr)

    def update(self, A_new: Any, *, progress: bool = False) -> None:
        """Fit this preconditioner, in place, to a matrix that has changed.

        The pattern is kept and its values are recomputed. A row that met ε and now misses it
        grows. A row that cannot meet ε starts afresh once its residual has changed much, and so
        does every row that misses ε after a change of A's sparsity pattern. If the update fails,
        nothing has changed. ``M.T`` and ``M.H`` follow the update; a ``copy.copy(M)`` does not.

        Parameters
        ----------
        A_new : sparse or dense matrix
            Of the same shape as before, with any sparsity pattern.
        progress : bool
            Show a progress bar for each pass over the rows. Needs tqdm.

        Examples
        --------
        >>> from spaiprec import SPAIPreconditioner, gallery
        >>> M = SPAIPreconditioner(gallery.swirl(6, seed=1), 0.3)
        >>> M.update(gallery.swirl(6, seed=2))
        >>> bool(M.residual_norms.max() <= 0.3)
        True
        """
        A = self._admit(A_new, "A_new")
        if A.shape != self.shape:
            raise ValueError(
                f"A_new has shape {A.shape}, but the preconditioner has shape {self.shape}. "
                "Build a new one."
            )
        draft = copy.copy(self)
        draft._refit(self._prepared(A), progress)
        self.__dict__.update(draft.__dict__)

    def _refit(self, B: Matrix, progress: bool) -> None:
        scaling, is_close = self._updated_scaling(B)
        start = partial(self._starting_pattern, B, scaling)
        if self._settings.max_growth_steps == 0 and self._start != "chosen":
            # Not from the stored entries: a place where the old value was zero would be lost.
            self._build(B, scaling, start(), progress)
            return
        job = partial(self._job, B, scaled(B.csr, scaling.rows, scaling.columns))
        refit = Refit(job, start, self._badness, self._settings, self._threads, progress)
        kept = Pattern(*self._flipped(self._matrix.unpacked(self._threads))[:4])
        is_close &= _fingerprint(B.csr) == self._structure
        self._adopt(B, scaling, *refit.run(kept, self._baseline if is_close else None))

    # What it tells about itself.

    @property
    def residual_norms(self) -> Array:
        """What ε bounds, for each row of the scaled problem, after rounding to `storage`."""
        return read_only(self._residual_norms)

    def plot(self, *, axes: Any = None) -> tuple[Any, Any]:
        """Draw the pattern, and the rows' residuals against ε. Needs matplotlib.

        Parameters
        ----------
        axes : two matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        pattern, residuals : matplotlib Axes

        Examples
        --------
        >>> from spaiprec import SPAIPreconditioner, gallery
        >>> pattern, residuals = SPAIPreconditioner(gallery.swirl(6)).plot()
        >>> residuals.get_title()
        '0 of 216 rows missed ε'
        """
        C = self._matrix.unpacked(self._threads)
        arrays = C.indptr, C.indices, self._residual_norms
        title = f"{self._method}: {len(C.indices):,} entries"
        return plots.preconditioner(
            *arrays, self._settings.eps, title=title, line=self._line, axes=axes
        )

    def _troubles(self) -> dict[str, int]:
        return {
            "were rank-deficient": self._deficient,
            "stopped short of an overflow": self._overflowed,
        }

    def __repr__(self) -> str:
        settings, n = self._settings, self.shape[0]
        missed = np.count_nonzero(self._residual_norms > settings.eps)
        facts = [
            f"{n}x{n} {self._method}Preconditioner: {self.nnz} entries",
            f"built in {settings.precision}, stored in {settings.storage}",
            f"{missed} of {n} {self._line}s missed eps={settings.eps:g}",
        ]
        facts += [f"{count} {trouble}" for trouble, count in self._troubles().items() if count]
        return f"<{', '.join(facts)}>"


def _fingerprint(A: Csr) -> int:
    """A checksum of the size and a sample of A's pattern. It only guides the choice of rows."""
    sample = A.indices[:: len(A.indices) // 2**14 + 1]
    return zlib.crc32(np.append(sample, len(A.indices)).astype("<i8").tobytes())
