"""The words of a failure: where the fault is, and what to try that the caller has not yet."""

from __future__ import annotations

import re

from spaiprec.operators.singular import Deficiency
from spaiprec.precision import QUAD, SINGLE
from spaiprec.refinement.evidence import (
    EmptyEquations,
    Evidence,
    Measures,
    NoMemory,
    NoRange,
    ZeroPivot,
)
from spaiprec.refinement.outcomes import Unverified
from spaiprec.refinement.request import Request
from spaiprec.refinement.singular.inconsistency import Inconsistency

FOR_SHIFT_INVERT = "If A is nearly singular on purpose, as in shift-invert, use spaiprec.splu."
_LEAST_SQUARES = "For a least squares answer use scipy.sparse.linalg.lsmr."


def _sentences(*parts: str | bool | None) -> str:
    """Those parts that apply."""
    return " ".join(part for part in parts if isinstance(part, str))


def without_repeats(message: str) -> str:
    """Two findings may call for the same advice. It is given once, after the later one."""
    sentences = re.split(r"(?<=\.) ", message)
    return " ".join(s for k, s in enumerate(sentences) if s not in sentences[k + 1 :])


def cause_of_singularity(evidence: Evidence) -> str:
    match evidence.singularity:
        case EmptyEquations(deficiency=deficiency, has_source=True):
            return f"{deficiency}, and b is not zero there"
        case EmptyEquations(deficiency=deficiency) | (Deficiency() as deficiency):
            return str(deficiency)
        case _ if candidate := evidence.candidate:
            nearly = "" if candidate.is_exact else ", but for rounding"
            return f"it maps {candidate.description} to zero{nearly}"
        case ZeroPivot():
            return "in an LU, a pivot is exactly zero"
    return "it maps a vector to zero, but for rounding"


def if_singular(evidence: Evidence, request: Request, *, names_cause: bool = True) -> str:
    singularity, candidate = evidence.singularity, evidence.candidate
    if isinstance(singularity, EmptyEquations) or (
        isinstance(singularity, Deficiency) and len(singularity.equations) == 0
    ):
        is_unused = isinstance(singularity, EmptyEquations) and not singularity.has_source
        if is_unused and request.rtol is None:
            return "If such unknowns are merely unused, give rtol, and they are set to zero."
        return f"Add the missing equation, or remove the unknown. {_LEAST_SQUARES}"
    is_by_values = not isinstance(singularity, Deficiency)
    rounding = is_by_values and _if_single(request)
    if request.has_null_space:
        return _sentences(
            "That is so even with null_space taken out. Check that it spans all of A's null "
            "space: every rigid-body mode, on every connected component.",
            rounding,
        )
    if candidate and is_by_values:
        return _sentences(
            names_cause and f"The cause is that {cause_of_singularity(evidence)}.",
            "Look for a missing boundary condition.",
            rounding,
            f"If A is singular on purpose, pass null_space={candidate.argument}.",
            FOR_SHIFT_INVERT,
        )
    return _sentences(
        "Look for a missing boundary condition or a repeated equation.",
        evidence.conditioning is not None
        and "If the unknowns are in very different units, scale A's columns.",
        rounding,
        "If A is singular on purpose, pass its null vectors as null_space.",
        request.rtol is None and "If b is consistent and any solution will do, give rtol.",
        _LEAST_SQUARES,
        is_by_values and FOR_SHIFT_INVERT,
    )


def _if_single(request: Request) -> str | None:
    if request.matrix_format.name != SINGLE.name:
        return None
    dtype = "complex64 (two float32)" if request.matrix_format.is_complex else "float32"
    return (
        f"A is given in {dtype}, whose rounding alone can make a matrix singular: if so, "
        "assemble it in double."
    )


def inconsistent(outside: Inconsistency) -> str:
    # A share that large rows hide is reported in the units in which it shows.
    is_hidden = outside.scaled_share > 100 * outside.share
    share = outside.scaled_share if is_hidden else outside.share
    amount = f"{share:.1%}" if share >= 1e-3 else f"a share of {share:.1e}"
    units = ", with each row in its own units," if is_hidden else ""
    return f"b is inconsistent: {amount} of it{units} is out of the reach of any x."


def if_inconsistent(outside: Inconsistency, request: Request) -> str:
    is_single = request.data_roundoff >= SINGLE.unit_roundoff
    return _sentences(
        "Balance the sources, or add a boundary condition.",
        outside.could_be_rounding(request)
        and "Rounding errors could be the cause, but they are too large to excuse.",
        outside.could_be_rounding(request)
        and is_single
        and "If so, assemble and solve in double, and not in float32.",
    )


def large_residual(measures: Measures, request: Request) -> str:
    if measures.residual > request.large_residual:
        return f"the relative residual is {measures.residual:.0e}"
    return f"the relative residual with scaled rows is {measures.scaled_residual:.0e}"


def _ask_for_less(request: Request) -> str:
    if request.rtol is None:
        return "give rtol to ask for a small residual only"
    return f"ask for less than rtol={request.rtol:g}"


def _range_errors(evidence: Evidence) -> list[str]:
    return list(dict.fromkeys(o.explanation for o in evidence.obstacles if isinstance(o, NoRange)))


def if_stalled(evidence: Evidence, request: Request) -> str:
    is_swamped = isinstance(evidence.ending, Unverified) and evidence.ending.is_swamped
    return _sentences(
        *_range_errors(evidence),
        is_swamped and "Rounding swamps the check of x, so scale A's columns.",
        _stronger_method(request),
    )


def _stronger_method(request: Request) -> str:
    if request.has_solver:
        given = "solver and M" if request.has_M else "solver"
        return (
            "Try a more accurate solver (a higher precision, a longer restart, a smaller "
            f"inner_rtol or eps), or leave out {given} and let the library choose."
        )
    if not request.has_entries:
        return "Try a stronger preconditioner as M, or pass A as a sparse matrix."
    if request.has_M:
        return "Try a stronger M (for SPAI, a smaller eps), or leave M out."
    if not request.fallback:
        return "Try fallback=True, which allows an LU."
    return f"Rescale or regularise the problem, or {_ask_for_less(request)}."


def if_out_of_range(evidence: Evidence, request: Request) -> str:
    return _sentences(
        "An overflow or underflow: the answer or a correction is inf or NaN, or out of the range "
        "of its format.",
        *_range_errors(evidence),
        "Rescale A or b, or use precisions of wider range.",
        request.has_solver and "Check also what the solver returns.",
    )


def if_at_rounding_floor(residual: float, request: Request) -> str:
    wider = " or working_precision" if request.working.name == SINGLE.name else ""
    return _sentences(
        f"Rounding x to {request.working} precision alone leaves a relative residual near "
        f"{residual:.0e}, so rtol={request.rtol:g} is out of reach. Raise rtol{wider}.",
        request.has_entries and "Or leave rtol out, to get every digit of x.",
    )


def if_residuals_too_coarse(request: Request) -> str:
    return _sentences(
        f"A is so ill-conditioned that rounding residuals to {request.residuals} precision hides "
        "the last digits of x.",
        request.residuals.name != QUAD.name and "Raise residual_precision.",
        f"Rescale or regularise the problem, or {_ask_for_less(request)}.",
        FOR_SHIFT_INVERT,
    )


def if_steps_spent(request: Request) -> str:
    return (
        f"All max_steps={request.max_steps} steps are spent. Raise max_steps, or pass this x as x0 "
        "to go on. A stronger solver or a smaller inner_rtol takes fewer steps."
    )


def if_out_of_time(request: Request) -> str:
    return (
        f"The max_time of {request.max_time:g} s ran out, and x is the best so far. Raise "
        f"max_time, pass this x as x0 to go on, or {_ask_for_less(request)}."
    )


def if_out_of_memory(evidence: Evidence, request: Request) -> str:
    wants = (_with_size(o) for o in evidence.obstacles if isinstance(o, NoMemory))
    room = "the memory that is free"
    if request.max_memory is not None:
        room = f"max_memory={request.max_memory:.3g} bytes"
    return _sentences(
        f"Out of memory: there was no room in {room} for {', or '.join(dict.fromkeys(wants))}.",
        evidence.has_failed_method and "The methods that fit did not converge.",
        "Free some memory," if request.max_memory is None else "Raise max_memory,",
        f"or {_ask_for_less(request)}.",
    )


def _with_size(want: NoMemory) -> str:
    if want.needed_bytes is None:
        return want.what
    return f"{want.what} of {want.needed_bytes / 1e6:,.0f} MB"
