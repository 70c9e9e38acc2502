"""A child that is forked while another thread holds a lock of ours does not hang."""

import sys

import pytest

from tests.processes import script

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork")

FORK = """
import multiprocessing, threading, time
import spaiprec._runtime.threads

is_inside, lock = threading.Event(), threading.Lock()

def linger():
    if threading.current_thread().name == "busy":
        is_inside.set()
        time.sleep(0.3)

def fork_during(work):
    is_inside.clear()
    busy = threading.Thread(target=work, name="busy")
    busy.start()
    assert is_inside.wait(100)
    child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    child.start()
    child.join(60)
    busy.join()
    assert child.exitcode == 0, work.__name__

def importing():
    import spaiprec.slow

def compiling():
    from numba.core.compiler_lock import global_compiler_lock
    from spaiprec._runtime.compiler import kernel

    with global_compiler_lock:
        linger()
    assert kernel(lambda x: x + x)(2) == 4

def making_a_kernel():
    import numba
    from spaiprec._runtime.compiler import kernel

    def njit_that_holds_a_lock(**options):
        with lock:
            linger()
        return njit(**options)

    njit, numba.njit = numba.njit, njit_that_holds_a_lock
    assert kernel(lambda x: x * x)(3) == 9
    numba.njit = njit

def calling_llvm():
    from llvmlite.binding import ffi

    with ffi.lib._lock:
        linger()

def computing_a_cached_property():
    assert spaiprec.slow.Slow().answer == 42

spaiprec.__path__.append(".")
for work in importing, compiling, making_a_kernel, calling_llvm, computing_a_cached_property:
    fork_during(work)
"""

SLOW_MODULE = """
from functools import cached_property
from __main__ import linger

linger()

class Slow:
    @cached_property
    def answer(self):
        linger()
        return 42
"""


def test_a_fork_during_an_import_a_compilation_or_a_cached_property_is_safe(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_MODULE)
    assert "Exception" not in script(FORK, cwd=tmp_path).stderr
