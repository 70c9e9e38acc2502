"""The last gate: the x that is about to be returned, against the caller's own A and b.

Whatever was refined, bordered or filled in, this looks only at what the caller gave and will get.
"""

from __future__ import annotations

from spaiprec.operators import vectors
from spaiprec.precision import Array
from spaiprec.refinement.evidence import Check, Measures
from spaiprec.refinement.problem import Iterate, Problem
from spaiprec.refinement.request import Request
from spaiprec.refinement.row_scale import RowScale, row_scale_for


def check_answer(
    problem: Problem, answer: Iterate, request: Request, absorbed: Array | None = None
) -> Check:
    """`problem` holds the caller's A and b, and `answer` has its residual in extended precision.

    `absorbed` is Nλ, if the caller gave a null space.
    """
    rows = row_scale_for(problem)
    whole = _measures(answer, rows, request)
    if absorbed is None:
        return Check(whole=whole, promised=whole)
    rest = problem.measured(answer.x, answer.r - absorbed)
    share = vectors.norm(absorbed) / problem.b_norm
    return Check(whole=whole, promised=_measures(rest, rows, request), absorbed=share)


def _measures(answer: Iterate, rows: RowScale | None, request: Request) -> Measures:
    if rows is None:
        return Measures(
            residual=answer.residual,
            scaled_residual=0.0,
            hidden_residual=0.0,
            backward_error=answer.backward_error,
        )
    hidden = scaled = rows.residual(answer.r)
    if request.rtol is not None and scaled > request.scaled_rtol:
        hidden = rows.residual(rows.without_rounding(answer))
    return Measures(
        residual=answer.residual,
        scaled_residual=scaled,
        hidden_residual=hidden,
        backward_error=max(answer.backward_error, rows.backward_error(answer)),
    )
