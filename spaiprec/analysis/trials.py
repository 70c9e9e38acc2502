"""One row of the paper's tables, or one point of its figures, with the paper's settings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from spaiprec.analysis import bounds
from spaiprec.analysis.conditioning import kappa_inf
from spaiprec.analysis.paper import Case, Figures
from spaiprec.driver.api import ir_solve
from spaiprec.preconditioners.approximate.spai import SPAIPreconditioner
from spaiprec.preconditioners.lu.preconditioner import LUPreconditioner
from spaiprec.refinement.result import RefinementResult
from spaiprec.solvers.gmres import MixedPrecisionGMRES

_BETA = 8
_TAU = {"single": 1e-4, "double": 1e-8}


@dataclass(frozen=True)
class Row:
    """Our figures for a case, beside the paper's."""

    case: Case
    ours: Figures
    paper: Figures
    result: RefinementResult


class Point(NamedTuple):
    """The size and the quality of P at one ε, and the paper's estimate of the latter."""

    matrix: str
    u_f: str
    eps: float
    entries: int
    kappa: float
    kappa_estimate: float


def _spai(A: sp.csr_array, eps: float, u_f: str) -> SPAIPreconditioner:
    return SPAIPreconditioner(
        A,
        eps,
        precision=u_f,
        max_new=_BETA,
        max_growth_steps=math.ceil(A.shape[0] / _BETA),
        max_nnz=None,
        score="shadow",
        scaling="max",
        permute=False,
    )


def solve_case(A: sp.csr_array, case: Case) -> tuple[Any, RefinementResult]:
    """The preconditioner, or None, and the result of refinement with it."""
    n = A.shape[0]
    M: Any = None
    if case.eps is not None:
        M = _spai(A, case.eps, case.u_f)
    elif case.preconditioner == "lu":
        M = LUPreconditioner(A, precision=case.u_f, ordering="least_fill")
    return M, ir_solve(
        A,
        np.full(n, 1 / math.sqrt(n)),
        M=M,
        solver=MixedPrecisionGMRES(precision=case.u, restart=n),
        working_precision=case.u,
        residual_precision=case.u_r,
        inner_rtol=_TAU[case.u],
    )


def measure_row(A: sp.csr_array, case: Case, paper: Figures) -> Row:
    M, result = solve_case(A, case)
    ours = Figures(
        kappa=kappa_inf(A, M=M).value,
        entries=0 if M is None else M.nnz,
        iterations=tuple(step.iterations for step in result.history),
        ordering=M.ordering if isinstance(M, LUPreconditioner) else "",
    )
    return Row(case, ours, paper, result)


def measure_point(A: sp.csr_array, name: str, u_f: str, eps: float) -> Point:
    M, estimate = _spai(A, eps, u_f), bounds.preconditioned_kappa(A.shape[0], eps)
    return Point(name, u_f, eps, M.nnz, kappa_inf(A, M=M).value, estimate)
