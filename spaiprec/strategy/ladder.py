"""The automatic strategy: a ladder of methods from the quickest to the surest.

Each rung has an allowance of work. It is counted in iterations, through a rough model of their
cost, and never by the clock, so that a solve takes the same path on every machine.
"""

from __future__ import annotations

import math
import threading
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from spaiprec._runtime.layouts import Pattern
from spaiprec.inputs import Matrix, MatrixLike, Operator
from spaiprec.operators.preconditioner import AnyPreconditioner, is_complex
from spaiprec.operators.scaled_inverse import ScaledInverse, is_foreign, is_native
from spaiprec.operators.scaling import Scaling, choose_scaling, one_sided
from spaiprec.operators.solver import Method
from spaiprec.precision import BFLOAT16, DOUBLE, SINGLE, Format, RangeError
from spaiprec.preconditioners.approximate.patterns import single_entries
from spaiprec.preconditioners.approximate.rows import Settings, is_regular
from spaiprec.preconditioners.approximate.spai import SPAIPreconditioner, spai_from_pattern
from spaiprec.preconditioners.jacobi import Jacobi
from spaiprec.preconditioners.lu.cost import LUCost, estimate_lu
from spaiprec.preconditioners.lu.preconditioner import LUPreconditioner, SingularError
from spaiprec.refinement.diagnosis import Evidence
from spaiprec.solvers.adapters import ForeignSolver
from spaiprec.solvers.gmres import MixedPrecisionGMRES
from spaiprec.solvers.inner_gmres import gmres_method
from spaiprec.solvers.short_recurrence import short_recurrence_method
from spaiprec.strategy.choices import Choices

LARGE = 5_000  # rows, from which a basis costs more than it gains, and BiCGStab goes first
# The fallback's limits: about 1.2 GB for real data, and a quarter of a minute.
LU_ENTRIES, LU_OPERATIONS = 1e8, 5e10
_BASIS_BYTES = 2**31
_SET_UP_WORK = 1e10  # operations, shared out among the rows
_SPREAD = 2**8  # rows whose sizes lie within this factor share one scale


class Rung(NamedTuple):
    preconditioner: str
    restart: int | None = None  # None for a method that is not GMRES
    precision: Format = DOUBLE
    seconds: float = 1.0  # the allowance, in the model's time


_LADDER = (
    Rung("quick", None, SINGLE, 0.5),
    Rung("coarse", 50, SINGLE, 0.5),
    Rung("coarse", 300, DOUBLE, 2.0),
    Rung("fine", 400, DOUBLE, 4.5),
    Rung("lu"),
    Rung("lu", 50),
)
_FIXED_LADDER = (
    Rung("given", None, SINGLE, 0.5),
    Rung("given", 50, SINGLE, 0.5),
    Rung("given", 100, DOUBLE, 2.0),
    Rung("given", 400, DOUBLE, 4.5),
)
_COARSE = Settings(0.3, SINGLE, SINGLE, 6, 6, 32)
_QUICK = replace(_COARSE, max_growth_steps=0, storage=BFLOAT16)
_FINE = Settings(0.05, DOUBLE, DOUBLE, 20, 12, 160)


def describe(M: AnyPreconditioner) -> str:
    if M is None:
        return "no preconditioner"
    return M.label if is_native(M) else "the given M"


class Ladder:
    """With `fixed`, M is the caller's, or None, and only the inner solver escalates."""

    def __init__(self, A: Any, choices: Choices, *, fixed: bool = False, M: Any = None) -> None:
        self.A, self.choices, self.n = A, choices, A.shape[0]
        self.ladder: tuple[Rung, ...] = _FIXED_LADDER if fixed else _LADDER
        if not fixed and not choices.fallback:
            self.ladder = tuple(rung for rung in _LADDER if rung.preconditioner != "lu")
        self.start, self.last = (
            int(self.n < LARGE or (fixed and not (is_native(M) and isinstance(A, Matrix)))),
            len(self.ladder) - 1,
        )
        self.built: dict[str, Any] = {"given": M}
        self.lock = threading.RLock()

    def first(self, evidence: Evidence) -> Method | None:
        return self._from(self.start, evidence)

    def after(self, method: Method, evidence: Evidence) -> Method | None:
        return self._from(method.rank + 1, evidence)

    def is_last(self, method: Method) -> bool:
        return method.rank == self.last

    def _from(self, rung: int, evidence: Evidence) -> Method | None:
        for place in range(rung, self.last + 1):
            kind = self.ladder[place].preconditioner
            if evidence.is_singular and kind != "lu":
                continue
            try:
                with self.lock:
                    if kind == "lu" and not self._lu_is_affordable:
                        break
                    return replace(self._method(self.ladder[place]), rank=place)
            except SingularError as error:
                evidence.singular_because = "in an LU, " + str(error).partition(": ")[2].rstrip(".")
                break
            except RangeError as error:
                evidence.advice.append(str(error))
        evidence.advice.append(self._advice())
        return None

    def _advice(self) -> str:
        if self.ladder is _FIXED_LADDER:
            return "Try a stronger M (for SPAI, a smaller eps), or M='auto' with a sparse A."
        direct = "solver=LUPreconditioner(A, precision='double')"
        if not self.choices.fallback:
            return f"Try fallback=True, or {direct}."
        if not self._lu_is_affordable:
            return f"An LU looks too costly to start unasked; if you can wait, try {direct}."
        return "Rescale or regularise the problem, or give rtol to ask for a small residual only."

    @cached_property
    def _lu_cost(self) -> LUCost:
        return estimate_lu(self.A, LU_ENTRIES)

    @property
    def _lu_is_affordable(self) -> bool:
        return self._lu_cost.entries <= LU_ENTRIES and self._lu_cost.operations <= LU_OPERATIONS

    @cached_property
    def _scaling(self) -> Scaling:
        return choose_scaling(self.A, "auto", "auto", _SPREAD, self.choices.workers)

    def _preconditioner(self, kind: str) -> Any:
        if kind not in self.built:
            builders = {"quick": self._quick, "coarse": self._coarse, "fine": self._fine}
            self.built[kind] = builders.get(kind, self._lu)()
        return self.built[kind]

    def _spai(self, scaling: Scaling, start: Pattern, settings: Settings) -> SPAIPreconditioner:
        workers, progress = self.choices.workers, self.choices.progress
        return spai_from_pattern(self.A, scaling, start, settings, workers, progress)

    def _quick(self) -> ScaledInverse:
        """Growing a pattern would take longer than an easy solve. On a grid A's own pattern is
        almost free, since its rows share the lanes of a vector; elsewhere the diagonal is."""
        A, own = self.A, Pattern(*self.A.csr[:4])
        is_easy = bool((A.diagonal >= 0.2 * A.row_largest).all())
        scaling = one_sided(A, _SPREAD) if is_easy else self._scaling
        settings = replace(_QUICK, storage=SINGLE) if A.is_complex else _QUICK
        if scaling.matched is None and is_regular(own, self.choices.workers):
            return self._spai(scaling, own, settings)
        if is_easy and not A.is_complex:
            return Jacobi(A, False, self.choices.workers)
        return self._spai(scaling, single_entries(A, scaling.matched), settings)

    def _coarse(self) -> SPAIPreconditioner:
        start = single_entries(self.A, self._scaling.matched)
        return self._spai(self._scaling, start, self._bounded(_COARSE, _SET_UP_WORK))

    def _fine(self) -> SPAIPreconditioner:
        present = self._preconditioner("coarse")._factors.unpacked()
        work = _SET_UP_WORK * min(1, self._patience / 5)
        return self._spai(self._scaling, Pattern(*present[:4]), self._bounded(_FINE, work))

    def _bounded(self, settings: Settings, work: float) -> Settings:
        return replace(settings, row_work=max(2e4, work / self.n))

    def _lu(self) -> LUPreconditioner:
        return LUPreconditioner(self.A, precision="double", ordering=self._lu_cost.ordering)

    @property
    def _patience(self) -> float:
        """The seconds that a rung may spend on avoiding the LU: about what that would take."""
        if self.ladder is not _LADDER or not self._lu_is_affordable:
            return math.inf
        return max(0.5, self._lu_cost.operations / 1e10 + self._lu_cost.entries / 1e7)

    def _method(self, rung: Rung) -> Method:
        A, choices, M = self.A, self.choices, self._preconditioner(rung.preconditioner)
        if rung.preconditioner == "lu" and rung.restart is None:
            return replace(ForeignSolver(M).method(A, None, None, None), name=describe(M))
        if rung.restart is None:
            return self._short("CG" if M.is_hermitian else "BiCGStab", M, rung)
        restart = max(10, min(rung.restart, _BASIS_BYTES // (16 * max(self.n, 1))))
        # Someone else's operator may not take single precision vectors.
        precision = DOUBLE if is_foreign(M) else rung.precision
        products = "quad" if rung.preconditioner == "lu" else precision.name
        solver = MixedPrecisionGMRES(
            precision=rung.precision.name,
            matvec_precision=products if isinstance(A, Matrix) else "double",
            restart=restart,
        )
        return gmres_method(
            A,
            M,
            solver,
            choices.inner_rtol,
            choices.workers,
            name=f"{rung.precision} GMRES({min(restart, self.n)}), {describe(M)}",
            iterations=self._allowance(rung, M, min(restart, self.n) / 2),
            tau=None if rung.precision is SINGLE else 1e-10,
        )

    def _short(self, kind: str, M: Any, rung: Rung) -> Method:
        return short_recurrence_method(
            kind,
            self.A,
            M,
            rung.precision,
            inner_rtol=self.choices.inner_rtol,
            workers=self.choices.workers,
            iterations=self._allowance(rung, M, 0) / 2,
        )

    def _allowance(self, rung: Rung, M: Any, basis_vectors: float) -> float:
        """Iterations. A large system gets what a diffusion problem of its size could need."""
        entries = sum(
            getattr(factor, "nnz", self.n if getattr(factor, "is_scaling", False) else 10 * self.n)
            for factor in (self.A, M)
        )
        words = entries + self.n * basis_vectors
        seconds = 2e-5 + words * 4e-11 * rung.precision.for_data(is_complex(self.A)).dtype.itemsize
        allowance = max(rung.seconds / seconds, 30 * math.sqrt(self.n))
        return allowance if rung.precision is SINGLE else min(allowance, self._patience / seconds)

    def updated(self, A: Operator, given: MatrixLike, method: Method) -> Ladder:
        other = Ladder(A, self.choices, fixed=self.ladder is _FIXED_LADDER)
        kind, other.start = self.ladder[method.rank].preconditioner, method.rank
        M = self.built.get(kind)
        if kind == "given" or isinstance(M, SPAIPreconditioner):
            other.built[kind] = updated_copy(M, A)
        return other


def updated_copy(M: AnyPreconditioner, A: Operator) -> AnyPreconditioner:
    """One of our preconditioners, recomputed from A's entries if it can be. Any other is kept."""
    return M.updated(A) if is_native(M) and isinstance(A, Matrix) else M
