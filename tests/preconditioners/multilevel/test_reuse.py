"""Updating, saving and loading, and the same bits on any number of threads."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import bicg

from spaiprec import MultilevelPreconditioner, SPAIPreconditioner
from spaiprec.inputs import as_matrix

from .problems import diffusion, elasticity, iterations, slivers, transport

DATA = Path(__file__).parent / "data"


def by_component():
    A, modes = elasticity(30, 12)
    order = np.arange(A.shape[0]).reshape(-1, 2).T.ravel()
    return A[order][:, order], {"near_null_space": modes[order]}


def disguised(side):
    left, right = np.random.default_rng(0).standard_normal((2, side**2))
    return sp.diags_array(left) @ diffusion(side, side) @ sp.diags_array(right)


CASES = {
    "diffusion": lambda: (diffusion(190, 190, decades=2), {}),
    "negative": lambda: (-diffusion(30, 30), {}),
    "transport": lambda: (transport(80, 5.0), {}),
    "complex": lambda: ((1 + 2j) * diffusion(30, 30), {}),
    "by component": by_component,
    "half": lambda: (diffusion(30, 30), {"storage": "half"}),
    "dense": lambda: (diffusion(5, 5), {}),
    "one level": lambda: (diffusion(30, 30) + 100 * sp.eye_array(900), {}),
    "disguised": lambda: (disguised(30), {}),
    "slivers": lambda: (slivers(22), {}),
    "fsai": lambda: (by_component()[0], by_component()[1] | {"smoother": "fsai"}),
    "spai": lambda: (transport(30, 5.0), {"smoother": "spai"}),
    "ilu": lambda: (transport(30, 5.0), {"smoother": "ilu"}),
    "ilu alone": lambda: (diffusion(30, 30) + 100 * sp.eye_array(900), {"smoother": "ilu"}),
}
every = pytest.mark.parametrize("name", CASES)


def vector(M):
    return np.random.default_rng(0).standard_normal(M.shape[0])


@every
def test_a_restored_preconditioner_applies_and_updates_bit_for_bit(name, tmp_path):
    A, options = CASES[name]()
    M = MultilevelPreconditioner(A, **options)
    M.save(tmp_path / "M.npz")
    v, changed = vector(M), A + 0.1 * sp.diags_array(A.diagonal())
    before, transposed, described = M @ v, M.T @ v, repr(M)
    twins = MultilevelPreconditioner.load(tmp_path / "M.npz"), pickle.loads(pickle.dumps(M))
    M.update(changed)
    for twin in twins:
        assert repr(twin) == described
        assert_array_equal(twin @ v, before)
        assert_array_equal(twin.T @ v, transposed)
        twin.update(changed)
        assert_array_equal(twin @ v, M @ v)


@every
def test_the_bits_do_not_depend_on_the_workers(name):
    A, options = CASES[name]()
    one, three = (MultilevelPreconditioner(A, workers=count, **options) for count in (1, 3))
    assert_array_equal(one @ vector(one), three @ vector(one))


@pytest.mark.parametrize("name", ["diffusion", "negative", "by component", "half", "fsai"])
def test_it_is_symmetric_for_a_symmetric_matrix(name):
    A, options = CASES[name]()
    M = MultilevelPreconditioner(A, **options)
    u, v = np.random.default_rng(0).standard_normal((2, A.shape[0]))
    assert abs(u @ (M @ v) - v @ (M @ u)) <= 1e-11 * np.linalg.norm(u) * np.linalg.norm(M @ v)


def test_it_serves_bicg():
    A, b = transport(60, 5.0), np.ones(3600)
    x, _ = bicg(A, b, M=MultilevelPreconditioner(A), rtol=1e-9, maxiter=40)
    assert np.linalg.norm(b - A @ x) <= 1e-8 * np.linalg.norm(b)


def test_an_update_keeps_the_coarsening_and_follows_the_matrix():
    A = diffusion(60, 60, decades=1)
    changed, M = 50 * diffusion(60, 60, decades=1.3), MultilevelPreconditioner(A)
    sizes = [line.split()[1] for line in repr(M).splitlines()[2:]]
    M.update(changed)
    assert [line.split()[1] for line in repr(M).splitlines()[2:]] == sizes
    assert iterations(changed, M) <= 2 + iterations(changed, MultilevelPreconditioner(changed))


def test_a_rebuilt_one_is_new_but_keeps_the_modes_and_the_options_even_from_a_pickle():
    A, options = by_component()
    B = A + sp.diags_array(A.diagonal() * (np.arange(A.shape[0]) % 7 == 0))
    M, new = (MultilevelPreconditioner(S, smoother="fsai", **options) for S in (A, B))
    options["near_null_space"][:] = 0
    before = M @ vector(M)
    for source in M, pickle.loads(pickle.dumps(M)):
        assert_array_equal(source.rebuilt(as_matrix(B)) @ vector(M), new @ vector(M))
    assert_array_equal(M @ vector(M), before)


def test_a_failed_update_changes_nothing():
    A = diffusion(30, 30)
    M = MultilevelPreconditioner(A)
    before = M @ vector(M)
    for bad, message in (diffusion(20, 20), "shape"), (A * np.nan, "NaN"):
        with pytest.raises(ValueError, match=message):
            M.update(bad)
    assert_array_equal(M @ vector(M), before)


def test_the_stored_sample_still_opens():
    M = MultilevelPreconditioner.load(DATA / "multilevel-version-1.npz")
    assert_allclose(M @ np.ones(225), np.load(DATA / "product.npy"), rtol=1e-6)
    M.update(2 * diffusion(15, 15, decades=1))
    assert iterations(2 * diffusion(15, 15, decades=1), M) <= 15


@pytest.mark.parametrize("smoother", ["fsai", "ilu"])
def test_the_samples_with_a_stronger_smoother_and_scaled_rows_still_open(smoother):
    M = MultilevelPreconditioner.load(DATA / f"multilevel-{smoother}.npz")
    assert_allclose(M @ np.ones(121), np.load(DATA / f"product-{smoother}.npy"), rtol=1e-6)


@pytest.fixture(params=["nodes", "fsai", "ilu"])
def saved(tmp_path, request):
    A, options = (
        by_component() if request.param == "nodes" else (disguised(12), {"smoother": request.param})
    )
    MultilevelPreconditioner(A, **options).save(tmp_path / "M.npz")
    return tmp_path / "M.npz"


def members_of(path):
    with np.load(path) as file:
        return dict(file)


def test_a_cut_file_or_another_kind_gets_a_clear_error(saved):
    with pytest.raises(ValueError, match=r"Use MultilevelPreconditioner\.load"):
        SPAIPreconditioner.load(saved)
    saved.write_bytes(saved.read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        MultilevelPreconditioner.load(saved)


def test_each_missing_or_shortened_member_is_refused(saved):
    members = members_of(saved)
    for name, array in members.items():
        others = {key: value for key, value in members.items() if key != name}
        for damaged in others, others | {name: array.ravel()[:-1]}:
            np.savez(saved, **damaged)
            with pytest.raises(ValueError, match="damaged"):
                MultilevelPreconditioner.load(saved)


def test_no_index_out_of_range_or_nan_reaches_a_kernel(saved):
    members = members_of(saved)
    for name in members:
        if name.endswith(("version", "kind", "settings", "entries")):
            continue
        damaged = members[name].copy()
        damaged[-1] = np.nan if damaged.dtype.kind == "f" else 2**31 - 1
        np.savez(saved, **members | {name: damaged})
        with pytest.raises(ValueError, match="damaged"):
            MultilevelPreconditioner.load(saved)


def test_each_setting_is_checked(saved):
    members = members_of(saved)
    settings = json.loads(members["settings"].item())
    for name in settings:
        np.savez(saved, **members | {"settings": json.dumps(settings | {name: "nonsense"})})
        with pytest.raises(ValueError, match="damaged"):
            MultilevelPreconditioner.load(saved)
