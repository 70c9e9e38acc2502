"""What the ranks do together, through PETSc's vectors, so that mpi4py is not needed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from spaiprec.precision import Array

# An error reaches the other ranks as the first of these that it is an instance of, or the last.
_KINDS = (ValueError, TypeError, MemoryError, RuntimeError)


@contextmanager
def temporary(thing: Any) -> Iterator[Any]:
    """Destroy a PETSc object on leaving. Python's collector would put that off indefinitely."""
    try:
        yield thing
    finally:
        thing.destroy()


def _spread(values: Any, comm: PETSc.Comm) -> Any:
    """A temporary vector of the values of all ranks, one after the other."""
    entries = np.array(values, PETSc.ScalarType)
    return temporary(PETSc.Vec().createWithArray(entries, (len(entries), None), comm=comm))


def total(count: Any, comm: PETSc.Comm) -> int:
    """The sum of a count over the ranks."""
    with _spread([count], comm) as counts:
        return round(counts.sum().real)


def scatter_into(buffer: Array, places: Array, source: PETSc.Vec) -> tuple[Any, PETSc.Vec]:
    """A scatter of these global places of `source`, and its target, which wraps `buffer`."""
    target = PETSc.Vec().createWithArray(buffer, comm=PETSc.COMM_SELF)
    with temporary(index_set(places)) as wanted:
        return PETSc.Scatter().create(source, wanted, target, None), target


def index_set(places: Array) -> PETSc.IS:
    return PETSc.IS().createGeneral(places.astype(PETSc.IntType), comm=PETSc.COMM_SELF)


def look_up(values: Any, places: Array, comm: PETSc.Comm) -> Array:
    """These global places of a real array, of which each rank passes its own part."""
    found = np.empty(len(places), PETSc.ScalarType)
    with _spread(values, comm) as source:
        scatter, target = scatter_into(found, places, source)
        with temporary(scatter), temporary(target):
            scatter.scatter(source, target)
    return found.real


@contextmanager
def together(comm: PETSc.Comm) -> Iterator[None]:
    """Run a block that does not communicate. If it fails on any rank, raise on all of them."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    with _spread([failure is not None], comm) as failed:
        rank, any_failed = failed.max()
    if any_failed:
        raise _error_of(rank, failure, comm) from failure


def _error_of(rank: int, own: Exception | None, comm: PETSc.Comm) -> Exception:
    """The error of one rank, for all."""
    codes = []
    if rank == comm.rank:
        kind = next((i for i, kind in enumerate(_KINDS) if isinstance(own, kind)), -1)
        message = f"{str(own) or repr(own)} (Found on rank {PETSc.COMM_WORLD.rank}.)"
        codes = [kind, *message.encode()]
    kind, *text = look_up(codes, np.arange(total(len(codes), comm)), comm).astype(int).tolist()
    return _KINDS[kind](bytes(text).decode())
