"""Wherever time runs out, the result says so and loses nothing. The clock is a counter."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import LUPreconditioner, Status, factorized, gallery, ir_solve
from spaiprec._runtime import deadline
from tests.reference.exact import exact_solution, forward_error

pytestmark = pytest.mark.filterwarnings("ignore::spaiprec.ConvergenceWarning")

A = sp.eye_array(30) + 0.1 * gallery.poisson(30, dimensions=1)
B = np.eye(30, 2)


@pytest.mark.parametrize(
    "options", [{}, {"fallback": False}, {"componentwise": True, "M": None}], ids=str
)
@pytest.mark.parametrize("has_start", [False, True])
def test_each_moment_gives_a_true_status_and_keeps_the_start(has_start, options, monkeypatch):
    x0, statuses = exact_solution(A, B) + 1e-9 if has_start else None, set()
    for looks in [*range(1, 12), *np.geomspace(12, 20_000, 30)]:
        ticks = count()
        clock = SimpleNamespace(monotonic=lambda t=ticks, k=looks: 1e6 * (next(t) >= k))
        monkeypatch.setattr(deadline, "time", clock)
        result = ir_solve(A, B, x0=x0, max_time=5, **options)
        statuses |= set(result.status)
        assert "nan" not in result.message
        for b, x, bound in zip(B.T, result.x.T, result.forward_error, strict=True):
            assert forward_error(A, b, x) <= min(bound, 2e-9 if has_start else 1)
    assert statuses == {Status.OUT_OF_TIME, Status.CONVERGED}


def test_a_solve_inside_another_does_not_inherit_its_deadline(monkeypatch):
    inverse, b = factorized(A), np.ones(30)
    inverse(b)
    substitute = LUPreconditioner.substitute
    monkeypatch.setattr(
        LUPreconditioner, "substitute", lambda *given: deadline.check() or substitute(*given)
    )
    with deadline.until(deadline.after(-1)):
        assert forward_error(A, b, inverse(b)) < 1e-15
