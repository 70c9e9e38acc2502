"""The installed package solves without Numba, and gives the bits that compiling on demand gives."""

import importlib
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import spaiprec
from spaiprec import _kernels
from spaiprec._build import tour
from spaiprec._runtime import processor
from spaiprec._runtime.compiler import Kernel
from tests.installed import calls

ON_DEMAND_ONLY = {
    "approximate.strong.select",  # the PETSc plug-in's
    "lu.factor.factor_columns",  # an LU in half or bfloat16
    "lu.solve.solve",
    "lu.solve.solve_transposed",
    "operators.slicing.find_wide",  # storage="auto" in a SPAI or an FSAI
}

SOLVES = """
import hashlib, sys
import numpy as np
import spaiprec
from spaiprec import gallery

digest = hashlib.sha256()
for A in gallery.swirl(6), gallery.poisson(200, dimensions=2):
    b = np.cos(np.arange(A.shape[0]))
    x = spaiprec.ir_solve(A, b, rtol=1e-6).x
    assert np.linalg.norm(b - A @ x) <= 1e-6 * np.linalg.norm(b)
    digest.update(x.tobytes())
print(digest.hexdigest(), "numba" in sys.modules, spaiprec.__file__)
"""


def solves(cache, prelude="", **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | environment
    command = [sys.executable, "-c", prelude + SOLVES]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return done.stdout.split()


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


def test_the_version_says_that_the_built_kernels_are_in_use():
    done = subprocess.run([sys.executable, "-m", "spaiprec", "--version"], capture_output=True)
    assert b"built kernels are in use" in done.stdout


def test_the_tour_reaches_every_kernel():
    for leg in tour.legs():
        leg.walk()
    names = [
        module.name for module in pkgutil.walk_packages(_kernels.__path__, "spaiprec._kernels.")
    ]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    unused = {repr(value) for value in values if isinstance(value, Kernel) and not value.addresses}
    assert {name.removeprefix("spaiprec._kernels.") for name in unused} == ON_DEMAND_ONLY


def test_default_calls_on_other_systems_neither_compile_nor_import_numba():
    missing = calls.missing_signatures(calls.model_systems())
    missing += calls.missing_signatures(calls.real_systems(), calls.DTYPES[::3])
    assert not missing, "\n".join(missing)
    assert "numba" not in sys.modules and "llvmlite" not in sys.modules


def test_a_rarer_precision_is_compiled_on_demand_and_so_would_be_noticed():
    def in_half(A, b):
        yield "half", lambda: spaiprec.gmres(A, b, precision="half", restart=2, maxiter=1)

    assert calls.missing_signatures([("a rod", spaiprec.gallery.poisson(3))], [float], [in_half])


def test_built_zipped_and_freshly_compiled_kernels_give_the_same_bits(tmp_path):
    wheel, sources = os.environ["SPAIPREC_WHEEL"], os.environ["SPAIPREC_SOURCES"]
    bits, loads_numba, _ = solves(tmp_path)
    assert loads_numba == "False"
    assert solves(tmp_path, PYTHONPATH=wheel) == [bits, "False", f"{wheel}/spaiprec/__init__.py"]
    if processor.target() is processor.AVX512:
        narrow = "import spaiprec._runtime.processor as p; p.target = lambda: p.AVX2"
        assert solves(tmp_path, narrow)[:2] == [bits, "False"]
    assert not list(tmp_path.iterdir())
    assert solves(tmp_path, PYTHONPATH=sources)[:2] == [bits, "True"]


def test_the_wheel_is_tagged_for_its_platform():
    assert not Path(os.environ["SPAIPREC_WHEEL"]).stem.endswith("-any")
