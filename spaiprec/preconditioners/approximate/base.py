"""What SPAI and FSAI share: building by rows, updating, and reporting on the result."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import scipy.sparse as sp

from spaiprec import plots
from spaiprec._runtime.layouts import Csr, Pattern, Scaled, pattern_of
from spaiprec._runtime.threads import resolve_workers
from spaiprec.files import saved
from spaiprec.inputs import (
    Matrix,
    MatrixLike,
    as_matrix,
    check_choice,
    is_matrix_free,
    read_only,
)
from spaiprec.operators.scaling import Scaling
from spaiprec.operators.sparse import scaled
from spaiprec.precision import DOUBLE, Array, DType, RangeError
from spaiprec.preconditioners.approximate import stored
from spaiprec.preconditioners.approximate.factors import Factors
from spaiprec.preconditioners.approximate.patterns import dense_from, single_entries, thinned
from spaiprec.preconditioners.approximate.refit import Refit
from spaiprec.preconditioners.approximate.rows import BuiltRows, Job, Settings
from spaiprec.preconditioners.reuse import Savable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ApproximateInverse(Savable):
    """A preconditioner whose matrix is built row by row.

    B is the matrix that the rows are fitted to: A, or Aᵀ for a right inverse. No array of an
    instance is ever written to, so a shallow copy is a snapshot.
    """

    _method: ClassVar[str]
    _start: stored.Start
    _line = "row"
    _matched: Array | None = None

    # What a subclass provides.

    def _completed(self, A: Matrix) -> Matrix:
        """A, with those of its empty lines filled that the method can do without."""
        return A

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
        """Turns the rows as they are built into the stored matrix, and back."""
        return A

    def _scales(self, scaling: Scaling) -> tuple[Array, Array]:
        return scaling.rows, scaling.columns

    @staticmethod
    def _badness(norms: Array) -> Array:
        return norms

    # Building.

    def _configure(self, settings: Settings, workers: int | None) -> None:
        self._settings, self._workers, self._threads = settings, workers, resolve_workers(workers)

    def _set_up(self, A: MatrixLike, pattern: MatrixLike, progress: bool) -> None:
        B = self._prepared(self._admit(A, "A"))
        scaling = self._choose_scaling(B)
        if pattern is None or isinstance(pattern, str):
            self._start = check_choice(pattern, "pattern", (None, "transpose"))
        else:
            given = as_matrix(pattern, "pattern", self._threads, copy=True)
            if given.shape != B.shape:
                raise ValueError(f"pattern has shape {given.shape}, but A has shape {B.shape}.")
            dense = max(dense_from(B.csr), dense_from(given.csr))
            most = dense if self._settings.auto_cap else self._settings.max_nnz
            self._start = thinned(self._as_start(given.csr, B), B, scaling.matched, most)
        self._build(B, scaling, self._starting_pattern(B, scaling), progress)

    def _admit(self, A: MatrixLike, name: str) -> Matrix:
        if is_matrix_free(A):
            raise TypeError(
                f"{self._method} needs the entries of {name}, but got a LinearOperator. "
                "Pass a sparse matrix, or give M=."
            )
        A = self._completed(as_matrix(A, name, self._threads))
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
        most = dense_from(B.csr) if self._settings.auto_cap else self._settings.max_nnz
        return thinned(self._as_start(None, B), B, scaling.matched, most)

    def _build(self, B: Matrix, scaling: Scaling, start: Pattern, progress: bool) -> None:
        problem = scaled(B.csr, scaling.rows, scaling.columns)
        built = self._job(B, problem, start, self._settings).run(self._threads, progress)
        self._adopt(B, scaling, built, built.residual_norms)

    def _adopt(self, B: Matrix, scaling: Scaling, built: BuiltRows, baseline: Array) -> None:
        self._check(built)
        dtype = np.promote_types(B.dtype, "f8" if self._settings.storage == DOUBLE else "f4")
        fit = stored.Fit(
            residual_norms=built.residual_norms,
            baseline=baseline,
            deficient=built.deficient,
            overflowed=built.overflowed,
            structure=_fingerprint(B.csr),
        )
        self._hold(self._flipped(built.matrix), dtype, self._scales(scaling), fit)
        self._matched = scaling.matched

    def _hold(
        self, matrix: Csr, dtype: DType, scales: tuple[Array, Array], fit: stored.Fit
    ) -> None:
        super().__init__(matrix.rows, dtype, self._settings.precision, scales, self._workers)
        self._factors = Factors(
            matrix, self._threads, is_hermitian=self.is_hermitian, compact=self._settings.narrows
        )
        self._fit = fit

    def _refit(self, A: Matrix, progress: bool) -> None:
        B = self._prepared(A)
        scaling, is_close = self._updated_scaling(B)
        start = partial(self._starting_pattern, B, scaling)
        if self._settings.max_growth_steps == 0 and self._start != "chosen":
            # Not from the stored entries: a place where the old value was zero would be lost.
            self._build(B, scaling, start(), progress)
            return
        job = partial(self._job, B, scaled(B.csr, scaling.rows, scaling.columns))
        refit = Refit(
            job=job,
            start=start,
            badness=self._badness,
            settings=self._settings,
            workers=self._threads,
            progress=progress,
        )
        kept = pattern_of(self._flipped(self._factors.unpacked()))
        is_close &= _fingerprint(B.csr) == self._fit.structure
        built, baseline = refit.run(kept, self._fit.baseline if is_close else None)
        self._adopt(B, scaling, built, baseline)

    # Products.

    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        self._factors.multiply(x, y, workers, 1.0, transpose)

    def _core_times(self, x: Array, y: Array, factor: float, transpose: bool) -> None:
        self._factors.multiply(x, y, self._threads, factor, transpose)

    def _apply_block(self, V: Array, transpose: bool) -> Array:
        before, after = (self.row_scale, self.column_scale)[:: -1 if transpose else 1]
        return self._factors.multiply_block(V, before, after, transpose)

    def _in_dtype(self, P: sp.csr_array) -> sp.csr_array:
        with np.errstate(over="ignore"):
            P = P.astype(self.dtype, copy=False)
        if not np.isfinite(P.data).all():
            raise RangeError(f"P has entries too large for {P.dtype}. Scale A up, or use double.")
        return P

    # Files and pickles.

    def _contents(self) -> saved.Contents:
        state = stored.State(
            settings=self._settings,
            start=self._start,
            fit=self._fit,
            matrix=self._factors.unpacked(),
            dtype=self.dtype,
            scales=(self.row_scale, self.column_scale),
        )
        return stored.contents(state)

    def _restore(self, record: saved.Record, members: saved.Members, workers: int | None) -> None:
        state = stored.restored(record)
        self._configure(state.settings, workers)
        self._start = state.start
        self._hold(state.matrix, state.dtype, state.scales, state.fit)

    # Size, quality and `repr`.

    @property
    def nnz(self) -> int:
        """The number of nonzero entries: of P for SPAI, and of G for FSAI."""
        return self._factors.matrix.nnz

    @property
    def nbytes(self) -> int:
        """The bytes that a product reads: values, indices and scalings."""
        scales = self.row_scale.nbytes + self.column_scale.nbytes
        return scales + sum(factor.nbytes for factor in self._factors.chain())

    @property
    def cost(self) -> int:
        return self.nnz * len(self._factors.chain())

    @property
    def residual_norms(self) -> Array:
        """What ε bounds, for each row of the scaled problem, after rounding to `storage`."""
        return read_only(self._fit.residual_norms)

    def plot(self, *, axes: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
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
        C = self._factors.unpacked()
        title = f"{self._method}: {len(C.indices):,} entries"
        return plots.preconditioner(
            C.indptr,
            C.indices,
            self._fit.residual_norms,
            self._settings.eps,
            title=title,
            line=self._line,
            axes=axes,
        )

    def _troubles(self) -> dict[str, int]:
        return {
            "were rank-deficient": self._fit.deficient,
            "stopped short of an overflow": self._fit.overflowed,
        }

    def _storage(self) -> str:
        """The format, or the share of the entries that each format holds."""
        if not self._settings.narrows:
            return self._settings.storage.name
        counts: Counter[str] = Counter()
        for factor in self._factors.chain():
            counts.update(factor.entries_by_format)
        total = max(counts.total(), 1)
        return " and ".join(f"{name} ({count / total:.1%})" for name, count in counts.items())

    def __repr__(self) -> str:
        settings, n = self._settings, self.shape[0]
        missed = np.count_nonzero(self._fit.residual_norms > settings.eps)
        facts = [
            f"{n}x{n} {self._method}Preconditioner: {self.nnz} entries",
            f"built in {settings.precision}, stored in {self._storage()}",
            f"{missed} of {n} {self._line}s missed eps={settings.eps:g}",
        ]
        facts += [f"{count} {trouble}" for trouble, count in self._troubles().items() if count]
        return f"<{', '.join(facts)}>"


def _fingerprint(A: Csr) -> int:
    """A checksum of the size and a sample of A's pattern. It only guides the choice of rows."""
    sample = A.indices[:: len(A.indices) // 2**14 + 1]
    return zlib.crc32(np.append(sample, len(A.indices)).astype("<i8").tobytes())
