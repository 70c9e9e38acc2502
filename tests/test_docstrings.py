"""The examples in the docstrings run."""

import doctest
import importlib.util
from pathlib import Path

import pytest

import spaiprec

ROOT = Path(spaiprec.__file__).parent
SOURCES = [
    path
    for path in sorted(ROOT.rglob("*.py"))
    if path.parent.name != "petsc" and b">>>" in path.read_bytes()  # tests/petsc runs those
]


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_examples_give_what_they_show(path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    parts = path.relative_to(ROOT.parent).with_suffix("").parts
    module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
    runner, can_plot = doctest.DocTestRunner(), importlib.util.find_spec("matplotlib")
    found = [docstring for docstring in doctest.DocTestFinder().find(module) if docstring.examples]
    runnable = [d for d in found if can_plot or not any(".plot(" in e.source for e in d.examples)]
    if found and not runnable:
        pytest.skip("all of its examples need matplotlib")
    for docstring in runnable:
        runner.run(docstring)
    assert runner.tries > 0
    assert runner.failures == 0
