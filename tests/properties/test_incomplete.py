"""What makes an incomplete factorisation right, on generated matrices."""

import numpy as np
from hypothesis import strategies as st

from spaiprec import ILUPreconditioner
from tests.formats import ROUNDOFF, distinct
from tests.preconditioners.incomplete.parts import (
    as_factorised,
    dominant,
    excess_on_the_pattern,
    factors_of,
)
from tests.properties.harness import for_all

SEEDS = st.integers(0, 2**32 - 1)
LEVELS = st.sampled_from([0, 1, 2, "auto"])
FORMATS = [f for f in distinct("u_f") if not (f.is_complex and f.u_f == "double")]


@for_all(FORMATS)
def test_product_of_the_factors_equals_the_matrix_on_their_pattern(draw, formats):
    n, level = draw(st.integers(1, 40)), draw(LEVELS)
    A = dominant(n, draw(SEEDS), is_complex=formats.is_complex, is_hermitian=draw(st.booleans()))
    M = ILUPreconditioner(A, level=level, precision=formats.u_f, storage=formats.u_f)
    L, _, U = factors_of(M)
    longest = max(np.diff(L.indptr).max(), np.diff(U.tocsc().indptr).max())
    assert M.shift == 0
    # A complex product or quotient rounds several times, and half has few digits below 2⁻¹⁴.
    slack = 4 if formats.is_complex or formats.u_f == "half" else 1
    assert excess_on_the_pattern(A, M) <= slack * (longest + 3) * ROUNDOFF[formats.u_f]
    if level != "auto":
        is_held = (abs(L) + abs(U)).toarray() + np.eye(n) != 0
        assert is_held[as_factorised(A, M).nonzero()].all()


@for_all(FORMATS)
def test_it_is_definite_for_any_definite_matrix(draw, formats):
    n, random = draw(st.integers(2, 30)), np.random.default_rng(draw(SEEDS))
    G = random.standard_normal((n, n)) * (random.random((n, n)) < 0.15) + 0.01 * np.eye(n)
    if formats.is_complex:
        G = G * np.exp(2j * np.pi * random.random((n, n)))
    sign = draw(st.sampled_from([-1, 1]))
    M = ILUPreconditioner(sign * G @ G.conj().T, level=draw(LEVELS), precision=formats.u_f)
    core = M @ np.diag(1 / M.row_scale) / M.column_scale[:, None]
    assert M.is_hermitian and abs(core - core.conj().T).max() <= 1e-10 * abs(core).max()
    assert np.linalg.eigvalsh(sign * core).min() > 0


@for_all(FORMATS)
def test_it_never_breaks_down(draw, formats):
    """Not on a singular matrix either, nor on one whose entries span a hundred powers of ten."""
    n, random = draw(st.integers(2, 30)), np.random.default_rng(draw(SEEDS))
    is_entry = random.random((n, n)) < 0.1
    is_entry[np.arange(n), random.integers(n, size=n)] = True
    is_entry[random.integers(n, size=n), np.arange(n)] = True
    sizes = 10 ** (draw(st.sampled_from([0, 3, 50])) * random.uniform(-1, 1, (n, n)))
    A = is_entry * sizes * random.choice([-1, 1, 1j] if formats.is_complex else [-1, 1], (n, n))
    M = ILUPreconditioner(A, level=draw(LEVELS), precision=formats.u_f)
    L, pivots, U = factors_of(M)
    assert np.isfinite(np.r_[L.data, U.data, 1 / pivots, M @ np.ones(n)]).all()
