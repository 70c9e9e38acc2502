"""What must not matter: the numbering of the unknowns, and the units."""

import numpy as np
import scipy.sparse as sp
from hypothesis import assume
from hypothesis import strategies as st

from spaiprec import MixedPrecisionGMRES, ir_solve
from tests.formats import COMBINATIONS, ROUNDOFF, distinct
from tests.properties.harness import for_all
from tests.properties.systems import (
    Measures,
    between,
    generators,
    matrices,
    paper_spai,
    right_hand_sides,
)


def closest_call(A, eps, max_new):
    """How near to a tie any decision of the adaptive algorithm comes, in double."""
    A, gaps = A / abs(A).max(axis=1, keepdims=True), [np.inf]
    for k, unit in enumerate(np.eye(len(A))):
        pattern = [k]
        while True:
            s = np.linalg.lstsq(A[pattern].T, unit, rcond=None)[0] @ A[pattern] - unit
            gaps.append(abs(np.linalg.norm(s) - eps))
            if np.linalg.norm(s) <= eps:
                break
            shadow = A[pattern].any(axis=0) | (unit > 0)
            rows = np.setdiff1d(np.flatnonzero(A[:, shadow].any(axis=1)), pattern)
            gains = abs(A[rows] @ s.conj()) / np.linalg.norm(A[rows], axis=1)
            scores = np.sqrt(np.maximum(np.linalg.norm(s) ** 2 - gains**2, 0))
            order, ranked = np.argsort(scores), np.sort(scores)
            count = min(max(np.count_nonzero(scores <= scores.mean()), 1), max_new)
            gaps += list(np.diff(ranked)[count - 1 : count])
            gaps += list(abs(ranked[1:max_new] - scores.mean()))
            pattern += list(rows[order[:count]])
    return min(gaps)


@for_all(distinct("u_f"))
def test_preconditioner_commutes_with_a_symmetric_permutation(draw, formats):
    u_f = ROUNDOFF[formats.u_f]
    A = draw(matrices(formats.is_complex, kappa=min(0.01 / u_f, 30), spread=1e6, largest=16))
    noise = 8 * u_f * Measures(A).cond2
    eps, options = draw(between(0.03, 0.4)), {"max_new": draw(st.integers(1, 4))}
    if u_f > ROUNDOFF["single"]:
        # In 16 bits most scores are ties to within the rounding, so the pattern is fixed.
        options |= {"pattern": "transpose", "max_growth_steps": 0}
    else:
        assume(closest_call(A, eps, **options) > noise)
    order = np.ix_(*[draw(generators).permutation(len(A))] * 2)
    P, Q = (paper_spai(B, eps, formats.u_f, **options).tocsr().toarray() for B in (A, A[order]))
    sizes = abs(A[order]).max(axis=1)
    assert abs((P[order] - Q) * sizes).max() <= 2 * noise * abs(Q * sizes).max()  # each has its own


@for_all(distinct("u_f"))
def test_scaling_the_matrix_by_a_power_of_two_only_scales_the_preconditioner(draw, formats):
    A = draw(matrices(formats.is_complex, kappa=30, spread=1e6))
    scaling = draw(st.sampled_from(["max", "auto", "equilibrate"]))
    scale = np.full(len(A), 2.0 ** draw(st.integers(-300, 300)))
    if scaling == "max":  # which also undoes a scale for each row
        scale *= 2.0 ** draw(generators).integers(-30, 30, len(A))
    P, Q = (paper_spai(B, 0.2, formats.u_f, scaling=scaling) for B in (A, scale[:, None] * A))
    assert np.array_equal(Q.tocsr().toarray() * scale, P.tocsr().toarray())


@for_all(COMBINATIONS)
def test_scaling_the_system_by_powers_of_two_only_scales_the_answer(draw, formats):
    kappa = min(0.02 / max(ROUNDOFF[formats.u_f], ROUNDOFF[formats.u_g]), 1e4)
    A = draw(matrices(formats.is_complex, kappa=kappa, spread=100)).astype(formats.dtype)
    b, reach = draw(right_hand_sides(A)), 40 if formats.u == "single" else 400
    left, right = (2.0 ** draw(st.integers(-reach, reach)) for _ in range(2))
    solver = MixedPrecisionGMRES(precision=formats.u_g, matvec_precision=formats.u_p)

    def solve(A, b):
        M = paper_spai(A, 0.2, formats.u_f)
        precisions = {"working_precision": formats.u, "residual_precision": formats.u_r}
        return ir_solve(sp.csr_array(A), b, M=M, solver=solver, **precisions)

    plain, scaled = solve(A, b), solve(left * A, right * b)
    assert plain.converged and scaled.converged
    assert [step.iterations for step in scaled.history] == [s.iterations for s in plain.history]
    assert np.array_equal(scaled.x.astype(complex) * (left / right), plain.x)
