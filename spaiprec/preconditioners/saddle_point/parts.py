"""The two preconditioners that a saddle point preconditioner is put together from."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from spaiprec.inputs import Matrix
from spaiprec.operators.preconditioner import Preconditioner
from spaiprec.precision import Array, Format
from spaiprec.preconditioners.multilevel.preconditioner import MultilevelPreconditioner


class Part(Preconditioner, Protocol):
    """Any preconditioner that approximates the inverse of its block, the sign included."""

    @property
    def nbytes(self) -> int: ...


class Options(NamedTuple):
    precision: Format  # real
    workers: int | None
    progress: bool
    modes: Array | None = None  # the smooth vectors of the block, if the caller gave any


class Builder(Protocol):
    """It is kept for an update, and so must be a function that can be pickled."""

    def __call__(self, block: Matrix, options: Options, /) -> Part: ...


def multilevel(block: Matrix, options: Options) -> Part:
    return MultilevelPreconditioner(
        block,
        near_null_space=options.modes,
        precision=options.precision.name,
        workers=options.workers,
        progress=options.progress,
    )


class Parts(NamedTuple):
    """How to build them."""

    first: Builder = multilevel  # for F
    second: Builder = multilevel  # for the Laplacian L that stands in the Schur complement
