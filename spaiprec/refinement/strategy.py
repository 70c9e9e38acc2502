"""The automatic strategy: a ladder of methods from the quickest to the surest.

Each rung has an allowance of work. It is counted in iterations, through a rough model of their
cost, and never by the clock, so that a solve takes the same path on every machine.
"""

from __future__ import annotations

import copy
import math
import threading
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from spaiprec._kernels.csr import Pattern
from spaiprec.inputs import Matrix
from spaiprec.operators import ScaledInverse
from spaiprec.precision import BFLOAT16, DOUBLE, SINGLE, Format
from spaiprec.preconditioners.base import ApproximateInverse, single_entries
from spaiprec.preconditioners.lu import LUPreconditioner, SingularError
from spaiprec.preconditioners.lu_cost import LUCost, estimate_lu
from spaiprec.preconditioners.rows import RangeError, Settings, is_regular
from spaiprec.preconditioners.scaling import Scaling, choose_scaling
from spaiprec.preconditioners.spai import SPAIPreconditioner
from spaiprec.refinement.diagnosis import Evidence
from spaiprec.solvers.adapters import ForeignSolver
from spaiprec.solvers.bicgstab import InnerBicgstab
from spaiprec.solvers.gmres import MixedPrecisionGMRES
from spaiprec.solvers.inner import gmres_method, is_complex
from spaiprec.solvers.protocol import Method
from spaiprec.solvers.system import ScaledSystem

LARGE = 5_000  # rows, from which a basis costs more than it gains, and BiCGStab goes first
# The fallback's limits: about 1.2 GB for real data, and a quarter of a minute.
LU_ENTRIES, LU_OPERATIONS = 1e8, 5e10
_BASIS_BYTES = 2**31


@dataclass(frozen=True)
class Choices:
    inner_rtol: float | None
    fallback: bool
    workers: int
    progress: bool


class Rung(NamedTuple):
    preconditioner: str
    restart: int | None = None  # None for a method that is not GMRES
    precision: Format = DOUBLE
    seconds: float = 1.0  # the allowance, in the model's time


_LADDER = (
    Rung("quick", None, SINGLE, 0.5),
    Rung("coarse", 50, SINGLE, 0.5),
    Rung("coarse", 300, DOUBLE, 2.0),
    Rung("fine", 400, DOUBLE, 6.0),
    Rung("lu"),
    Rung("lu", 50),
)
_FIXED_LADDER = (
    Rung("given", 50, SINGLE, 0.5),
    Rung("given", 100, DOUBLE, 2.0),
    Rung("given", 400, DOUBLE, 6.0),
)
_COARSE = Settings(0.3, SINGLE, SINGLE, 6, 6, 32)
_FINE = Settings(0.05, DOUBLE, DOUBLE, 20, 12, 160)


def describe(M: Any) -> str:
    if M is None:
        return "no preconditioner"
    if isinstance(M, SPAIPreconditioner):
        settings = M._settings
        kind = f"eps={settings.eps:g}" if settings.max_growth_steps != 0 else "static"
        return f"{settings.precision} SPAI ({kind}, {M.nnz} entries)"
    return f"{M._built_in} LU" if isinstance(M, LUPreconditioner) else "the given M"


class Strategy:
    """With `fixed`, M is the caller's, or None, and only the inner solver escalates."""

    def __init__(self, A: Any, choices: Choices, *, fixed: bool = False, M: Any = None) -> None:
        self.A, self.choices, self.n = A, choices, A.shape[0]
        self.ladder: tuple[Rung, ...] = _FIXED_LADDER if fixed else _LADDER
        if not fixed and not choices.fallback:
            self.ladder = tuple(rung for rung in _LADDER if rung.preconditioner != "lu")
        self.first, self.last = int(not fixed and self.n < LARGE), len(self.ladder) - 1
        self.built: dict[str, Any] = {"given": M}
        self.lock = threading.RLock()

    def method(self, rung: int, evidence: Evidence) -> tuple[int, Method] | None:
        for place in range(rung, self.last + 1):
            kind = self.ladder[place].preconditioner
            if evidence.is_singular and kind != "lu":
                continue
            try:
                with self.lock:
                    if kind == "lu" and not self._lu_is_affordable:
                        break
                    return place, self._method(self.ladder[place])
            except SingularError as error:
                evidence.singular_because = str(error).rstrip(".")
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
        return choose_scaling(self.A, "auto", "auto", 2**8, self.choices.workers)

    def _preconditioner(self, kind: str) -> Any:
        if kind not in self.built:
            if kind == "lu":
                ordering = self._lu_cost.ordering
                self.built[kind] = LUPreconditioner(self.A, precision="double", ordering=ordering)
            else:
                start, settings = self._recipe(kind)
                self.built[kind] = SPAIPreconditioner._from_pattern(
                    self.A,
                    self._scaling,
                    start,
                    settings,
                    self.choices.workers,
                    self.choices.progress,
                )
        return self.built[kind]

    def _recipe(self, kind: str) -> tuple[Pattern, Settings]:
        A, workers = self.A, self.choices.workers
        start, own = single_entries(A, self._scaling.matched), Pattern(*A.csr[:4])
        if kind == "quick":
            regular = self._scaling.matched is None and is_regular(own, workers)
            return own if regular else start, replace(_COARSE, max_growth_steps=0, storage=BFLOAT16)
        if kind == "fine" and "coarse" in self.built:
            start = Pattern(*self.built["coarse"]._matrix.unpacked(workers)[:4])
        settings = _COARSE if kind == "coarse" else _FINE
        return start, replace(settings, row_work=max(2e4, 1e10 / self.n))

    def _method(self, rung: Rung) -> Method:
        A, choices, M = self.A, self.choices, self._preconditioner(rung.preconditioner)
        if rung.preconditioner == "lu" and rung.restart is None:
            return replace(ForeignSolver(M).method(A, None, None, None), name=describe(M))
        if rung.restart is None:
            return self._bicgstab(M, rung)
        restart = max(10, min(rung.restart, _BASIS_BYTES // (16 * max(self.n, 1))))
        precision = rung.precision if isinstance(M, ScaledInverse | Matrix | None) else DOUBLE
        products = "quad" if rung.preconditioner == "lu" else precision.name
        solver = MixedPrecisionGMRES(
            precision=rung.precision.name,
            matvec_precision=products if isinstance(A, Matrix) else "double",
            restart=restart,
        )
        return gmres_method(
            *(A, M, solver, choices.inner_rtol, choices.workers),
            name=f"{rung.precision} GMRES({min(restart, self.n)}), {describe(M)}",
            iterations=self._allowance(rung, M, min(restart, self.n) / 2),
            tau=None if rung.precision is SINGLE else 1e-10,
        )

    def _bicgstab(self, M: Any, rung: Rung) -> Method:
        A, tau = self.A, self.choices.inner_rtol
        format = rung.precision.for_data(is_complex(A))
        system = ScaledSystem(A, M, format, "both", self.choices.workers)
        return Method(
            name=f"{rung.precision} BiCGStab, {describe(M)}",
            new_solver=lambda _, workers, pace: InnerBicgstab(
                A, system.with_workers(workers), tau or 1e-11, tau is not None, pace
            ),
            iterations=self._allowance(rung, M, 0) / 2,
            M=M,
            is_complex=format.is_complex,
        )

    def _allowance(self, rung: Rung, M: Any, basis_vectors: float) -> float:
        """Iterations. A large system gets what a diffusion problem of its size could need."""
        entries = sum(getattr(factor, "nnz", 10 * self.n) for factor in (self.A, M))
        words = entries + self.n * basis_vectors
        seconds = 2e-5 + words * 4e-11 * rung.precision.for_data(is_complex(self.A)).dtype.itemsize
        allowance = max(rung.seconds / seconds, 30 * math.sqrt(self.n))
        if self.ladder is _LADDER and rung.precision is DOUBLE and self._lu_is_affordable:
            # Do not spend much more on avoiding an LU than the LU would take.
            lu_seconds = self._lu_cost.operations / 1e10 + self._lu_cost.entries / 1e7
            return min(allowance, max(0.5, lu_seconds) / seconds)
        return allowance

    def updated(self, A: Any, given: Any) -> Strategy:
        other = Strategy(A, self.choices, fixed=self.ladder is _FIXED_LADDER)
        kind, other.first = self.ladder[self.first].preconditioner, self.first
        M = self.built.get(kind)
        if kind == "given" or isinstance(M, SPAIPreconditioner):
            other.built[kind] = updated_copy(M, A)
        return other


def updated_copy(M: Any, A: Any) -> Any:
    """One of our approximate inverses, recomputed for A. Any other M is kept as it is."""
    if isinstance(M, ApproximateInverse):
        M = copy.copy(M)
        M.update(A)
    return M
