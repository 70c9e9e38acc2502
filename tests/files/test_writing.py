import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from spaiprec.files import read_vector, write_vector
from spaiprec.files.atomic import atomic_write, check_writable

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


posix = pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd and owners")
as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="needs root")
NOBODY = 65534


@posix
@pytest.mark.parametrize("suffix", [".mtx", ".npy", ".txt", ".csv"])
@pytest.mark.parametrize("kind", ["log", "pipe", "socket", "fifo"])
def test_a_stream_gets_the_bytes_that_a_file_would(tmp_path, kind, suffix):
    x, file, link = VECTORS["columns"], tmp_path / f"file{suffix}", tmp_path / f"link{suffix}"
    write_vector(file, x)
    if kind == "log":
        write = os.open(tmp_path / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        read = os.open(tmp_path / "log", os.O_RDONLY)
    elif kind == "fifo":
        os.mkfifo(link)
        read, write = os.open(link, os.O_RDONLY | os.O_NONBLOCK), os.open(link, os.O_WRONLY)
    else:
        read, write = os.pipe() if kind == "pipe" else (s.detach() for s in socket.socketpair())
    if kind != "fifo":
        link.symlink_to(f"/dev/fd/{write}")
    with open(write, "wb", buffering=0) as stream:
        stream.write(b"before")
        check_writable(link)
        write_vector(link, x)
        stream.write(b"after")
    with open(read, "rb") as stream:
        assert stream.read() == b"before" + file.read_bytes() + b"after"


@posix
def test_a_zip_that_is_appended_to_a_log_is_whole(tmp_path):
    with open(tmp_path / "log", "ab") as log, atomic_write(f"/dev/fd/{log.fileno()}") as file:
        np.savez(file, b=[1.5, 2])
    assert read_vector(tmp_path / "log").tolist() == [1.5, 2]


def run_as_nobody(code, root, **options):
    start = "import os; from spaiprec.files import atomic, write_vector\n"
    start += "atomic.check_writable('/dev/null'); write_vector('/dev/null', [1.0])\n"  # Imports.
    start += f"os.setgroups([4321]); os.setgid({NOBODY}); os.setuid({NOBODY})\n"
    subprocess.run([sys.executable, "-c", start + code], check=True, cwd=root, **options)


@as_root
def test_any_user_appends_to_standard_output_and_may_replace_a_file_of_the_group(request, save):
    log = save("old\n")
    with tempfile.TemporaryDirectory() as folder, open(log, "ab") as stdout:
        os.chmod(folder, 0o777)
        shared = Path(folder, "x.txt")
        shared.touch()
        os.chown(shared, 1234, 4321)
        shared.chmod(0o664)
        code = (
            "print('printed'); atomic.check_writable('/dev/stdout')\n"
            f"write_vector('/dev/stdout', [1.5]); write_vector({str(shared)!r}, [2.5])"
        )
        run_as_nobody(code, request.config.rootpath, stdout=stdout)
        assert (shared.read_text(), shared.stat().st_gid) == ("2.5\n", 4321)
    assert log.read_text() == "old\nprinted\n1.5\n"


@as_root
def test_a_replaced_file_keeps_its_owner(save):
    path = save("old")
    os.chown(path, 1234, 4321)
    write_vector(path, [1.5])
    assert (path.read_text(), path.stat().st_uid, path.stat().st_gid) == ("1.5\n", 1234, 4321)
