"""The sparse approximate inverse preconditioner."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.csr import Csr, Pattern
from spaiprec.inputs import (
    Matrix,
    as_matrix,
    check_choice,
    check_count,
    check_tolerance,
    is_matrix_free,
    read_only,
    to_scipy,
)
from spaiprec.operators import ScaledInverse, SlicedMatrix, scaled, transposed
from spaiprec.precision import HALF, Array, Precision, data_format, format_of, resolve
from spaiprec.preconditioners.rows import RangeError, Settings, build_rows, dense_from, keep_largest
from spaiprec.preconditioners.scaling import Scaling, choose_scaling
from spaiprec.threads import resolve_workers

_GROWTH_CAP = 50


class SPAIPreconditioner(ScaledInverse):
    """A sparse approximate inverse P of A, built and stored in low precision.

    Each row of P solves a small least squares problem, and its pattern grows until
    ``‖e_k − p_k·A‖₂ ≤ eps`` for the scaled matrix, or a limit is reached. P is a
    ``LinearOperator`` for any ``M=``. Its values are widened to meet the vector, which is never
    narrowed, so it does not limit the accuracy of the solver that uses it.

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
        The format that the values are kept in. By default `precision`.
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
        of a `pattern` that is given as a matrix.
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

    def __init__(
        self,
        A: Any,
        eps: float = 0.3,
        *,
        precision: Precision = "single",
        storage: Precision | None = None,
        side: Literal["left", "right"] = "left",
        pattern: Any = None,
        max_growth_steps: int | None = 10,
        max_new: int = 6,
        max_nnz: int | Literal["auto"] | None = "auto",
        score: Literal["full", "shadow"] = "full",
        scaling: Literal["auto", "max", "equilibrate"] | None = "auto",
        permute: bool | Literal["auto"] = "auto",
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        cap = _GROWTH_CAP if max_nnz == "auto" else max_nnz
        steps = max_growth_steps
        self._settings = Settings(
            eps=check_tolerance(eps, "eps"),
            precision=resolve(precision, "precision"),
            storage=resolve(precision if storage is None else storage, "storage"),
            max_growth_steps=None if steps is None else check_count(steps, "max_growth_steps", 0),
            max_new=check_count(max_new, "max_new"),
            max_nnz=None if cap is None else check_count(cap, "max_nnz"),
            score=check_choice(score, "score", ("full", "shadow")),
        )
        self._side = check_choice(side, "side", ("left", "right"))
        self._scaling = check_choice(scaling, "scaling", ("auto", "max", "equilibrate", None))
        check_choice(permute, "permute", (True, False, "auto"))
        self._permute = permute if permute == "auto" else bool(permute)
        self._workers, self._threads = workers, resolve_workers(workers)

        B = self._admit(A)
        chosen = self._choose_scaling(B)
        start = self._starting_pattern(B, pattern, chosen.matched, max_nnz)
        self._build(B, chosen, start, progress)

    @classmethod
    def _from_pattern(
        cls,
        A: Matrix,
        scaling: Scaling,
        start: Pattern,
        settings: Settings,
        workers: int,
        progress: bool,
    ) -> SPAIPreconditioner:
        """A left preconditioner for the automatic strategy, which has made every choice."""
        self = cls.__new__(cls)
        self._settings, self._side, self._scaling, self._permute = settings, "left", "auto", "auto"
        self._workers = self._threads = workers
        self._build(A, scaling, start, progress)
        return self

    def _admit(self, A: Any) -> Matrix:
        """Check A. Returns the matrix whose left inverse is wanted: A, or Aᵀ for the right side."""
        if is_matrix_free(A):
            raise TypeError(
                "SPAI needs the entries of A, but got a LinearOperator. "
                "Pass a sparse matrix, or give M=."
            )
        A = as_matrix(A, "A", self._threads)
        if line := A.empty_line():
            raise ValueError(
                f"A is singular, so it has no inverse to approximate: {line} is empty."
            )
        if self._side == "left":
            return A
        B = as_matrix(to_scipy(self._flipped(A.csr)), "A", self._threads)
        return Matrix(B.csr, A.dtype, B.row_largest, B.row_sums, B.diagonal)

    def _flipped(self, A: Csr) -> Csr:
        """A for the left side, and Aᵀ for the right."""
        if self._side == "left":
            return A
        return transposed(scaled(A), format_of(A.data), self._threads)

    def _choose_scaling(self, B: Matrix) -> Scaling:
        formats = (self._settings.precision, self._settings.storage)
        if self._scaling is None and B.nnz:
            limit = min(format.largest for format in formats)
            for size in B.row_largest.min(), B.row_largest.max():
                if not 1 / limit <= size <= limit:
                    raise RangeError(
                        f"A has entries near {size:.0e}, so it or its inverse would overflow in "
                        f"{min(formats, key=lambda f: f.largest)}. Use scaling='auto'."
                    )
        spread = 2**4 if HALF in formats else 2**16
        return choose_scaling(B, self._scaling, self._permute, spread, self._threads)

    def _starting_pattern(
        self, B: Matrix, pattern: Any, matched: Array | None, max_nnz: Any
    ) -> Pattern:
        if pattern is None:
            return single_entries(B, matched)
        if isinstance(pattern, str):
            check_choice(pattern, "pattern", (None, "transpose"))
            start = transposed(scaled(B.csr), format_of(B.csr.data), self._threads)
        else:
            given = as_matrix(pattern, "pattern", self._threads)
            if given.shape != B.shape:
                raise ValueError(f"pattern has shape {given.shape}, but A has shape {B.shape}.")
            start = self._flipped(given.csr)
        if max_nnz is None or (max_nnz == "auto" and not isinstance(pattern, str)):
            return Pattern(*start[:4])
        return _thinned(start, B, matched, dense_from(B.csr) if max_nnz == "auto" else max_nnz)

    def _build(self, B: Matrix, scaling: Scaling, start: Pattern, progress: bool) -> None:
        """Compute the rows. Nothing of `self` changes until that has succeeded."""
        problem = scaled(B.csr, scaling.rows, scaling.columns)
        built = build_rows(problem, start, self._settings, self._threads, progress)
        storage = format_of(built.matrix.data)
        matrix = SlicedMatrix(scaled(self._flipped(built.matrix)), storage, self._threads)
        scales = (scaling.rows, scaling.columns)
        dtype = data_format(B.dtype, storage.dtype).dtype
        scales = scales if self._side == "left" else scales[::-1]
        super().__init__(B.shape[0], dtype, self._settings.precision, scales, self._workers)
        self._matrix, self._residual_norms = matrix, built.residual_norms
        self._transposed: SlicedMatrix | None = None
        self._deficient, self._overflowed = built.deficient, built.overflowed

    def _oriented(self, transpose: bool) -> SlicedMatrix:
        if not transpose:
            return self._matrix
        if self._transposed is None:
            format, workers = self._matrix.format, self._threads
            T = transposed(scaled(self._matrix.unpacked(workers)), format, workers)
            self._transposed = SlicedMatrix(scaled(T), format, workers)
        return self._transposed

    def _core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        self._oriented(transpose).multiply(x, y, workers)

    def _core_times(self, x: Array, y: Array, factor: float, transpose: bool) -> None:
        self._oriented(transpose).multiply(x, y, self._threads, factor)

    @property
    def nnz(self) -> int:
        """The number of nonzero entries of P."""
        return self._matrix.nnz

    @property
    def nbytes(self) -> int:
        """The bytes of P: its values, its indices and its scalings."""
        return self._matrix.nbytes + self._row_scale.nbytes + self._column_scale.nbytes

    @property
    def residual_norms(self) -> Array:
        """‖e_k − p_k·A‖₂ for each row, of the scaled problem, after rounding to `storage`."""
        return read_only(self._residual_norms)

    def tocsr(self) -> sp.csr_array:
        """P itself, scalings and permutation included, in this operator's dtype."""
        C, n = self._matrix.unpacked(self._threads), self.shape[0]
        values = C.data.view(self._matrix.format.dtype).astype(np.result_type(self.dtype, float))
        values *= np.broadcast_to(self._row_scale, n)[C.indices]
        values *= np.repeat(np.broadcast_to(self._column_scale, n), np.diff(C.indptr))
        arrays = values.astype(self.dtype), C.indices.copy(), C.indptr.copy()
        return sp.csr_array(arrays, shape=self.shape)

    def __repr__(self) -> str:
        settings, n = self._settings, self.shape[0]
        lines = "rows" if self._side == "left" else "columns"
        missed = np.count_nonzero(self._residual_norms > settings.eps)
        facts = [
            f"{n}x{n} SPAIPreconditioner: {self.nnz} entries",
            f"built in {settings.precision}, stored in {settings.storage}",
            f"{missed} of {n} {lines} missed eps={settings.eps:g}",
        ]
        troubles = {
            "explain nothing of the inverse": np.count_nonzero(self._residual_norms >= 1),
            "were rank-deficient": self._deficient,
            "stopped short of an overflow": self._overflowed,
        }
        facts += [f"{count} {trouble}" for trouble, count in troubles.items() if count]
        return f"<{', '.join(facts)}>"


def single_entries(A: Matrix, matched: Array | None) -> Pattern:
    """The pattern of the diagonal, or of the matching."""
    n, index = A.shape[0], A.csr.indices.dtype
    indices = np.arange(n, dtype=index) if matched is None else matched.astype(index)
    return Pattern(n, n, read_only(np.arange(n + 1, dtype=index)), read_only(indices))


def _thinned(start: Csr, A: Matrix, matched: Array | None, most: int) -> Pattern:
    """A pattern with at most `most` entries a row, and A's dense rows in one row only.

    The diagonal, or the matched entry, is the last to go.
    """
    is_dense = A.row_lengths > dense_from(A.csr)
    if is_dense.any() or np.diff(start.indptr).max(initial=0) > most:
        own = np.repeat(single_entries(A, matched).indices, np.diff(start.indptr))
        sizes = np.where(is_dense[start.indices], 0, np.abs(start.data))
        start = keep_largest(start, np.where(start.indices == own, np.inf, sizes), most)
    return Pattern(*start[:4])
