"""Compiling and caching, each time in a new process."""

import compileall
import contextlib
import io
import logging
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import spaiprec
from spaiprec._runtime import compiler, machine_code
from spaiprec._runtime.codegen import backend
from spaiprec.precision import STORABLE
from spaiprec.progress import progress_bar
from tests.processes import script
from tests.runtime.probes import first_of_many

on_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs terminals and POSIX users")

SMALL_JOB = """
import logging
import numpy as np
from spaiprec._kernels.operators.vectors import convert
from spaiprec._runtime.threads import team

compiled = []
logging.getLogger("spaiprec.kernels").setLevel(logging.INFO)
logging.getLogger("spaiprec.kernels").addFilter(compiled.append)
for dtype in np.float32, np.float64:
    out = np.zeros(16, dtype)
    convert(team(1, 0), np.arange(16.0), out)
    assert out[3] == 3
print(len(convert.addresses), sum("convert" in record.getMessage() for record in compiled))
"""


def test_long_tuples_that_differ_only_at_the_start_get_their_own_code():
    rest = (np.zeros(1, np.int8),) * 9
    for format in STORABLE * 20:
        assert first_of_many((np.array([1.5], format.dtype).view(format.carrier), *rest)) == 1.5


def at_a_terminal(code, env):
    ours, theirs = os.openpty()
    try:
        done = script(code, env=env, stderr=theirs)
        os.write(theirs, b".")  # so that there is something to read
        return done.stdout.split(), os.read(ours, 4096).decode()
    finally:
        os.close(ours)
        os.close(theirs)


@on_posix
def test_a_terminal_is_told_once_of_compiling_and_not_when_the_cache_serves(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    counts, shown = at_a_terminal(SMALL_JOB, env)
    assert counts == ["2", "2"] and shown.count("compiling") == 1
    assert at_a_terminal(SMALL_JOB, env) == (["2", "0"], ".")


def copy_of_package(folder):
    source, ignore = Path(spaiprec.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(source, folder / "spaiprec", ignore=ignore)
    return {"cwd": folder, "env": {"NUMBA_CACHE_DIR": "", "PYTHONPATH": str(folder)}}


@on_posix
def test_a_read_only_install_without_a_home_compiles_with_one_warning(tmp_path):
    options = copy_of_package(tmp_path)
    options["env"] |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    # Permissions do not bind root, but nobody can make a folder where there is a file.
    for source in tmp_path.rglob("__init__.py"):
        (source.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    paths = sorted(tmp_path.rglob("*"))
    for path in paths:
        path.chmod(0o555)
    try:
        done = script(SMALL_JOB + "import spaiprec; print(spaiprec.__file__)", **options)
    finally:
        for path in paths:
            path.chmod(0o755)
    assert done.stdout.split() == ["2", "2", str(tmp_path / "spaiprec/__init__.py")]
    assert done.stderr.count("RuntimeWarning: spaiprec cannot save") == 1
    assert sorted(tmp_path.rglob("*")) == paths


def test_a_zip_and_a_bundle_without_sources_run_and_share_a_cache(tmp_path):
    copy_of_package(tmp_path / "app")
    archive = shutil.make_archive(str(tmp_path / "zipped"), "zip", tmp_path / "app")
    compileall.compile_dir(tmp_path / "app", quiet=1, legacy=True)
    for source in list((tmp_path / "app").rglob("*.py")):
        source.unlink()
    for place, compiled in (archive, "2"), (str(tmp_path / "app"), "0"):
        env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": place}
        done = script(
            SMALL_JOB + "import spaiprec; print(spaiprec.__file__)", env=env, cwd=tmp_path
        )
        assert done.stdout.startswith(f"2 {compiled}\n{place}") and done.stderr == ""


def closed_stream():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("stream", [None, SimpleNamespace(write=len), closed_stream()])
def test_compiling_needs_nothing_of_stderr(stream, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(machine_code.supply, "has_told_terminal", False)
    monkeypatch.setattr(sys, "stderr", stream)
    again = compiler.kernel(first_of_many.function)
    assert again((np.array([1.5]),)) == 1.5 and list(tmp_path.rglob("first_of_many*"))


def test_a_progress_bar_needs_only_write_and_is_left_out_without_stderr(monkeypatch):
    pytest.importorskip("tqdm")
    written = []
    for stream in None, SimpleNamespace(write=written.append):
        monkeypatch.setattr(sys, "stderr", stream)
        with progress_bar(True, "Rows", 3, "row") as advance:
            advance(3)
    assert "3/3" in "".join(written)


def test_a_change_in_an_imported_file_renames_the_kernels_cache(tmp_path):
    options = copy_of_package(tmp_path)
    code = """
        from spaiprec._runtime.fingerprints import fingerprint
        print(fingerprint("spaiprec._kernels.operators.csr"))
    """
    before = script(code, **options).stdout
    with open(tmp_path / "spaiprec/_runtime/codegen/arithmetic.py", "a") as file:
        file.write("CHANGED = True\n")
    assert script(code, **options).stdout != before


def test_switching_the_compiler_off_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    root = Path(spaiprec.__file__).parents[1]
    done = subprocess.run(
        [sys.executable, "-c", SMALL_JOB], cwd=root, capture_output=True, text=True
    )
    assert "Unset NUMBA_DISABLE_JIT" in done.stderr


def test_compiling_shows_in_the_log_and_with_progress(tmp_path, monkeypatch, caplog, capsys):
    pytest.importorskip("tqdm")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    caplog.set_level(logging.INFO, "spaiprec")
    again = compiler.kernel(first_of_many.function)
    monkeypatch.setattr("spaiprec.inputs._check_square", lambda *_: again((np.ones(1),)))
    spaiprec.IterativeRefinement(np.eye(2), progress=True)
    assert "Compiling tests.runtime.probes.first_of_many((float64[:]))" in caplog.text
    assert "compiling the kernel first_of_many" in capsys.readouterr().err


@pytest.mark.parametrize(
    "trouble",
    [
        "import os; os.environ['NUMBA_OPT'] = '0'",
        # As if Numba had moved a method that the quick way of compiling relies on.
        "import numba; from spaiprec._runtime.codegen import frontend;"
        "frontend.SimpleNamespace = None; assert not frontend.shortcuts_work()",
    ],
    ids=["no optimising", "moved internals"],
)
def test_compiling_does_not_depend_on_numbas_ways(trouble, tmp_path):
    assert script(trouble + SMALL_JOB, env={"NUMBA_CACHE_DIR": str(tmp_path)}).stdout == "2 2\n"


@on_posix
def test_ctrl_c_while_compiling_is_a_keyboard_interrupt_and_breaks_nothing(tmp_path, monkeypatch):
    def swallowing(*arguments, **options):
        with contextlib.suppress(KeyboardInterrupt):  # as LLVM's callbacks do
            signal.raise_signal(signal.SIGINT)
        return compile_part(*arguments, **options)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    again, compile_part = compiler.kernel(first_of_many.function), backend.compile_part
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(backend, "compile_part", swallowing)
            again((np.ones(1),))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert again((np.ones(1),)) == 1


def test_importing_and_solving_change_no_global_state_and_print_nothing():
    done = script("""
        import gc, logging, os, pickle, random, signal, sys, warnings
        import ml_dtypes, numba, numpy as np, scipy.sparse.linalg

        numba.njit(lambda: 0)()  # what Numba itself does on first use

        def state():
            return {
                "numpy": (np.geterr(), np.get_printoptions(), pickle.dumps(np.random.get_state())),
                "numba": {k: repr(v) for k, v in vars(numba.config).items() if k.isupper()},
                "numba's threads": numba.np.ufunc.parallel._is_initialized,
                "environment": dict(os.environ),
                "warnings": [f for f in warnings.filters if "scipy" not in repr(f)],
                "logging": (logging.root.level, list(logging.root.handlers)),
                "python": (random.getstate(), sys.getswitchinterval(), sys.getrecursionlimit()),
                "collector": (gc.isenabled(), gc.get_threshold()),
                "signal": signal.getsignal(signal.SIGINT),
                "subnormals": sys.float_info.min / 2 > 0,
            }

        before = state()
        import spaiprec
        A = spaiprec.gallery.swirl(22)
        assert spaiprec.ir_solve(A, np.ones(22**3), workers=2).converged
        changed = [name for name, value in state().items() if value != before[name]]
        assert not changed, changed
    """)
    assert done.stdout + done.stderr == ""
