"""A hierarchy is finite and loads again, or else its set-up says why there is none."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from spaiprec import MultilevelPreconditioner, gallery, ir_solve
from spaiprec.precision import RangeError
from spaiprec.preconditioners.multilevel import rows

from .problems import diffusion, elasticity

STARTS = {
    "scalar": lambda: (diffusion(24, 24), {}),
    "half": lambda: (diffusion(24, 24), {"storage": "half"}),
    "spai": lambda: (diffusion(24, 24), {"smoother": "spai"}),
    "ilu": lambda: (diffusion(24, 24), {"smoother": "ilu"}),
    "dense": lambda: (diffusion(6, 6), {}),
    "one mode": lambda: (diffusion(24, 24), {"near_null_space": 1 + np.arange(576) / 576}),
    "plate": lambda: (elasticity(18, 12)[0], {"near_null_space": elasticity(18, 12)[1]}),
}


def units(A, decades):
    return sp.diags_array(10.0 ** np.random.default_rng(0).choice([-decades, decades], A.shape[0]))


def mask(A, count):
    return sp.diags_array(1.0 * (np.arange(A.shape[0]) < count))


CHANGES = {
    "float32": lambda A: A.astype(np.float32),
    "diagonal": lambda A: sp.diags_array(A.diagonal()),
    "no diagonal": lambda A: A - sp.diags_array(A.diagonal()),
    "one row": lambda A: mask(A, 1) @ A,
    "half of the rows": lambda A: mask(A, A.shape[0] // 2) @ A,
    "subnormal": lambda A: 1e-320 * A,
    "huge": lambda A: A / abs(A).max() * 1e307,
    **{f"columns {d}": lambda A, d=d: A @ units(A, d) for d in (4, 30, 150)},
    **{f"rows {d}": lambda A, d=d: units(A, d) @ A for d in (4, 30, 150)},
    **{f"both {d}": lambda A, d=d: units(A, d) @ A @ units(A, d) for d in (4, 30, 150)},
}


def assert_is_finite_and_loads(M):
    # Not `M @ v`: the outer scales may rightly take that out of range.
    twin, (x, ours, theirs) = pickle.loads(pickle.dumps(M)), np.zeros((3, 1024), M.dtype)
    x[: M.shape[0]] = 1
    size = -(-M.shape[0] // 16) * 16
    M.apply_core(x[:size], ours[:size], 1)
    twin.apply_core(x[:size], theirs[:size], 1)
    assert np.isfinite([*ours, *M.row_scale, *M.column_scale]).all()
    assert_array_equal(theirs, ours)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("start", STARTS)
def test_any_matrix_gives_a_finite_hierarchy_that_loads_or_a_range_error(start, change):
    A, options = STARTS[start]()
    B, M = CHANGES[change](A), MultilevelPreconditioner(A, **options)
    for make in lambda: MultilevelPreconditioner(B, **options), lambda: M.update(B) or M:
        try:
            result = make()
        except RangeError as error:
            assert "Rescale" in str(error)
            assert change[-1].isdigit() or change in ("subnormal", "huge")
            result = M  # which a failed update leaves whole
        assert_is_finite_and_loads(result)


@pytest.mark.parametrize("start", ["scalar", "one mode"])
def test_it_loads_after_updates_between_real_and_complex(start):
    A, options = STARTS[start]()
    M = MultilevelPreconditioner(A, **options)
    for B in (1 + 0.1j) * A, A:
        M.update(B)
        assert_is_finite_and_loads(M)


@pytest.mark.parametrize("start", STARTS)
def test_an_update_to_zero_is_refused_and_changes_nothing(start):
    A, options = STARTS[start]()
    M, v = MultilevelPreconditioner(A, **options), np.ones(A.shape[0])
    before = M @ v
    with pytest.raises(ValueError, match="A_new is zero"):
        M.update(0 * A)
    assert_array_equal(M @ v, before)


def test_the_plain_call_goes_on_when_a_hierarchy_outgrows_its_indices(monkeypatch):
    A, b, refused = gallery.poisson(300, dimensions=2), np.ones(300**2), []
    check_size = rows.check_size

    def as_if_huge(count):
        refused.append(count)
        check_size(count + 2**31)

    monkeypatch.setattr(rows, "check_size", as_if_huge)
    x = ir_solve(A, b, rtol=1e-8).x
    assert refused
    assert np.linalg.norm(b - A @ x) <= 1e-8 * np.linalg.norm(b)
    with pytest.raises(RangeError, match="32 bits"):
        MultilevelPreconditioner(A)
