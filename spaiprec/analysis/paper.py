"""What Erin Carson and Noaman Khan report in *Mixed Precision Iterative Refinement with Sparse
Approximate Inverse Preconditioning*. These figures are only ever shown beside ours."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from importlib.resources import files

# The order and the nonzero entries of each matrix.
MATRICES = {
    "pores_3": (532, 3474),
    "steam1": (240, 2248),
    "steam3": (80, 314),
    "saylr1": (238, 1128),
    "bfwa782": (782, 7514),
    "cage5": (37, 233),
    "gre_115": (115, 421),
    "orsreg_1": (2205, 14133),
    "sherman4": (1104, 3786),
}
PLOTTED = ("saylr1", "steam3")


@dataclass(frozen=True)
class Case:
    """The settings of one row of a table. `preconditioner` is "spai", "lu" or "none"."""

    u_f: str
    u: str
    u_r: str
    matrix: str
    preconditioner: str
    eps: float | None


@dataclass(frozen=True)
class Figures:
    """κ∞(PA), the entries of P or of L + U, GMRES's iterations by step, and an LU's ordering."""

    kappa: float
    entries: int
    iterations: tuple[int, ...]
    ordering: str


def published() -> dict[Case, Figures]:
    """The rows of the three tables, in order."""
    text = files("spaiprec.analysis").joinpath("carson_khan.csv").read_text("utf-8")
    _, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    found = {}
    for u_f, u, u_r, matrix, kind, eps, ordering, kappa, entries, iterations in rows:
        case = Case(
            u_f=u_f,
            u=u,
            u_r=u_r,
            matrix=matrix,
            preconditioner=kind,
            eps=float(eps) if eps else None,
        )
        found[case] = Figures(
            kappa=float(kappa),
            entries=int(entries),
            iterations=tuple(map(int, iterations.split())),
            ordering=ordering,
        )
    return found
