"""The state of a SPAI or an FSAI, and its way into files and pickles and back."""

from __future__ import annotations

import os
from typing import Any, ClassVar, TypeVar

import numpy as np

from spaiprec._kernels.csr import Csr, Pattern
from spaiprec.files import saved
from spaiprec.inputs import (
    check_choice,
    check_count,
    check_tolerance,
    from_arrays,
)
from spaiprec.precision import (
    BFLOAT16,
    Array,
    Format,
    Precision,
    resolve,
)
from spaiprec.preconditioners.factored import FactoredInverse
from spaiprec.preconditioners.rows import Settings
from spaiprec.threads import resolve_workers

Self = TypeVar("Self", bound="StoredInverse")

_GROWTH_CAP = 50
_DTYPES = ("float32", "float64", "complex64", "complex128")


class StoredInverse(FactoredInverse):
    """Settings pass the same checks whether a caller or a file gives them."""

    _method: ClassVar[str]

    # The starting pattern: None, "transpose", a `Pattern`, or "chosen" by the automatic strategy.
    _start: Any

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
        self._hold(matrix, dtype, self._settings.precision, (rows, columns))

    def _saved_matrix(self, record: saved.Record, format: Format) -> Csr:
        indptr, indices = record.pattern()
        data = record.array("data", _saved_dtype(format), len(indices))
        if format == BFLOAT16 and ((data & 0x7F80) == 0x7F80).any():
            raise ValueError("data has a value that is not finite")
        return from_arrays((record.n, record.n), indptr, indices, data.view(format.carrier))


def _plain(count: int | None) -> int | None:
    return None if count is None else int(count)


def _saved_dtype(format: Format) -> np.dtype[Any]:
    """NumPy's files have no bfloat16, so its bits are stored."""
    return np.dtype(np.uint16) if format == BFLOAT16 else format.dtype
