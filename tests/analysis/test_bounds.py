import math

import numpy as np
import pytest

from spaiprec.analysis import ConditionNumber, bounds


def test_window_takes_dtypes_and_condition_numbers():
    cond2, kappa = ConditionNumber(2.0**10, True), ConditionNumber(2.0**33, False)
    assert bounds.eps_window(cond2, kappa, precision=np.float32) == (2.0**-14, 2.0**10)


def test_window_of_a_singular_matrix_is_empty():
    assert bounds.eps_window(math.inf, math.inf, precision="double") == (math.inf, 0)


def test_bounds_on_the_preconditioner_are_the_papers():
    n, eps = 16, 1 / 64
    assert bounds.row_residual(eps) == 1 / 32
    assert bounds.frobenius_residual(n, eps) == bounds.infinity_residual(n, eps) == 1 / 8
    assert bounds.inverse_distance(n, eps) == 1 / 2
    assert bounds.preconditioned_kappa(n, eps) == 9 / 4


def test_inner_tolerance_counts_only_above_the_rounding():
    formats = {"precision": "half", "matvec_precision": "single"}
    assert bounds.correction_error(2**13, 4, inner_rtol=1e-4, **formats) == 2.0**-8
    assert bounds.correction_error(2**13, 4, inner_rtol=0.125, **formats) == 0.5


def test_limiting_errors_are_the_papers():
    formats = {"working_precision": "single", "residual_precision": "double"}
    assert bounds.limiting_forward_error(8, 2**24, **formats) == 2.0**-23
    assert bounds.limiting_backward_error(8, working_precision="single") == 2.0**-21


def test_contraction_factors_are_the_papers():
    assert bounds.forward_contraction(0.25, 2**-10, 64, 1024) == 0.375
    assert bounds.forward_contraction(0.25, 2**-10, 64, 1024, mu=1 / 32) == 0.3125
    assert bounds.backward_contraction(2**-10, 100, c1=2, c2=56) == 0.25


@pytest.mark.parametrize(("u_p", "power"), [(None, 11), ("single", 46 / 3), ("double", 23)])
def test_gmres_widens_the_reach_of_an_lu(u_p, power):
    limit = bounds.lu_kappa_limit(
        precision="half", working_precision="single", matvec_precision=u_p
    )
    assert limit == pytest.approx(2**power)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bounds.row_residual(-0.1), "eps"),
        (lambda: bounds.inverse_distance(0, 0.1), "n must"),
        (lambda: bounds.eps_window(math.nan, 1, precision="half"), "cond2"),
        (lambda: bounds.eps_window(1, 1, precision="quad"), "not offered"),
        (
            lambda: bounds.limiting_forward_error(
                1, 1, working_precision="double", residual_precision="single"
            ),
            "at least as fine",
        ),
    ],
)
def test_bad_argument_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
