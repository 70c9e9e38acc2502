"""The preconditioners that PETSc calls."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from spaiprec._runtime.layouts import Csr, Pattern, pattern_of
from spaiprec.inputs import from_arrays
from spaiprec.petsc import lifetime
from spaiprec.petsc.damping import richardson_damping
from spaiprec.petsc.fsai import FSAI_METHOD
from spaiprec.petsc.method import Method
from spaiprec.petsc.options import Options, read_options
from spaiprec.petsc.product import DistributedInverse
from spaiprec.petsc.ranks import together, total
from spaiprec.petsc.reading import as_aij, check_operator, check_rows, fill_empty_rows, local_rows
from spaiprec.petsc.spai import SPAI_METHOD
from spaiprec.petsc.subdomain import Subdomain
from spaiprec.preconditioners.approximate.rows import BuiltRows


class _Kept(NamedTuple):
    """A pattern that has grown, and the fingerprint of the nonzeros that it grew for."""

    fingerprint: bytes
    pattern: Pattern


class _Plugin:
    """The context of a PC of type "python". Its public methods are for PETSc to call."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._options: Options | None = None
        self._inverse: DistributedInverse | None = None
        self._failure: str | None = None
        self._damping: float | None = None
        self._kept: _Kept | None = None
        self._facts: list[str] = []

    def create(self, pc: PETSc.PC) -> None:
        lifetime.watch(pc)

    def setFromOptions(self, pc: PETSc.PC) -> None:
        with together(pc.comm):
            options = read_options(pc, self._method.alone, self._method.as_smoother)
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
        try:
            self._build(A, options)
        except ValueError as error:
            if options.on_failure == "error":
                raise
            self._failure = str(error)
            if pc.comm.rank == 0:
                name = f"{pc.getOptionsPrefix() or ''}pc_python_type"
                _warn(f"The preconditioner of -{name} failed, and so will the solve: {error}")

    def _build(self, A: PETSc.Mat, options: Options) -> None:
        with as_aij(A) as aij:
            with together(A.comm):
                own, first, filled = local_rows(aij), A.getOwnershipRange()[0], 0
                if options.is_smoother:  # An aggregate with too few nodes leaves empty rows.
                    own, filled = fill_empty_rows(own, first)
                check_rows(own, first)
            subdomain = self._method.gather(aij, own, options)
        del own  # The subdomain has a copy, and the fit is about to need the memory.
        built, is_refit = self._fit(subdomain, options, A.comm)
        rows = _rows_of(built.matrix, subdomain.own)
        self._inverse = DistributedInverse(
            A, rows, subdomain, options, is_factored=self._method.is_factored
        )
        missed = built.residual_norms[subdomain.own] > options.settings.eps
        counts = {
            "entries": len(rows.data),
            "bytes": self._inverse.nbytes,
            "rows that missed eps": np.count_nonzero(missed),
            "rows that were rank-deficient": built.deficient,
            "rows that stopped short of an overflow": built.overflowed,
            "rows of A fetched": len(subdomain.overlap),
            "vector entries exchanged in a product": self._inverse.ghosts,
        }
        if options.is_smoother:
            counts["empty rows of A that were given a diagonal"] = filled
        origin = "kept from an earlier set-up" if is_refit else "new"
        self._facts = ["pattern: " + ("full, fitted in double" if subdomain.is_exact else origin)]
        self._facts += [f"{name}: {total(count, A.comm)}" for name, count in counts.items()]

    def _fit(
        self, subdomain: Subdomain, options: Options, comm: PETSc.Comm
    ) -> tuple[BuiltRows, bool]:
        """The rows, and whether they keep the pattern of an earlier set-up."""
        start, kept = subdomain.start, self._kept
        fingerprint = subdomain.fingerprint() if options.grows else b""
        is_refit = not total(kept is None or kept.fingerprint != fingerprint, comm)
        if is_refit and kept is not None:
            static = replace(options.settings, max_growth_steps=0)
            start, options = kept.pattern, replace(options, settings=static)
        with together(comm):
            built = self._method.fit(subdomain, start, options)
        if options.grows:
            self._kept = _Kept(fingerprint=fingerprint, pattern=pattern_of(built.matrix))
        return built, is_refit

    def _ready(self, pc: PETSc.PC) -> DistributedInverse | None:
        """The inverse, or None after a failure that is to end the solve."""
        # PETSc skips the set-up if A has not changed, even after an error or a change of options.
        if self._inverse is None and self._failure is None:
            self.setUp(pc)
        return self._inverse

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        # Chebyshev's iteration fits itself to the spectrum of PA, but Richardson's does not.
        is_smoother = self._options is not None and self._options.is_smoother
        is_due = is_smoother and self._damping is None and ksp.getType() == "richardson"
        if is_due and (inverse := self._ready(pc)):
            self._damping = richardson_damping(pc.getOperators()[1], inverse)
            self._facts.append(f"damping for Richardson's iteration: {self._damping:.3g}")

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if inverse := self._ready(pc):
            inverse.apply(x, y)
        self._finish(y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if inverse := self._ready(pc):
            inverse.apply_transpose(x, y)
        self._finish(y)

    def _finish(self, y: PETSc.Vec) -> None:
        if self._failure is not None:
            # As PETSc's own do: the solver's next norm takes the news to every rank.
            y.array_w[:] = np.inf
        elif self._damping is not None:
            y.scale(self._damping)

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        # A solver that takes no norm, such as "preonly", would report success.
        if self._failure is None or self._options is None:
            return
        x.array_w[:] = np.inf
        reasons = PETSc.KSP.ConvergedReason
        if self._options.is_inner:
            # Any other negative reason marks the outer preconditioner as failed for good, and it
            # would refuse the next matrix too. The inf in x ends the outer solve.
            ksp.setConvergedReason(reasons.DIVERGED_MAX_IT)
        else:
            ksp.setConvergedReason(reasons.DIVERGED_PCSETUP_FAILED)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            chosen = self._options.describe() if self._options else []
            state = [f"set-up failed: {self._failure}"] if self._failure else self._facts
            for line in self._method.title, *chosen, *(state or ["not yet set up"]):
                viewer.printfASCII(f"  {line}\n")

    def _discard_inverse(self) -> None:
        if self._inverse is not None:
            self._inverse.destroy()
        self._inverse = self._failure = self._damping = None
        self._facts = []

    def reset(self, pc: PETSc.PC) -> None:
        self._discard_inverse()
        self._kept = None

    def destroy(self, pc: PETSc.PC) -> None:
        lifetime.forget(pc)
        self.reset(pc)


class SPAI(_Plugin):
    """A low precision sparse approximate inverse, as a PETSc preconditioner of type "python".

    Each rank builds its own rows of P from its rows of A and an overlap. Select it with
    ``-pc_type python -pc_python_type spaiprec.petsc.SPAI``. The methods are for PETSc to call.

    The options are ``-pc_spaiprec_`` followed by ``eps``, ``precision``, ``storage``, ``pattern``,
    ``threshold``, ``max_growth_steps``, ``max_new``, ``max_nnz``, ``overlap``, ``workers`` or
    ``on_failure``. They take the solver's prefix, and docs/petsc.md describes them.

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
        super().__init__(SPAI_METHOD)


class FSAI(_Plugin):
    """A low precision factorised approximate inverse P = GᴴG, as a PETSc preconditioner.

    A must be Hermitian positive definite, and P is too, so it suits CG and Chebyshev smoothing.
    Select it with ``-pc_type python -pc_python_type spaiprec.petsc.FSAI``. It is distributed as
    `SPAI` is, and takes the same options and ``exact_below``.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> from spaiprec import gallery
    >>> from spaiprec.petsc import FSAI
    >>> S = gallery.poisson(10)
    >>> A = PETSc.Mat().createAIJ(S.shape, csr=(S.indptr, S.indices, S.data), comm=PETSc.COMM_SELF)
    >>> ksp = PETSc.KSP().create(A.comm)
    >>> ksp.setType("cg")
    >>> ksp.setPC(PETSc.PC().createPython(FSAI(), A.comm))
    >>> ksp.setOperators(A)
    >>> x, b = A.createVecs()
    >>> b.set(1.0)
    >>> ksp.solve(b, x)
    >>> ksp.getConvergedReason() > 0
    True
    """

    def __init__(self) -> None:
        super().__init__(FSAI_METHOD)


def _rows_of(C: Csr, rows: slice) -> Csr:
    indptr = C.indptr[rows.start : rows.stop + 1]
    entries = slice(indptr[0], indptr[-1])
    shape = len(indptr) - 1, C.columns
    return from_arrays(shape, indptr - indptr[0], C.indices[entries], C.data[entries])


def _warn(message: str) -> None:
    """Warn, but never raise: under ``-W error`` this rank alone would leave the solve."""
    try:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    except RuntimeWarning as warning:
        warnings.showwarning(warning, RuntimeWarning, __file__, 0)
