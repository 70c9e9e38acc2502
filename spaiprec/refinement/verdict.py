"""From the evidence to a status and a message. No other code picks a status.

`verdict` is a pure function: it solves nothing, and changes nothing. The words that say what to
try are in `advice.py`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from spaiprec.refinement import advice
from spaiprec.refinement.evidence import Accepted, Check, Evidence, Measures
from spaiprec.refinement.outcomes import (
    AtRoundingFloor,
    NoMethod,
    OutOfRange,
    OutOfTime,
    ResidualsTooCoarse,
    Stalled,
    StepsSpent,
    Unverified,
)
from spaiprec.refinement.request import PROMISED_ERROR, Componentwise, Promise, Request
from spaiprec.refinement.result import Status

# A stall is blamed on A if κ times the solver's roundoff passes the first, or κ passes the second.
_ILL_FOR_THE_SOLVER, _ILL_FOR_ANY = 1e-3, 1e10
_FORWARD_SLACK = 1.1  # a forward error of ε allows a backward error of ε, but for rounding


class Verdict(NamedTuple):
    status: Status
    message: str


SOLVED_BY_ZERO = Verdict(Status.CONVERGED, "b is zero, and so is x.")


def verdict(evidence: Evidence, request: Request) -> Verdict:
    check, bound = evidence.check, _bound_if_undetermined(evidence, request)
    if bound and check and has_large_residual(check.promised, request):
        residual = advice.large_residual(check.promised, request)
        message = f"{_undetermined(bound)}, and {residual}. {advice.if_singular(evidence, request)}"
        return Verdict(Status.SINGULAR, message)
    if evidence.accepted and check:
        found = _of_accepted_answer(evidence, evidence.accepted, check, request)
    else:
        found = _of_failure(evidence, request)
    if bound is None:
        return found
    finding = f"{_undetermined(bound)}. {advice.if_singular(evidence, request)}"
    if found.status is Status.SINGULAR and not evidence.inconsistency:
        return Verdict(found.status, finding)
    return Verdict(found.status, advice.without_repeats(f"{found.message} But {finding}"))


def is_plain_success(
    measures: Measures, forward_error: float, componentwise_error: float, request: Request
) -> bool:
    """Whether `verdict` would find `CONVERGED` whatever else were known. `spsolve` and `factorized`
    return such an x without the message, which takes longer to write than a small solve."""
    limit = request.rtol or PROMISED_ERROR * request.u
    return (
        _keeps_promise(measures, forward_error, limit, request)
        and not has_large_residual(measures, request)
        and request.is_met_in_every_row(componentwise_error)
    )


def _keeps_promise(
    measures: Measures, forward_error: float, limit: float, request: Request
) -> bool:
    """The promise holds its own measure to `limit`."""
    match request.promise:
        case Promise.RESIDUAL:
            return measures.residual <= limit and measures.hidden_residual <= request.scaled_rtol
        case Promise.BACKWARD_ERROR:
            return measures.backward_error <= limit
        case Promise.FORWARD_ERROR:
            return forward_error <= limit and measures.backward_error <= _FORWARD_SLACK * limit


def has_large_residual(measures: Measures, request: Request) -> bool:
    """A huge x has a small backward error whatever b is, and can be the exact solution of a matrix
    that only rounding keeps nonsingular. What gives it away is its residual."""
    limit = request.large_residual
    return not (measures.residual <= limit and measures.scaled_residual <= limit)


def _bound_if_undetermined(evidence: Evidence, request: Request) -> float | None:
    """A lower bound on cond(A, x), if it shows A to be singular up to its own rounding."""
    found = evidence.conditioning
    if found and found.lower_bound * request.matrix_format.unit_roundoff >= 1:
        return found.lower_bound
    return None


def _undetermined(bound: float) -> str:
    return (
        f"A is singular up to rounding: cond(A, x) is at least {bound:.0e}, so the rounding of "
        "its entries leaves no digit of x determined"
    )


def _of_accepted_answer(
    evidence: Evidence, accepted: Accepted, check: Check, request: Request
) -> Verdict:
    """A stopping rule has accepted x, but the rule saw only the system that was refined."""
    outside = evidence.inconsistency
    if outside and not (outside.meets_rtol(request) or outside.is_excused(request)):
        return Verdict(
            Status.SINGULAR,
            f"A is singular, and {advice.inconsistent(outside)} "
            f"{advice.if_inconsistent(outside, request)} The x returned solves for the rest of b.",
        )
    if not _keeps_promise(check.promised, evidence.forward_error, accepted.limit, request):
        return Verdict(
            Status.ILL_CONDITIONED,
            "x failed the last check against A and b as they were given: its relative residual is "
            f"{check.whole.residual:.0e}, and its backward error {check.whole.backward_error:.0e}. "
            f"{advice.if_stalled(evidence, request)}",
        )
    if has_large_residual(check.promised, request) and evidence.conditioning is None:
        return _of_unproven_matrix(evidence, check, request)
    promise = _promise(accepted, check, request)
    if not request.is_met_in_every_row(accepted.componentwise_error):
        return _of_small_entries(promise, evidence, accepted, request)
    if request.componentwise is not Componentwise.NO:
        promise += f" The componentwise backward error is {accepted.componentwise_error:.0e}."
    return Verdict(Status.CONVERGED, promise)


def _of_small_entries(
    promise: str, evidence: Evidence, accepted: Accepted, request: Request
) -> Verdict:
    """The normwise promise holds, and the componentwise one does not."""
    match evidence.ending:
        case OutOfTime():
            status, why = Status.OUT_OF_TIME, advice.if_out_of_time(request)
        case StepsSpent():
            status, why = Status.MAX_STEPS, advice.if_steps_spent(request)
        case _ if evidence.lacks_memory:
            status, why = Status.OUT_OF_MEMORY, advice.if_out_of_memory(evidence, request)
        case _:
            status, why = Status.STALLED, advice.if_stalled(evidence, request)
    error = accepted.componentwise_error
    figure = "" if math.isnan(error) else f": the componentwise backward error is {error:.0e}"
    return Verdict(
        Status.CONVERGED if request.componentwise is Componentwise.WANTED else status,
        f"{promise} But that is normwise, and its smallest entries may be wrong{figure}. {why} "
        "If they do not matter, pass componentwise=False.",
    )


def _of_unproven_matrix(evidence: Evidence, check: Check, request: Request) -> Verdict:
    if evidence.is_singular or isinstance(evidence.ending, OutOfTime):
        return _of_failure(evidence, request)
    return Verdict(
        Status.ILL_CONDITIONED,
        f"The backward error is small, but {advice.large_residual(check.promised, request)}, and "
        "no method that was tried could show that A is nonsingular. Look for a missing boundary "
        f"condition or a repeated equation. {advice.if_stalled(evidence, request)}",
    )


def _promise(accepted: Accepted, check: Check, request: Request) -> str:
    residual = check.whole.residual
    excuse = (
        f"A share of {check.absorbed:.1e} of b is out of the reach of any x. That is put down to "
        f"rounding, of which null_space excuses at most {request.data_roundoff**0.5:.0e}."
    )
    match request.promise:
        case Promise.RESIDUAL if residual <= accepted.limit:
            return f"The true relative residual is at most {accepted.limit:g}."
        case Promise.RESIDUAL:
            return (
                f"The true relative residual is {residual:.1e}. {excuse} "
                f"The rest of the residual is at most {accepted.limit:g}."
            )
        case Promise.BACKWARD_ERROR:
            promise = (
                f"The backward error is at most {accepted.limit:.1e}. "
                "With residuals in the working precision, the forward error is not known."
            )
        case Promise.FORWARD_ERROR:
            promise = f"x is right to {request.working} precision."
    if check.absorbed <= request.u:
        return promise
    return f"{promise} The true relative residual is {residual:.1e}. {excuse}"


def _of_failure(evidence: Evidence, request: Request) -> Verdict:
    match evidence.ending:
        case OutOfTime():
            return Verdict(Status.OUT_OF_TIME, advice.if_out_of_time(request))
        case StepsSpent():
            return Verdict(Status.MAX_STEPS, advice.if_steps_spent(request))
        case _ if evidence.is_singular:
            cause, outside = advice.cause_of_singularity(evidence), evidence.inconsistency
            share = f" And {advice.inconsistent(outside)}" if outside else ""
            return Verdict(
                Status.SINGULAR,
                f"A is singular, or too nearly so to solve: {cause}.{share} "
                f"{advice.if_singular(evidence, request, names_cause=False)}",
            )
        case OutOfRange():
            return Verdict(Status.OVERFLOW, advice.if_out_of_range(evidence, request))
        case AtRoundingFloor(residual=residual):
            return Verdict(Status.ILL_CONDITIONED, advice.if_at_rounding_floor(residual, request))
        case ResidualsTooCoarse():
            return Verdict(Status.ILL_CONDITIONED, advice.if_residuals_too_coarse(request))
        case _ if evidence.lacks_memory:
            return Verdict(Status.OUT_OF_MEMORY, advice.if_out_of_memory(evidence, request))
        case Stalled(left_range=True) | NoMethod():
            return Verdict(Status.OVERFLOW, advice.if_out_of_range(evidence, request))
    return _of_stall(evidence, request)


def _of_stall(evidence: Evidence, request: Request) -> Verdict:
    what, way_out = "Progress stalled", advice.if_stalled(evidence, request)
    if isinstance(evidence.ending, Unverified):
        what = "The residual is small, but x could not be verified"
    condition = evidence.condition
    if condition * evidence.roundoff > _ILL_FOR_THE_SOLVER or condition > _ILL_FOR_ANY:
        return Verdict(
            Status.ILL_CONDITIONED,
            f"{what}: A is too ill-conditioned for these precisions, and may be singular. Even "
            f"after scaling, its condition number is at least {condition:.0e}. {way_out} "
            f"{advice.FOR_SHIFT_INVERT}",
        )
    return Verdict(
        Status.STALLED,
        f"{what}: the solver or its preconditioner is too weak for this matrix, unless A is "
        f"singular. {way_out}",
    )
