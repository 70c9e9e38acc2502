"""Whatever happens to the cache of compiled kernels, it costs only time."""

import errno
import importlib
import logging
import sys
import warnings
from pathlib import Path

import pytest

from spaiprec._runtime import cache, caller

SOURCE = """
from spaiprec._runtime.compiler import kernel

@kernel
def twice(x):
    return x + x
"""


@pytest.fixture
def new_process(tmp_path, monkeypatch, caplog):
    """Imports a kernel afresh, and returns how often it had to compile, and the warnings."""
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    caller.load()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    caplog.set_level(logging.INFO, "spaiprec")

    def run():
        monkeypatch.setattr(cache.CacheEntry, "has_warned", False)
        caplog.clear()
        twice = importlib.import_module("doubling").twice
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert (twice(0.25), twice(3)) == (0.5, 6)
        del sys.modules["doubling"]
        return caplog.text.count("Compiling doubling.twice"), [
            str(warning.message) for warning in caught
        ]

    return run


def with_a_flipped_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "emptied": lambda own, other: b"",
    "cut short": lambda own, other: own[:-100],
    "zeroed": lambda own, other: bytes(len(own)),
    "one bit flipped": lambda own, other: with_a_flipped_bit(own),
    "another signature's code": lambda own, other: other,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_files_are_replaced_with_one_warning(damage, new_process, tmp_path):
    assert new_process() == (2, [])
    paths = sorted(tmp_path.rglob("*.kernel"))
    contents = [path.read_bytes() for path in paths]
    for path, own, other in zip(paths, contents, contents[::-1], strict=True):
        path.write_bytes(DAMAGE[damage](own, other))
    compiled, (warning,) = new_process()
    assert compiled == 2 and "damaged" in warning
    assert new_process() == (0, [])


def test_a_full_disk_gives_one_warning_and_leaves_no_scraps(new_process, tmp_path, monkeypatch):
    def fill_up(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    compiled, (warning,) = new_process()
    assert compiled == 2 and "No space left" in warning and "NUMBA_CACHE_DIR" in warning
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_folder_that_cannot_be_made_gives_one_warning(new_process, tmp_path):
    (tmp_path / "cache").touch()
    compiled, (warning,) = new_process()
    assert compiled == 2 and str(tmp_path / "cache") in warning


def test_a_cache_that_was_filled_and_then_made_read_only_serves(new_process, monkeypatch):
    def refuse(path, content):
        raise OSError(errno.EROFS, "Read-only file system")

    new_process()
    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert new_process() == (0, [])


def test_an_unwritable_install_uses_the_users_cache(new_process, tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setattr(cache, "_user_folder", lambda: str(tmp_path / "home"))
    (tmp_path / "__pycache__").touch()
    assert new_process() == (2, [])
    assert len(list((tmp_path / "home").rglob("*.kernel"))) == 2
    assert new_process() == (0, [])


def test_a_kernel_whose_module_cannot_be_read_is_never_cached(new_process, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "fingerprint", lambda module: None)
    compiled, (warning,) = new_process()
    assert compiled == 2 and "cannot be read" in warning
    assert not list(tmp_path.rglob("*.kernel"))


def test_another_abi_of_python_has_its_own_files(new_process, monkeypatch):
    new_process()
    monkeypatch.setattr(sys, "abiflags", "t", raising=False)
    assert new_process() == (2, [])
