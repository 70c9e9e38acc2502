"""What SPAI and FSAI share: building by rows, products, updates, saving and pictures."""

from __future__ import annotations

import copy
import os
import zlib
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import scipy.sparse as sp

from spaiprec import plots, vectors
from spaiprec._kernels import block
from spaiprec._kernels.csr import Csr, Pattern, Scaled
from spaiprec._kernels.vectors import scale
from spaiprec.files import saved
from spaiprec.inputs import (
    Matrix,
    as_matrix,
    check_choice,
    check_count,
    check_tolerance,
    from_arrays,
    is_matrix_free,
    read_only,
)
from spaiprec.operators import ScaledInverse, SlicedMatrix, _full, _is_moderate, scaled
from spaiprec.precision import (
    BFLOAT16,
    DOUBLE,
    Array,
    Format,
    Precision,
    format_of,
    resolve,
)
from spaiprec.preconditioners.refit import Refit
from spaiprec.preconditioners.rows import BuiltRows, Job, Settings, dense_from, keep_largest
from spaiprec.preconditioners.scaling import Scaling
from spaiprec.threads import resolve_workers, team

Self = TypeVar("Self", bound="ApproximateInverse")

_GROWTH_CAP = 50
_DTYPES = ("float32", "float64", "complex64", "complex128")


class ApproximateInverse(ScaledInverse):
    """A preconditioner whose core is a product of sparse factors, made from one built by rows.

    B is the matrix that the rows are fitted to: A, or Aᵀ for a right inverse. No array of an
    instance is ever written to, so a shallow copy is a snapshot.
    """

    _method: ClassVar[str]
    _line = "row"

    # The starting pattern: None, "transpose", a `Pattern`, or "chosen" by the automatic strategy.
    _start: Any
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

    def _factors(self, transpose: bool) -> tuple[SlicedMatrix, ...]:
        """The factors of C or of Cᵀ, in the order in which they meet a vector."""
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

    def _configure(
        self,
        eps: float,
        precision: Precision,
        storage: Precision | None,
        caps: tuple[int | None, int, Any],
        workers: int | None,
    ) -> None:
        steps, max_new, max_nnz = caps
        self._auto_cap = isinstance(max_nnz, str) and max_nnz == "auto"
        cap = _GROWTH_CAP if self._auto_cap else max_nnz
        self._settings = Settings(
            eps=check_tolerance(eps, "eps"),
            precision=resolve(precision, "precision"),
            storage=resolve(precision if storage is None else storage, "storage"),
            max_growth_steps=None if steps is None else check_count(steps, "max_growth_steps", 0),
            max_new=check_count(max_new, "max_new"),
            max_nnz=None if cap is None else check_count(cap, "max_nnz"),
        )
        self._workers, self._threads = workers, resolve_workers(workers)

    def _set_up(self, A: Any, pattern: Any, progress: bool) -> None:
        B = self._prepared(self._admit(A, "A"))
        scaling = self._choose_scaling(B)
        if pattern is None or isinstance(pattern, str):
            self._start = check_choice(pattern, "pattern", (None, "transpose"))
        else:
            given = as_matrix(pattern, "pattern", self._threads, copy=True)
            if given.shape != B.shape:
                raise ValueError(f"pattern has shape {given.shape}, but A has shape {B.shape}.")
            most = None if self._auto_cap else self._settings.max_nnz
            self._start = _thinned(self._as_start(given.csr, B), B, scaling.matched, most)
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
        return _thinned(self._as_start(None, B), B, scaling.matched, most)

    def _build(self, B: Matrix, scaling: Scaling, start: Pattern, progress: bool) -> None:
        problem = scaled(B.csr, scaling.rows, scaling.columns)
        built = self._job(B, problem, start, self._settings).run(self._threads, progress)
        self._adopt(B, scaling, built, built.residual_norms)

    def _adopt(self, B: Matrix, scaling: Scaling, built: BuiltRows, baseline: Array) -> None:
        self._check(built)
        dtype = np.promote_types(B.dtype, "f8" if self._settings.storage == DOUBLE else "f4")
        self._hold(self._flipped(built.matrix), dtype, self._scales(scaling))
        self._residual_norms, self._baseline = built.residual_norms, baseline
        self._deficient, self._overflowed = built.deficient, built.overflowed
        self._matched, self._structure = scaling.matched, _fingerprint(B.csr)

    def _hold(self, matrix: Csr, dtype: np.dtype[Any], scales: tuple[Array, Array]) -> None:
        super().__init__(matrix.rows, dtype, self._settings.precision, scales, self._workers)
        self._matrix = self._sliced(matrix)
        self._transposed: tuple[SlicedMatrix, ...] | None = None

    def _sliced(self, matrix: Csr) -> SlicedMatrix:
        return SlicedMatrix(scaled(matrix), format_of(matrix.data), self._threads)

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

    # Products.

    def _core(self, x: Array, y: Array, workers: int, transpose: bool = False) -> None:
        self._chain(x, y, workers, 1.0, transpose)

    def _core_times(self, x: Array, y: Array, factor: float, transpose: bool) -> None:
        self._chain(x, y, self._threads, factor, transpose)

    def _chain(self, x: Array, y: Array, workers: int, factor: float, transpose: bool) -> None:
        *first, last = self._factors(transpose)
        for matrix in first:
            between = np.empty_like(y)
            between[self.shape[0] :] = 0
            matrix.multiply(x, between, workers)
            x = between
        last.multiply(x, y, workers, factor)

    def _apply_block(self, V: Array, transpose: bool) -> Array:
        """The operations of `_apply`, in the same order, with each factor read once."""
        (n, count), format = V.shape, format_of(V)
        if V.size == 0:
            return V.copy()
        before, after = (self._row_scale, self._column_scale)[:: -1 if transpose else 1]
        is_ready = V.flags.writeable and V.flags.aligned and V.flags.f_contiguous
        is_only_read = _is_factor(before, format) and len(self._factors(transpose)) == 1
        X, Y = V.T if is_ready and is_only_read else _as_rows(V), vectors.zeros(format, count, n)
        factor = self._scale_rows(X, before, format)
        is_fused = _is_factor(after, format)
        *first, last = self._factors(transpose)
        for matrix in first:
            block.multiply(team(self._threads, matrix.nbytes), matrix.arrays, X, Y, 1.0)
            X, Y = Y, X
        factor *= after[0] if is_fused else 1.0
        block.multiply(team(self._threads, last.nbytes), last.arrays, X, Y, factor)
        self._scale_rows(Y, after, format)
        return Y[:, :n].T

    def _scale_rows(self, X: Array, diagonal: Array, format: Format) -> float:
        """Scale each row of X, or return the one number that the product can take over."""
        if _is_factor(diagonal, format):
            return float(diagonal[0])
        diagonal = _full(diagonal, self.shape[0])
        for x in X:
            scale(team(self._threads, len(x)), x, diagonal, x)
        return 1.0

    # What it tells about itself.

    @property
    def nnz(self) -> int:
        """The number of nonzero entries: of P for SPAI, and of G for FSAI."""
        return self._matrix.nnz

    @property
    def nbytes(self) -> int:
        """The bytes that a product reads: values, indices and scalings."""
        scales = self._row_scale.nbytes + self._column_scale.nbytes
        return scales + sum(factor.nbytes for factor in self._factors(False))

    @property
    def residual_norms(self) -> Array:
        """What ε bounds, for each row of the scaled problem, after rounding to `storage`."""
        return read_only(self._residual_norms)

    def _unscaled(self, left: Array, right: Array) -> sp.csr_array:
        """diag(left)·`_matrix`·diag(right), in double."""
        C, n = self._matrix.unpacked(self._threads), self.shape[0]
        values = C.data.view(self._matrix.format.dtype).astype(np.result_type(self.dtype, float))
        values *= np.broadcast_to(right, n)[C.indices]
        values *= np.repeat(np.broadcast_to(left, n), np.diff(C.indptr))
        return sp.csr_array((values, C.indices.copy(), C.indptr.copy()), shape=self.shape)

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

    # Saving.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file at exactly `path`. A failed write leaves an old file whole.

        Examples
        --------
        >>> import tempfile
        >>> from spaiprec import SPAIPreconditioner, gallery
        >>> M = SPAIPreconditioner(gallery.swirl(6))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     M.save(f"{folder}/M.npz")
        ...     SPAIPreconditioner.load(f"{folder}/M.npz").nnz == M.nnz
        True
        """
        saved.write(path, self._members())

    @classmethod
    def load(cls: type[Self], path: str | os.PathLike[str], *, workers: int | None = None) -> Self:
        """Read what `save` wrote. It applies bit for bit like the original, and can be updated.

        Nothing is unpickled, and every index is checked. `save` has an example.

        Parameters
        ----------
        path : str or path
        workers : int, optional
            Threads. By default, the cores that this process may use.

        Raises
        ------
        ValueError
            If the file is damaged, comes from a newer release, or holds another class.
        """
        self = cls.__new__(cls)
        self._open(saved.read(path), os.fspath(path), workers)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {**self._members(), "workers": self._workers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._open(state, "the pickle", state.get("workers"))

    def __copy__(self: Self) -> Self:
        twin = type(self).__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _members(self) -> dict[str, Any]:
        return saved.pack(f"{self._method}Preconditioner", *self._state())

    def _open(self, members: dict[str, Any], name: str, workers: int | None) -> None:
        resolve_workers(workers)  # a bad count is not the file's fault
        with saved.opened(members, f"{self._method}Preconditioner", name) as record:
            self._restore(record, workers)

    def _state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The settings and the arrays that docs/saved-format.md lists."""
        s, C = self._settings, self._matrix.unpacked(self._threads)
        is_given = isinstance(self._start, Pattern)
        settings = {
            "eps": float(s.eps),
            "precision": s.precision.name,
            "storage": s.storage.name,
            "dtype": self.dtype.name,
            "pattern": "given" if is_given else self._start,
            "max_growth_steps": _plain(s.max_growth_steps),
            "max_new": _plain(s.max_new),
            "max_nnz": _plain(s.max_nnz),
            "auto_cap": self._auto_cap,
            "structure": self._structure,
            "deficient": self._deficient,
            "overflowed": self._overflowed,
        }
        arrays = {
            "indptr": C.indptr,
            "indices": C.indices,
            "data": C.data.view(_saved_dtype(self._matrix.format)),
            "row_scale": self._row_scale,
            "column_scale": self._column_scale,
            "residual_norms": self._residual_norms,
            "baseline": self._baseline,
        }
        if is_given:
            arrays |= {"start_indptr": self._start.indptr, "start_indices": self._start.indices}
        return settings, arrays

    def _restore(self, record: saved.Record, workers: int | None) -> None:
        setting, n = record.setting, record.n
        caps = setting("max_growth_steps"), setting("max_new"), setting("max_nnz")
        names = ("half", "bfloat16", "single", "double")
        precision, storage = (check_choice(setting(k), k, names) for k in ("precision", "storage"))
        self._configure(setting("eps"), precision, storage, caps, workers)
        self._auto_cap = check_choice(setting("auto_cap"), "auto_cap", (True, False))
        self._structure, self._deficient, self._overflowed = (
            check_count(setting(name), name, 0) for name in ("structure", "deficient", "overflowed")
        )
        starts = (None, "transpose", "given", "chosen")
        self._start = check_choice(setting("pattern"), "pattern", starts)
        if self._start == "given":
            indptr, indices = record.pattern("start_")
            self._start = Pattern(*from_arrays((n, n), indptr, indices, indices)[:4])
        dtype = np.dtype(check_choice(setting("dtype"), "dtype", _DTYPES))
        matrix = self._saved_matrix(record, self._settings.storage.for_data(dtype.kind == "c"))
        rows, columns = (
            record.sizes(f"{k}_scale", n or 1, 1, zero=False) for k in ("row", "column")
        )
        self._residual_norms = record.sizes("residual_norms", n)
        self._baseline = record.sizes("baseline", n)
        self._hold(matrix, dtype, (rows, columns))

    def _saved_matrix(self, record: saved.Record, format: Format) -> Csr:
        indptr, indices = record.pattern()
        data = record.array("data", _saved_dtype(format), len(indices))
        if format == BFLOAT16 and ((data & 0x7F80) == 0x7F80).any():
            raise ValueError("data has a value that is not finite")
        return from_arrays((record.n, record.n), indptr, indices, data.view(format.carrier))


def single_entries(A: Matrix, matched: Array | None) -> Pattern:
    """The pattern of the diagonal, or of the matching."""
    n, index = A.shape[0], A.csr.indices.dtype
    indices = np.arange(n, dtype=index) if matched is None else matched.astype(index)
    return Pattern(n, n, read_only(np.arange(n + 1, dtype=index)), read_only(indices))


def _thinned(start: Csr, A: Matrix, matched: Array | None, most: int | None) -> Pattern:
    """A pattern with at most `most` entries a row, and A's dense rows in one row only.

    The diagonal, or the matched entry, is the last to go.
    """
    is_dense = A.row_lengths > dense_from(A.csr)
    if most is not None and (is_dense.any() or np.diff(start.indptr).max(initial=0) > most):
        own = np.repeat(single_entries(A, matched).indices, np.diff(start.indptr))
        sizes = np.where(is_dense[start.indices], 0, np.abs(start.data))
        start = keep_largest(start, np.where(start.indices == own, np.inf, sizes), most)
    return Pattern(*start[:4])


def _fingerprint(A: Csr) -> int:
    """A checksum of the size and a sample of A's pattern. It only guides the choice of rows."""
    sample = A.indices[:: len(A.indices) // 2**14 + 1]
    return zlib.crc32(np.append(sample, len(A.indices)).astype("<i8").tobytes())


def _is_factor(diagonal: Array, format: Format) -> bool:
    return len(diagonal) == 1 and _is_moderate(diagonal[0], format)


def _as_rows(V: Array) -> Array:
    """The columns of V as kernel vectors, copied in pieces that fit in the cache."""
    n, count = V.shape
    X, piece = vectors.zeros(format_of(V), count, n), max(2**15 // count, 64)
    for first in range(0, n, piece):
        X[:, first : min(first + piece, n)] = V[first : first + piece].T
    return X


def _plain(count: int | None) -> int | None:
    return None if count is None else int(count)


def _saved_dtype(format: Format) -> np.dtype[Any]:
    """NumPy's files have no bfloat16, so its bits are stored."""
    return np.dtype(np.uint16) if format == BFLOAT16 else format.dtype
