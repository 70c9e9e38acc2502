"""`update`, `save` and `load`, written once for every preconditioner that has them."""

from __future__ import annotations

import copy
import os
from typing import Any, ClassVar, TypeVar

import numpy as np

from spaiprec._runtime.threads import resolve_workers
from spaiprec.files import saved
from spaiprec.inputs import Matrix, MatrixLike, as_matrix
from spaiprec.operators.scaled_inverse import ScaledInverse
from spaiprec.precision import Array
from spaiprec.progress import reports_progress

AnyUpdatable = TypeVar("AnyUpdatable", bound="Updatable")
AnySavable = TypeVar("AnySavable", bound="Savable")


class Updatable(ScaledInverse):
    """A preconditioner that can follow a matrix whose values change. A subclass gives `_refit`."""

    def _refit(self, A: Matrix, progress: bool) -> None:
        """Fit this shallow copy to A, which has the right shape.

        It may replace attributes, but must not write into what they refer to: the original shares
        that, and has to stay whole if this raises.
        """
        raise NotImplementedError

    def _admit(self, A: MatrixLike, name: str) -> Matrix:
        """Check a matrix that the caller gave under this name."""
        return as_matrix(A, name, self._threads)

    @reports_progress
    def update(
        self, A_new: MatrixLike, residual: Array | None = None, *, progress: bool = False
    ) -> None:
        """Fit this preconditioner, in place, to a matrix that has changed.

        The notes of the class say what is kept. If the update fails, nothing has changed. ``M.T``
        and ``M.H`` follow the update; a ``copy.copy(M)`` does not.

        Parameters
        ----------
        A_new : sparse or dense matrix
            Of the same shape as before, with any sparsity pattern.
        residual : array, optional
            Only for SciPy's ``newton_krylov`` and ``root``, which call ``update(x, f)`` on their
            `inner_M` after each step. Two vectors say nothing about A, so that call does nothing.
        progress : bool
            Show progress bars. Needs tqdm.

        Examples
        --------
        >>> import numpy as np
        >>> from spaiprec import MultilevelPreconditioner, gallery
        >>> A = gallery.swirl(8)
        >>> M, v = MultilevelPreconditioner(A), np.ones(A.shape[0])
        >>> before = M @ v
        >>> M.update(4 * A)
        >>> np.allclose(M @ v, before / 4)
        True
        """
        if _is_newton_step(A_new, residual, self.shape[0]):
            return
        A = self._admit(A_new, "A_new")
        if A.shape != self.shape:
            raise ValueError(
                f"A_new has shape {A.shape}, but the preconditioner has shape {self.shape}. "
                "Build a new one."
            )
        draft = copy.copy(self)
        draft._refit(A, progress)
        self.__dict__ = draft.__dict__

    def updated(self: AnyUpdatable, A: Matrix) -> AnyUpdatable:
        other = copy.copy(self)
        other.update(A)
        return other

    def __copy__(self: AnyUpdatable) -> AnyUpdatable:
        other = type(self).__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other


class Savable(Updatable):
    """One that is also saved and pickled as plain arrays, which are checked when they come back.

    A subclass gives `_kind`, `_contents` and `_restore`.
    """

    _kind: ClassVar[str]  # the name of the public class, which a file records

    def _contents(self) -> saved.Contents:
        """One of the arrays is `indptr`."""
        raise NotImplementedError

    def _restore(self, record: saved.Record, members: saved.Members, workers: int | None) -> None:
        """Fill this empty instance. A `ValueError` is reported as damage to the file.

        The record hands out checked arrays, and `members` holds the same ones unchecked.
        """
        raise NotImplementedError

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
        saved.write(path, self.members())

    @classmethod
    def load(
        cls: type[AnySavable], path: str | os.PathLike[str], *, workers: int | None = None
    ) -> AnySavable:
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
        return cls.from_members(saved.read(path), os.fspath(path), workers)

    @classmethod
    def from_members(
        cls: type[AnySavable], members: saved.Members, name: str, workers: int | None
    ) -> AnySavable:
        """As `load`, for one that is saved as a part of another. An error calls it `name`.

        :meta private:
        """
        self = cls.__new__(cls)
        self._open(members, name, workers)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {**self.members(), "workers": self._workers}

    def __setstate__(self, state: saved.Members) -> None:
        self._open(state, "the pickle", state.get("workers"))

    def members(self) -> saved.Members:
        """What `save` writes.

        :meta private:
        """
        return saved.pack(self._kind, *self._contents())

    def _open(self, members: saved.Members, name: str, workers: int | None) -> None:
        resolve_workers(workers)  # a bad count is not the file's fault
        with saved.opened(members, self._kind, name) as record:
            self._restore(record, members, workers)


def _is_newton_step(first: object, second: object, n: int) -> bool:
    """Whether `update` got an iterate and its residual. Any other pair is an error."""
    if second is None:
        return False
    if all(isinstance(vector, np.ndarray) and vector.shape == (n,) for vector in (first, second)):
        return True
    raise TypeError(
        "update takes one matrix, as in M.update(A_new), and its options by keyword. A second "
        f"argument is only for SciPy's Newton solvers, which pass two vectors of length {n}."
    )
