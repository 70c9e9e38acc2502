"""`result.condition` against the exact figure."""

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import gallery, ir_solve
from tests.refinement.sweep import with_condition


def assert_close(A, inverse, b, **options):
    result = ir_solve(A, b, **options)
    x = abs(result.x.astype(complex))
    exact = (abs(inverse) @ (abs(A) @ x)).max() / x.max()
    assert result.converged
    assert exact / 100 <= result.condition <= 100 * exact


@pytest.mark.parametrize("first", [0, 100, 200])
def test_condition_is_within_a_factor_of_100_at_any_scaling(first):
    for seed in range(first, first + 100):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(4, 60))
        A = with_condition(rng, n, 10 ** rng.uniform(0, 12))
        rows, columns = (2.0 ** rng.integers(-s, s + 1, n) for s in rng.choice([0, 10, 33], 2))
        if seed % 4 == 0:
            rows = rows * np.exp(1j * rng.uniform(0, 6, n))
        b = rows * [A @ rng.standard_normal(n), np.ones(n), np.eye(n)[0]][seed % 3]
        inverse = np.linalg.inv(A) / columns[:, None] / rows
        assert_close(sp.csr_array(rows[:, None] * A * columns), inverse, b)


@pytest.mark.parametrize(
    "change",
    [
        lambda P, rng: P,
        lambda P, rng: P[rng.permutation(900)],
        lambda P, rng: sp.diags_array(rng.choice([-1.0, 1], 900)) @ P,
        lambda P, rng: P - 0.7 * sp.eye_array(900),
        lambda P, rng: P + sp.eye_array(900),
        lambda P, rng: gallery.convection(30, dimensions=2),
    ],
    ids=["diffusion", "rows shuffled", "signs flipped", "waves", "dominant", "convection"],
)
def test_condition_is_within_a_factor_of_100_on_grids(change):
    rng = np.random.default_rng(0)
    A = sp.csr_array(change(gallery.poisson(30, dimensions=2), rng))
    inverse = np.linalg.inv(A.toarray())
    for b in np.ones(900), np.eye(900)[0], rng.standard_normal(900):
        assert_close(A, inverse, b)
    assert_close(A, inverse, b, working_precision="single")


def test_success_with_rtol_pays_nothing_for_it(A, b):
    result = ir_solve(A, b, rtol=1e-8)
    assert np.isnan(result.condition) and result.check_iterations == 0
    assert "condition      unknown" in repr(result)


def test_each_column_has_its_own(A, b):
    result = ir_solve(A, np.c_[b, 0 * b])
    assert result.condition[0] == ir_solve(A, b).condition and np.isnan(result.condition[1])
    assert f"about {result.condition[0]:.0e}" in repr(result)
