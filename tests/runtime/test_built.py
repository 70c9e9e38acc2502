"""Kernels from the build: when they are used, when not, and what is said. Here a build has two."""

import re
import shutil
import sys
from pathlib import Path

import pytest

import spaiprec
from spaiprec._runtime import processor
from tests.processes import python, script

JOB = """
import sys
import numpy as np
from spaiprec._kernels.operators.vectors import dot
from spaiprec._runtime import built
from spaiprec._runtime.threads import team

x = np.arange(16.0)
assert dot(team(1, 0), x, x, np.zeros(1)) == 1240
"""
BUILD = f"""
from pathlib import Path
from spaiprec._build import shelf, worker
from spaiprec._runtime import machine_code

collected = shelf.Shelf(Path("shelf"))
collected.folder.mkdir()
machine_code.supply = worker.Collecting(collected)
{JOB}
Path("spaiprec/_runtime/_built_kernels.py").write_text(collected.module_text())
"""
USE = f"""
from spaiprec._runtime import machine_code
machine_code.Supply.compile = lambda *_: print(built.status()) or sys.exit()
{JOB}
print(built.status(), "numba" in sys.modules)
"""


def copy_of(source, folder):
    shutil.copytree(source, folder / "spaiprec", ignore=shutil.ignore_patterns("__pycache__"))
    return folder / "spaiprec"


@pytest.fixture(scope="module")
def built_package(tmp_path_factory):
    package = copy_of(Path(spaiprec.__file__).parent, tmp_path_factory.mktemp("built"))
    script(BUILD, cwd=package.parent, env={"PYTHONPATH": ""})
    return package


@pytest.fixture
def package(built_package, tmp_path):
    return copy_of(built_package, tmp_path)


def use(place, **env):
    """With an empty cache. The process ends where it would compile."""
    env |= {"PYTHONPATH": str(place), "NUMBA_CACHE_DIR": str(place.parent / "empty")}
    return script(USE, cwd=place.parent, env=env)


def test_built_kernels_run_without_numba_from_files_and_from_a_zip(package, tmp_path_factory):
    archive = shutil.make_archive(str(tmp_path_factory.mktemp("zip") / "a"), "zip", package.parent)
    for place in package.parent, Path(archive):
        said = use(place).stdout
        assert "built kernels are in use" in said and said.endswith("False\n")


@pytest.mark.skipif(processor.target() is processor.GENERIC, reason="no processor is plainer")
def test_a_processor_that_they_do_not_suit_runs_none_of_them(package):
    said = use(package.parent, NUMBA_CPU_NAME="generic").stdout
    assert "on demand" in said and "(AVX2), and this is" in said


def test_an_edited_source_is_not_run_as_it_was(package):
    with open(package / "_runtime/layouts.py", "a") as file:
        file.write("BLOCK = 1024\n")
    assert "_runtime/layouts.py has changed" in use(package.parent).stdout


def test_an_upgrade_after_the_import_does_not_bring_its_kernels(package):
    upgrade = """
import pathlib, spaiprec
pathlib.Path("spaiprec/_runtime/_built_kernels.py").write_text("raise SystemExit('new kernels')")
pathlib.Path("spaiprec/_kernels/operators/vectors.py").write_text("# a new version")
"""
    env = {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(package.parent / "empty")}
    said = script(upgrade + USE, cwd=package.parent, env=env).stdout
    assert "built kernels are in use" in said and said.endswith("False\n")


def test_damaged_code_is_not_run(package):
    module = package / "_runtime/_built_kernels.py"
    text = module.read_text()
    module.write_text(re.sub(r"(?<=: b'.{100}).{100}", lambda code: code[0].swapcase(), text))
    assert "damaged kernel" in use(package.parent).stderr
    module.write_text(text[:-300])
    assert "is damaged" in use(package.parent).stdout


def test_a_build_that_cannot_compile_still_gives_a_wheel_that_says_why(tmp_path):
    pytest.importorskip("hatchling")
    root = Path(__file__).parents[2]
    copy_of(root / "spaiprec", tmp_path)
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(root / name, tmp_path)
    env = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": "", "PYTHONPATH": ""}
    script("import hatchling.build as b; b.build_wheel('dist')", cwd=tmp_path, env=env)
    (wheel,) = (tmp_path / "dist").iterdir()
    assert wheel.name.endswith("py3-none-any.whl")
    said = python("-m", "spaiprec", "--version", cwd=wheel.parent, env={"PYTHONPATH": str(wheel)})
    assert "could not compile" in said.stdout and "NUMBA_DISABLE_JIT" in said.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always load with LLVM")
def test_the_loader_of_other_systems_works_here_too(tmp_path):
    forced = "from spaiprec._runtime import loader; loader.NEEDS_LLVM = True"
    script(forced + JOB, env={"NUMBA_CACHE_DIR": str(tmp_path)})


def test_a_source_that_changes_under_a_process_leaves_no_stale_code(package):
    (package / "_kernels/demo.py").write_text(
        "from spaiprec._runtime.compiler import kernel\n@kernel\ndef f(x):\n    return x + 1\n"
    )
    start = "import pathlib, time, spaiprec._kernels.demo as demo; "
    edit = "time.sleep(0.1); p = pathlib.Path(demo.__file__); "
    edit += "p.write_text(p.read_text()[:-1] + '00'); "
    env = {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(package.parent / "cache")}
    codes = start + edit + "print(demo.f(0))", start + "print(demo.f(0))"
    assert [script(code, cwd=package.parent, env=env).stdout for code in codes] == ["1\n", "100\n"]
