"""Our results beside the paper's, as CSV and as Markdown."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Any

from spaiprec.analysis.paper import Figures
from spaiprec.analysis.trials import Point, Row

_CREDIT = (
    "The paper is Erin Carson and Noaman Khan, *Mixed Precision Iterative Refinement with Sparse "
    "Approximate Inverse Preconditioning*. Iterations are those of GMRES, by refinement step. "
    "Our last step may hold several solves, as it also verifies the answer."
)
_COLUMNS = ("Entries", "paper", "κ∞(PA)", "paper", "Iterations", "paper")


def _first(figures: Figures) -> int:
    return figures.iterations[0] if figures.iterations else 0


def _steps(figures: Figures) -> str:
    return " ".join(map(str, figures.iterations))


def agreement(rows: Sequence[Row]) -> list[str]:
    """How many rows converged, and how many are close to the paper's."""
    spai, lu = (
        [(row.ours, row.paper) for row in rows if row.case.preconditioner == kind]
        for kind in ("spai", "lu")
    )
    verdicts = {
        "rows converged to the working precision": [row.result.converged for row in rows],
        "SPAI rows have entries within 2% of the paper's": [
            abs(ours.entries - paper.entries) <= 0.02 * paper.entries for ours, paper in spai
        ],
        "SPAI rows have a first step within 20% or 2 iterations of the paper's": [
            abs(_first(ours) - _first(paper)) <= max(2, 0.2 * _first(paper)) for ours, paper in spai
        ],
        "LU rows have a first step at most 3 iterations longer than the paper's": [
            _first(ours) <= _first(paper) + 3 for ours, paper in lu
        ],
    }
    return [f"{sum(held)} of {len(held)} {claim}" for claim, held in verdicts.items()]


def _csv(records: Sequence[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def _record(row: Row) -> dict[str, Any]:
    record = asdict(row.case)
    for prefix, figures in ("", row.ours), ("paper_", row.paper):
        fields = asdict(figures) | {"iterations": _steps(figures)}
        record |= {prefix + name: value for name, value in fields.items()}
    record["status"] = row.result.status.name
    reported = ("forward_error", "backward_error", "check_iterations")
    return record | {name: getattr(row.result, name) for name in reported}


def rows_csv(rows: Sequence[Row]) -> str:
    return _csv([_record(row) for row in rows])


def points_csv(points: Sequence[Point]) -> str:
    return _csv([point._asdict() for point in points])


def _line(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def _cells(row: Row) -> list[object]:
    case, ours, paper = row.case, row.ours, row.paper
    label = {"spai": f"SPAI, ε = {case.eps}", "lu": f"LU, {ours.ordering}", "none": "none"}
    failure = "" if row.result.converged else f" ({row.result.status.name})"
    return [
        case.matrix,
        label[case.preconditioner],
        ours.entries,
        paper.entries,
        f"{ours.kappa:.1e}",
        f"{paper.kappa:.1e}",
        _steps(ours) + failure,
        _steps(paper),
    ]


def markdown(rows: Sequence[Row]) -> str:
    lines = ["# Our results beside the paper's", "", _CREDIT, ""]
    lines += [f"- {claim}" for claim in agreement(rows)]
    for formats, table in groupby(rows, lambda row: (row.case.u_f, row.case.u, row.case.u_r)):
        lines += ["", f"## (u_f, u, u_r) = ({', '.join(formats)})", ""]
        lines += [_line(("Matrix", "P", *_COLUMNS)), _line(["---"] * 2 + ["---:"] * len(_COLUMNS))]
        lines += [_line(_cells(row)) for row in table]
    return "\n".join(lines) + "\n"
