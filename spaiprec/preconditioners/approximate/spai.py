"""The sparse approximate inverse preconditioner."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np
import scipy.sparse as sp

from spaiprec._runtime.layouts import Csr, Pattern, Scaled
from spaiprec.files import saved
from spaiprec.inputs import Matrix, MatrixLike, as_matrix, check_choice, check_tolerance, to_scipy
from spaiprec.operators.scaling import Scaling, choose_scaling, unit_rows
from spaiprec.operators.vectors import ONE
from spaiprec.precision import HALF, Array, Precision, RangeError
from spaiprec.preconditioners.approximate import stored
from spaiprec.preconditioners.approximate.base import ApproximateInverse
from spaiprec.preconditioners.approximate.factors import transpose_of
from spaiprec.preconditioners.approximate.rows import BuiltRows, Job, Settings, SpaiJob, check_range
from spaiprec.progress import reports_progress

_LEAST_SHARE = 1e-8  # smaller shares all count as none


class SPAIPreconditioner(ApproximateInverse):
    """A sparse approximate inverse P of A, built and stored in low precision.

    Each row of P solves a small least squares problem, and its pattern grows until
    ``‖e_k − p_k·A‖₂ ≤ eps`` for the scaled matrix, or a limit is reached, or that residual is
    mostly rounding error. P is a ``LinearOperator`` for any ``M=``. Its values are widened to meet
    the vector, which is never narrowed, so it does not limit the accuracy of the solver.

    Parameters
    ----------
    A : sparse or dense matrix
        Square and finite, with no empty row or column.
    eps : float
        ε: a row is done when the 2-norm of its residual is at most this.
    precision : str or dtype
        u_f, for the QR, the solve, the residual and the test against ε: "half", "bfloat16",
        "single" or "double".
    storage : str or dtype, optional
        The format that the values are kept in. By default `precision`. "auto" keeps each row in
        the narrowest format that changes its residual by at most ε/16, which is usually half.
    side : {"left", "right"}
        Minimise ‖I − PA‖ by rows, or ‖I − AP‖ by columns. For "right", read column for row below.
    pattern : None, "transpose" or sparse matrix
        The starting pattern: the diagonal, that of Aᵀ, or the one given.
    max_growth_steps : int or None
        α, the most times a row's pattern grows. 0 gives static SPAI; None is no limit.
    max_new : int
        β, the most entries that a row gains in one step.
    max_nnz : int, None or "auto"
        A cap on the entries of a row, or None for none. "auto" stops growth at 50, and keeps all
        of a starting `pattern` but for the smaller entries of its dense rows and columns.
    score : {"full", "shadow"}
        Divide a candidate's gain by its whole norm (Grote and Huckle), or by its norm on the
        shadow (Carson and Khan).
    scaling : {"auto", "max", "equilibrate", None}
        "max" makes the largest entry of each row one, which leaves PA as it is. "equilibrate"
        scales both sides. "auto" does that only if it makes the diagonal more dominant.
    permute : bool or "auto"
        Start each row from its entry in a maximum-product matching instead of the diagonal.
        "auto" does so unless the diagonal is already the largest in each row.
    workers : int, optional
        Threads. By default, the cores that this process may use.
    progress : bool
        Show a progress bar. Needs tqdm.

    Notes
    -----
    `update` keeps the pattern and recomputes its values. A row that met ε and now misses it grows.
    A row that cannot meet ε starts afresh once its residual has changed much, and so does every row
    that misses ε after a change of A's sparsity pattern.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.sparse.linalg import bicgstab
    >>> from spaiprec import SPAIPreconditioner, gallery
    >>> A = gallery.convection(10)
    >>> M = SPAIPreconditioner(A, 0.3)
    >>> x, info = bicgstab(A, np.ones(1000), rtol=1e-12, M=M)
    >>> info
    0
    """

    _method = "SPAI"
    _kind = "SPAIPreconditioner"

    @reports_progress
    def __init__(
        self,
        A: MatrixLike,
        eps: float = 0.3,
        *,
        precision: Precision = "single",
        storage: Precision | None = None,
        side: Literal["left", "right"] = "left",
        pattern: MatrixLike = None,
        max_growth_steps: int | None = 10,
        max_new: int = 6,
        max_nnz: int | Literal["auto"] | None = "auto",
        score: Literal["full", "shadow"] = "full",
        scaling: Literal["auto", "max", "equilibrate"] | None = "auto",
        permute: bool | Literal["auto"] = "auto",
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        settings = stored.checked_settings(
            eps=eps,
            precision=precision,
            storage=storage,
            max_growth_steps=max_growth_steps,
            max_new=max_new,
            max_nnz=max_nnz,
        )
        self._configure(settings, workers)
        self._set_options(side, score, scaling, permute)
        self._set_up(A, pattern, progress)

    def _set_options(self, side: str, score: str, scaling: str | None, permute: bool | str) -> None:
        check_choice(score, "score", ("full", "shadow"))
        self._settings = replace(self._settings, score=score)
        self._side = check_choice(side, "side", ("left", "right"))
        self._line = "row" if side == "left" else "column"
        self._scaling = check_choice(scaling, "scaling", ("auto", "max", "equilibrate", None))
        check_choice(permute, "permute", (True, False, "auto"))
        self._permute = permute if permute == "auto" else bool(permute)

    def _prepared(self, A: Matrix) -> Matrix:
        if self._side == "left":
            return A
        B = as_matrix(to_scipy(self._flipped(A.csr)), "A", self._threads)
        return replace(B, dtype=A.dtype)

    def _flipped(self, A: Csr) -> Csr:
        return A if self._side == "left" else transpose_of(A, self._threads)

    def _scales(self, scaling: Scaling) -> tuple[Array, Array]:
        rows, columns = scaling.rows, scaling.columns
        return (rows, columns) if self._side == "left" else (columns, rows)

    @property
    def _spread(self) -> float:
        """How far the sizes of the rows may differ under one scale for all."""
        return 2**4 if HALF in (self._settings.precision, self._settings.storage) else 2**16

    def _choose_scaling(self, B: Matrix) -> Scaling:
        self._check_unscaled(B)
        scaling = choose_scaling(B, self._scaling, self._permute, self._spread, self._threads)
        self._shares = _shares(B, scaling)
        return scaling

    def _check_unscaled(self, B: Matrix) -> None:
        if self._scaling is None and B.nnz:
            format = min(self._settings.precision, self._settings.storage, key=lambda f: f.largest)
            for size in B.row_largest.min(), B.row_largest.max():
                if not 1 / format.largest <= size <= format.largest:
                    raise RangeError(
                        f"A has entries near {size:.0e}, so it or its inverse would overflow in "
                        f"{format}. Use scaling='auto'."
                    )

    def _updated_scaling(self, B: Matrix) -> tuple[Scaling, bool]:
        """Keep the matching and the column scale while the starting entries keep their shares.

        Both are costly, and neither is continuous in A: new ones would spoil the old pattern.
        """
        self._check_unscaled(B)
        rows, columns = self._scales(Scaling(rows=self.row_scale, columns=self.column_scale))
        if self._scaling is not None and B.nnz:
            own = unit_rows(B, columns)
            is_shared = len(rows) == 1 and self._scaling == "auto"
            rows = rows if is_shared and _is_within(own, rows, self._spread) else own
        scaling = Scaling(rows=rows, columns=columns, matched=self._matched)
        if _is_within(_shares(B, scaling), self._shares, 2):
            return scaling, True
        return self._choose_scaling(B), False

    def _as_start(self, pattern: Csr | None, B: Matrix) -> Csr:
        return transpose_of(B.csr, self._threads) if pattern is None else self._flipped(pattern)

    def _job(self, B: Matrix, problem: Scaled, start: Pattern, settings: Settings) -> Job:
        return SpaiJob(problem, start, settings, self._threads)

    def _check(self, built: BuiltRows) -> None:
        check_range(built, self._settings, self._line)

    @staticmethod
    def _badness(norms: Array) -> Array:
        """The tangent of the angle between p_k·A and e_k, of which the residual is the sine."""
        return norms / np.sqrt(np.maximum(1 - norms**2, 1e-4))

    @property
    def label(self) -> str:
        settings = self._settings
        kind = f"eps={settings.eps:g}" if settings.max_growth_steps != 0 else "static"
        return f"{settings.precision} SPAI ({kind}, {self.nnz} entries)"

    def tocsr(self) -> sp.csr_array:
        """P itself, scalings and permutation included, in this operator's dtype."""
        return self._in_dtype(self._factors.unscaled(self.column_scale, self.row_scale))

    def _troubles(self) -> dict[str, int]:
        useless = int(np.count_nonzero(self._fit.residual_norms >= 1))
        return {"explain nothing of the inverse": useless, **super()._troubles()}

    def _contents(self) -> saved.Contents:
        settings, arrays = super()._contents()
        work = self._settings.row_work
        settings |= {"side": self._side, "scaling": self._scaling, "permute": self._permute}
        settings |= {"score": self._settings.score, "row_work": None if math.isinf(work) else work}
        matched = np.empty(0, np.int32) if self._matched is None else self._matched
        return settings, arrays | {"matched": matched, "shares": self._shares}

    def _restore(self, record: saved.Record, members: saved.Members, workers: int | None) -> None:
        super()._restore(record, members, workers)
        self._set_options(
            side=record.setting("side"),
            score=record.setting("score"),
            scaling=record.setting("scaling"),
            permute=record.setting("permute"),
        )
        if (work := record.setting("row_work")) is not None:
            work = check_tolerance(work, "row_work", zero=True)
            self._settings = replace(self._settings, row_work=work)
        matched = record.indices("matched", record.n, 0)
        self._matched = matched if len(matched) else None
        self._shares = record.sizes("shares", record.n, 1, zero=False)


def spai_from_pattern(
    A: Matrix, scaling: Scaling, start: Pattern, settings: Settings, workers: int, progress: bool
) -> SPAIPreconditioner:
    """A left preconditioner for a caller that has made every choice, as the strategy has."""
    M = SPAIPreconditioner.__new__(SPAIPreconditioner)
    M._configure(settings, workers)
    M._set_options(side="left", score=settings.score, scaling="auto", permute="auto")
    M._start = "chosen" if len(start.indices) > start.rows else None
    M._shares = _shares(A, scaling)
    M._build(A, scaling, start, progress)
    return M


def _shares(B: Matrix, scaling: Scaling) -> Array:
    """The size of each row's starting entry, over the largest in its row of the scaled B."""
    rows: slice | Array = slice(None)
    entries = B.diagonal
    if scaling.matched is not None:
        rows = scaling.matched.copy()  # SciPy cannot index with an array that views a pickle
        entries = np.abs(np.asarray(B.tocsr()[rows, np.arange(len(rows))]).ravel())
    if len(scaling.columns) == 1:
        shares = entries / B.row_largest[rows]
    else:
        shares = entries * scaling.columns * unit_rows(B, scaling.columns)[rows]
    return ONE if shares.min(initial=1) > 0.99 else np.maximum(shares, _LEAST_SHARE)


def _is_within(x: Array, y: Array, factor: float) -> bool:
    return bool(((x / factor <= y) & (y / factor <= x)).all())
