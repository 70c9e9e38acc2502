import io
import json
import os
import pickle
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from spaiprec import FSAIPreconditioner, SPAIPreconditioner, gallery
from tests.preconditioners.approximate.reusable import (
    PRECISIONS,
    both_kinds,
    definite,
    drifted,
    matrix_for,
    same_bits,
    scrambled,
)
from tests.processes import script

DATA = Path(__file__).parent / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "M.npz"


def restored(M, path):
    M.save(path)
    return type(M).load(path), pickle.loads(pickle.dumps(M))


def check_twins(M, twin):
    v = np.random.default_rng(0).standard_normal(M.shape[0])
    assert same_bits(twin @ v, M @ v)
    assert same_bits(twin.T @ v, M.T @ v)
    assert same_bits(twin.residual_norms, M.residual_norms)
    assert (type(twin), twin.dtype, repr(twin)) == (type(M), M.dtype, repr(M))


def rewrite(path, **changes):
    """Change members of a file, with valid checksums. None removes one."""
    with np.load(path) as file:
        members = dict(file)
    for name, change in changes.items():
        members[name] = change(members[name]) if callable(change) else change
    np.savez(path, **{name: value for name, value in members.items() if value is not None})


def setting(**changes):
    return lambda text: json.dumps(json.loads(text.item()) | changes)


def with_entry(at, value):
    def change(array):
        array[at] = value
        return array

    return change


@both_kinds
@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_restored_preconditioner_applies_bit_for_bit(kind, precision, path):
    M = kind(matrix_for(kind), precision=precision)
    for twin in restored(M, path):
        check_twins(M, twin)


def test_it_applies_bit_for_bit_in_another_process(tmp_path):
    v, expected = np.cos(np.arange(216.0)), []
    for kind in SPAIPreconditioner, FSAIPreconditioner:
        for precision in PRECISIONS:
            M = kind(matrix_for(kind), precision=precision)
            M.save(tmp_path / f"{len(expected)}.npz")
            (tmp_path / f"{len(expected)}.pickle").write_bytes(pickle.dumps(M))
            expected.append([M @ v] * 2)
    np.save(tmp_path / "v.npy", v)
    code = """
        import pickle, numpy as np
        v, pickled = np.load("v.npy"), [pickle.load(open(f"{i}.pickle", "rb")) for i in range(8)]
        np.save("out.npy", [[M @ v, type(M).load(f"{i}.npz") @ v] for i, M in enumerate(pickled)])
    """
    script(code, cwd=tmp_path)
    assert same_bits(np.load(tmp_path / "out.npy"), np.array(expected))


@pytest.mark.parametrize(
    ("kind", "A", "options"),
    [
        (SPAIPreconditioner, scrambled(gallery.swirl(7)), {}),
        (SPAIPreconditioner, scrambled(gallery.swirl(5)), {"side": "right", "score": "shadow"}),
        (SPAIPreconditioner, gallery.swirl(5).astype(np.float32), {"scaling": None, "max_nnz": 4}),
        (SPAIPreconditioner, gallery.swirl(5) * (1 + 1j), {"pattern": "transpose"}),
        (FSAIPreconditioner, definite(5), {"pattern": definite(5), "max_growth_steps": 0}),
        (FSAIPreconditioner, definite(5), {"max_nnz": None, "max_new": np.int64(1)}),
    ],
)
def test_a_restored_preconditioner_updates_like_the_original(kind, A, options, path):
    M, rng = kind(A, 0.2, **options), np.random.default_rng(0)
    M.update(drifted(A, rng))
    twins, A_new = restored(M, path), drifted(A, rng, 0.05)
    M.update(A_new)
    for twin in twins:
        twin.update(A_new)
        check_twins(M, twin)


def test_a_complex_factor_is_restored(path):
    M = FSAIPreconditioner(definite(4, is_complex=True))
    for twin in restored(M, path):
        check_twins(M, twin)


@both_kinds
def test_a_file_of_version_1_still_opens(kind):
    """The files were made from this matrix, with eps=0.05 and precision="bfloat16"."""
    lower = -1.0 if kind is FSAIPreconditioner else -1.5
    A = sp.diags_array([lower, 3.0, -1.0], offsets=[-1, 0, 1], shape=(12, 12)).toarray()
    stored = DATA / f"{kind.__name__[:4].lower()}-version-1.npz"
    with np.load(stored, allow_pickle=False) as file:
        values = (file["data"].astype(np.uint32) << 16).view(np.float32).astype(float)
        C = sp.csr_array((values, file["indices"], file["indptr"]), shape=(12, 12)).toarray()
        C = C.T @ C if kind is FSAIPreconditioner else C
        P = file["column_scale"][:, None] * C * file["row_scale"]
    M = kind.load(stored)
    assert_allclose(M @ np.eye(12), P, rtol=1e-14)
    assert np.abs(P @ A - np.eye(12)).max() < 0.07
    M.update(2 * A)
    assert np.abs(M @ (2 * A) - np.eye(12)).max() < 0.07


def test_the_file_is_written_at_exactly_the_path(tmp_path):
    SPAIPreconditioner(np.eye(2)).save(str(tmp_path / "checkpoint"))
    assert os.listdir(tmp_path) == ["checkpoint"]
    assert SPAIPreconditioner.load(tmp_path / "checkpoint", workers=1).nnz == 2


def test_a_failed_write_leaves_the_old_file_whole(path, monkeypatch):
    def fill_the_disk(file, **members):
        file.write(b"PK")
        raise OSError("No space left on device")

    path.write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        SPAIPreconditioner(np.eye(2)).save(path)
    assert path.read_bytes() == b"old"
    assert os.listdir(path.parent) == [path.name]


def test_a_changed_byte_or_cut_loads_the_same_or_gets_an_error(path):
    whole, rng = (DATA / "fsai-version-1.npz").read_bytes(), np.random.default_rng(0)
    expected = pickle.dumps(FSAIPreconditioner.load(DATA / "fsai-version-1.npz"))
    for at, byte in list(enumerate(whole))[::7]:  # tests/benchmarks/reuse.py tries them all
        changed = whole[:at] + bytes([byte ^ rng.integers(1, 256)]) + whole[at + 1 :]
        for damaged in changed, whole[:at]:
            path.write_bytes(damaged)
            try:
                outcome = pickle.dumps(FSAIPreconditioner.load(path)) == expected
            except ValueError as error:
                outcome = str(error).startswith(str(path))
            assert outcome, at


@both_kinds
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "format version 2.*upgrade"),
        ({"version": None}, "not a preconditioner"),
        ({"version": "1"}, "version has dtype"),
        ({"baseline": None}, "baseline is missing"),
        ({"indices": with_entry(-1, 27)}, "index outside"),
        ({"indices": with_entry(0, -1)}, "index outside"),
        ({"indices": lambda a: a.astype(np.int64) + 2**32}, "index outside"),
        ({"indices": lambda a: a * 0}, "do not rise"),
        ({"indices": lambda a: a * 1.0}, "indices has dtype"),
        ({"indptr": with_entry(-1, 2**31 - 1)}, "indices has .* entries"),
        ({"indptr": with_entry(3, 2**30)}, "does not rise"),
        ({"indptr": with_entry(0, -1)}, "does not rise"),
        ({"indptr": lambda a: a[:0]}, "does not rise"),
        ({"data": lambda a: a[1:]}, "data has .* entries"),
        ({"data": with_entry(2, np.nan)}, "not finite"),
        ({"data": lambda a: a.astype(float)}, "data has dtype"),
        ({"data": np.array([print])}, "pickled objects"),
        ({"row_scale": np.ones(5)}, "row_scale has 5 entries"),
        ({"column_scale": np.zeros(1)}, "not positive"),
        ({"settings": "[]"}, "not a JSON object"),
        ({"settings": "{"}, "damaged"),
        ({"settings": "{}"}, "is missing"),
        ({"settings": setting(max_new=-1)}, "max_new"),
        ({"settings": setting(eps=[])}, "eps"),
        ({"settings": setting(storage="quad")}, "storage"),
        ({"settings": setting(pattern="given")}, "start_indptr is missing"),
    ],
)
def test_wrong_content_with_valid_checksums_is_refused(kind, changes, message, path):
    kind(matrix_for(kind, 3)).save(path)
    rewrite(path, **changes)
    with pytest.raises(ValueError, match=f"M.npz.*{message}"):
        kind.load(path)


def test_a_matching_out_of_range_is_refused(path):
    SPAIPreconditioner(scrambled(gallery.swirl(3))).save(path)
    rewrite(path, matched=with_entry(0, 27))
    with pytest.raises(ValueError, match="matched has an index outside"):
        SPAIPreconditioner.load(path)


def test_a_singular_factor_is_refused(path):
    FSAIPreconditioner(definite(3)).save(path)
    rewrite(path, data=with_entry(0, 0))
    with pytest.raises(ValueError, match="not lower triangular with a full diagonal"):
        FSAIPreconditioner.load(path)


def test_a_file_of_the_other_byte_order_loads(path):
    M = SPAIPreconditioner(scrambled(gallery.swirl(3)))
    M.save(path)
    with np.load(path) as file:
        names = list(file)
    rewrite(path, **dict.fromkeys(names, lambda a: a.astype(a.dtype.newbyteorder())))
    check_twins(M, SPAIPreconditioner.load(path))


def test_a_lying_header_takes_little_memory(path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
    np.lib.format.write_array_header_1_0(header, claim)
    SPAIPreconditioner(np.eye(2)).save(path)
    rewrite(path, data=None)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("data.npy", header.getvalue())
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="bytes of the array are missing"):
            SPAIPreconditioner.load(path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_other_files_are_told_apart(path):
    with pytest.raises(FileNotFoundError):
        SPAIPreconditioner.load(path)
    with pytest.raises(ValueError, match=r"Use FSAIPreconditioner\.load"):
        SPAIPreconditioner.load(DATA / "fsai-version-1.npz")
    sp.save_npz(path, gallery.swirl(2))
    with pytest.raises(ValueError, match="not a preconditioner"):
        SPAIPreconditioner.load(path)


def test_a_pickle_from_a_newer_release_is_refused():
    M = SPAIPreconditioner(np.eye(2))
    with pytest.raises(ValueError, match="the pickle: it has format version 2"):
        M.__setstate__(M.__getstate__() | {"version": 2})
