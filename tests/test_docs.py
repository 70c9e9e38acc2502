"""The examples in the README and the manual run, and their links lead somewhere."""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.processes import python

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
CLIENTS = ["skfem", "fipy", "openpnm"]  # an example that imports one of these stands alone


def examples(page, client=None):
    found = EXAMPLE.findall(page.read_text(encoding="utf-8"))
    return [example for example in found if client_of(example) == client]


def client_of(example):
    return next((client for client in CLIENTS if f"import {client}\n" in example), None)


@pytest.mark.filterwarnings("error::spaiprec.ConvergenceWarning")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run_and_their_assertions_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    for number, example in enumerate(examples(page), 1):
        for sign, extra in (".plot(", "matplotlib"), ("progress=True", "tqdm"):
            if sign in example:
                pytest.importorskip(extra)
        exec(compile(example, f"{page.name}, example {number}", "exec"), namespace)


@pytest.mark.parametrize("client", CLIENTS)
def test_recipe_gives_the_answer_of_the_packages_own_solver(client, tmp_path, monkeypatch):
    if find_spec(client) is None:
        pytest.skip(f'{client} is not installed: pip install ".[clients]"')
    monkeypatch.setenv("FIPY_SOLVERS", "scipy")
    (recipe,) = examples(ROOT / "docs" / "migrating.md", client)
    python("-c", recipe, cwd=tmp_path)  # these packages change global state as they are imported


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([\w./-]+\.\w+)[#)]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
