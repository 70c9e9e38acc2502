"""The preconditioner that PETSc calls."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from spaiprec._runtime.layouts import Pattern, Scaled
from spaiprec.operators.scaling import unit_rows
from spaiprec.operators.sparse import scaled
from spaiprec.petsc import lifetime
from spaiprec.petsc.options import Options, read_options
from spaiprec.petsc.product import DistributedInverse
from spaiprec.petsc.ranks import together, total
from spaiprec.petsc.reading import as_aij, check_operator
from spaiprec.petsc.subdomain import Subdomain, gather_subdomain
from spaiprec.precision import RangeError
from spaiprec.preconditioners.approximate.rows import BuiltRows, build_rows


class _Kept(NamedTuple):
    """A pattern that has grown, and the fingerprint of the nonzeros that it grew for."""

    fingerprint: bytes
    pattern: Pattern


class SPAI:
    """A low precision sparse approximate inverse, as a PETSc preconditioner of type "python".

    Each rank builds its own rows of P from its rows of A and an overlap. Select it with
    ``-pc_type python -pc_python_type spaiprec.petsc.SPAI``. The methods are for PETSc to call.

    The options are ``-pc_spaiprec_`` followed by ``eps``, ``precision``, ``storage``, ``pattern``,
    ``max_growth_steps``, ``max_new``, ``max_nnz``, ``overlap`` or ``workers``. They take the
    solver's prefix, and docs/petsc.md describes them.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> from spaiprec import gallery
    >>> from spaiprec.petsc import SPAI
    >>> S = gallery.swirl(10)
    >>> A = PETSc.Mat().createAIJ(S.shape, csr=(S.indptr, S.indices, S.data), comm=PETSc.COMM_SELF)
    >>> ksp = PETSc.KSP().create(A.comm)
    >>> ksp.setPC(PETSc.PC().createPython(SPAI(), A.comm))
    >>> ksp.setOperators(A)
    >>> x, b = A.createVecs()
    >>> b.set(1.0)
    >>> ksp.solve(b, x)
    >>> ksp.getConvergedReason() > 0
    True
    """

    def __init__(self) -> None:
        self._options: Options | None = None
        self._inverse: DistributedInverse | None = None
        self._kept: _Kept | None = None
        self._facts: list[str] = []

    def create(self, pc: PETSc.PC) -> None:
        lifetime.watch(pc)

    def setFromOptions(self, pc: PETSc.PC) -> None:
        with together(pc.comm):
            options = read_options(pc)
        if options != self._options:
            self.reset(pc)
        self._options = options

    def setUp(self, pc: PETSc.PC) -> None:
        self._discard_inverse()
        if self._options is None:
            self.setFromOptions(pc)
        options, A = self._options, pc.getOperators()[1]
        assert options is not None
        with together(pc.comm):
            check_operator(A)
        with as_aij(A) as aij:
            subdomain = gather_subdomain(aij, options)
        self._build(A, subdomain, options)

    def _build(self, A: PETSc.Mat, subdomain: Subdomain, options: Options) -> None:
        start, grows = subdomain.start, options.settings.max_growth_steps != 0
        fingerprint = _fingerprint(subdomain) if grows else b""
        kept = self._kept
        is_refit = not total(kept is None or kept.fingerprint != fingerprint, A.comm)
        if is_refit and kept is not None:
            static = replace(options.settings, max_growth_steps=0)
            start, options = kept.pattern, replace(options, settings=static)
        with together(A.comm):
            row_scale = unit_rows(subdomain.matrix)
            problem = scaled(subdomain.matrix.csr, row_scale)
            built = _fit(problem, start, options, first=A.getOwnershipRange()[0])
        if grows and not is_refit:
            self._kept = _Kept(fingerprint, Pattern(*built.matrix[:4]))
        self._inverse = DistributedInverse(
            A, built.matrix, row_scale, subdomain.overlap, options.workers
        )
        counts = {
            "entries": len(built.matrix.data),
            "bytes": self._inverse.nbytes,
            "rows that missed eps": np.count_nonzero(built.residual_norms > options.settings.eps),
            "rows that were rank-deficient": built.deficient,
            "rows that stopped short of an overflow": built.overflowed,
            "rows of A fetched": len(subdomain.overlap),
            "vector entries exchanged in a product": self._inverse.ghosts,
        }
        self._facts = ["pattern: " + ("kept from an earlier set-up" if is_refit else "new")]
        self._facts += [f"{name}: {total(count, A.comm)}" for name, count in counts.items()]

    def _ready(self, pc: PETSc.PC) -> DistributedInverse:
        # PETSc skips the set-up if A has not changed, even after a failure or a change of options.
        if self._inverse is None:
            self.setUp(pc)
        assert self._inverse is not None
        return self._inverse

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._ready(pc).apply(x, y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._ready(pc).apply_transpose(x, y)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            chosen = self._options.describe() if self._options else []
            for line in "Sparse approximate inverse", *chosen, *(self._facts or ["not yet set up"]):
                viewer.printfASCII(f"  {line}\n")

    def _discard_inverse(self) -> None:
        if self._inverse is not None:
            self._inverse.destroy()
        self._inverse, self._facts = None, []

    def reset(self, pc: PETSc.PC) -> None:
        self._discard_inverse()
        self._kept = None

    def destroy(self, pc: PETSc.PC) -> None:
        lifetime.forget(pc)
        self.reset(pc)


def _fingerprint(subdomain: Subdomain) -> bytes:
    """A hash of where the nonzeros are."""
    digest = hashlib.sha256()
    for array in subdomain.matrix.csr.indptr, subdomain.matrix.csr.indices, subdomain.overlap:
        digest.update(array.data)
    return digest.digest()


def _fit(problem: Scaled, start: Pattern, options: Options, first: int) -> BuiltRows:
    """This rank's rows of P, which begin at the global row `first`."""
    try:
        built = build_rows(problem, start, options.settings, options.workers)
    except RangeError as error:
        raise ValueError(
            f"The preconditioner overflows between rows {first} and {first + start.rows - 1}. "
            f"Give {options.prefix}precision and {options.prefix}storage a wider range."
        ) from error
    # A zero row would hide part of the residual from a left-preconditioned solver.
    useless = built.residual_norms >= 1
    if useless.any():
        raise ValueError(
            f"Row {first + np.argmax(useless)} of the preconditioner would be zero: no row in its "
            "pattern has a sizeable entry in that column of A. If the column is empty, A is "
            f"singular. Otherwise scale A's columns, or try {options.prefix}pattern transpose."
        )
    return built
