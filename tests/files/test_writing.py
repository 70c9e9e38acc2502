import os

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from spaiprec.files import read_vector, write_vector
from spaiprec.files.atomic import atomic_write

RNG = np.random.default_rng(0)
VECTORS = {
    "real": RNG.standard_normal(50) * 10.0 ** RNG.integers(-300, 300, 50),
    "single": RNG.standard_normal(5).astype(np.float32),
    "complex": RNG.standard_normal(5) + 1e-20j * RNG.standard_normal(5),
    "columns": RNG.standard_normal((5, 3)),
    "complex columns": RNG.standard_normal((4, 2)) * (1 - 3j),
    "extremes": np.array([np.nan, np.inf, -np.inf, 5e-324, -0.0, np.finfo(float).max]),
    "complex extremes": np.array([complex(np.inf, np.nan), complex(1, -np.inf)]),
    "like a count": np.array([2, 0.5, 1.5]),
    "like indices": np.array([[1, 0.5], [2, 1.5]]),
    "like a size line": np.array([[3, 3, 3], [1, 1, 0.5], [2, 2, 1], [3, 3, 1]]),
    "ones": np.ones((4, 3)),
    "one": np.array([1.125]),
}


@pytest.mark.parametrize("suffix", [".mtx", ".npy", ".txt", ".csv", ""])
@pytest.mark.parametrize("name", VECTORS)
def test_every_digit_comes_back(tmp_path, name, suffix):
    write_vector(tmp_path / f"x{suffix}", VECTORS[name])
    assert os.listdir(tmp_path) == [f"x{suffix}"]
    assert_array_equal(read_vector(tmp_path / f"x{suffix}"), VECTORS[name])


@pytest.mark.parametrize("name", ["columns", "complex columns"])
def test_other_programs_read_it(tmp_path, name):
    x = VECTORS[name]
    readers = {"mtx": scipy.io.mmread, "NPY": np.load, "txt": lambda p: np.loadtxt(p, x.dtype)}
    for suffix, read in readers.items():
        write_vector(tmp_path / f"x.{suffix}", x)
        assert_array_equal(read(tmp_path / f"x.{suffix}"), x)


@pytest.mark.parametrize(("name", "x"), [("x.mat", [1]), ("x", [[[1]]]), ("x", ["a"]), ("x", [])])
def test_what_cannot_be_written_leaves_no_file(tmp_path, name, x):
    with pytest.raises(ValueError, match=r"cannot write|must be numbers"):
        write_vector(tmp_path / name, x)
    assert not os.listdir(tmp_path)


def test_an_interrupted_write_leaves_the_old_file_whole(save):
    path = save("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_links_and_permissions_survive(save):
    path = save("old")
    path.chmod(0o640)
    link = path.with_name("link")
    link.symlink_to(path)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


def test_a_missing_folder_is_reported_under_the_given_name(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"x\.txt'"):
        write_vector(tmp_path / "absent" / "x.txt", [1.0])
