"""The componentwise promise, against exact residuals and exact solutions."""

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

from spaiprec import ir_solve
from tests.properties.harness import for_all
from tests.properties.systems import Measures, between, generators, matrices, phases
from tests.reference.exact import componentwise_error, exact_solution


@for_all([(dtype, fallback) for dtype in ("f8", "c16", "f4") for fallback in (True, False)])
def test_each_entry_is_as_accurate_as_its_own_condition_allows(draw, formats):
    dtype, fallback = np.dtype(formats[0]), formats[1]
    u, is_complex = np.finfo(dtype).eps / 2, dtype.kind == "c"
    A, rng = draw(matrices(is_complex, kappa=1e3, spread=1e6)), draw(generators)
    # Weak couplings make x decay away from a source, and so do the units of the unknowns.
    n, weak = len(A), draw(between(u, 1.0))
    if np.diagonal(A).all():
        A = A * np.where(np.eye(n), 1, weak)
    A = (A * draw(between(1, 1 / u)) ** rng.random(n)).astype(dtype)
    b = phases(rng, n, is_complex) * (np.arange(n) < draw(st.sampled_from([1, 2, n])))
    b = b.astype(dtype)

    result = ir_solve(sp.csr_array(A), b, componentwise=True, fallback=fallback)
    assert result.converged
    assert componentwise_error(A, result.x, b) <= 8 * u
    # Skeel's bound, entry by entry. Real and imaginary parts count apart: a factor of 2.
    x, inverse = result.x.astype(np.result_type(dtype, float)), Measures(A).inverse
    underflow = np.finfo(dtype).tiny / u**3
    bound = 2 * 8 * u * abs(inverse) @ (abs(A) @ (abs(x) + underflow) + abs(b))
    assert (abs(x - exact_solution(A, b)) <= bound + 2.0**-52 * abs(x)).all()
