"""Fitting the rows of an approximate inverse to a matrix that has changed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spaiprec._kernels.approximate.spai import OVERFLOWED
from spaiprec._runtime.layouts import Csr, Pattern, pattern_of
from spaiprec.inputs import from_arrays
from spaiprec.precision import Array
from spaiprec.preconditioners.approximate.rows import BuiltRows, Job, Settings

_MUCH = 1.25  # a row is much worse, or much better, when its badness has changed by this factor


@dataclass(frozen=True)
class Refit:
    """One update. A row's *baseline* is its residual when its pattern was last chosen."""

    job: Callable[[Pattern, Settings], Job]
    start: Callable[[], Pattern]  # the pattern that a new build starts from
    badness: Callable[[Array], Array]  # of a residual, without an upper bound
    settings: Settings
    workers: int
    progress: bool

    def run(self, kept: Pattern, baseline: Array | None) -> tuple[BuiltRows, Array]:
        """The new rows and their baseline. Without an old one, all that miss ε start afresh.

        A row that met ε and now misses it grows. A row that cannot meet ε is left alone until it
        has changed much, and then starts afresh: otherwise it would grow at every update.
        """
        static = replace(self.settings, max_growth_steps=0)
        job = self.job(kept, static)
        job.refit()
        built = job.run(self.workers, self.progress)
        missed = built.residual_norms > self.settings.eps
        if baseline is None:
            built = self._restart(built, missed)
            return built, built.residual_norms
        has_room = np.diff(built.matrix.indptr) < (self.settings.max_nnz or np.inf)
        growing = missed & has_room & (baseline <= self.settings.eps) & (self.settings != static)
        built = self._redo(built, built.matrix, growing)
        stale = self._stale(built, baseline)
        built = self._restart(built, stale)
        return built, np.where(stale | growing | ~missed, built.residual_norms, baseline)

    def _stale(self, built: BuiltRows, baseline: Array) -> Array:
        stale = built.residual_norms > self.settings.eps
        rows = np.flatnonzero(stale)
        before = self.badness(np.maximum(baseline[rows], self.settings.eps))
        now, overflowed = self.badness(built.residual_norms[rows]), built.flags[rows] & OVERFLOWED
        stale[rows] = (now > _MUCH * before) | (before > _MUCH * now) | (overflowed > 0)
        return stale

    def _restart(self, built: BuiltRows, chosen: Array) -> BuiltRows:
        if not chosen.any():
            return built
        return self._redo(built, _spliced(built.matrix, self.start(), chosen), chosen)

    def _redo(self, built: BuiltRows, start: Csr, chosen: Array) -> BuiltRows:
        """Build the chosen rows from `start`. The others keep its values."""
        if not chosen.any():
            return built
        job = self.job(pattern_of(start), self.settings)
        job.skip(~chosen, start.data)
        new = job.run(self.workers, self.progress)
        norms = np.where(chosen, new.residual_norms, built.residual_norms)
        flags = np.where(chosen, new.flags, built.flags)
        return BuiltRows(matrix=new.matrix, residual_norms=norms, flags=flags)


def _spliced(A: Csr, other: Pattern, chosen: Array) -> Csr:
    """A, with zeros on the other pattern in the chosen rows."""
    own, others = np.diff(A.indptr), np.diff(other.indptr)
    lengths = np.where(chosen, others, own)
    is_new, stays = np.repeat(chosen, lengths), np.repeat(~chosen, own)
    indices, data = np.empty(len(is_new), A.indices.dtype), np.zeros(len(is_new), A.data.dtype)
    indices[is_new] = other.indices[np.repeat(chosen, others)]
    indices[~is_new], data[~is_new] = A.indices[stays], A.data[stays]
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    return from_arrays((A.rows, A.columns), indptr, indices, data)
