"""How fast refinement converges, and to what."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume
from hypothesis import strategies as st

from spaiprec import (
    IterativeRefinement,
    MixedPrecisionGMRES,
    check_solver,
    ir_solve,
)
from spaiprec.analysis import bounds
from tests.formats import COMBINATIONS, ROUNDOFF, distinct
from tests.properties.harness import for_all
from tests.properties.systems import (
    Measures,
    between,
    generators,
    left_residual,
    longest_row,
    matrices,
    norm,
    paper_spai,
    phases,
    right_hand_sides,
)
from tests.reference.exact import Solution, exact_residual, exact_solution

C = 8  # stands for the factor f(n, k) in the bound on GMRES's correction

pytestmark = pytest.mark.filterwarnings("ignore::spaiprec.ConvergenceWarning")


def outer(formats):
    return {"working_precision": formats.u, "residual_precision": formats.u_r}


class Case:
    """A system and a P for which the theory bounds a correction's error by `theta` < `most`."""

    def __init__(self, draw, formats, most=0.5):
        inner = {"precision": formats.u_g, "matvec_precision": formats.u_p}
        room = most / C / ROUNDOFF[formats.u_p]
        room = min(max(room / 6, 1.5), 1e12)  # for κ∞(A), when κ∞(PA) is small
        kappa = min(room**0.8, 0.01 / ROUNDOFF[formats.u_f], 0.01 / ROUNDOFF[formats.u], 1e9)
        A = draw(matrices(formats.is_complex, kappa=kappa, spread=room / kappa))
        self.A, self.measures = A.astype(formats.dtype), Measures(A.astype(formats.dtype))
        self.b, self.q = draw(right_hand_sides(self.A)), longest_row(A)
        self.solution, kappa = Solution(self.A, self.b), self.measures.kappa

        # The loosest of three ε that makes κ∞(PA) small enough.
        for eps in draw(between(0.1, 0.5)) * np.array([1, 0.2, 0.04]):
            M = paper_spai(self.A, eps, formats.u_f)
            PA = np.eye(len(A)) - left_residual(M.tocsr().toarray(), self.A)
            self.theta = C * bounds.correction_error(
                kappa, np.linalg.cond(PA, np.inf).real, **inner
            )
            if self.theta < most:
                break
        assume(self.theta < most)
        self.method = {
            "M": M,
            "solver": MixedPrecisionGMRES(restart=len(A), **inner),
            "inner_rtol": bounds.gmres_backward_error(kappa, **inner) * draw(between(0.1, 1)),
        }

    def after(self, steps, **precisions):
        """The iterate after so many steps from zero, whatever the stopping rule would say."""
        iterates = [np.zeros_like(self.b)]
        options = {"max_steps": 1, "rtol": 1e-300, "callback": iterates.append}
        refine = IterativeRefinement(sp.csr_array(self.A), **self.method, **precisions, **options)
        for _ in range(steps):
            refine.solve(self.b, x0=iterates[-1])
        return iterates[-1]

    def limit(self, formats):
        """The iterate once a contraction by `theta` a step has passed u, with two to spare."""
        steps = int(np.log(ROUNDOFF[formats.u]) / np.log(self.theta)) + 3
        return self.after(steps, **outer(formats))


def forward_limit(A, measures, solution, formats):
    cond = measures.cond(solution.x)
    return bounds.limiting_forward_error(longest_row(A), cond, **outer(formats))


def residual_limit(A, x, b, formats):
    """Twice q·u: the residual's own rounding is (q + 1)u, and that of x is u."""
    limit = bounds.limiting_backward_error(longest_row(A), working_precision=formats.u)
    return 2 * limit * (norm(A) * norm(x) + norm(b))


@for_all(distinct("u_g", "u_p"))
def test_gmres_correction_has_the_error_that_the_theory_allows(draw, formats):
    case = Case(draw, formats, most=0.1)
    assert case.solution.error(case.after(1, working_precision="double")) <= case.theta


@for_all(COMBINATIONS)
def test_forward_error_reaches_its_limit(draw, formats):
    case = Case(draw, formats)
    limit = forward_limit(case.A, case.measures, case.solution, formats)
    # The fixed point of e ← θ·e + limit.
    assert case.solution.error(case.limit(formats)) <= limit / (1 - case.theta)


@for_all(COMBINATIONS)
def test_backward_error_reaches_its_limit(draw, formats):
    case = Case(draw, formats)
    A, x, b = case.A, case.limit(formats), case.b
    assert norm(exact_residual(A, x, b)) <= residual_limit(A, x, b, formats)


@for_all(COMBINATIONS)
def test_solve_stops_by_itself_and_keeps_its_promise(draw, formats):
    case, u = Case(draw, formats), ROUNDOFF[formats.u]
    A, b = case.A, case.b
    result = ir_solve(sp.csr_array(A), b, **case.method, **outer(formats))
    assert result.converged
    scale = norm(A) * norm(result.x) + norm(b)
    assert norm(exact_residual(A, result.x, b)) <= 4 * (case.q + 1) * u * scale
    if formats.u_r != formats.u:
        assert case.solution.error(result.x) <= min(100 * u, 10 * result.forward_error + u**2)


def planted_system(draw, formats):
    kappa = min(1e-3 / ROUNDOFF[formats.u], 1e8)
    A = draw(matrices(formats.is_complex, kappa=kappa**0.8, spread=kappa**0.2, largest=12))
    A = A.astype(formats.dtype)
    return A, draw(right_hand_sides(A)), Measures(A), draw(generators)


def iterates_of(A, b, solver, formats):
    iterates = [np.zeros_like(b)]
    options = {"x0": iterates[0], "solver": solver, "callback": iterates.append}
    ir_solve(sp.csr_array(A), b, **options, **outer(formats))
    return iterates


@for_all(distinct("u", "u_r"), cases=10)
def test_error_contracts_by_the_forward_error_planted_in_the_solver(draw, formats):
    A, b, measures, rng = planted_system(draw, formats)
    theta, solution = draw(between(1e-3, 0.4)), Solution(A, b)

    def solver(r):
        return exact_solution(A, r) * (1 + theta * phases(rng, len(r), formats.is_complex))

    # The residual and the correction are each rounded to u.
    u, cond = ROUNDOFF[formats.u], norm(measures.skeel)
    phi = bounds.forward_contraction(theta, u, cond, measures.kappa) + 2 * u
    errors = np.array([solution.error(x) for x in iterates_of(A, b, solver, formats)])
    limit = forward_limit(A, measures, solution, formats)
    assert (errors[1:] <= phi * errors[:-1] + limit).all()
    assert errors[-1] <= 100 * limit, "it stopped too soon"
    assert errors[1] >= 2 * theta - phi, "the rate is sharp"
    measured = check_solver(solver, sp.csr_array(A), trials=2).forward_error
    assert abs(measured - theta) <= phi - theta


@for_all(distinct("u", "u_r"), cases=10)
def test_residual_contracts_by_the_backward_error_planted_in_the_solver(draw, formats):
    A, b, measures, rng = planted_system(draw, formats)
    n, u = len(A), ROUNDOFF[formats.u]
    u_s = draw(between(0.01, 0.3)) / (measures.kappa + 1)
    shape = np.eye(n)[rng.permutation(n)] if draw(st.booleans()) else np.ones((n, n)) / n
    nearby = A + u_s * norm(A) * shape * phases(rng, (n, n), formats.is_complex)

    def solver(r):
        return exact_solution(nearby, r + u_s * norm(r) * phases(rng, n, formats.is_complex))

    phi = bounds.backward_contraction(u_s + u, measures.kappa)
    iterates = iterates_of(A, b, solver, formats)
    residuals = [norm(exact_residual(A, x, b)) for x in iterates]
    for x, before, after in zip(iterates[1:], residuals, residuals[1:], strict=False):
        # φ is the first-order term of φ/(1 − φ).
        assert after <= phi / (1 - phi) * before + residual_limit(A, x, b, formats)
    assert residuals[-1] <= 100 * residual_limit(A, iterates[-1], b, formats), "it stopped too soon"
