"""How close P is to the inverse."""

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

from spaiprec.analysis import bounds
from tests.formats import REAL, ROUNDOFF, distinct
from tests.properties.harness import for_all
from tests.properties.systems import Measures, between, left_residual, matrices, norm, paper_spai

MARGIN = 8  # "small enough" is u_f·cond₂(Aᵀ) ≤ ε / MARGIN


def built(draw, formats, bound):
    """A, its measures, ε and P, where ε is so small that bound(n, ε) ≤ 1/2. P = 0 would give 1."""
    u_f, scaling = ROUNDOFF[formats.u_f], draw(st.sampled_from(["max", None]))
    largest = max(n for n in range(4, 25) if bound(n, 3 * MARGIN * u_f) <= 0.5 or n == 4)
    kappa = min(0.5 / bound(largest, 1.5 * MARGIN * u_f), 1e10)
    spread = 1e12 if scaling else 4
    A = draw(matrices(formats.is_complex, kappa=kappa, spread=spread, largest=largest))
    measures = Measures(A)
    lowest = MARGIN * bounds.eps_window(measures.cond2, measures.kappa, precision=formats.u_f)[0]
    highest = 0.5 / bound(len(A), 1.0)
    assume(lowest <= highest)
    # A small ε tests the rounding, and a large one the rows that stop while they are sparse.
    eps = draw(between(lowest, highest) | between(max(lowest, highest / 10), highest))
    score, max_new = draw(st.sampled_from(["full", "shadow"])), draw(st.integers(1, 8))
    M = paper_spai(A, eps, formats.u_f, scaling=scaling, score=score, max_new=max_new)
    return A, measures, eps, M.tocsr().toarray()


@for_all(distinct("u_f"))
def test_every_row_has_a_residual_of_at_most_two_eps(draw, formats):
    A, _, eps, P = built(draw, formats, lambda n, eps: bounds.row_residual(eps))
    assert np.linalg.norm(left_residual(P, A), axis=1).max() <= bounds.row_residual(eps)


@for_all(distinct("u_f"))
def test_frobenius_norm_of_the_residual_is_bounded(draw, formats):
    A, _, eps, P = built(draw, formats, bounds.frobenius_residual)
    assert np.linalg.norm(left_residual(P, A)) <= bounds.frobenius_residual(len(A), eps)


@for_all(distinct("u_f"))
def test_infinity_norm_of_the_residual_is_bounded(draw, formats):
    A, _, eps, P = built(draw, formats, bounds.infinity_residual)
    assert norm(left_residual(P, A)) <= bounds.infinity_residual(len(A), eps)


@for_all(distinct("u_f"))
def test_distance_to_the_inverse_is_bounded(draw, formats):
    A, measures, eps, P = built(draw, formats, bounds.inverse_distance)
    distance = norm(P - measures.inverse) / norm(measures.inverse)
    assert distance <= bounds.inverse_distance(len(A), eps)


@for_all(distinct("u_f"))
def test_full_pattern_gives_the_inverse(draw, formats):
    u_f = ROUNDOFF[formats.u_f]
    A = draw(matrices(formats.is_complex, kappa=min(0.01 / u_f, 1e10), spread=1e12))
    measures = Measures(A)
    bound = np.sqrt(len(A)) * MARGIN * u_f * measures.cond2
    assume(bound < 0.5)
    M = paper_spai(A, 0.5, formats.u_f, pattern=np.ones(A.shape), max_growth_steps=0)
    # Weighted by the sizes of A's rows, so that the small columns of the inverse count too.
    sizes = abs(A).max(axis=1)
    error = (M.tocsr().toarray() - measures.inverse) * sizes
    assert norm(error) <= bound * norm(measures.inverse * sizes)


@for_all([REAL[0], REAL[2]], cases=60)
def test_adaptive_storage_adds_little_to_each_row_of_the_residual(draw, formats):
    A = draw(matrices(False, kappa=1e-2 / ROUNDOFF[formats.u_f] ** 0.7, spread=1e6))
    eps, scaling = draw(between(1e-3, 0.5)), draw(st.sampled_from(["max", None]))
    stored, computed = (
        paper_spai(A, eps, formats.u_f, scaling=scaling, storage=storage).tocsr().toarray()
        for storage in ("auto", None)
    )
    added = np.linalg.norm(left_residual(stored, A) - left_residual(computed, A), axis=1)
    assert added.max() <= bounds.storage_residual(eps)
