import numpy as np
import pytest

from spaiprec import ConvergenceWarning, ir_solve
from tests.reference.exact import exact_residual, forward_error

U = 2.0**-53


def assert_right(A, b, result, u=U):
    error = forward_error(A, b, result.x)
    assert result.converged, result
    assert error <= 100 * u
    assert error <= result.forward_error <= 100 * u


def relative_residual(A, x, b):
    return np.linalg.norm(exact_residual(A, x, b)) / np.linalg.norm(b)


def failure(A, b, **options):
    """The result of a solve that must fail, with one warning."""
    with pytest.warns(ConvergenceWarning) as caught:
        result = ir_solve(A, b, **options)
    assert [w.filename for w in caught if w.category is ConvergenceWarning] == [__file__]
    assert not result.converged
    assert np.isfinite(result.x).all()
    assert tuple(result)[1] > 0
    return result
