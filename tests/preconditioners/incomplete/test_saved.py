"""Incomplete factors in files and pickles."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spaiprec import ILUPreconditioner, gallery
from tests.preconditioners.incomplete.parts import dominant


@pytest.mark.parametrize(
    ("A", "options"),
    [
        (dominant(30)[::-1], {}),
        (dominant(30, is_hermitian=True), {"level": 1, "precision": "bfloat16"}),
        (dominant(30, is_hermitian=True, is_complex=True), {"level": 0}),
        (np.diag([1.0, -2.0]).astype(np.float32), {}),
    ],
)
def test_a_file_gives_the_same_bits_and_keeps_the_options(tmp_path, A, options):
    M, v = ILUPreconditioner(A, **options), np.arange(A.shape[0], dtype=float)
    M.save(tmp_path / "M.npz")
    loaded = ILUPreconditioner.load(tmp_path / "M.npz")
    for _ in "as loaded", "as updated":
        assert (repr(loaded), loaded.dtype) == (repr(M), M.dtype)
        assert_array_equal(loaded @ v, M @ v)
        assert_array_equal(loaded.H @ v, M.H @ v)
        loaded.update(A)


def test_the_pickle_of_the_first_version_still_opens():
    """It holds the factors of `gallery.swirl(3)`, and their product with 0, 1, ..., 26."""
    path = Path(__file__).parents[2] / "data/ilu-version-1.pickle"
    M, product = pickle.loads(path.read_bytes()).values()
    assert_array_equal(M @ np.arange(27.0), product)
    M.update(4 * gallery.swirl(3))
    assert_allclose(4 * (M @ np.arange(27.0)), product, rtol=0.1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rows": np.zeros(27, int)}, "rows is not a permutation"),
        ({"columns": np.arange(1, 28)}, "columns has an index outside"),
        ({"pivots": np.zeros(27)}, "a pivot is zero"),
        ({"row_scale": np.ones(3)}, "row_scale has 3 entries"),
        ({"bounds": [0, 28]}, "bounds does not rise"),
        ({"phases": [0, "1"]}, "phases does not rise"),
        ({"bounds": [0, 9, 27], "phases": [0, 2]}, "out of the order of elimination"),
        ({"tolerance": 0}, "tolerance must be"),
    ],
)
def test_a_file_that_a_kernel_could_not_trust_is_refused(tmp_path, changes, words):
    path = tmp_path / "M.npz"
    ILUPreconditioner(gallery.swirl(3)).save(path)
    with np.load(path) as file:
        members = dict(file)
    settings = json.loads(members["settings"].item())
    for name, value in changes.items():
        (members if name in members else settings)[name] = value
    np.savez(path, **members | {"settings": json.dumps(settings)})
    with pytest.raises(ValueError, match=words):
        ILUPreconditioner.load(path)
