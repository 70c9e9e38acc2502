"""The factorised sparse approximate inverse, for Hermitian positive definite matrices."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np
import scipy.sparse as sp

from spaiprec._kernels.approximate import batch, fsai, fsai_batch
from spaiprec._runtime.layouts import BLOCK, LANES, Csr, Pattern, Scaled
from spaiprec._runtime.threads import team
from spaiprec.files import saved
from spaiprec.inputs import Matrix, MatrixLike, as_matrix, from_arrays, to_scipy
from spaiprec.operators import vectors
from spaiprec.operators.scaling import Scaling
from spaiprec.operators.sparse import scaled
from spaiprec.operators.symmetry import unmatched_entry
from spaiprec.operators.vectors import ONE
from spaiprec.precision import Array, Precision, data_format
from spaiprec.preconditioners.approximate import stored
from spaiprec.preconditioners.approximate.base import ApproximateInverse
from spaiprec.preconditioners.approximate.patterns import dense_from
from spaiprec.preconditioners.approximate.rows import (
    UNLIMITED,
    BuiltRows,
    Job,
    Settings,
    Shortcut,
    as_limit,
)
from spaiprec.progress import reports_progress

_WAY_OUT = (
    "FSAI needs a Hermitian positive definite matrix. Use SPAIPreconditioner, with GMRES; "
    "or, for minres on an indefinite matrix, M=None."
)

# A nearly singular matrix can bring a row's energy close to zero. This bounds how much G amplifies.
_LEAST_ENERGY = 2.0**-36
_ASSEMBLY_ERROR = 16  # unit roundoffs, by which the rows of a singular matrix may fail to cancel


class FSAIPreconditioner(ApproximateInverse):
    """A factorised sparse approximate inverse P = GᴴG, for ``cg`` and ``minres``.

    G is lower triangular and approximates the inverse of A's Cholesky factor. Its diagonal is
    positive, so P is Hermitian positive definite however G is rounded. A is first scaled to a unit
    diagonal. The exact factor would make GA upper triangular, so the residual of row k is the part
    of row k of GA left of the diagonal, and the row's pattern grows until that is small.

    Parameters
    ----------
    A : sparse or dense matrix
        Hermitian up to rounding, and positive definite. It may also be semidefinite, as the
        Laplacian of a graph is: P does not amplify its null space.
    eps : float
        ε: a row is done when the 2-norm of its residual is at most this.
    precision : str or dtype
        u_f, for each row's Cholesky factorisation and solve: "half", "bfloat16", "single" or
        "double". The row's residual and its normalisation are computed in double.
    storage : str or dtype, optional
        The format that the values are kept in. By default `precision`. "auto" keeps each row in
        the narrowest format that changes its residual by at most ε/16, which is usually half.
    pattern : None, "transpose" or sparse matrix
        The starting pattern: the diagonal, the lower triangle of A, or the one given, whose
        entries above the diagonal are mirrored below it.
    max_growth_steps : int or None
        The most times a row's pattern grows. 0 gives static FSAI; None is no limit.
    max_new : int
        The most entries that a row gains in one step.
    max_nnz : int, None or "auto"
        A cap on the entries of a row of G, or None for none. "auto" stops growth at 50, and keeps
        all of a starting `pattern` but for the smaller entries of its dense rows and columns.
    workers : int, optional
        Threads. By default, the cores that this process may use.
    progress : bool
        Show a progress bar. Needs tqdm.

    Raises
    ------
    numpy.linalg.LinAlgError
        A ``ValueError``, if A is not Hermitian or is seen not to be positive definite. Only small
        submatrices are examined, so an indefinite matrix can pass.

    Notes
    -----
    `update` keeps the pattern and recomputes its values. A row that met ε and now misses it grows.
    A row that cannot meet ε starts afresh once its residual has changed much, and so does every row
    that misses ε after a change of A's sparsity pattern.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.sparse.linalg import cg
    >>> from spaiprec import FSAIPreconditioner, gallery
    >>> A = gallery.poisson(10)
    >>> x, info = cg(A, np.ones(1000), rtol=1e-12, M=FSAIPreconditioner(A))
    >>> info
    0
    """

    _method = "FSAI"
    _kind = "FSAIPreconditioner"
    is_hermitian = True

    @reports_progress
    def __init__(
        self,
        A: MatrixLike,
        eps: float = 0.1,
        *,
        precision: Precision = "single",
        storage: Precision | None = None,
        pattern: MatrixLike = None,
        max_growth_steps: int | None = 10,
        max_new: int = 3,
        max_nnz: int | Literal["auto"] | None = "auto",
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
        self._set_up(A, pattern, progress)

    def _completed(self, A: Matrix) -> Matrix:
        """An unknown that is coupled to nothing, such as a lone node, gets a diagonal entry."""
        if A.diagonal.all() or not A.nnz:
            return A
        is_alone = A.row_lengths == 0
        is_alone[A.csr.indices] = False
        filled = A.tocsr() + sp.diags_array(is_alone * A.row_largest.max())
        return replace(as_matrix(filled, "A", self._threads), dtype=A.dtype)

    def _prepared(self, A: Matrix) -> Matrix:
        _check_entries(A, self._threads)
        return A

    def _choose_scaling(self, B: Matrix) -> Scaling:
        d = _unit_diagonal(B)
        return Scaling(rows=d, columns=d)

    def _as_start(self, pattern: Csr | None, B: Matrix) -> Csr:
        sizes = abs(to_scipy(B.csr if pattern is None else pattern))
        if pattern is not None:
            sizes = sizes + sizes.T + sp.eye_array(B.shape[0])
        lower = sp.csr_array(sp.tril(sizes))
        return from_arrays(B.shape, lower.indptr, lower.indices, lower.data)

    def _job(self, B: Matrix, problem: Scaled, start: Pattern, settings: Settings) -> Job:
        return FsaiJob(problem, start, settings, B, self._threads)

    def _check(self, built: BuiltRows) -> None:
        _check_definite(built)

    def _restore(self, record: saved.Record, members: saved.Members, workers: int | None) -> None:
        super()._restore(record, members, workers)
        G = self._factors.unpacked()
        if not (
            np.diff(G.indptr).all()
            and np.array_equal(G.indices[G.indptr[1:] - 1], np.arange(G.rows))
        ):
            raise ValueError("the factor is not lower triangular with a full diagonal")
        if not np.array_equal(self.row_scale, self.column_scale):
            raise ValueError("row_scale and column_scale differ")

    @property
    def label(self) -> str:
        return f"{self._settings.precision} FSAI ({self.nnz} entries)"

    def factor(self) -> sp.csr_array:
        """G, scaling included, in this operator's dtype.

        Examples
        --------
        >>> from spaiprec import FSAIPreconditioner
        >>> FSAIPreconditioner([[4.0, 0.0], [0.0, 16.0]]).factor().diagonal()
        array([0.5 , 0.25])
        """
        return self._factors.unscaled(ONE, self.row_scale).astype(self.dtype, copy=False)

    def tocsr(self) -> sp.csr_array:
        """P = GᴴG itself, in this operator's dtype. It has more entries than `factor`."""
        G = self._factors.unscaled(ONE, self.row_scale)
        P = G.conj().T @ G
        return self._in_dtype(sp.csr_array(P / 2 + P.conj().T / 2)).sorted_indices()


class FsaiJob(Job):
    label = "FSAI"
    kernel = staticmethod(fsai.build_rows)

    def __init__(
        self,
        A: Scaled,
        start: Pattern,
        settings: Settings,
        given: Matrix,
        workers: int,
        noise: float = 0.0,
    ) -> None:
        super().__init__(A, start, settings, workers)
        floor = max(settings.storage.unit_roundoff**2, _LEAST_ENERGY)
        noise = max(noise, _ASSEMBLY_ERROR * data_format(given.dtype).unit_roundoff)
        # Below this a row may be a null vector, which only the general kernel looks into.
        self.doubtful = max(floor, noise, settings.precision.unit_roundoff)
        self.limits = fsai.Limits(
            eps=settings.eps,
            growth_steps=as_limit(settings.max_growth_steps),
            max_new=as_limit(settings.max_new),
            max_nnz=as_limit(settings.max_nnz),
            longest=UNLIMITED if settings.max_nnz is None else dense_from(A),
            slack=_slack(given),
            floor=floor,
            noise=noise,
        )

    def _fit_batches(self, slot: Array, shadow: Array) -> Shortcut:
        submatrices = vectors.zeros(self.wide, LANES * batch.WIDTH * (batch.WIDTH + 1))
        lanes, lists = self._new_batch(slot, shadow)
        return lambda first, end: fsai_batch.fit(
            first, end, self.A, lanes, lists, self.rows, submatrices, self.doubtful
        )


def factor_rows(
    A: Matrix, problem: Scaled, start: Pattern, settings: Settings, noise: float, workers: int
) -> Csr:
    """G alone, for a caller that knows A to be Hermitian and has scaled it to a unit diagonal.

    A vector z whose energy is at most noise·‖z‖² counts as a null vector, and is not amplified.
    """
    built = FsaiJob(problem, start, settings, A, workers, noise).run(workers, False)
    _check_definite(built)
    return built.matrix


def _check_definite(built: BuiltRows) -> None:
    if len(rows := np.flatnonzero(built.flags & fsai.INDEFINITE)):
        raise np.linalg.LinAlgError(
            f"A is not positive definite: xᴴAx < 0 for an x on row {rows[0]} and its "
            f"neighbours. {_WAY_OUT}"
        )


def _unit_diagonal(A: Matrix) -> Array:
    return 1 / np.sqrt(A.diagonal) if A.nnz else ONE


def _slack(A: Matrix) -> float:
    """The error that assembly may leave in a_ij, relative to √(a_ii·a_jj)."""
    return float(data_format(A.dtype).unit_roundoff ** (2 / 3))


def _check_entries(A: Matrix, workers: int) -> None:
    """Refuse A if an entry or a pair of them shows that it is not Hermitian positive definite."""
    S = A.tocsr()
    if len(rows := np.flatnonzero((diagonal := S.diagonal()).real <= 0)):
        raise np.linalg.LinAlgError(
            f"A is not positive definite: it has {diagonal[rows[0]]:g} on the diagonal in row "
            f"{rows[0]}. {_WAY_OUT}"
        )
    d = _unit_diagonal(A)
    if unmatched := unmatched_entry(A, d, _slack(A), workers):
        i, j = unmatched
        raise np.linalg.LinAlgError(
            f"A is not Hermitian (symmetric): A[{i}, {j}] is {S[i, j]}, and A[{j}, {i}] is "
            f"{S[j, i]}. {_WAY_OUT}"
        )
    large = np.full(A.shape[0] // BLOCK + 1, A.nnz)
    fsai.find_large(team(workers, A.nnz), scaled(A.csr, d, d), 1 + _slack(A), large)
    if large.min() < A.nnz:
        i, j = place_of(A, large.min())
        raise np.linalg.LinAlgError(
            f"A is not positive definite: |A[{i}, {j}]|² exceeds A[{i}, {i}]·A[{j}, {j}]. "
            + _WAY_OUT
        )


def place_of(A: Matrix, entry: int) -> tuple[int, int]:
    """The row and the column of the entry with this number."""
    return int(np.searchsorted(A.csr.indptr, entry, "right")) - 1, int(A.csr.indices[entry])
