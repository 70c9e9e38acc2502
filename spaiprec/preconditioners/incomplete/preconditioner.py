"""The incomplete factorisation as a preconditioner."""

from __future__ import annotations

from typing import Literal

import numpy as np

from spaiprec._runtime.threads import resolve_workers
from spaiprec.files import saved
from spaiprec.inputs import Matrix, MatrixLike, as_matrix
from spaiprec.operators.scaled_inverse import in_real_parts
from spaiprec.precision import SINGLE, Array, DType, Format, Precision, data_format
from spaiprec.preconditioners.incomplete import stored
from spaiprec.preconditioners.incomplete.set_up import Factorisation, factorise
from spaiprec.preconditioners.incomplete.settings import (
    AUTOMATIC,
    Fill,
    Settings,
    checked_settings,
)
from spaiprec.preconditioners.reuse import Savable
from spaiprec.progress import progress_bar, reports_progress


class ILUPreconditioner(Savable):
    """An incomplete LU factorisation, or an incomplete Cholesky factorisation of a definite A.

    A is scaled, its rows are matched to its columns if the diagonal is weak, and it is ordered so
    that threads can share the work. If the factorisation breaks down or is unstable, it starts
    again with a larger diagonal, and the `repr` gives that shift.

    If A is Hermitian and its diagonal has one sign, P is Hermitian and definite, as ``cg`` needs.

    Parameters
    ----------
    A : sparse or dense matrix
        Square, real or complex.
    level : int or "auto"
        The level of fill: 0 keeps the pattern of A, and each further level the fill that the one
        before causes. Where up to six consecutive unknowns form a node, levels count between
        nodes. "auto" keeps the large entries, whatever their level.
    precision : str or dtype
        u_f, to which every operation of the factorisation is rounded: "half", "bfloat16", "single"
        or "double". Complex data needs one of the last two.
    storage : str or dtype
        The format that L and U are kept in. "auto" takes the narrowest whose rounding is small
        beside the entries that were dropped, which is usually half.
    workers : int, optional
        Threads. By default, the cores that this process may use. They change no result.
    progress : bool
        Show a progress bar. Needs tqdm.

    Attributes
    ----------
    nnz : int
        The entries of L and U, with the diagonal counted once.
    shift : float
        What was added to the size of each diagonal entry, after they were scaled to one.

    Raises
    ------
    numpy.linalg.LinAlgError
        A ``ValueError``, if a row or column of A is empty.

    Notes
    -----
    `update` keeps the options and factorises anew.

    Examples
    --------
    >>> import numpy as np
    >>> from spaiprec import ILUPreconditioner, gallery, ir_solve
    >>> A = gallery.swirl(10)
    >>> ir_solve(A, np.ones(1000), M=ILUPreconditioner(A, precision="half")).converged
    True
    """

    _kind = "ILUPreconditioner"

    @reports_progress
    def __init__(
        self,
        A: MatrixLike,
        *,
        level: int | Literal["auto"] = "auto",
        precision: Precision = "single",
        storage: Precision = "auto",
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        settings = checked_settings(level, precision, storage)
        self._set_up(as_matrix(A, "A", resolve_workers(workers)), settings, None, workers, progress)

    @classmethod
    def for_matrix(
        cls,
        A: Matrix,
        *,
        is_hermitian: bool | None,
        workers: int | None,
        fill: Fill = AUTOMATIC,
        precision: Format = SINGLE,
        storage: Format | None = None,
    ) -> ILUPreconditioner:
        """For the library itself, which may know already whether A is Hermitian up to rounding.

        :meta private:
        """
        self = cls.__new__(cls)
        held = storage.for_data(False) if storage else None
        settings = Settings(fill=fill, precision=precision.for_data(False), storage=held)
        self._set_up(A, settings, is_hermitian, workers, False)
        return self

    def _set_up(
        self,
        A: Matrix,
        settings: Settings,
        is_hermitian: bool | None,
        workers: int | None,
        progress: bool,
    ) -> None:
        threads = resolve_workers(workers)
        with progress_bar(progress, "ILU", A.shape[0], "row") as advance:
            factorisation = factorise(
                A, settings, is_hermitian=is_hermitian, workers=threads, advance=advance
            )
        self._hold(
            factorisation, settings, data_format(A.dtype, settings.precision.dtype).dtype, workers
        )

    def _hold(
        self, factorisation: Factorisation, settings: Settings, dtype: DType, workers: int | None
    ) -> None:
        scales = factorisation.row_scale, factorisation.column_scale
        super().__init__(len(scales[0]), dtype, settings.precision, scales, workers)
        self._factorisation, self._settings = factorisation, settings
        self.is_hermitian = factorisation.triangles.is_hermitian
        self.needs_double = factorisation.needs_double
        self.nnz, self.shift = factorisation.triangles.entries, factorisation.shift

    def _refit(self, A: Matrix, progress: bool) -> None:
        self._set_up(A, self._settings, None, self._workers, progress)

    def _contents(self) -> saved.Contents:
        return stored.contents(self._factorisation, self._settings, self.dtype)

    def _restore(self, record: saved.Record, members: saved.Members, workers: int | None) -> None:
        self._hold(*stored.restored(record, resolve_workers(workers)), workers)

    @in_real_parts
    def apply_core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        self._factorisation.triangles.solve(x, y, workers, transpose)

    @property
    def label(self) -> str:
        kind = "incomplete Cholesky" if self.is_hermitian else "ILU"
        return f"{self._settings.precision} {kind} ({self.nnz} entries)"

    @property
    def cost(self) -> int:
        return self._factorisation.triangles.cost

    @property
    def set_up_work(self) -> int:
        """The multiplications of the factorisation, those of failed attempts included.

        :meta private:
        """
        return self._factorisation.updates

    @property
    def nbytes(self) -> int:
        """The bytes that a product reads: values, indices and scalings."""
        scales = self.row_scale.nbytes + self.column_scale.nbytes
        return scales + self._factorisation.triangles.nbytes

    def __repr__(self) -> str:
        triangles, n = self._factorisation.triangles, self.shape[0]
        order, fill = triangles.order, self._settings.fill
        facts = [
            "incomplete Cholesky" if self.is_hermitian else "incomplete LU",
            f"entries over {fill.tolerance:g}" if fill.tolerance else f"level {fill.level}",
            f"{self.nnz} entries",
        ]
        if order.node_size > 1:
            facts.append(f"nodes of {order.node_size}")
        if not np.array_equal(order.rows, order.columns):
            facts.append("rows matched")
        if self.shift:
            facts.append(f"diagonal shifted by {self.shift:.2g}")
        if replaced := self._factorisation.replaced:
            facts.append(f"{replaced} zero pivot{'s' if replaced > 1 else ''} replaced")
        facts += [f"built in {self._settings.precision}", f"stored in {triangles.storage}"]
        return f"<{n}x{n} ILUPreconditioner: {', '.join(facts)}>"
